"""Settling a fit's options against a cube: the slice to fit, and the plan to fit it by."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.arguments import names_of
from glmcube.base.errors import InputError, choices, warn_of
from glmcube.cube.counts import checked_threshold, lasting_losses, recount, require_detections
from glmcube.cube.identity import cube_key
from glmcube.cube.narrow import narrow
from glmcube.cube.pairs import count_pairs
from glmcube.cube.periods import BACKGROUND, sources_of
from glmcube.cube.record import Record
from glmcube.cube.selection import of_recounted
from glmcube.cube.variables import CELL, GROUND, with_all_dims
from glmcube.geometry.stereo import partners
from glmcube.models.field import basis_for
from glmcube.models.formulas import settled_formulas
from glmcube.models.model import DAYLIGHT
from glmcube.models.options import PRESETS, FitOptions
from glmcube.models.plan import FACTORS, Listed, Plan, by_period
from glmcube.posterior.variables import ARTEFACTS

# The cube's attributes that a posterior repeats.
_REPEATED = ("fingerprint", "catalogue", "rasters", "start", "end", "min_confidence", "simulated")


def make_plan(cube: xr.Dataset, options: FitOptions) -> tuple[Plan, xr.Dataset]:
    """The plan, and the lazy counts, exposures and polygon values that it is fitted to."""
    notes: list[str] = []
    origin, cube = cube, _slice_for(cube, options, notes)
    record = of_recounted(cube, origin)
    assert record.cells is not None
    cells = record.cells.drop_vars(GROUND if options.sources is None else [], errors="ignore")
    notes += record.doubts
    formulas = settled_formulas(record, options, notes)
    if options.sources is None:
        sources = _by_period(record, options)
    else:
        sources = _directional(record, options, notes)
        # The sources' contents are in the plan, so the options keep their names alone.
        options = options.model_copy(update={"sources": dict.fromkeys(sources)})
    detections = _single_detections(cube, record, options, notes)
    record = replace(record, pairs=count_pairs(record), frame=pd.DataFrame(), cells=None)
    if options.pairs == "joint" and not (record.pairs and record.pairs["paired"]):
        raise InputError(
            "pairs='joint' needs bolides that two satellites listed, and this slice has none. Fit "
            "both satellites, or give pairs='once'."
        )
    plan, cells = Plan(options, record, formulas, sources), cells.assign(detections)
    if (len(sources) > 1 or plan.directional) and "source_period" in plan.all_variables:
        raise InputError("source_period and showers describe the same thing. Use one of them.")
    if plan.directional and DAYLIGHT in plan.variables:
        raise InputError("Sources bring their own `daylight` factor. Rename the cube's variable.")
    if plan.fields:
        _require(["lon"], list(map(str, cells)), "variable")
        plan = replace(plan, basis=basis_for(record))
    cells.attrs = {name: cube.attrs[name] for name in _REPEATED} | {
        "exclude": record.exclude,
        "eras": record.eras,
        "where": record.where,
        "cube_key": cube_key(cube),
        "left_out": lasting_losses(cube),
        "notes": notes,
    }
    warn_of(notes)
    return plan, cells


def _slice_for(cube: xr.Dataset, options: FitOptions, notes: list[str]) -> xr.Dataset:
    """The cube at the fit's window, threshold and satellites. What it assumes joins `notes`."""
    cube, preset = with_all_dims(cube), PRESETS.get(options.model or 0, {})
    if options.start or options.end or options.exclude:
        cube = narrow(cube, start=options.start, end=options.end, exclude=options.exclude or ())
    if options.era:
        eras = cube["era"].values if "era" in cube.coords else np.array([])
        _require([options.era], list(dict.fromkeys(eras)), "era")
        cube = cube.isel(source_period=eras == options.era)
    cube = _at_threshold(cube, options, preset.get("min_confidence"), notes)
    if options.where:
        cube = recount(cube, where=options.where)
    if wanted := options.satellites or preset.get("satellites"):
        _require(wanted, list(cube["satellite"].values), "satellite")
        cube = cube.sel(satellite=cube["satellite"].isin(wanted))
    for dim in CELL:
        if not cube.sizes[dim]:
            raise InputError(f"This slice has no {dim} at all. Widen it.")
    _require(["count", "lat", "aoi"], list(map(str, cube)), "variable")
    return cube


def _require(wanted: list[str], present: list[str], what: str) -> None:
    """Refuse a label that the slice lacks."""
    for name in wanted:
        if name not in present:
            raise InputError(f"This cube or slice has no {what} {name!r}. {choices(name, present)}")


def _at_threshold(
    cube: xr.Dataset, options: FitOptions, preset: float | None, notes: list[str]
) -> xr.Dataset:
    scored, present = cube.attrs["has_confidence"], cube.attrs["min_confidence"]
    threshold = options.min_confidence
    if threshold is None and preset == PRESETS[1]["min_confidence"]:
        # These presets are about something other than their threshold.
        if not scored:
            notes.append(f"The catalogue has no scores, so Model {options.model} counts all of it.")
            return cube
        if present != preset:
            notes.append(
                f"Model {options.model} recounts at {preset}, and the cube counts at {present}. "
                "Give min_confidence to choose."
            )
    threshold = preset if threshold is None else threshold
    if threshold is None or checked_threshold(threshold, scored) == present:
        return cube
    return recount(cube, threshold)


def _by_period(record: Record, options: FitOptions) -> dict[str, Listed]:
    """The first source holds all that has no source of its own. The others are showers."""
    periods = record.period_names
    first = BACKGROUND if BACKGROUND in periods else f"{', '.join(periods)} period"
    codes = _showers(record, options.showers) if options.showers_by_period else []
    return by_period(first, codes, record, options.showers_by_period)


def _showers(record: Record, wanted: list[str] | None) -> list[str]:
    on = {code for period in record.periods for code in sources_of(period)}
    present = [code for code in record.showers if code in on]
    if not present:
        raise InputError(
            "This model has showers as sources, and the cube or slice has no shower's period. "
            "Build the cube with --showers LEO,PER, over a window that holds their peaks."
        )
    if BACKGROUND not in on:
        raise InputError(
            "Showers cannot be told from the background without the `background` source period. "
            "Keep it in the slice."
        )
    wanted = [code if code in present else code.upper() for code in wanted or present]
    _require(wanted, present, "period of the shower")
    return list(dict.fromkeys(wanted))


def _directional(record: Record, options: FitOptions, notes: list[str]) -> dict[str, Listed]:
    from glmcube.models.sources.listing import list_sources

    assert options.sources is not None and record.cells is not None
    wanted = options.sources | ({ARTEFACTS: None} if options.artefacts else {})
    sources = list_sources(wanted, record.showers, options.free_shape)
    sporadics = [name for name, source in sources.items() if source.kind == "sporadic"]
    for option in ("free_shape", "seasonal"):
        for name in (name for name in names_of(getattr(options, option)) if name not in sporadics):
            raise InputError(
                f"{option} is {name!r}, and must be one of the sporadic sources. "
                + choices(name, sporadics)
            )
    if ARTEFACTS in sources and "flash" not in record.cells and not options.artefacts:
        notes.append(
            "The cube has no flash raster, so the artefacts are glint and an even floor alone. "
            "Build the cube with --covariate flash=PATH to include lightning."
        )
    return sources


def _single_detections(
    cube: xr.Dataset, record: Record, options: FitOptions, notes: list[str]
) -> dict[str, Any]:
    """Variables of the counted rows, with their satellites and periods as places in the slice."""
    counted, timed = record.frame, "time" in record.frame and record.frame["time"].notna().any()
    if options.finds_pairs:
        require_detections(cube)
    elif not timed or "detection_polygon" not in cube:
        return {}
    places = {dim: cube.indexes[dim].get_indexer(counted[dim]).astype(np.int16) for dim in FACTORS}
    table = counted[["time"]].assign(**places)
    if options.finds_pairs:
        # Without any times, pairs are told by their positions.
        if len(counted) and (options.sources is not None or timed):
            what = "Stereo pairs are found" if options.sources is None else "Sources are told apart"
            notes += _require_times_of_day(counted["time"], record.source, what)
        table = table.join(counted[["lat", "lon"]])
        table = table.assign(partner=partners(counted), shared=record.in_two_views(counted))
    polygon = cube["detection_polygon"].variable.isel(detection=counted.index.to_numpy())
    return {
        f"detection_{k}": v for k, v in (dict(table.to_xarray()) | {"polygon": polygon}).items()
    }


def _require_times_of_day(times: pd.Series, source: str, what: str) -> list[str]:
    """Refuse a catalogue that gives dates alone. Returns a note if some of its rows may."""
    clock = (times - times.dt.floor("D")).value_counts()
    reason = f"{what} by the time of day, so give a catalogue with UTC times"
    if clock.empty:
        raise InputError(f"{source} has no times. {reason}, or fit without sources.")
    most, at = clock.iloc[0], str(clock.index[0]).removeprefix("0 days ")
    said = f"{source} has {most:,} of its {len(times):,} detections at exactly {at}"
    if most > max(0.2 * len(times), 4):
        raise InputError(f"{said}, so it seems to give dates alone. {reason}, or cut those rows.")
    if most > 5 + 3 * clock.iloc[min(1, len(clock) - 1)]:
        return [f"{said}, which may stand for an unknown time. {reason}, or cut those rows."]
    return []
