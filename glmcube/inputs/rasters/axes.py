"""Where a raster's pixels are: its two map axes, their coordinate system and their edges."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import rioxarray
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.inputs.rasters.grids import DECIMALS

_NAMES = {
    "x": r"lon|long|longitudes?|lons|x|rlon|xc|easting|(grid_longitude|projection_x_\w+)",
    "y": r"lat|latitudes?|lats|y|rlat|yc|northing|(grid_latitude|projection_y_\w+)",
}
_UNITS = {"x": r"degrees?[_ ]?e(ast)?", "y": r"degrees?[_ ]?n(orth)?"}
_WARP = "Regrid it, for example with `gdalwarp -t_srs EPSG:4326`."


@dataclass
class Axis:
    """`order` lists the stored pixels from west to east or south to north, between `edges`."""

    dimension: str
    order: np.ndarray
    edges: np.ndarray


def find_axis(data: xr.DataArray | xr.Dataset, axis: str) -> str | None:
    """The one-dimensional variable that gives the pixels' x or y."""
    variables: Any = data.variables if isinstance(data, xr.Dataset) else data.coords
    found = [
        name
        for name, variable in variables.items()
        if variable.ndim == 1
        and (
            re.fullmatch(_NAMES[axis], str(name).lower())
            or re.fullmatch(_UNITS[axis], str(variable.attrs.get("units")).lower())
            or re.fullmatch(_NAMES[axis], str(variable.attrs.get("standard_name")))
        )
    ]
    # Beside a "lat" on the dimension y, a variable "y" only counts pixels.
    return min(found, key=lambda name: str(name).lower() == axis, default=None)


def read_axes(data: xr.DataArray, name: str) -> tuple[Axis, Axis, str | None]:
    """The x and y axes, and the WKT of their system unless it is longitude and latitude."""
    x, y = find_axis(data, "x"), find_axis(data, "y")
    if x is None or y is None or data[x].dims == data[y].dims:
        raise InputError(
            f"{name}: no latitude and longitude axes among the dimensions "
            f"{', '.join(map(str, data.dims))}. Give it one-dimensional coordinates named lat and "
            f"lon, or x and y with a CRS. If the grid is curved or rotated: {_WARP}"
        )
    crs = _crs(data, name)
    xs, ys = (_centres(data[axis], crs, name) for axis in (x, y))
    if crs is None:
        unnamed = str(x).lower() in ("x", "xc", "rlon") and data.rio.crs is None
        counts = unnamed and "deg" not in str(data[x].attrs.get("units")) and xs[0] == ys[0] == 0
        if np.abs(ys).max() > 90.001 or np.abs(xs).max() > 540 or counts or x == "rlon":
            raise InputError(
                f"{name}: {x} and {y} ({ys.min():g} to {ys.max():g}) are not longitude and "
                "latitude, and no other coordinate system is recorded. Add one, for example with "
                "`gdal_edit -a_srs` or `.rio.write_crs`."
            )
    across = _ascending(xs, data[x], name) if crs else _around(xs, data[x], name)
    return across, _ascending(ys, data[y], name), crs.to_wkt() if crs else None


def _crs(data: xr.DataArray, name: str) -> pyproj.CRS | None:
    try:
        if data.rio.crs is None:
            return None
        crs = pyproj.CRS(data.rio.crs.to_wkt(version="WKT2_2019"))
        pyproj.Transformer.from_crs("EPSG:4326", crs)
    except (rioxarray.exceptions.RioXarrayError, pyproj.exceptions.ProjError, ValueError) as error:
        raise InputError(f"{name}: unusable coordinate system ({error}). {_WARP}") from None
    # Geographic datums differ by far less than a pixel that matters here.
    plain = crs.is_geographic and not crs.is_derived and crs.axis_info[0].unit_name == "degree"
    return None if plain and not getattr(crs.prime_meridian, "longitude", 0) else crs


def _centres(coordinate: xr.DataArray, crs: pyproj.CRS | None, name: str) -> np.ndarray:
    stored = coordinate.to_numpy()
    if stored.dtype.kind not in "fiu" or len(stored) < 2 or not np.isfinite(stored).all():
        raise InputError(
            f"{name}: the axis {coordinate.name} needs at least two pixels, each at a finite "
            "coordinate. Give a map."
        )
    # By way of text, the float32 nearest 359.95 becomes the float64 nearest it.
    centres = (stored.astype(str) if stored.dtype == np.float32 else stored).astype(np.float64)
    unit = str(coordinate.attrs.get("units", "")).lower()
    if unit.startswith("rad"):
        # A geostationary imager's scan angles, times its height, are PROJ's coordinates.
        height = crs.to_cf().get("perspective_point_height") if crs else None
        return centres * height if height else np.degrees(centres)
    if crs and unit in ("km", "kilometer", "kilometers", "kilometre", "kilometres"):
        return centres * 1000 / crs.axis_info[0].unit_conversion_factor
    return centres


def _edges(centres: np.ndarray) -> np.ndarray:
    ends = 1.5 * centres[[0, -1]] - 0.5 * centres[[1, -2]]
    return np.concatenate([ends[:1], (centres[1:] + centres[:-1]) / 2, ends[1:]]).round(DECIMALS)


def _ascending(centres: np.ndarray, coordinate: xr.DataArray, name: str) -> Axis:
    order = np.argsort(centres)
    if not np.diff(centres[order]).all():
        raise InputError(f"{name}: the axis {coordinate.name} repeats a value. {_WARP}")
    return Axis(str(coordinate.dims[0]), order, _edges(centres[order]))


def _around(centres: np.ndarray, coordinate: xr.DataArray, name: str) -> Axis:
    """Longitudes in one order whatever the convention: from -180, or from a region's west end."""
    # A column that repeats another a turn later (0 and 360) is dropped.
    wrapped, order = np.unique(
        np.round((np.round(centres, DECIMALS) + 180) % 360 - 180, DECIMALS), return_index=True
    )
    if len(wrapped) < 2 or len(np.unique(centres)) < len(centres):
        raise InputError(f"{name}: the axis {coordinate.name} repeats a value. {_WARP}")
    gaps = np.diff(wrapped, append=wrapped[0] + 360)
    second, widest = np.argsort(gaps)[-2:]
    if gaps[widest] > 1.5 * gaps[second]:
        start = (widest + 1) % len(gaps)
        edges = _edges(np.r_[wrapped[start:], wrapped[:start] + 360])
        return Axis(str(coordinate.dims[0]), np.roll(order, -start), edges)
    edges = _edges(np.r_[wrapped[-1] - 360, wrapped, wrapped[0] + 360])[1:-1]
    return Axis(str(coordinate.dims[0]), order, edges)
