"""A cube's content key, which decides whether two cubes, or a cube and a fit, belong together.

xarray hands attributes on to every slice unchanged, so a key among them would soon be untrue.
It is worked out from what the slice holds instead, which also gives one to a cube of format 1.
No polygon is computed for it, and the seeds are no part of it. Masks and other edits by hand
differ from seed to seed: the key of one seed is `digest(cube_key(cube), that_seeds_values)`.
"""

from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import cluster
from glmcube.base.keys import digest
from glmcube.cube.counts import SELECTED
from glmcube.cube.variables import with_all_dims

# Raise it whenever the same inputs come to give other polygons, counts, exposures or covariates.
METHOD_VERSION = 1

_DETECTIONS = [f"detection_{name}" for name in ("time", "lat", "lon", "confidence", "satellite")]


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


def cube_key(cube: xr.Dataset) -> str:
    """The key of a cube or slice."""
    return digest(_parts(cube))


def differences(first: xr.Dataset, second: xr.Dataset) -> list[str]:
    """The parts in which two keys differ, such as "threshold" or "cut"."""
    ours, theirs = _parts(first), _parts(second)
    return [name for name in ours if digest(ours[name]) != digest(theirs[name])]
