"""Settling a fit's options against a cube: the slice to fit, and the model to fit to it."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.cube.counts import checked_threshold, lasting_losses, recount
from glmcube.cube.periods import BACKGROUND
from glmcube.cube.variables import CELL, POLYGON, VARIABLES, with_all_dims
from glmcube.formats.formulas import variables_of
from glmcube.geometry.showers import Shower
from glmcube.models import options as presets
from glmcube.models.options import FitOptions

FACTORS = ("satellite", "source_period")


@dataclass(frozen=True)
class Plan:
    """A model with nothing left to choose. `shapes` holds the showers' known latitude curves."""

    options: FitOptions
    formulas: dict[str, str]
    variables: set[str]
    sources: list[str]
    shapes: dict[str, xr.DataArray] = field(default_factory=dict)

    @property
    def free_sources(self) -> list[str]:
        """The sources whose latitude curve is fitted. They come first."""
        return [source for source in self.sources if source not in self.shapes]

    @property
    def covariates(self) -> list[str]:
        """The variables that get a multiplier."""
        return sorted(self.variables - {"lat", "aoi", *FACTORS})

    def shape(self, source: str, lat: np.ndarray) -> np.ndarray:
        """A source's known flux relative to the equator, or 1."""
        if source not in self.shapes:
            return np.ones_like(lat, dtype=float)
        return np.interp(lat, self.shapes[source]["latitude"], self.shapes[source])


def make_plan(cube: xr.Dataset, options: FitOptions) -> tuple[Plan, xr.Dataset]:
    """The plan, and the lazy counts, exposures and polygon values that it is fitted to."""
    cube = with_all_dims(cube)
    preset = presets.PRESETS.get(options.model or 0, {})
    notes: list[str] = []
    cube = _at_threshold(cube, options, preset.get("min_confidence"), notes)
    if wanted := options.satellites or preset.get("satellites"):
        _require(wanted, list(cube["satellite"].values), "satellite")
        cube = cube.sel(satellite=cube["satellite"].isin(wanted))
    for dim in CELL:
        if not cube.sizes[dim]:
            raise InputError(f"This slice has no {dim} at all. Widen it.")

    per_polygon = [
        str(name)
        for name, array in cube.data_vars.items()
        if "polygon" in array.dims
        and set(array.dims) <= set(POLYGON)
        and (name not in VARIABLES or VARIABLES[str(name)].dims == POLYGON)
        and array.dtype.kind in "fiub"
    ]
    _require(["count", "lat", "aoi"], list(map(str, cube)), "variable")
    formulas = _formulas(options, per_polygon, notes)
    variables = set().union(*(variables_of(f, [*per_polygon, *FACTORS]) for f in formulas.values()))

    mode = options.shower_shapes or preset.get("shower_shapes") or (options.showers and "free")
    showers = _showers(cube, options.showers) if mode else []
    if showers and "source_period" in variables:
        raise InputError("source_period and showers describe the same thing. Use one of them.")
    shapes = {}
    if mode == "theory":
        from glmcube.theory import shower_flux

        shapes = {code: shower_flux(Shower(**cube.attrs["showers"][code])) for code in showers}

    for note in notes:
        warnings.warn(note, GlmcubeWarning, stacklevel=3)
    cells = cube[["count", "exposure", *per_polygon]].reset_coords(drop=True)
    cells.attrs = {key: cube.attrs[key] for key in _FROM_THE_CUBE} | {
        "left_out": lasting_losses(cube),
        "notes": notes,
        "shower_shapes": mode or None,
    }
    return Plan(options, formulas, variables, [BACKGROUND, *showers], shapes), cells


_FROM_THE_CUBE = (
    "fingerprint",
    "catalogue",
    "rasters",
    "start",
    "end",
    "min_confidence",
    "simulated",
)


def _require(wanted: list[str], present: list[str], what: str) -> None:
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


def _formulas(options: FitOptions, available: list[str], notes: list[str]) -> dict[str, str]:
    if options.formula:
        return {"formula": options.formula}
    bias = options.bias
    if bias is None:
        wanted = [
            *presets.COVARIATES,
            *(["stereo"] if options.model == presets.STEREO_MODEL else []),
        ]
        bias = " + ".join([presets.ANGLE, *(name for name in wanted if name in available)])
        if missing := [name for name in wanted if name not in available]:
            notes.append(
                f"The cube has no {' or '.join(missing)} raster, so the bias is fitted without: "
                f"{bias}. Build the cube with --covariate {missing[0]}=PATH to include it."
            )
    return {"bias": bias, "rate": options.rate or presets.RATE}


def _showers(cube: xr.Dataset, wanted: list[str] | None) -> list[str]:
    on = {code for period in cube["source_period"].values for code in period.split("+")}
    present = [code for code in cube.attrs["showers"] if code in on]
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
