"""The cube's lazy arrays: one Dask task turns a seed into polygons and their values."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import shapely
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube import outlines
from glmcube.cube.covariates import Covariates, Samples, lattice_samples, polygon_means
from glmcube.cube.tessellation import clip, random_generators, tessellate
from glmcube.cube.variables import POLYGON, VARIABLES, Variable
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite, prepared


@dataclass(frozen=True)
class Recipe:
    """What every seed shares. `labels` are the cube's satellites, in its order."""

    labels: list[str]
    covariates: Covariates
    orientations: list[str]
    polygons: int
    iterations: int
    means: bool
    vertices: int
    detection_satellite: np.ndarray
    detection_xy: np.ndarray

    def samples(self, label: str) -> Samples | None:
        """The lattice over which a satellite's polygon means are taken, if they are."""
        return lattice_samples(self.covariates, label, self.polygons) if self.means else None


def shares_in_view(polygons: np.ndarray, satellite: Satellite, names: list[str]) -> np.ndarray:
    """Polygon × orientation: the share of its area that is in the field of view."""
    area = shapely.area(polygons)
    shares = np.zeros((len(polygons), len(names)))
    all_in_view = len(satellite.fields) == 1 and not satellite.holes
    for name, field in satellite.fields.items():
        seen = area if all_in_view else shapely.area(clip(polygons, prepared(field)))
        np.divide(seen, area, out=shares[:, names.index(name)], where=area > 0)
    return np.minimum(shares, 1.0)


def build_seed(seed: int, recipe: Recipe, samples: list[Samples | None]) -> dict[str, np.ndarray]:
    """Every variable that depends on the seed, without its seed axis."""
    located = np.empty(len(recipe.detection_satellite), np.int32)
    parts = []
    for number, label in enumerate(recipe.labels):
        satellite = recipe.covariates.satellites[label]
        start = random_generators(satellite.region, recipe.polygons, seed, label)
        cells = tessellate(satellite.region, start, recipe.iterations)
        of_satellite = recipe.detection_satellite == number
        located[of_satellite] = cells.locate(*recipe.detection_xy[:, of_satellite])

        area = shapely.area(cells.polygons)
        centre = cells.generators.copy()
        centre[area > 0] = shapely.get_coordinates(shapely.centroid(cells.polygons[area > 0]))
        lat, lon = projections.from_plane(centre[:, 0], centre[:, 1], satellite.longitude)
        mask = shares_in_view(cells.polygons, satellite, recipe.orientations)

        values = recipe.covariates.at(label, *centre.T).values
        if (lattice := samples[number]) is not None:
            values = polygon_means(lattice, cells.locate(lattice.x, lattice.y), values)
        missing = np.isnan(values)
        for name, row, gaps in zip(recipe.covariates.names, values, missing, strict=True):
            if gaps.all():
                raise InputError(
                    f"Covariate {name!r} has no value in any polygon of {label}. "
                    "Give a raster that covers its view, or leave the satellite out."
                )
            row[gaps] = row[~gaps].mean()

        x, y, polygon = outlines.flatten(cells.polygons, recipe.vertices)
        parts.append(
            dict(zip(recipe.covariates.names, values, strict=True))
            | {"area": area, "lat": lat, "lon": lon, "fov_mask": mask}
            | {"aoi": projections.angle_of_incidence(lat, lon, satellite.longitude)}
            | {"outline_x": x, "outline_y": y, "outline_polygon": polygon}
            | {"filled_polygons": missing.sum(axis=1)}
        )
    stacked = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    return stacked | {"detection_polygon": located}


_FROM_THE_SEED = (
    *("area", "lat", "lon", "aoi", "land", "stereo", "fov_mask", "filled_polygons"),
    *("outline_x", "outline_y", "outline_polygon", "detection_polygon"),
)


def _build(seeds: np.ndarray, recipe: Recipe, *samples: Samples | None) -> np.ndarray:
    return np.array([build_seed(int(seed), recipe, list(samples)) for seed in seeds])


def _take(built: np.ndarray, variable: str, axis: int, kind: str) -> np.ndarray:
    return np.stack([each[variable] for each in built], axis).astype(kind, copy=False)


def seed_variables(recipe: Recipe, seeds: np.ndarray, token: str) -> dict[str, xr.Variable]:
    """The variables that depend on the tessellation. `token` identifies the recipe."""
    shared = dask.delayed(recipe, name=f"recipe-{token}", traverse=False)
    samples = [
        dask.delayed(Recipe.samples)(shared, label, dask_key_name=f"sample-{label}-{token}")
        for label in recipe.labels
    ]
    built = da.map_blocks(
        _build,
        da.from_array(seeds, chunks=1),
        shared,
        *samples,
        name=f"tessellate-{dask.base.tokenize(token, seeds)}",
        meta=np.empty(0, object),
    )
    sizes = {
        "satellite": len(recipe.labels),
        "polygon": recipe.polygons,
        "orientation": len(recipe.orientations),
        "covariate": len(recipe.covariates.names),
        "vertex": recipe.vertices,
        "detection": len(recipe.detection_satellite),
    }
    wanted = {name: VARIABLES[name] for name in _FROM_THE_SEED} | {
        name: Variable(POLYGON, "float64", raster.units, f"{name}, from {raster.source}")
        for name, raster in recipe.covariates.rasters.items()
    }
    return {
        name: xr.Variable(
            spec.dims,
            da.blockwise(
                _take,
                spec.dims,
                built,
                ("seed",),
                new_axes={dim: sizes[dim] for dim in spec.dims if dim != "seed"},
                meta=np.empty((0,) * len(spec.dims), spec.dtype),
                variable=name,
                axis=spec.dims.index("seed"),
                kind=spec.dtype,
            ),
            spec.attrs,
        )
        for name, spec in wanted.items()
    }
