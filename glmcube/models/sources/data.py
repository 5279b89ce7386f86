"""One seed's detections and exposures, as the arrays of the model of directional sources."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.geometry import sun
from glmcube.models.sources import profiles
from glmcube.models.sources.exposure import exposures, radiant_of
from glmcube.models.sources.ground import Spell
from glmcube.models.sources.listing import ARTEFACTS, EXPONENTS, SourceList
from glmcube.theory.patterns import Pattern, stream

_EVEN = Pattern(np.ones((91, 180, len(EXPONENTS)), np.float32), np.empty(0), np.empty(0))
# The root mean square of what the basis leaves of a shower's exposures. The sum over polygons
# averages that down to about a ten-thousandth.
_TOLERANCE = 0.004


class Points(NamedTuple):
    """What the intensity needs to know of points in space and time, which run along the last axis.

    `sporadic` is source × exponent. For each shower, `tent` is the first of two neighbouring
    components, and `this` and `following` their values times the shower's pattern for γ = 1.
    `artefact` is each kind's rate for a count of one.
    """

    row: np.ndarray
    day: np.ndarray
    sporadic: np.ndarray
    tent: np.ndarray
    this: np.ndarray
    following: np.ndarray
    log_sine: np.ndarray
    artefact: np.ndarray


@dataclass(frozen=True)
class SourceData:
    """Everything but the parameters. Arrays over the rows (polygons) have them last.

    Each of `groups`, a source and a year, has an expected count as its parameter, and so has each
    of the `kinds` of artefact after them. A sporadic source's group is one component, and a
    shower's a component for each tent. The components' exposures, row × (component, light,
    exponent), are smooth maps, so they are kept as the thin product `basis.T @ loadings`.
    """

    sources: SourceList
    free: str | None
    groups: list[tuple[str, int]]
    kinds: list[str]
    bias: np.ndarray
    shape: np.ndarray
    weight: np.ndarray
    basis: np.ndarray
    loadings: np.ndarray
    artefact_rate: np.ndarray
    artefact_count: np.ndarray
    detections: pd.DataFrame

    @cached_property
    def group(self) -> np.ndarray:
        """Each component's place in `groups`."""
        sizes = [len(profiles.OFFSETS) if year else 1 for _, year in self.groups]
        return np.repeat(np.arange(len(self.groups)), sizes)

    @cached_property
    def owner(self) -> np.ndarray:
        """Each component's source."""
        return np.array([name for name, _ in self.groups], dtype=object)[self.group]

    @cached_property
    def height(self) -> np.ndarray:
        """Each component's place among a fixed height of 1, then each shower's heights."""
        tents, showers = len(profiles.OFFSETS), list(self.sources.showers)
        parts = [
            1 + showers.index(name) * tents + np.arange(tents) if year else [0]
            for name, year in self.groups
        ]
        return np.concatenate(parts)

    @cached_property
    def points(self) -> Points:
        """The detections."""
        return self.points_at(self.detections)

    def points_at(self, places: pd.DataFrame) -> Points:
        """The points at a table's `time`, `lat`, `lon` and `row`."""
        time, lat, lon, row = (places[name].to_numpy() for name in ("time", "lat", "lon", "row"))
        zenith, season = sun.zenith(time, lat, lon), sun.solar_longitude(time)
        day = (zenith[0] > 0).astype(float)
        sporadic = np.array([each.at(zenith).T for each in self.sources.sporadics.values()])
        tent = np.zeros((len(self.sources.showers), len(time)), int)
        this, following, log_sine = np.zeros((3, *tent.shape))
        for number, (name, shower) in enumerate(self.sources.showers.items()):
            first, *values = profiles.tents(profiles.from_peak(shower, season))
            year = np.where(values[0] + values[1] > 0, profiles.peak_year(shower, time), 0)
            for place in (k for k, group in enumerate(self.groups) if group[0] == name):
                own = np.flatnonzero(year == self.groups[place][1])
                cosine = radiant_of(shower) @ zenith[:, own]
                density, log_sine[number, own] = stream(cosine, shower.speed)
                tent[number, own] = np.searchsorted(self.group, place) + first[own]
                this[number, own], following[number, own] = (density * each[own] for each in values)
        artefact = self.artefact_rate[:, row]
        artefact[[kind == "glint" for kind in self.kinds]] *= day
        sporadic = np.ascontiguousarray(sporadic, np.float32)
        return Points(row, day, sporadic, tent, this, following, log_sine, artefact)


def source_data(
    sources: SourceList,
    free: str | None,
    spells: list[Spell],
    detections: pd.DataFrame,
    columns: tuple[np.ndarray, np.ndarray],
    rows: pd.DataFrame,
) -> SourceData:
    """`columns` are row × term of the bias and the free shape. `rows` has their `exposure`, their
    `weight` in the likelihood and, if the cube has it, `flash`.
    """
    exposure, weight = rows["exposure"].to_numpy(), rows["weight"].to_numpy()
    even = {ARTEFACTS: _EVEN} if ARTEFACTS in sources.names else {}
    found = exposures(sources.sporadics | sources.showers | even, spells, len(rows))
    artefacts = {}
    if even:
        by_day = found.pop((ARTEFACTS, 0))[:, 0, 1, 0]
        if "flash" in rows and (flash := rows["flash"].fillna(0).clip(0).to_numpy()).any():
            artefacts["lightning"] = (flash, flash * exposure)
        if by_day.sum() > 1e-6 * exposure.sum():
            artefacts["glint"] = (np.ones(len(rows)), by_day)
        artefacts["floor"] = (np.ones(len(rows)), exposure)
    maps = np.reshape(list(artefacts.values()), (len(artefacts), 2, len(rows)))
    rate, count = (maps / (maps[:, 1] @ weight)[:, None, None]).transpose(1, 0, 2)
    found = _watched(found, sources, exposure.sum())
    basis, loadings = _factorised(found, exposure)
    bias, shape = (np.ascontiguousarray(((x - x.mean(axis=0)) / x.std(axis=0)).T) for x in columns)
    return SourceData(
        *(sources, free, list(found), list(artefacts), bias, shape, weight, basis, loadings),
        *(rate, count, detections),
    )


def _watched(
    found: dict[tuple[str, int], np.ndarray], sources: SourceList, exposure: float
) -> dict[tuple[str, int], np.ndarray]:
    """The groups in order, without a year of which only a sliver was watched."""
    kept: dict[tuple[str, int], np.ndarray] = {}
    for name in sources.sporadics | sources.showers:
        totals = {key: found[key][..., 2].sum() for key in sorted(found) if key[0] == name}
        most = max(totals.values(), default=0.0)
        if most < 1e-6 * exposure:
            raise InputError(
                f"sources: {name} was never on and above the horizon while this slice was watched. "
                "Leave it out, or widen the slice."
            )
        kept |= {key: found[key] for key, total in totals.items() if total > 1e-3 * most}
    return kept


def _factorised(
    found: dict[tuple[str, int], np.ndarray], exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A randomised singular value decomposition (Halko, Martinsson and Tropp 2011)."""
    root = np.sqrt(exposure / exposure.sum()).astype(np.float32)
    # Columns in units of their group's mean component. The sporadic sources hold most detections,
    # so they are kept more exactly.
    units = np.concatenate(
        [
            np.full(each[0].size, each.sum() / each[0].size * (1 if year else 0.1))
            for (_, year), each in found.items()
        ]
    ).astype(np.float32)
    table = np.hstack([each.reshape(len(root), -1) for each in found.values()])
    table /= root[:, None]
    table /= units
    rng, width = np.random.default_rng(0), 64
    while True:
        width = min(width, *table.shape)
        sketch = table @ rng.standard_normal((table.shape[1], width), np.float32)
        span = np.linalg.qr(sketch.astype(float))[0]
        left, sizes, right = np.linalg.svd(span.T @ table, full_matrices=False)
        rest = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / table.shape[1])
        rank = max(1, int(np.sum(rest > _TOLERANCE)))
        if rank <= width // 2 or width == min(table.shape):
            basis = (span @ left[:, :rank]).T * root
            return np.ascontiguousarray(basis), sizes[:rank, None] * right[:rank] * units
        width *= 2
