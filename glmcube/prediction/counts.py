"""`predict`: the counts that a fit expects of a window or a cube, in all its view or a region."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import stats

from glmcube.base import cluster, limits
from glmcube.base.arguments import Time, whole_number
from glmcube.base.errors import GlmcubeWarning, InputError, warn_of
from glmcube.base.stores.location import KIND
from glmcube.cube.build import build_cube
from glmcube.cube.comparison import assumptions, counted_as, partial_showers
from glmcube.cube.counts import has_detections
from glmcube.cube.narrow import narrow
from glmcube.cube.pairs import count_pairs
from glmcube.cube.periods import names_without_eras
from glmcube.cube.record import Record
from glmcube.cube.selection import of_recounted
from glmcube.cube.soundness import FAULT
from glmcube.cube.variables import CELL, GROUND, with_all_dims
from glmcube.formats.times.parsing import parse_instant
from glmcube.geometry.showers import Shower
from glmcube.geometry.stereo import partners
from glmcube.models.model import evenly_spaced
from glmcube.models.plan import FACTORS, Plan
from glmcube.models.stored import Fitted, fitted_seeds
from glmcube.posterior.record import record_of
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.time_scatter import showers_in_steps
from glmcube.posterior.variables import SAMPLE
from glmcube.posterior.verdict import failure
from glmcube.prediction.drawing import EXTRA, Prediction
from glmcube.prediction.region import Region, read_region

_MEANINGS = {
    "expected": "expected detections",
    "count": "predicted detections, with their counting noise and scatter in time",
    "observed": "detections",
    "p_value": "chance of a count this far out, on either side",
    "distinct": "predicted bolides, each once however many satellites list it",
    "observed_distinct": "bolides, each once",
}
# A negative binomial distribution of this size is Poisson's, to a part in a million.
_NEARLY_POISSON = 1e10


def predict(
    posterior: xr.DataTree,
    cube: xr.Dataset | None = None,
    region: Region | None = None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    draws: int = 1000,
    random_seed: int = 0,
) -> xr.Dataset:
    """How many detections a fit expects in another window, region or satellite's view.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    cube
        The exposure to predict for, with the fit's maps, and any detections to hold against it.
        Without one, it is that of the satellites in service from `start` to `end`, with the fit's
        own maps and showers.
    region
        West, south, east and north in degrees, a GeoJSON file or dict, or a Shapely geometry,
        GeoDataFrame or other object with `__geo_interface__`. A polygon counts by the share of its
        area that lies inside.
    start
        The start of the window, in UTC; by default the cube's, or else the fit's.
    end
        The end of the window, which is not included.
    draws
        How many of each seed's draws to use, evenly spaced.
    random_seed
        The seed of the counting noise.

    Returns
    -------
    A Dataset of draws over `satellite` and `source_period`: `expected`, and `count`, which adds the
    counting noise and the scatter in time that the fit's own detections show. `distinct` counts
    each bolide once, however many satellites list it. If the cube has detections, `observed` and
    `observed_distinct` count them at the fit's threshold and cut, and `p_value` is small where they
    are unusually many or few. The attribute `notes` says what was assumed.

    Examples
    --------
    >>> import glmcube
    >>> cube = glmcube.build_cube(glmcube.simulate().machine, polygons=100)
    >>> posterior = glmcube.fit(cube, bias="poly(aoi, 2) + land", rate="poly(lat, 2)")
    >>> texas = (-107, 26, -94, 36)
    >>> glmcube.predict(posterior, region=texas, start="2027-01-01", end="2028-01-01")["count"].dims
    ('chain', 'draw', 'seed', 'satellite', 'source_period')
    """
    posterior, shape = require_posterior(posterior), None if region is None else read_region(region)
    draws = whole_number(draws, "draws", 2, limits.DRAWS)
    random_seed = whole_number(random_seed, "random_seed", 0, 2**63 - 1)
    if cube is not None and (not isinstance(cube, xr.Dataset) or cube.attrs.get(KIND) != "cube"):
        raise InputError("predict takes a cube, or else start= and end=. Give a region as region=.")
    cube, notes = None if cube is None else with_all_dims(cube), list[str]()
    plan, used = _plan(posterior, cube)
    if cube is None:
        origin = _exposures(plan.record, posterior["posterior"].indexes["seed"], start, end, notes)
        cube = origin
    else:
        origin, cube = cube, narrow(cube, start=start, end=end) if start or end else cube
    other = of_recounted(cube := counted_as(cube, plan.record), origin, again=shape is not None)
    notes += _assumptions(plan, other, used, showers_in_steps(posterior.attrs, plan.record))
    if failure(posterior):
        notes.append("The fit fails its own check, so these intervals may be too narrow.")

    other = replace(other, pairs=count_pairs(other))
    light = replace(plan, record=replace(plan.record, cells=None))
    task = Prediction(
        light, replace(other, frame=pd.DataFrame(), cells=None), used, shape, random_seed
    )
    parts = list(cluster.imap(task, _seeds(posterior, other, draws)))
    result = xr.concat([part for part, _ in parts], "seed").transpose("chain", "draw", ...)
    if other.sha256 and has_detections(cube):
        result = result.assign(_observed(cube, other, shape).data_vars)
        result["p_value"] = _p_value(result, plan.options.family)
    result = result[[name for name in _MEANINGS if name in result]]
    for name, variable in result.data_vars.items():
        variable.attrs = {"long_name": _MEANINGS[str(name)], "units": "1"}
    # The seeds' notes differ in their figures alone, so the first seed's stand for all.
    notes = list(dict.fromkeys([*notes, *parts[0][1]]))
    warn_of(notes)
    simulated = int(plan.record.simulated or other.simulated)
    about = {"start": other.start, "end": other.end, "notes": " ".join(notes)}
    return result.assign_attrs(about, simulated=simulated)


def _plan(posterior: xr.DataTree, cube: xr.Dataset | None) -> tuple[Plan, set[str]]:
    """The fit's plan, and the variables that it reads, which any cube must have."""
    attrs, known = posterior.attrs, {} if cube is None else cube.attrs["showers"]
    record = record_of(posterior, {code: Shower(**shower) for code, shower in known.items()})
    if lacking := [] if attrs.get("sources") else {*attrs["showers"]} - record.showers.keys():
        raise InputError(
            "This posterior does not hold the dates of its showers. Give a cube that was built "
            f"with --showers {','.join(sorted(lacking))}."
        )
    plan = next(fitted_seeds(posterior, 2)).plan(record)
    used = plan.all_variables - {*FACTORS, "era"}
    if "lightning" in posterior["posterior"].indexes.get("artefact", ()):
        used.add("flash")
    for name in sorted({*used, *GROUND, "lat", "lon"} - {*cube.variables} if cube else ()):
        raise InputError(
            f"The fit has a term in {name!r}, which this cube lacks. Build it with --covariate "
            f"{name}=PATH (covariates=), or assign {name} to it, or give start= and end= instead."
            if name in used
            else f"This slice has lost {name!r}. Slice the whole cube, with all its variables."
        )
    return plan, used


def _assumptions(plan: Plan, other: Record, used: set[str], in_steps: list[str]) -> list[str]:
    """Those of comparing the records, given which showers and eras the model tells apart."""
    fit, variables = plan.record, plan.all_variables
    with_profiles = [sky.code for sky in plan.skies("shower").values()]
    eras = fit.eras if {"source_period", "era"} & variables else []
    modelled = {*used, *in_steps, *with_profiles, *eras}
    return [*assumptions(fit, other, modelled), *partial_showers(fit, other, in_steps)]


def _exposures(
    fit: Record, seeds: pd.Index, start: Time | None, end: Time | None, notes: list[str]
) -> xr.Dataset:
    """A cube without detections or maps, and otherwise like the fitted one."""
    if start and not end and parse_instant(start, "start") >= np.datetime64(fit.dates[1]):
        raise InputError(f"start={start!r} lies after the fitted window. Give end= too.")
    with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
        cube = build_cube(
            None,
            start=start or fit.dates[0],
            end=end or fit.dates[1],
            exclude=fit.exclude,
            seeds=seeds.tolist(),
            showers=list(fit.showers.values()),
            shower_days=fit.shower_days,
            satellites=list(fit.satellites) if fit.whole_globe else None,
            satellite_table=xr.Dataset(attrs=fit.to_json()),
            **fit.tessellation,
        )
    if fit.exclude:
        notes.append(
            f"The fit's exclusions hold here too, as far as they reach: {'; '.join(fit.exclude)}."
        )
    sliced_away = {*names_without_eras(fit.calendar(fit.start, fit.end))} - {*fit.period_names}
    if dropped := [label for label in cube["source_period"].values if label in sliced_away]:
        notes.append(f"As in the fit, the prediction leaves out the period {', '.join(dropped)}.")
        cube = cube.drop_sel(source_period=dropped)
    if not cube.sizes["source_period"]:
        raise InputError(
            f"The fit is of the period {', '.join(fit.period_names)} alone, and this window has "
            "none of it. Choose other dates."
        )
    return cube


def _seeds(
    posterior: xr.DataTree, other: Record, draws: int
) -> Iterator[tuple[Fitted, xr.Dataset]]:
    """Each seed of the fit, with the cube's seeds in turn. Only a few are in memory at a time."""
    assert other.cells is not None
    sizes = posterior["posterior"].sizes
    kept = posterior.isel(draw=evenly_spaced(sizes["draw"], -(-draws // sizes["chain"])))
    for place, fit in enumerate(fitted_seeds(kept, None)):
        # A variable that the fitted cube lacked must not switch on a part of the model.
        names = [name for name in other.cells if name in (*fit.data, *GROUND, FAULT)]
        yield fit, cluster.load(other.cells[names].isel(seed=place % other.cells.sizes["seed"]))


def _observed(cube: xr.Dataset, other: Record, region: shapely.Geometry | None) -> xr.Dataset:
    """The detections in the region, and in those of the first seed's cells with exposure."""
    first = cluster.load(cube[["count", "exposure", "detection_polygon"]].isel(seed=0, drop=True))
    count = first["count"].where(first["exposure"] > 0).transpose(*CELL[:3]).reset_coords(drop=True)
    rows = other.frame.assign(polygon=first["detection_polygon"].values[other.frame.index])
    cell = tuple(count.indexes[dim].get_indexer(rows[dim]) for dim in CELL[:3])
    counts = (cell[1] >= 0) & count.notnull().values[cell]
    if region is not None:
        counts &= shapely.intersects_xy(region, rows["lon"], rows["lat"])
        count = xr.zeros_like(count)
        np.add.at(count.values, tuple(each[counts] for each in cell), 1)
    observed, twice = count.sum("polygon").astype(int), np.array(0)
    if counts.any() and other.pairs:
        seconds = partners(rows[counts]) > np.arange(counts.sum())
        twice = np.bincount(cell[2][counts][seconds], minlength=count.sizes["source_period"])
    return xr.Dataset(
        {"observed": observed, "observed_distinct": observed.sum("satellite") - twice}
    )


def _p_value(result: xr.Dataset, family: str) -> xr.DataArray:
    """Twice the smaller tail. For Poisson counts it is exact for each draw, however far out."""
    observed, mean, count = result["observed"], result["expected"], result["count"]
    if family == "poisson":
        # With a gamma factor on their rate, they are negative binomial.
        size = (mean**2 / result[EXTRA]).fillna(np.inf).clip(max=_NEARLY_POISSON)
        above, below = (
            xr.apply_ufunc(getattr(stats.nbinom, tail), at, size, size / (size + mean))
            .where(size < _NEARLY_POISSON, xr.apply_ufunc(getattr(stats.poisson, tail), at, mean))
            .mean(SAMPLE)
            for tail, at in (("sf", observed - 1), ("cdf", observed))
        )
    else:
        tails = count >= observed, count <= observed
        above, below = ((tail.sum(SAMPLE) + 1) / (count.count(SAMPLE) + 1) for tail in tails)
    return (2 * above.where(above < below, below)).clip(max=1)
