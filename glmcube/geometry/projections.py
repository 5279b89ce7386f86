"""Positions on WGS84 as a geostationary satellite at longitude `nadir` sees them."""

import numpy as np
import pyproj
from numpy.typing import ArrayLike

# Height above the equator in metres, as in the GOES-R fixed grid.
HEIGHT = 35_786_023.0

Pair = tuple[np.ndarray, np.ndarray]


def wrap_longitude(lon: ArrayLike) -> np.ndarray:
    """Longitudes in [−180, 180)."""
    wrapped = (np.asarray(lon, dtype=float) + 180.0) % 360.0 - 180.0
    return np.where(wrapped == 180.0, -180.0, wrapped)


def _project(nadir: float, a: ArrayLike, b: ArrayLike, inverse: bool, **kind: object) -> Pair:
    projection = pyproj.Proj(lon_0=nadir, ellps="WGS84", **kind)  # type: ignore[arg-type]
    first, second = np.broadcast_arrays(np.asarray(a, dtype=float), np.asarray(b, dtype=float))
    # pyproj takes an array of one element for a scalar, which NumPy deprecates.
    x, y = projection(np.append(first, 0.0), np.append(second, 0.0), inverse=inverse)
    return x[:-1].reshape(first.shape), y[:-1].reshape(first.shape)


def sensor_angles(lat: ArrayLike, lon: ArrayLike, nadir: float) -> Pair:
    """Scan angles east and north of nadir in degrees; infinite beyond the limb."""
    x, y = _project(nadir, lon, lat, False, proj="geos", h=HEIGHT, sweep="x")
    return np.degrees(x / HEIGHT), np.degrees(y / HEIGHT)


def from_sensor_angles(x: ArrayLike, y: ArrayLike, nadir: float) -> Pair:
    """Latitude and longitude of scan angles; infinite where they miss the Earth."""
    metres = np.radians(x) * HEIGHT, np.radians(y) * HEIGHT
    lon, lat = _project(nadir, *metres, True, proj="geos", h=HEIGHT, sweep="x")
    return lat, lon


def to_plane(lat: ArrayLike, lon: ArrayLike, nadir: float) -> Pair:
    """Kilometres east and north in the azimuthal equal-area projection at nadir."""
    return _project(nadir, lon, lat, False, proj="laea", units="km")


def from_plane(x: ArrayLike, y: ArrayLike, nadir: float) -> Pair:
    """Latitude and longitude of points of the equal-area plane."""
    lon, lat = _project(nadir, x, y, True, proj="laea", units="km")
    return lat, wrap_longitude(lon)


def angle_of_incidence(lat: ArrayLike, lon: ArrayLike, nadir: float) -> np.ndarray:
    """Degrees between nadir and the line of sight to a surface point; NaN beyond the limb."""
    with np.errstate(invalid="ignore"):
        x, y = np.radians(sensor_angles(lat, lon, nadir))
        # The line of sight is (cos x cos y, sin x, cos x sin y), with nadir along the first axis.
        off_axis = np.hypot(np.sin(x), np.cos(x) * np.sin(y))
        return np.degrees(np.arctan2(off_axis, np.cos(x) * np.cos(y)))
