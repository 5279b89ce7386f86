"""Directional sources and artefacts, as sources of the one model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.geometry import sun
from glmcube.geometry.showers import Shower
from glmcube.models.model import (
    BIAS,
    DAYLIGHT,
    EXPONENT,
    MIDDLE_EXPONENT,
    Block,
    Model,
    Parameter,
    PatternAt,
    Source,
)
from glmcube.models.plan import Plan
from glmcube.models.priors import Independent, Prior, Smooth
from glmcube.models.rows import Rows
from glmcube.models.source_list import EXPONENT_RANGE, EXPONENTS, TO_POWERS
from glmcube.models.sources import profiles, seasons
from glmcube.models.sources.exposure import exposures, factorised, stream_at
from glmcube.models.sources.ground import View
from glmcube.posterior.variables import ARTEFACTS
from glmcube.theory.patterns import Pattern

EVEN = Pattern(np.ones((91, 180, len(EXPONENTS)), np.float32), np.empty(0), np.empty(0))


def with_directional_sources(
    model: Model,
    plan: Plan,
    cells: xr.Dataset,
    rows: Rows,
    views: list[View],
    daylight: Prior | None,
) -> Model:
    """The model with the plan's sources, the daylight factor, the showers' profiles and γ."""
    listed, detections = plan.listed, rows.detections
    assert listed is not None and detections is not None
    detections = with_sky(detections[detections["row"] >= 0])
    # Under this prior of the expected counts, every mix of the sources is as likely as any other.
    counts = Independent("expected_count", "Exponential", {"lam": 1 / len(detections)}, "group")
    in_sky, exposure = listed.sporadics | listed.showers, rows.exposure[:, 0]
    even = {ARTEFACTS: EVEN} if ARTEFACTS in listed.names else {}
    seasonal = plan.options.seasonal or ()
    tables = exposures(in_sky | even, views, len(exposure), seasonal)
    watched = {name: _watched_years(name, tables[name], exposure.sum()) for name in in_sky}
    maps, loadings = factorised(watched, exposure)

    steps = Independent("profile_steps", "Normal", {})
    daylight = daylight or Independent("log_daylight", "Normal", {}, scalar=True)
    sources, blocks = [], [*model.blocks, Block(labels=[DAYLIGHT], prior=daylight, owner=BIAS)]
    for name, sky in in_sky.items():
        if isinstance(sky, Shower):
            years = [year for year in watched[name] if year is not None]
            labels, components = [f"{name} {year}" for year in years], profiles.components(years)
            pattern = partial(_shower_at, sky, years)
            blocks.append(Block(labels=profiles.STEPS, prior=steps, owner=name))
        elif name in seasonal:
            labels, pattern, components = [name], partial(_seasonal_at, sky), seasons.components()
            prior = Smooth(f"{name}_season", seasons.USUAL_SD)
            blocks.append(Block(labels=seasons.LABELS, prior=prior, owner=name))
        else:
            labels, pattern = [name], partial(_sporadic_at, sky)
            components = pd.DataFrame({"strength": 0, "log_height": 0.0, DAYLIGHT: [0, 1]})
        sources.append(
            Source(
                name=name,
                labels=labels,
                prior=counts,
                measure="count",
                components=components,
                pattern=pattern,
                maps=maps,
                loadings=loadings[name] @ TO_POWERS.T,
            )
        )
    if even:
        flash = np.nan_to_num(rows.values_of(cells["flash"])).clip(0) if "flash" in cells else None
        by_day = tables[ARTEFACTS][None][:, 1, 0]
        if plan.options.artefacts:
            sources.append(_artefacts_of_a_formula(exposure, by_day, counts))
        else:
            sources.append(_artefacts(exposure, by_day, flash, counts))

    model = replace(model, sources=sources, blocks=blocks, detections=detections)
    if plan.options.entry_exponent is not None:
        return replace(model, exponent=plan.options.entry_exponent)
    bounds = dict(zip(("lower", "upper"), EXPONENT_RANGE, strict=True))
    exponent = Parameter(
        labels=[EXPONENT], prior=Independent(EXPONENT, "Uniform", bounds, scalar=True)
    )
    return replace(model, scalars=model.scalars | {EXPONENT: exponent})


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


def _artefacts(
    exposure: np.ndarray, by_day: np.ndarray, flash: np.ndarray | None, prior: Prior
) -> Source:
    """False positives that follow the lightning, that come by day, and that are even."""
    maps = {}
    if flash is not None and flash.any():
        maps["lightning"] = flash * exposure
    if by_day.sum() > 1e-6 * exposure.sum():
        maps["glint"] = by_day
    maps["floor"] = exposure

    def pattern(points: pd.DataFrame) -> list[PatternAt]:
        values = {"glint": points[DAYLIGHT].to_numpy(float), "floor": np.ones(len(points))}
        if flash is not None:
            values["lightning"] = flash[points["row"]]
        return [
            PatternAt(np.full(len(points), k), values[kind][None]) for k, kind in enumerate(maps)
        ]

    return Source(
        name=ARTEFACTS,
        labels=list(maps),
        prior=prior,
        measure="count",
        components=pd.DataFrame({"strength": range(len(maps)), "log_height": 0.0}),
        pattern=pattern,
        maps=np.array(list(maps.values()), float)[:, :, None],
        loadings=np.eye(len(maps))[:, :, None],
        biased=False,
    )


def _artefacts_of_a_formula(exposure: np.ndarray, by_day: np.ndarray, prior: Prior) -> Source:
    """False positives that are even by night and by day, but for the blocks that they own."""

    def pattern(points: pd.DataFrame) -> list[PatternAt]:
        return [PatternAt(points[DAYLIGHT].to_numpy(), np.ones((1, len(points))))]

    return Source(
        name=ARTEFACTS,
        labels=["formula"],
        prior=prior,
        measure="count",
        components=pd.DataFrame({"strength": 0, "log_height": 0.0, DAYLIGHT: [0, 1]}),
        pattern=pattern,
        maps=np.array([np.maximum(exposure - by_day, 0), by_day], float)[:, :, None],
        loadings=np.eye(2)[:, :, None],
        biased=False,
    )


def _watched_years(
    name: str, tables: dict[int | None, np.ndarray], exposure: float
) -> dict[int | None, np.ndarray]:
    """A source's exposures in order, without a year of which only a sliver was watched."""
    totals = {year: tables[year][..., 2].sum() for year in sorted(tables, key=str)}
    most = max(totals.values(), default=0.0)
    if most < 1e-6 * exposure:
        raise InputError(
            f"sources: {name} was never on and above the horizon while this slice was watched. "
            "Leave it out, or widen the slice."
        )
    return {year: tables[year] for year, total in totals.items() if total > 1e-3 * most}
