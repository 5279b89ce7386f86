"""A region on the ground, and how much of each polygon's view lies in it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely
import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.cube.cells import shares_in_view
from glmcube.cube.outlines import unflatten
from glmcube.cube.record import Record
from glmcube.cube.variables import OUTLINES
from glmcube.geometry.projections import in_plane
from glmcube.geometry.shapes import read_shape

Region: TypeAlias = Sequence[float] | shapely.Geometry | Mapping[str, Any] | PathLike


def read_region(region: Region) -> shapely.Geometry:
    """A box, or any shape that `read_shape` takes, in the form that it gives."""
    if isinstance(region, str | os.PathLike):
        return read_shape(region, f"region {region}")
    try:
        box = [float(edge) for edge in region]
    except (TypeError, ValueError):
        return read_shape(region, "region")
    west, south, east, north = box if len(box) == 4 else [np.nan] * 4
    east = east if east > west else east + 360
    if not (-90 <= south < north <= 90 and -360 <= west < east <= 540):
        raise InputError(f"region {box[:8]}: no box. Give (west, south, east, north) in degrees.")
    return read_shape(shapely.box(west, south, east, north).segmentize(90), "region")


def in_view_inside(
    cells: xr.Dataset, record: Record, region: shapely.Geometry | None
) -> xr.DataArray:
    """One seed's `fov_mask`, but only the part of each polygon that lies in the region."""
    if region is None:
        return cells["fov_mask"]
    shares, orientations = [], cells["orientation"].values.tolist()
    for label, sensor in record.sensors.items():
        x, y, owner = (cells[name].sel(satellite=label).values for name in OUTLINES)
        polygons = unflatten(x, y, owner, record.tessellation["polygons"])[cells["polygon"].values]
        pieces = shapely.intersection(polygons, in_plane(region, sensor.longitude))
        inside = shapely.area(pieces) / shapely.area(polygons).clip(1e-300)
        shares.append(inside[:, None] * shares_in_view(pieces, sensor, orientations))
    return xr.DataArray(np.array(shares), dims=("satellite", "polygon", "orientation"))
