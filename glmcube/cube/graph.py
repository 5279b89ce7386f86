"""The cube's lazy arrays: one Dask task per seed, from which every variable takes its part."""

import dask
import dask.array as da
import numpy as np
import xarray as xr

from glmcube.cube.cells import Recipe, build_seed
from glmcube.cube.covariates import Samples
from glmcube.cube.variables import POLYGON, VARIABLES, Variable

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
