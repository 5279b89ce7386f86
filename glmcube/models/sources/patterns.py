"""Directional sources and artefacts, as sources of the one model."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from glmcube.geometry import sun
from glmcube.geometry.showers import Shower
from glmcube.models.model import (
    BIAS,
    DAYLIGHT,
    EXPONENT,
    MIDDLE_EXPONENT,
    Block,
    Parameter,
    PatternAt,
    Source,
)
from glmcube.models.plan import Plan
from glmcube.models.priors import Independent, Prior, Smooth
from glmcube.models.rows import Rows
from glmcube.models.sources import profiles, seasons
from glmcube.models.sources.exposure import (
    SEASONS,
    ByYear,
    exposures,
    factorised,
    stream_at,
    through_the_day,
    unfactorised,
)
from glmcube.models.sources.ground import find_views
from glmcube.models.sources.listing import EXPONENT_RANGE, EXPONENTS, TO_POWERS
from glmcube.posterior.variables import ARTEFACTS
from glmcube.theory.patterns import Pattern

EVEN = Pattern(np.ones((91, 180, len(EXPONENTS)), np.float32), np.empty(0), np.empty(0))
_NIGHT_AND_DAY = pd.DataFrame({"strength": 0, "log_height": 0.0, DAYLIGHT: [0, 1]})


def directional_parts(plan: Plan, rows: Rows) -> Iterator[Parameter]:
    """The sources that were ever on, the daylight factor, their profiles and seasons, and γ."""
    # Under this prior of the expected counts, every mix of the sources is as likely as any other.
    counts = Independent(
        "expected_count", "Exponential", {"lam": 1 / max(rows.count.sum(), 1)}, "group"
    )
    in_sky, exposure = plan.skies("sporadic") | plan.skies("shower"), rows.exposure[:, 0]
    even, seasonal = dict.fromkeys(plan.skies("artefacts"), EVEN), plan.options.seasonal or ()
    tables = exposures(in_sky | even, find_views(rows, plan.record), len(exposure), seasonal)
    watched = {name: each for name in in_sky if (each := _watched(tables[name], exposure.sum()))}
    # Fewer maps make the sampler's gradients quicker. New rows are evaluated just once.
    exact = rows.fitted is not None
    products = (
        {k: unfactorised(v) for k, v in watched.items()} if exact else factorised(watched, exposure)
    )

    yield Block(labels=[DAYLIGHT], owner=BIAS, variable="multiplier")
    steps = Independent("profile_steps", "Normal", {})
    for name, (maps, loadings) in products.items():
        sky = in_sky[name]
        if isinstance(sky, Shower):
            years = [year for year in watched[name] if year is not None]
            labels, components = [f"{name} {year}" for year in years], profiles.components(years)
            pattern = partial(_shower_at, sky, years)
            yield Block(labels=profiles.STEPS, prior=steps, owner=name, variable="shower_profile")
        elif name in seasonal:
            labels, pattern, components = [name], partial(_seasonal_at, sky), seasons.components()
            prior = Smooth(f"{name}_season", seasons.USUAL_SD)
            yield Block(
                labels=seasons.LABELS, prior=prior, owner=name, variable="seasonal_strength"
            )
        else:
            labels, pattern, components = [name], partial(_sporadic_at, sky), _NIGHT_AND_DAY
        yield Source(
            name=name,
            kind=plan.sources[name].kind,
            labels=labels,
            prior=counts,
            measure="count",
            components=components,
            pattern=pattern,
            maps=maps,
            loadings=loadings @ TO_POWERS.T,
        )
    if even:
        yield _artefacts(
            rows, tables[ARTEFACTS][None][:, 1, 0], bool(plan.options.artefacts), counts
        )
    if plan.options.entry_exponent is None:
        bounds = dict(zip(("lower", "upper"), EXPONENT_RANGE, strict=True))
        yield Parameter(
            labels=[EXPONENT], prior=Independent(EXPONENT, "Uniform", bounds, scalar=True)
        )


def latitude_curves(source: Source, sky: Pattern | Shower, lat: np.ndarray) -> np.ndarray:
    """Node × latitude × power of γ: each season's part in a source's pattern over the year.

    A shower has one node, which is its peak.
    """
    by_season = through_the_day(sky, lat).sum(axis=3).mean(axis=2) @ TO_POWERS.T
    if source.kind == "shower":
        return by_season[[profiles.PEAK]]
    weights = seasons.weights(SEASONS, len(source.components) > 2)
    return np.tensordot(weights / len(SEASONS), by_season, 1)


def by_night(source: Source, amplitudes: np.ndarray) -> np.ndarray:
    """Draw × strength × node, from the amplitudes of a source's components."""
    night = amplitudes[:, source.components[DAYLIGHT] == 0]
    return night.reshape(len(amplitudes), len(source.labels), -1)


def with_sky(points: pd.DataFrame) -> pd.DataFrame:
    """Points that have a `time`, `lat` and `lon`, with what the patterns depend on.

    That is the `season`, the zenith's `x`, `y` and `z` in Sun-centred axes, and `daylight`.
    """
    time = points["time"].to_numpy()
    x, y, z = sun.zenith(time, points["lat"].to_numpy(), points["lon"].to_numpy())
    return points.assign(
        season=sun.solar_longitude(time), x=x, y=y, z=z, daylight=sun.is_day(x).astype(int)
    )


def _sporadic_at(sky: Pattern, points: pd.DataFrame) -> list[PatternAt]:
    values = sky.at(points[["x", "y", "z"]].to_numpy().T)
    return [PatternAt(points[DAYLIGHT].to_numpy(), TO_POWERS @ values.T)]


def _seasonal_at(sky: Pattern, points: pd.DataFrame) -> list[PatternAt]:
    """The pattern, times the weight of each of the two nodes on either side."""
    (steady,) = _sporadic_at(sky, points)
    before, part = np.divmod(points["season"].to_numpy() / seasons.NODES[1], 1)
    return [
        PatternAt(
            2 * (node.astype(int) % len(seasons.NODES)) + steady.component, steady.values * weight
        )
        for node, weight in ((before, 1 - part), (before + 1, part))
    ]


def _shower_at(shower: Shower, years: list[int], points: pd.DataFrame) -> list[PatternAt]:
    """The stream's pattern, times each of the profile's two hat functions that are on there."""
    first, *heights = profiles.hats(profiles.from_peak(shower, points["season"].to_numpy()))
    year = pd.Index(years).get_indexer(profiles.peak_year(shower, points["time"].to_numpy()))
    on = (year >= 0) & (heights[0] + heights[1] > 0)
    density, log_sine = np.zeros((2, len(points)))
    density[on], log_sine[on] = stream_at(shower, points[["x", "y", "z"]].to_numpy()[on].T)
    density *= np.exp((MIDDLE_EXPONENT - 1) * log_sine)
    shape, daylight = (len(years), len(profiles.OFFSETS), 2), points[DAYLIGHT].to_numpy()
    patterns = []
    for hat, height in zip((first, first + 1), heights, strict=True):
        component = np.ravel_multi_index((year * on, hat, daylight), shape)
        patterns.append(PatternAt(component, (density * height)[None], log_sine))
    return patterns


def _artefacts(rows: Rows, by_day: np.ndarray, of_a_formula: bool, prior: Prior) -> Source:
    """False positives that follow the lightning, that come by day, and that are even.

    Those of a formula are even by night and by day, but for the blocks that they own.
    """
    exposure = rows.exposure[:, 0]
    flash = (
        np.nan_to_num(rows.values_of("flash")).clip(0) if "flash" in rows.cells else 0 * exposure
    )
    # For each component, its integral over each row, and its value at some points.
    parts = {
        "lightning": (flash * exposure, lambda points: flash[points["row"]]),
        "glint": (by_day * (by_day.sum() > 1e-6 * exposure.sum()), lambda points: points[DAYLIGHT]),
        "floor": (exposure, lambda points: np.ones(len(points))),
    }
    labels = [kind for kind, (integral, _) in parts.items() if integral.any()]
    used = [parts[kind] for kind in labels]
    components = pd.DataFrame({"strength": range(len(labels)), "log_height": 0.0})
    if of_a_formula:
        night = (exposure - by_day).clip(0), lambda points: 1 - points[DAYLIGHT]
        labels, used, components = ["formula"], [night, (by_day, parts["glint"][1])], _NIGHT_AND_DAY

    def pattern(points: pd.DataFrame) -> list[PatternAt]:
        return [
            PatternAt(np.full(len(points), number), np.array([value(points)], float))
            for number, (_, value) in enumerate(used)
        ]

    return Source(
        name=ARTEFACTS,
        kind="artefacts",
        labels=labels,
        prior=prior,
        measure="count",
        components=components,
        pattern=pattern,
        maps=np.array([integral for integral, _ in used], float)[:, :, None],
        loadings=np.eye(len(used))[:, :, None],
        biased=False,
    )


def _watched(tables: ByYear, exposure: float) -> ByYear:
    """A source's exposures in order, without a year of which only a sliver was watched."""
    totals = {year: tables[year][..., 2].sum() for year in sorted(tables, key=str)}
    most = max(totals.values(), default=0.0)
    if most < 1e-6 * exposure:
        return {}
    return {year: tables[year] for year, total in totals.items() if total > 1e-3 * most}
