"""The slice of a cube that a fit's options and its preset ask for."""

import xarray as xr

from glmcube.base.errors import InputError, choices
from glmcube.cube.counts import checked_threshold, recount
from glmcube.cube.narrowing import narrow
from glmcube.cube.variables import CELL, with_all_dims
from glmcube.models import options as presets
from glmcube.models.options import FitOptions


def slice_for(cube: xr.Dataset, options: FitOptions, notes: list[str]) -> xr.Dataset:
    """The cube at the fit's window, threshold and satellites. What it assumes joins `notes`."""
    cube, preset = with_all_dims(cube), presets.PRESETS.get(options.model or 0, {})
    if options.start or options.end or options.exclude:
        cube = narrow(cube, start=options.start, end=options.end, exclude=options.exclude or ())
    if options.era:
        require(
            [options.era],
            list(dict.fromkeys(cube["era"].values)) if "era" in cube.coords else [],
            "era",
        )
        cube = cube.isel(source_period=(cube["era"] == options.era).values)
    cube = _at_threshold(cube, options, preset.get("min_confidence"), notes)
    if wanted := options.satellites or preset.get("satellites"):
        require(wanted, list(cube["satellite"].values), "satellite")
        cube = cube.sel(satellite=cube["satellite"].isin(wanted))
    for dim in CELL:
        if not cube.sizes[dim]:
            raise InputError(f"This slice has no {dim} at all. Widen it.")
    require(["count", "lat", "aoi"], list(map(str, cube)), "variable")
    return cube


def require(wanted: list[str], present: list[str], what: str) -> None:
    """Refuse a label that the slice lacks."""
    for name in wanted:
        if name not in present:
            raise InputError(f"This cube or slice has no {what} {name!r}. {choices(name, present)}")


def _at_threshold(
    cube: xr.Dataset, options: FitOptions, preset: float | None, notes: list[str]
) -> xr.Dataset:
    scored, present = cube.attrs["has_confidence"], cube.attrs["min_confidence"]
    threshold = options.min_confidence
    if threshold is None and preset == presets.PRESETS[1]["min_confidence"]:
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
