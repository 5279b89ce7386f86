"""Where a raster's pixels are: its two map axes, their coordinate system and their edges."""

import re
from collections.abc import Mapping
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
_MEASURE = re.compile(
    r"(?P<times>[\d.]+(?:e[+-]?\d+)?)? ?(?P<prefix>kilo|k|milli|m(?=rad)|micro|[uµμ])?"
    r"(?:(?P<angle>rad(?:ian)?s?)|m|met(?:er|re)s?)"
)
_PREFIXES = {None: 1, "kilo": 1e3, "k": 1e3, "milli": 1e-3, "m": 1e-3}
_WARP = "Regrid it, for example with `gdalwarp -t_srs EPSG:4326`."


@dataclass
class Axis:
    """`order` lists the stored pixels from west to east or south to north, between `edges`."""

    dimension: str
    order: np.ndarray
    edges: np.ndarray


def find_axis(variables: Mapping[Any, Any], axis: str) -> str | None:
    """The one-dimensional variable that gives the pixels' x or y."""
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
    x, y = find_axis(data.coords, "x"), find_axis(data.coords, "y")
    if x is None or y is None or data[x].dims == data[y].dims:
        raise InputError(
            f"{name}: no latitude and longitude axes among the dimensions "
            f"{', '.join(map(str, data.dims))}. Give it one-dimensional coordinates named lat and "
            f"lon, or x and y with a CRS. If the grid is curved or rotated: {_WARP}"
        )
    recorded = _crs(data, name)
    crs = None if recorded is None or _is_plain(recorded) else recorded
    is_longitude = re.match(r"(?i)lon|.* degrees?[_ ]?e", f"{x} {data[x].attrs.get('units')}")
    if crs and crs.is_projected and is_longitude and abs(data[x]).max() <= 360:
        crs = None  # regridded to degrees, with the old projection still attached
    xs, ys = (_centres(data[axis], crs, name) for axis in (x, y))
    if crs is None:
        about = " ".join(str(data[x].attrs.get(key, "")) for key in ("standard_name", "units"))
        projected = bool(re.search("grid_|rlon", f"{about} {x}"))
        if recorded is None and not re.search("(?i)lon|_e|^ ?deg", f"{about} {x}"):
            mapping = (data.attrs | data.encoding).get("grid_mapping")
            is_lost = bool(about.strip() or (mapping and mapping not in data.coords))
            # Bare axes from 0 number the pixels, and tiny ones are scan angles in radians.
            projected = is_lost or xs[0] == ys[0] == 0 or np.abs(xs).max() < 0.2
        if np.abs(ys).max() > 90.001 or np.abs(xs).max() > 540 or projected:
            raise InputError(
                f"{name}: {x} and {y} are not longitude and latitude, and their coordinate system "
                "(CRS) is lost or was never recorded. Give the file or the whole Dataset, or add "
                "one with `.rio.write_crs` or `gdal_edit -a_srs`."
            )
    across = _ascending(xs, data[x], name) if crs else _around(xs, data[x], name)
    return across, _ascending(ys, data[y], name), crs.to_wkt() if crs else None


def _crs(data: xr.DataArray, name: str) -> pyproj.CRS | None:
    # Arithmetic in xarray keeps the grid mapping, but not the note of which coordinate it is.
    mappings = [k for k, v in data.coords.items() if {"grid_mapping_name", "crs_wkt"} & {*v.attrs}]
    try:
        if len(mappings) == 1 and data.rio.grid_mapping not in data.coords:
            data = data.copy(deep=False).rio.write_grid_mapping(str(mappings[0]), inplace=True)
        if data.rio.crs is None:
            return None
        crs = pyproj.CRS(data.rio.crs.to_wkt(version="WKT2_2019"))
        pyproj.Transformer.from_crs("EPSG:4326", crs)
    except (rioxarray.exceptions.RioXarrayError, pyproj.exceptions.ProjError, ValueError) as error:
        raise InputError(f"{name}: unusable coordinate system ({error}). {_WARP}") from None
    return crs


def _is_plain(crs: pyproj.CRS) -> bool:
    # Geographic datums differ by far less than a pixel that matters here.
    plain = crs.is_geographic and not crs.is_derived and crs.axis_info[0].unit_name == "degree"
    return plain and not getattr(crs.prime_meridian, "longitude", 0)


def _centres(coordinate: xr.DataArray, crs: pyproj.CRS | None, name: str) -> np.ndarray:
    stored = coordinate.to_numpy()
    if stored.dtype.kind in "iu":  # GOES files pack their axes
        packed = xr.Dataset({"axis": ("pixel", stored, coordinate.attrs)})
        stored = xr.decode_cf(packed, decode_times=False, decode_coords=False)["axis"].to_numpy()
    if stored.dtype.kind not in "fiu" or len(stored) < 2 or not np.isfinite(stored).all():
        raise InputError(
            f"{name}: the axis {coordinate.name} needs at least two pixels, each at a finite "
            "coordinate. Give a map."
        )
    # By way of text, the float32 nearest 359.95 becomes the float64 nearest it.
    centres = (stored.astype(str) if stored.dtype == np.float32 else stored).astype(np.float64)
    return centres * _unit(coordinate, np.abs(centres).max(), crs, name)


def _unit(coordinate: xr.DataArray, size: float, crs: pyproj.CRS | None, name: str) -> float:
    """The factor from an axis's unit to that of `crs`, or to degrees. It reaches `size`."""
    unit = str(coordinate.attrs.get("units", "")).lower().strip()
    # A geostationary imager's scan angles, times its height, are PROJ's coordinates.
    height = crs.to_cf().get("perspective_point_height") if crs else None
    if unit in ("", "1", "none", "unknown"):
        return height if height and size < 1 else 1
    measure = _MEASURE.fullmatch(unit)
    factor = float(measure["times"] or 1) * _PREFIXES.get(measure["prefix"], 1e-6) if measure else 1
    if crs is None or crs.is_geographic:
        if not measure or measure["angle"]:
            return np.degrees(factor) if measure else 1
    elif height and (measure["angle"] if measure else unit.startswith("deg")):
        factor = factor if measure else np.radians(1)
        return height * factor if size * factor < 10 else 1  # else the user has converted them
    elif measure and not measure["angle"]:
        return factor / crs.axis_info[0].unit_conversion_factor
    elif re.search("foot|feet|ft", unit) and "foot" in crs.axis_info[0].unit_name:
        return 1
    raise InputError(
        f"{name}: the axis {coordinate.name} is in {unit!r}, which is not longitude and latitude, "
        f"and no coordinate system (CRS) in that unit is recorded. Correct the unit, or add the "
        "system with `.rio.write_crs` or `gdal_edit -a_srs`."
    )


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
    within = (np.round(centres, DECIMALS) + 180) % 360 - 180
    wrapped, order = np.unique(np.round(within, DECIMALS), return_index=True)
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
