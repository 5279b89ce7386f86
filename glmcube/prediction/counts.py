"""`predict`: the counts that a fit expects of a cube, in all its view or in a region."""

import os
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely
import xarray as xr
from scipy import stats
from shapely import affinity

from glmcube.base import cluster, limits
from glmcube.base.arguments import PathLike, whole_number
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import KIND
from glmcube.cube.counts import counted_detections, recount
from glmcube.cube.exposure import watched_intervals
from glmcube.cube.outlines import unflatten
from glmcube.cube.variables import CELL, with_all_dims
from glmcube.formats.decoding import read_text
from glmcube.geometry import projections
from glmcube.models.families import FAMILIES
from glmcube.models.model import evenly_spaced
from glmcube.models.plan import GROUND, Plan
from glmcube.models.rows import tidy_cells
from glmcube.posterior.diagnostics import misfit
from glmcube.posterior.schema import require_posterior
from glmcube.prediction.rates import Rates, Watched, stored_plan
from glmcube.theory.sporadics import SPORADICS

Region: TypeAlias = Sequence[float] | shapely.Geometry | PathLike
_DRAWN = (
    *("coefficient", "alpha", "psi", "multiplier", "entry_exponent", "seasonal_strength"),
    *("shower_profile", "shower_strength", "artefact_rate", "artefact_coefficient"),
)
_DRAW_DIMS = ("chain", "draw")
_MEANINGS = {
    "expected": "expected detections",
    "count": "predicted detections, with their counting noise",
    "observed": "detections",
    "p_value": "chance of a count this far out, on either side",
}


class _Seed(NamedTuple):
    """What one task needs: a seed's draws and constant data, and the new cube's cells."""

    draws: xr.Dataset
    data: xr.Dataset
    cells: xr.Dataset


def predict(
    posterior: xr.DataTree,
    cube: xr.Dataset,
    region: Region | None = None,
    *,
    draws: int = 1000,
    random_seed: int = 0,
) -> xr.Dataset:
    """How many detections a fit expects in another window, region or satellite's view.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    cube
        The exposure to predict for, with the fit's rasters and showers. `build_cube(None, ...)`
        makes one without detections.
    region
        West, south, east and north in degrees, a Shapely geometry in longitude and latitude, or a
        GeoJSON file. A polygon counts by the share of its area that lies inside.
    draws
        How many of each seed's draws to use, evenly spaced.
    random_seed
        The seed of the counting noise.

    Returns
    -------
    A Dataset of draws over `satellite` and `source_period`: `expected`, and `count`, which adds the
    counting noise. If the cube has detections, `observed` counts them at the fit's threshold, and
    `p_value` is small where they are unusually many or few. The attribute `notes` says what was
    assumed.

    Examples
    --------
    >>> import glmcube
    >>> cube = glmcube.build_cube(glmcube.simulate().machine, polygons=100)
    >>> posterior = glmcube.fit(cube, bias="poly(aoi, 2) + land", rate="poly(lat, 2)")
    >>> year = glmcube.build_cube(None, start="2021-01-01", end="2022-01-01", polygons=100)
    >>> glmcube.predict(posterior, year, (-107, 26, -94, 36))["count"].dims
    ('chain', 'draw', 'seed', 'satellite', 'source_period')
    """
    posterior, shape = require_posterior(posterior), None if region is None else _geometry(region)
    draws = whole_number(draws, "draws", 2, limits.DRAWS)
    random_seed = whole_number(random_seed, "random_seed", 0, 2**63 - 1)
    if not isinstance(cube, xr.Dataset) or cube.attrs.get(KIND) != "cube":
        raise InputError("predict needs a cube. For exposures alone, use build_cube(None, ...).")
    cube, attrs = with_all_dims(cube), posterior.attrs
    data = posterior["constant_data"].to_dataset().assign(count=posterior["observed_data"]["count"])
    _require_stored(posterior, cube)
    first = cluster.load(data.drop_vars("design").isel(seed=0))
    plan, notes = stored_plan(attrs, first, cube.attrs["showers"]), _assumptions(posterior, cube)
    names = _needed(plan, posterior, cube)
    if cube.attrs["has_confidence"] and attrs["min_confidence"] != cube.attrs["min_confidence"]:
        cube = recount(cube, attrs["min_confidence"] or 0)
    cells = cube[["count", "exposure", *GROUND, *(names & set(cube.data_vars))]].reset_coords(
        drop=True
    )
    if "era" in names:
        eras = cube["era"].values if "era" in cube.coords else _last_era(first, cube, notes)
        cells["era"] = "source_period", eras

    task = partial(
        _one_seed, plan=plan, watched=watched_intervals(cube), region=shape, random_seed=random_seed
    )
    parts = list(cluster.imap(task, _seeds(posterior, data, cells, draws)))
    result = xr.concat([part for part, _ in parts], "seed").transpose("chain", "draw", ...)
    if cube.sizes["detection"]:
        result["observed"] = _observed(cube, shape)
        result["p_value"] = _p_value(result, plan.options.family)
    for name, variable in result.data_vars.items():
        variable.attrs = {"long_name": _MEANINGS[str(name)], "units": "1"}
    notes = list(dict.fromkeys([*notes, *(note for _, of_seed in parts for note in of_seed)]))
    for note in notes:
        warnings.warn(note, GlmcubeWarning, stacklevel=2)
    simulated = int(is_simulated(attrs) or is_simulated(cube.attrs))
    window = {name: cube.attrs[name] for name in ("start", "end")}
    return result.assign_attrs(window | {"notes": " ".join(notes), "simulated": simulated})


def _require_stored(posterior: xr.DataTree, cube: xr.Dataset) -> None:
    """Refuse a fit of an earlier release that lacks a variable, and a cube without its showers."""
    draws, records = posterior["posterior"], posterior.attrs.get("sources") or {}
    own = [k for k, record in records.items() if "pattern" in record and k.lower() not in SPORADICS]
    lacking = (
        ("shower_count" in draws and "shower_strength" not in draws)
        or ("artefact_count" in draws and "artefact_rate" not in draws)
        or (own and "own_pattern" not in posterior["constant_data"])
    )
    if lacking:
        raise InputError(
            "This fit of sources does not hold all that a prediction needs. Fit it again."
        )
    showers = [] if records else posterior.attrs["showers"]
    if set(showers) - set(cube.attrs["showers"]):
        listed = ",".join(showers)
        raise InputError(
            f"The fit has the showers {listed}. Build the cube with --showers {listed} too."
        )


def _needed(plan: Plan, posterior: xr.DataTree, cube: xr.Dataset) -> set[str]:
    """The variables that the fit reads from a cube, which this one must have."""
    names = plan.variables | plan.artefact_variables | {"lat", "lon"}
    if "lightning" in posterior["posterior"].indexes.get("artefact", ()):
        names.add("flash")
    for name in sorted(names - set(cube.variables) - {"era"}):
        remedy = f"Build it with --covariate {name}=PATH (covariates=), or assign {name} to it."
        raise InputError(f"The fit has a term in {name!r}, which this cube lacks. {remedy}")
    return names


def _assumptions(posterior: xr.DataTree, cube: xr.Dataset) -> list[str]:
    attrs, notes = posterior.attrs, []
    if new := [label for label in cube["satellite"].values if label not in attrs["satellites"]]:
        fitted = " and ".join(attrs["satellites"])
        notes.append(f"The fit never saw {', '.join(new)}, so the bias is borrowed from {fitted}.")
    if cube.attrs["start"] < attrs["start"] or cube.attrs["end"] > attrs["end"]:
        notes.append(
            "Outside the fitted window, the sky and the pipeline are taken to be unchanged."
        )
    if not attrs["showers"] and cube.sizes["source_period"] > len(cube.attrs.get("eras", [])) + 1:
        notes.append("The fit has no showers as sources, so it expects no more in their periods.")
    if misfit(posterior):
        notes.append("The fit fails its own check, so these intervals may be too narrow.")
    return notes


def _last_era(data: xr.Dataset, cube: xr.Dataset, notes: list[str]) -> list[str]:
    """For a cube without eras, the fit's era that holds its start."""
    eras = sorted(set(data["era"].values))
    era = max([eras[0], *(each for each in eras if each <= cube.attrs["start"])])
    notes.append(f"The cube has no eras, so all of it is taken to be of the era from {era}.")
    return [era] * cube.sizes["source_period"]


def _seeds(
    posterior: xr.DataTree, data: xr.Dataset, cells: xr.Dataset, draws: int
) -> Iterator[_Seed]:
    """Each seed of the fit, with the cube's seeds in turn. Only a few are in memory at a time."""
    sampled = posterior["posterior"].to_dataset()
    sampled = sampled[[name for name in sampled if name in _DRAWN or "field_" in str(name)]]
    sampled = sampled.drop_dims([dim for dim, size in sampled.sizes.items() if not size])
    kept = evenly_spaced(sampled.sizes["draw"], -(-draws // sampled.sizes["chain"]))
    for place in range(sampled.sizes["seed"]):
        yield _Seed(
            cluster.load(sampled.isel(seed=place, draw=kept)),
            cluster.load(data.drop_vars("design").isel(seed=place)),
            cluster.load(cells.isel(seed=place % cells.sizes["seed"])),
        )


def _one_seed(
    seed: _Seed, *, plan: Plan, watched: Watched, region: shapely.Geometry | None, random_seed: int
) -> tuple[xr.Dataset, list[str]]:
    rng = np.random.default_rng([random_seed, int(seed.draws["seed"])])
    cells, family = tidy_cells(seed.cells), FAMILIES[plan.options.family]
    inside = xr.DataArray(_shares_inside(cells, region), dims=CELL[:2])
    cells["exposure"] = cells["exposure"].where(inside > 0, 0.0)
    draws = seed.draws.stack(sample=_DRAW_DIMS, create_index=False).transpose("sample", ...)
    shape = draws.sizes["sample"], cells.sizes["satellite"], cells.sizes["source_period"]
    totals, notes = np.zeros((2, shape[0], shape[1] * shape[2])), []
    if cells["exposure"].any():
        rates = Rates(plan, draws, seed.data, cells, watched, rng)
        satellite, polygon, period = np.nonzero(rates.rows.used.values)
        share, summing = (
            inside.values[satellite, polygon],
            np.eye(totals.shape[2])[satellite * shape[2] + period],
        )
        step = max(1, 500_000 // len(share))
        for batch in (slice(first, first + step) for first in range(0, shape[0], step)):
            mu = rates.expected(batch)[:, :, None]
            scalars = {name: draws[name].values[batch] for name in family.parameters}
            totals[0, batch] = family.mean(mu, scalars)[:, :, 0] * share @ summing
            totals[1, batch] = rng.binomial(family.draw(mu, scalars, rng)[:, :, 0], share) @ summing
        notes = list(rates.notes)
    else:
        notes = ["No satellite of the cube watches this region, so nothing is expected there."]
    coords: dict[str, Any] = {dim: seed.draws[dim] for dim in (*_DRAW_DIMS, "seed")}
    coords |= {dim: cells[dim].variable for dim in ("satellite", "source_period")}
    expected, count = totals.reshape(2, seed.draws.sizes["chain"], -1, *shape[1:])
    dims = *_DRAW_DIMS, "satellite", "source_period"
    return xr.Dataset(
        {"expected": (dims, expected), "count": (dims, count.astype(int))}, coords
    ), notes


def _geometry(region: Region) -> shapely.Geometry:
    """The region from −540° to 540° of longitude, so that any view finds it in one piece."""
    try:
        if isinstance(region, str | os.PathLike):
            shape = shapely.from_geojson(read_text(region))
        elif isinstance(region, shapely.Geometry):
            shape = region
        else:
            west, south, east, north = map(float, region)
            shape = shapely.box(west, south, east if east > west else east + 360, north)
            shape = shape if south < north else shapely.Polygon()
        shape = shapely.union_all(shapely.make_valid(shapely.get_parts(shape)))
        west, south, east, north = shape.bounds
        if not (shape.area > 0 and -90 <= south < north <= 90 and -360 <= west < east <= 540):
            raise ValueError("it has no area, or is not in degrees of longitude and latitude")
    except (TypeError, ValueError, shapely.GEOSException) as error:
        raise InputError(
            f"region {str(region)[:80]}: {str(error).rstrip('.')}. Give (west, south, east, "
            "north), "
            "a Shapely polygon or a GeoJSON file."
        ) from None
    return shapely.union_all([affinity.translate(shape, turn) for turn in (-720, -360, 0, 360)])


def _shares_inside(cells: xr.Dataset, region: shapely.Geometry | None) -> np.ndarray:
    """Satellite × polygon: the share of its area in the region."""
    shares = np.ones((cells.sizes["satellite"], cells.sizes["polygon"]))
    for number, nadir in enumerate(cells["satellite_lon"].values if region else ()):
        # Well past the limb, but short of where the satellite's plane is torn.
        near = (-180, -90, 180, 90) if np.isnan(nadir) else (nadir - 89, -89, nadir + 89, 89)
        part = shapely.segmentize(shapely.intersection(region, shapely.box(*near)), 0.25)
        to_plane = partial(projections.to_plane, nadir=nadir)
        part = shapely.make_valid(
            shapely.transform(part, lambda x, y, f=to_plane: f(y, x), interleaved=False)
        )
        x, y, owner = (cells[f"outline_{name}"].values[number] for name in ("x", "y", "polygon"))
        polygons = unflatten(x, y, owner, owner.max() + 1)[cells["polygon"].values]
        shares[number] = shapely.area(shapely.intersection(polygons, part)) / shapely.area(polygons)
    return np.nan_to_num(shares).clip(0, 1)


def _observed(cube: xr.Dataset, region: shapely.Geometry | None) -> xr.DataArray:
    """The detections in the region, and in those of the first seed's cells with exposure."""
    cube = cluster.load(cube.isel(seed=[0]))
    if region is not None:
        rows = counted_detections(cube)
        inside = np.zeros(cube.sizes["detection"], bool)
        inside[rows.index] = shapely.intersects_xy(region, rows["lon"], rows["lat"])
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
