"""Settling a fit's options against a cube: the slice to fit, and the model to fit to it."""

import itertools
import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.arguments import names_of
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.cube.counts import checked_threshold, counted_detections, lasting_losses, recount
from glmcube.cube.exposure import watched_intervals
from glmcube.cube.identity import fit_attributes
from glmcube.cube.narrow import narrow
from glmcube.cube.outlines import cube_satellites
from glmcube.cube.periods import BACKGROUND, sources_of
from glmcube.cube.soundness import FAULT, faults, lacks_detections
from glmcube.cube.variables import CELL, POLYGON, VARIABLES, whole_globe, with_all_dims
from glmcube.formats.formulas import categories_of, degrees_as_radians, field_of, variables_of
from glmcube.geometry.showers import Shower
from glmcube.geometry.stereo import partners
from glmcube.models import options as presets
from glmcube.models.field import Knots, knots_in_view
from glmcube.models.model import BIAS, DAYLIGHT
from glmcube.models.options import FitOptions
from glmcube.posterior.variables import ARTEFACTS

if TYPE_CHECKING:
    from glmcube.models.source_list import SourceList

FACTORS = ("satellite", "source_period")
# What directional sources need of a cube to sum their patterns over its polygons.
GROUND = ["fov_mask", "satellite_lon", "outline_x", "outline_y", "outline_polygon"]


@dataclass(frozen=True)
class Plan:
    """A model with nothing left to choose. `shapes` holds the showers' known latitude curves.

    `listed` holds directional sources, and `watched` the time that they are summed over. They, and
    pairs that count once, need the single `detections`. A field needs `knots`.
    """

    options: FitOptions
    formulas: dict[str, str]
    variables: set[str]
    sources: list[str]
    shapes: dict[str, xr.DataArray] = field(default_factory=dict)
    whole_globe: bool = False
    listed: "SourceList | None" = None
    watched: dict[tuple[str, str, str], np.ndarray] = field(default_factory=dict)
    detections: pd.DataFrame | None = None
    knots: Knots | None = None

    @property
    def fields(self) -> dict[str, dict[str, float]]:
        """By owner, the options of each field()."""
        formulas = {BIAS: " + ".join(self.formulas.values()), ARTEFACTS: self.options.artefacts}
        options = {owner: field_of(terms or "1") for owner, terms in formulas.items()}
        return {owner: each for owner, each in options.items() if each is not None}

    @property
    def artefact_variables(self) -> set[str]:
        """The cube's variables in the artefacts' formula."""
        return variables_of(self.options.artefacts or "1") - {DAYLIGHT}

    @property
    def free_sources(self) -> list[str]:
        """The sources whose latitude curve is fitted."""
        if self.listed:
            return [source for source in self.sources if source == self.options.free_shape]
        return [source for source in self.sources if source not in self.shapes]

    @property
    def showers(self) -> list[str]:
        """The sources that are showers."""
        return list(self.listed.showers) if self.listed else self.sources[1:]

    @property
    def covariates(self) -> list[str]:
        """The variables that get a multiplier."""
        return sorted(self.variables - {"lat", "aoi", *FACTORS})

    def levels(self, frame: pd.DataFrame) -> dict[str, list[Any]]:
        """The levels of each of the rows' variables that is a category."""
        numbered = set().union(*map(categories_of, self.formulas.values()))
        texts = set(frame.select_dtypes("category"))
        return {
            name: frame[name].drop_duplicates().sort_values().tolist()
            for name in sorted(texts | numbered)
        }

    def shape(self, source: str, lat: np.ndarray) -> np.ndarray:
        """A source's known flux relative to the equator, or 1."""
        if source not in self.shapes:
            return np.ones_like(lat, dtype=float)
        return np.interp(lat, self.shapes[source]["latitude"], self.shapes[source])


def make_plan(cube: xr.Dataset, options: FitOptions) -> tuple[Plan, xr.Dataset]:
    """The plan, and the lazy counts, exposures and polygon values that it is fitted to."""
    notes: list[str] = []
    cube = _slice_for(cube, options, notes)
    per_polygon = [
        str(name)
        for name, array in cube.data_vars.items()
        if "polygon" in array.dims
        and set(array.dims) <= set(POLYGON)
        and (name not in VARIABLES or VARIABLES[str(name)].dims == POLYGON)
        and array.dtype.kind in "fiubOUT"
    ]
    cells = cube[["count", "exposure", *per_polygon]].reset_coords(drop=True)
    cells[FAULT] = faults(cube)
    if "era" in cube.coords:
        cells["era"] = cube["era"].variable.to_base_variable()
    formulas = _formulas(cube, options, per_polygon, notes)
    available = [
        name for name in (*map(str, cells), *FACTORS) if name not in ("count", "exposure", FAULT)
    ]
    variables = set().union(*(variables_of(terms, available) for terms in formulas.values()))
    of_artefacts = variables_of(options.artefacts or "1", [*available, DAYLIGHT])
    if whole_globe(cube) and "aoi" in variables | of_artefacts:
        raise InputError(
            "This sensor sees the whole globe, so it has no angle of incidence. Leave aoi out."
        )

    notes += _formula_notes(cube, formulas, variables)
    if options.default_priors == "bambi" and not (options.engine or options.formula):
        notes.append(
            f"With {options.beyond_the_paper}, the terms get Bambi's default priors in place of "
            "the paper's horseshoe. Give engine='horseshoe' to keep that, or engine='bambi' to "
            "agree."
        )
    mode = options.showers_by_period
    showers = _showers(cube, options.showers) if mode else []
    if (showers or options.sources) and "source_period" in variables | of_artefacts:
        raise InputError("source_period and showers describe the same thing. Use one of them.")
    shapes = {}
    if mode == "theory":
        from glmcube.theory import shower_flux

        shapes = {code: shower_flux(Shower(**cube.attrs["showers"][code])) for code in showers}
    cells.attrs = fit_attributes(cube) | {
        "left_out": lasting_losses(cube),
        "notes": notes,
        "shower_shapes": mode,
        "pairs": options.counts_pairs,
    }
    sources = [_everything(cube), *showers]
    plan = Plan(options, formulas, variables, sources, shapes, whole_globe(cube))
    if plan.fields:
        _require(["lon"], list(map(str, cells)), "variable")
        knots = knots_in_view(cube_satellites(cube).values(), cube.attrs["polygons"])
        plan = replace(plan, knots=knots)
    if options.sources is not None or options.pairs == "once":
        plan, cells = _with_detections(plan, cells, cube, notes)
    for note in notes:
        warnings.warn(note, GlmcubeWarning, stacklevel=3)
    return plan, cells


def _everything(cube: xr.Dataset) -> str:
    """The label of the first source, which holds all that has no source of its own."""
    periods = dict.fromkeys("+".join(sources_of(each)) for each in cube["source_period"].values)
    return BACKGROUND if BACKGROUND in periods else f"{', '.join(periods)} period"


def _with_detections(
    plan: Plan, cells: xr.Dataset, cube: xr.Dataset, notes: list[str]
) -> tuple[Plan, xr.Dataset]:
    """With the single detections, and for directional sources the ground and time watched."""
    options, detections = plan.options, _single_detections(cube, plan.options, notes)
    held = cube["detection_polygon"].isel(detection=detections.index.to_numpy())
    cells = cells.assign(detection_polygon=held.variable)
    if options.sources is None:
        return replace(plan, detections=detections), cells
    from glmcube.models.source_list import list_sources

    wanted = options.sources | ({ARTEFACTS: None} if options.artefacts else {})
    listed = list_sources(wanted, cube.attrs["showers"])
    for option in ("free_shape", "seasonal"):
        for name in names_of(getattr(options, option)):
            if name not in listed.sporadics:
                raise InputError(
                    f"{option} is {name!r}, and must be one of the sporadic sources. "
                    + choices(name, listed.sporadics)
                )
    if "daylight" in plan.variables:
        raise InputError("Sources bring their own `daylight` factor. Rename the cube's variable.")
    if ARTEFACTS in listed.names and "flash" not in cube and not options.artefacts:
        notes.append(
            "The cube has no flash raster, so the artefacts are glint and an even floor alone. "
            "Build the cube with --covariate flash=PATH to include lightning."
        )
    ground = cube[GROUND].reset_coords(drop=True)
    cells = cells.assign(ground.data_vars).assign_attrs(sources=listed.records)
    # The sources' contents are in `listed`, so the options keep their names alone.
    named = options.model_copy(update={"sources": dict.fromkeys(listed.names)})
    changes: dict[str, Any] = {
        "listed": listed,
        "watched": watched_intervals(cube),
        "detections": detections,
    }
    return replace(plan, options=named, sources=listed.names, **changes), cells


def _single_detections(cube: xr.Dataset, options: FitOptions, notes: list[str]) -> pd.DataFrame:
    """Those that the slice counts, with `satellite` and `source_period` as places in it."""
    frame = counted_detections(cube)[["time", "lat", "lon", "satellite", "source_period"]]
    # Without any times, pairs are told by their positions.
    if len(frame) and (options.sources is not None or frame["time"].notna().any()):
        what = "Stereo pairs are found" if options.sources is None else "Sources are told apart"
        notes += _require_times_of_day(frame["time"], cube.attrs["catalogue"]["source"], what)
    places = {dim: cube.indexes[dim].get_indexer(frame[dim]) for dim in FACTORS}
    return frame.assign(**places, partner=partners(frame))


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


def _slice_for(cube: xr.Dataset, options: FitOptions, notes: list[str]) -> xr.Dataset:
    """The cube at the fit's window, threshold and satellites. What it assumes joins `notes`."""
    cube, preset = with_all_dims(cube), presets.PRESETS.get(options.model or 0, {})
    if lacks_detections(cube):
        notes.append(
            "Some of this cube's detections were sliced away. If they were chosen by place or "
            "time, "
            "the fit is biased, as their exposure stays: use glmcube.narrow or .where for such a "
            "cut."
        )
    if options.start or options.end or options.exclude:
        cube = narrow(cube, start=options.start, end=options.end, exclude=options.exclude or ())
    if options.era:
        _require(
            [options.era],
            list(dict.fromkeys(cube["era"].values)) if "era" in cube.coords else [],
            "era",
        )
        cube = cube.isel(source_period=(cube["era"] == options.era).values)
    cube = _at_threshold(cube, options, preset.get("min_confidence"), notes)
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


def _formulas(
    cube: xr.Dataset, options: FitOptions, available: list[str], notes: list[str]
) -> dict[str, str]:
    if whole_globe(cube):
        notes.append(
            "This sensor is assumed to see the whole globe evenly. No catalogue shows that it "
            "does, and every result is conditional on it."
        )
    if options.formula:
        return {"formula": _with_field(options.formula, options)}
    bias = options.bias or ("1" if whole_globe(cube) else _usual_bias(options, available, notes))
    unused = [
        name
        for name in cube.attrs["rasters"]
        if name not in variables_of(f"{bias} + {options.rate or 1} + {options.artefacts or 1}")
    ]
    if unused and not options.bias:
        notes.append(
            f"The usual bias has no term for the cube's raster {', '.join(unused)}. To fit it, "
            f"give --bias (bias=) '{' + '.join([bias, *unused])}'."
        )
    fixed = options.sources is not None and not options.free_shape
    rate = "1" if fixed else options.rate or presets.USUAL_RATE
    return {"bias": _with_field(bias, options), "rate": rate}


def _with_field(terms: str, options: FitOptions) -> str:
    return f"{terms} + field()" if options.field and field_of(terms) is None else terms


def _formula_notes(cube: xr.Dataset, formulas: dict[str, str], variables: set[str]) -> list[str]:
    """Where a formula may not mean what it seems to."""
    notes = [
        f"{function}() takes radians, and {angle} is in degrees. Write "
        f"{function}(radians({angle}))."
        for function, angle in degrees_as_radians(" + ".join(formulas.values()))
    ]
    assigned = sorted(variables - {*VARIABLES, *FACTORS, "era", *cube.attrs["covariates"]})
    if not assigned:
        return notes
    first = cluster.load(cube[["lat", "aoi", *assigned]].isel(seed=0)).to_dataframe()
    for name, (axis, curve) in itertools.product(
        assigned, (("lat", "flux"), ("aoi", "efficiency"))
    ):
        values = first[[axis, name]].dropna().sort_values(axis)[name]
        values = (
            values.astype(float)
            if values.dtype.kind in "fiub"
            else pd.Series(pd.factorize(values)[0])
        )
        # In the order of an unrelated variable, this ratio is 1.
        if np.mean(np.diff(values) ** 2) < 0.2 * 2 * values.var():
            notes.append(
                f"{name} follows {axis}, but {curve} is read with {name} held still, and so leaves "
                f"it out. Write it in the formula itself, as in I({axis}**2) or I(abs({axis}) < 5)."
            )
    return notes


def _usual_bias(options: FitOptions, available: list[str], notes: list[str]) -> str:
    wanted = [*presets.COVARIATES, *(["stereo"] if options.model == presets.STEREO_MODEL else [])]
    bias = " + ".join([presets.ANGLE, *(name for name in wanted if name in available)])
    if missing := [name for name in wanted if name not in available]:
        notes.append(
            f"The cube has no {' or '.join(missing)} raster, so the bias is fitted without: "
            f"{bias}. Build the cube with --covariate {missing[0]}=PATH to include it."
        )
    return bias


def _showers(cube: xr.Dataset, wanted: list[str] | None) -> list[str]:
    on = {code for period in cube["source_period"].values for code in sources_of(period)}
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
