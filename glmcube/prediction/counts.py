"""`predict`: the counts that a fit expects of a window or a cube, in all its view or a region."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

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
from glmcube.cube.counts import recount
from glmcube.cube.narrow import narrow
from glmcube.cube.periods import names_without_eras
from glmcube.cube.record import Record
from glmcube.cube.selection import of_cube
from glmcube.cube.soundness import FAULT, require_sound
from glmcube.cube.variables import GROUND, with_all_dims
from glmcube.geometry.showers import Shower
from glmcube.models.families import FAMILIES
from glmcube.models.model import Intensity, batches, evenly_spaced
from glmcube.models.plan import FACTORS, Plan
from glmcube.models.rows import Rows, make_rows, tidy_cells
from glmcube.models.stored import Fitted, fitted_seeds
from glmcube.posterior.diagnostics import misfit
from glmcube.posterior.record import record_of
from glmcube.posterior.schema import require_posterior
from glmcube.prediction.cells import by_dates, new_rows, require_like_cells
from glmcube.prediction.maps import with_maps
from glmcube.prediction.region import Region, in_view_inside, read_region
from glmcube.prediction.unseen import FieldsOutside, unseen_years, with_all_years

_MEANINGS = {
    "expected": "expected detections",
    "count": "predicted detections, with their counting noise",
    "observed": "detections",
    "p_value": "chance of a count this far out, on either side",
}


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
        West, south, east and north in degrees, a Shapely geometry in longitude and latitude, or a
        GeoJSON file. A polygon counts by the share of its area that lies inside.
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
    counting noise. If the cube has detections, `observed` counts them at the fit's threshold and
    cut, and `p_value` is small where they are unusually many or few. The attribute `notes` says
    what was assumed.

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
        cube = _exposures(plan.record, posterior["posterior"].indexes["seed"], start, end, notes)
    elif start or end:
        cube = narrow(cube, start=start, end=end)
    other = of_cube(cube := counted_as(cube, plan.record), further=False)
    notes += _assumptions(plan, other, used)
    if misfit(posterior):
        notes.append("The fit fails its own check, so these intervals may be too narrow.")

    task = partial(
        _one_seed,
        plan=replace(plan, record=replace(plan.record, cells=None)),
        other=replace(other, frame=pd.DataFrame(), cells=None),
        used=used,
        region=shape,
        random_seed=random_seed,
    )
    parts = list(cluster.imap(task, _seeds(posterior, other, draws)))
    result = xr.concat([part for part, _ in parts], "seed").transpose("chain", "draw", ...)
    if other.sha256 and "detection" in cube.dims:
        result["observed"] = _observed(cube, other, shape)
        result["p_value"] = _p_value(result, plan.options.family)
    for name, variable in result.data_vars.items():
        variable.attrs = {"long_name": _MEANINGS[str(name)], "units": "1"}
    notes = list(dict.fromkeys([*notes, *(note for _, of_seed in parts for note in of_seed)]))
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


def _assumptions(plan: Plan, other: Record, used: set[str]) -> list[str]:
    """Those of comparing the records, given which showers and eras the model tells apart."""
    fit, variables = plan.record, plan.all_variables
    in_steps = [*(fit.showers if "source_period" in variables else plan.skies("period"))]
    with_profiles = [sky.code for sky in plan.skies("shower").values()]
    eras = fit.eras if {"source_period", "era"} & variables else []
    modelled = {*used, *in_steps, *with_profiles, *eras}
    return [*assumptions(fit, other, modelled), *partial_showers(fit, other, in_steps)]


def _exposures(
    fit: Record, seeds: pd.Index, start: Time | None, end: Time | None, notes: list[str]
) -> xr.Dataset:
    """A cube without detections or maps, and otherwise like the fitted one."""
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
        notes.append(f"As in the fit, the prediction leaves out: {'; '.join(fit.exclude)}.")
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


def _one_seed(
    seed: tuple[Fitted, xr.Dataset],
    *,
    plan: Plan,
    other: Record,
    used: set[str],
    region: shapely.Geometry | None,
    random_seed: int,
) -> tuple[xr.Dataset, list[str]]:
    fit, notes = seed[0], list[str]()
    rng = np.random.default_rng([random_seed, int(fit.draws["seed"])])
    whole = tidy_cells(require_sound(seed[1]))
    whole["inside"] = in_view_inside(whole, other, region)
    cells, pieces = by_dates(whole, other, plan.record)
    if FAMILIES[plan.options.family].zeros == "hurdle":
        require_like_cells(cells, fit.data)
    cells["exposure"] = cells["exposure"].where(cells["inside"] > 0, 0.0)
    shape = whole.sizes["satellite"], whole.sizes["source_period"]
    totals = np.zeros((2, fit.draws.sizes["sample"], *shape))
    if cells["exposure"].any():
        cells = with_maps(cells, other, fit.rows, plan.record, used, notes)
        variants = new_rows(plan, cells, make_rows(plan, fit.rows.cells), notes)
        for batch, rows, intensity in _intensities(
            fit, replace(plan, record=pieces), variants, rng, notes
        ):
            family, mu = intensity.model.family, intensity.expected().clip(0)
            share, mean = rows.values_of("inside"), family.mean(mu, intensity.scalars)[:, :, 0]
            count = rng.binomial(family.draw(mu, intensity.scalars, rng)[:, :, 0], share)
            place = rows.polygon // whole.sizes["polygon"] * shape[1] + rows.values_of("parent")
            summed = np.array([mean * share, count]) @ np.eye(shape[0] * shape[1])[place]
            totals[:, batch] = summed.reshape(2, len(batch), *shape)
    else:
        notes.append("No satellite of the cube watches this region, so nothing is expected there.")
    coords: dict[str, Any] = {dim: pd.unique(fit.draws[dim].values) for dim in ("chain", "draw")}
    coords |= {dim: whole[dim].variable for dim in FACTORS}
    expected, count = totals.reshape(2, len(coords["chain"]), -1, *shape)
    variables = {"expected": (tuple(coords), expected), "count": (tuple(coords), count.astype(int))}
    return xr.Dataset(variables, coords).assign_coords(seed=fit.draws["seed"].variable), notes


def _intensities(
    fit: Fitted, plan: Plan, variants: list[Rows], rng: np.random.Generator, notes: list[str]
) -> Iterator[tuple[np.ndarray, Rows, Intensity]]:
    """The fit's model at a few of its draws at a time. Each draw takes one of the variants."""
    completed = replace(
        fit, draws=with_all_years(fit.draws, plan.record.start, plan.record.end, rng)
    )
    fields = FieldsOutside(plan.basis, variants[0], notes)
    variant = rng.integers(len(variants), size=fit.draws.sizes["sample"])
    for number, rows in enumerate(variants):
        model, values = completed.model((plan, rows))
        notes += unseen_years(fit.draws, model)
        for batch in batches(model, np.flatnonzero(variant == number)):
            offsets = fields.at(fit.draws.isel(sample=batch), rng)
            yield (
                batch,
                rows,
                Intensity(model, {k: v[batch] for k, v in values.items()}, np, offsets),
            )


def _observed(cube: xr.Dataset, other: Record, region: shapely.Geometry | None) -> xr.DataArray:
    """The detections in the region, and in those of the first seed's cells with exposure."""
    cube = cube.isel(seed=[0])
    if region is not None:
        inside = np.zeros(cube.sizes["detection"], bool)
        inside[other.frame.index] = shapely.intersects_xy(
            region, other.frame["lon"], other.frame["lat"]
        )
        # The region cuts the exposure too, so no warning of a cut applies.
        with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
            cube = recount(cube, where=xr.DataArray(inside, dims="detection"))
    count = cluster.load(cube["count"].where(cube["exposure"] > 0, 0).sum(["polygon", "seed"]))
    return count.astype(int).reset_coords(drop=True)


def _p_value(result: xr.Dataset, family: str) -> xr.DataArray:
    """Twice the smaller tail. For Poisson counts it is exact for each draw, however far out."""
    observed, sample = result["observed"], ("chain", "draw", "seed")
    if family == "poisson":
        above = xr.apply_ufunc(stats.poisson.sf, observed - 1, result["expected"]).mean(sample)
        below = xr.apply_ufunc(stats.poisson.cdf, observed, result["expected"]).mean(sample)
    else:
        tails, total = (
            (result["count"] >= observed, result["count"] <= observed),
            result["count"].count(sample),
        )
        above, below = ((tail.sum(sample) + 1) / (total + 1) for tail in tails)
    return (2 * above.where(above < below, below)).clip(max=1)
