"""A cube's content key, which decides whether two cubes, or a cube and a fit, belong together.

xarray hands attributes on to every slice unchanged, so a key among them would soon be untrue.
It is worked out from what the slice holds instead, which also gives one to a cube of format 1.
No polygon is computed for it, and the seeds are no part of it. Masks and other edits by hand
differ from seed to seed: the key of one seed is `digest(cube_key(cube), that_seeds_values)`.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.base.keys import digest
from glmcube.cube.counts import SELECTED, recount
from glmcube.cube.narrow import narrow
from glmcube.cube.variables import with_all_dims

# Raise it whenever the same inputs come to give other polygons, counts, exposures or covariates.
METHOD_VERSION = 1

_DETECTIONS = [f"detection_{name}" for name in ("time", "lat", "lon", "confidence", "satellite")]
_FOR_A_FIT = ("fingerprint", "catalogue", "rasters", "start", "end", "min_confidence", "simulated")


def _parts(cube: xr.Dataset) -> dict[str, Any]:
    """All that determines a slice's values, under the names that messages use."""
    cube = with_all_dims(cube)
    attrs = cube.attrs
    held = [name for name in (*_DETECTIONS, SELECTED) if name in cube]
    detections = cluster.load(cube[held])
    passes = detections[SELECTED].values if SELECTED in held else np.True_
    return {
        "method": attrs.get("method_version", 1),
        "catalogue": attrs["catalogue"]["sha256"],
        "detections": detections.drop_vars(SELECTED, errors="ignore"),
        "threshold": attrs["min_confidence"] or 0.0,
        "cut": np.flatnonzero(~passes),
        "window": [attrs["start"], attrs["end"]],
        "exclusions": sorted(attrs.get("exclude", [])),
        "showers": [attrs["showers"], attrs["shower_days"]],
        "source periods": cube["source_period"].values,
        "satellites": cube["satellite"].values,
        "satellite table": attrs["satellites"],
        "polygons": [attrs["polygons"], attrs["iterations"], cube["polygon"].values],
        "covariates": [
            attrs["covariate_method"],
            {name: raster["sha256"] for name, raster in attrs["rasters"].items()},
        ],
    }


def cube_key(cube: xr.Dataset, but: Collection[str] = ()) -> str:
    """The key of a cube or slice, without the parts named in `but`."""
    return digest({name: part for name, part in _parts(cube).items() if name not in but})


def differences(first: xr.Dataset, second: xr.Dataset) -> list[str]:
    """The parts in which two keys differ, such as "threshold" or "cut"."""
    ours, theirs = _parts(first), _parts(second)
    return [name for name in ours if digest(ours[name]) != digest(theirs[name])]


def fit_attributes(cube: xr.Dataset) -> dict[str, Any]:
    """What a posterior records of the slice that it was fitted to."""
    recorded = {name: cube.attrs[name] for name in _FOR_A_FIT}
    recorded |= {name: list(cube.attrs.get(name, [])) for name in ("exclude", "eras")}
    return recorded | {"cube_key": cube_key(cube)}


def fitted_slice(cube: xr.Dataset, fit: Mapping[Any, Any], labels: Mapping[str, Any]) -> xr.Dataset:
    """The slice that was fitted, from a posterior's attributes and its labels by dimension."""
    cube = with_all_dims(cube)
    if "cube_key" in fit:
        # A cube that cannot be narrowed to the fit's window is another cube, and is refused below.
        with suppress(InputError):
            cube = narrow(cube, **{name: fit[name] for name in ("start", "end", "exclude", "eras")})
    if all(np.isin(wanted, cube[dim]).all() for dim, wanted in labels.items()):
        cube = cube.sel(labels)
        if cube.attrs["min_confidence"] != fit["min_confidence"] and cube.attrs["has_confidence"]:
            cube = recount(cube, fit["min_confidence"] or 0.0)
        # A posterior of format 1 recorded only what the cube was built from.
        if "cube_key" not in fit and cube.attrs["fingerprint"] == fit["fingerprint"]:
            return cube
        if cube_key(cube) == fit.get("cube_key"):
            return cube
    raise InputError(
        "This posterior was fitted to another cube, or to this one with another `where=` cut. "
        "Give the cube that it fitted."
    )
