"""A region on the ground, and how much of each polygon's view lies in it."""

import os
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import shapely
import xarray as xr
from shapely import affinity

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.cube.cells import shares_in_view
from glmcube.cube.outlines import unflatten
from glmcube.cube.record import Record
from glmcube.cube.variables import OUTLINES
from glmcube.formats.decoding import read_text
from glmcube.geometry import projections

Region: TypeAlias = Sequence[float] | shapely.Geometry | PathLike


def read_region(region: Region) -> shapely.Geometry:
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
            "north), a Shapely polygon or a GeoJSON file."
        ) from None
    return shapely.union_all([affinity.translate(shape, turn) for turn in (-720, -360, 0, 360)])


def in_view_inside(
    cells: xr.Dataset, record: Record, region: shapely.Geometry | None
) -> xr.DataArray:
    """One seed's `fov_mask`, but only the part of each polygon that lies in the region."""
    if region is None:
        return cells["fov_mask"]
    shares, orientations = [], cells["orientation"].values.tolist()
    for label, sensor in record.sensors.items():
        nadir = sensor.longitude
        # Well past the limb, but short of where the satellite's plane is torn.
        near = (-180, -90, 180, 90) if sensor.whole_globe else (nadir - 89, -89, nadir + 89, 89)
        part = shapely.segmentize(shapely.intersection(region, shapely.box(*near)), 0.25)
        to_plane = partial(projections.to_plane, nadir=nadir)
        part = shapely.make_valid(
            shapely.transform(part, lambda x, y, f=to_plane: f(y, x), interleaved=False)
        )
        x, y, owner = (cells[name].sel(satellite=label).values for name in OUTLINES)
        polygons = unflatten(x, y, owner, record.tessellation["polygons"])[cells["polygon"].values]
        pieces = shapely.intersection(polygons, part)
        inside = shapely.area(pieces) / shapely.area(polygons).clip(1e-300)
        shares.append(inside[:, None] * shares_in_view(pieces, sensor, orientations))
    return xr.DataArray(np.array(shares), dims=("satellite", "polygon", "orientation"))
