"""Positions on WGS84 as a geostationary satellite at longitude `nadir` sees them.

A sensor of the whole globe has no nadir: NaN, or None. It has a plane, and no angles.
"""

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike
from shapely.affinity import translate

from glmcube.geometry.sphere import EARTH_RADIUS_KM

# Height above the equator in metres, as in the GOES-R fixed grid.
HEIGHT = 35_786_023.0
# No circle that reaches a satellite's view then holds its antipode, where its plane is torn.
LARGEST_CIRCLE_KM = 5000

Pair = tuple[np.ndarray, np.ndarray]


def wrap_longitude(lon: ArrayLike) -> np.ndarray:
    """Longitudes in [−180, 180)."""
    wrapped = (np.asarray(lon, dtype=float) + 180.0) % 360.0 - 180.0
    return np.where(wrapped == 180.0, -180.0, wrapped)


def _has_nadir(nadir: float | None) -> bool:
    return nadir is not None and not np.isnan(nadir)


def _project(nadir: float, a: ArrayLike, b: ArrayLike, inverse: bool, **kind: object) -> Pair:
    projection = pyproj.Proj(lon_0=nadir, ellps="WGS84", **kind)  # type: ignore[arg-type]
    first, second = np.broadcast_arrays(np.asarray(a, dtype=float), np.asarray(b, dtype=float))
    # pyproj takes an array of one element for a scalar, which NumPy deprecates.
    x, y = projection(np.append(first, 0.0), np.append(second, 0.0), inverse=inverse)
    return x[:-1].reshape(first.shape), y[:-1].reshape(first.shape)


def sensor_angles(lat: ArrayLike, lon: ArrayLike, nadir: float) -> Pair:
    """Scan angles east and north of nadir in degrees; infinite beyond the limb."""
    if not _has_nadir(nadir):
        nowhere = np.full(np.broadcast(np.asarray(lat), np.asarray(lon)).shape, np.nan)
        return nowhere, nowhere
    x, y = _project(nadir, lon, lat, False, proj="geos", h=HEIGHT, sweep="x")
    return np.degrees(x / HEIGHT), np.degrees(y / HEIGHT)


def from_sensor_angles(x: ArrayLike, y: ArrayLike, nadir: float) -> Pair:
    """Latitude and longitude of scan angles; infinite where they miss the Earth."""
    metres = np.radians(x) * HEIGHT, np.radians(y) * HEIGHT
    lon, lat = _project(nadir, *metres, True, proj="geos", h=HEIGHT, sweep="x")
    return lat, lon


def _equal_area(nadir: float, a: ArrayLike, b: ArrayLike, inverse: bool) -> Pair:
    if _has_nadir(nadir):
        return _project(nadir, a, b, inverse, proj="laea", units="km")
    # EPSG:6933. An azimuthal plane would draw polygons near its rim out over 30° of latitude.
    return _project(0.0, a, b, inverse, proj="cea", lat_ts=30, units="km")


def to_plane(lat: ArrayLike, lon: ArrayLike, nadir: float) -> Pair:
    """Kilometres east and north in an equal-area plane: azimuthal at nadir, or else cylindrical."""
    return _equal_area(nadir, lon, lat, False)


def from_plane(x: ArrayLike, y: ArrayLike, nadir: float) -> Pair:
    """Latitude and longitude of points of the equal-area plane."""
    lon, lat = _equal_area(nadir, x, y, True)
    return lat, wrap_longitude(lon)


def repeated(shape: shapely.Geometry, turns: int) -> list[shapely.Geometry]:
    """A shape in degrees, and its copies up to that many turns to the west and to the east."""
    return [translate(shape, 360 * turn) for turn in range(-turns, turns + 1)]


def enclosed(lon: np.ndarray, lat: np.ndarray) -> shapely.Geometry:
    """The inside of a ring whose edges go the short way round, between −180° and 180°.

    A ring round the globe encloses the nearer pole.
    """
    # From its highest corner, the way to that pole crosses no edge.
    pole = np.copysign(90, lat @ abs(np.gradient(np.unwrap(lon, period=360))))
    order = (np.argmax(lat * pole) + np.arange(len(lon) + 1)) % len(lon)
    ring = np.column_stack([np.unwrap(lon[order], period=360), lat[order]])
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        ring = np.concatenate([ring, [[ring[-1, 0], pole], [ring[0, 0], pole]]])
    area = shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)
    if abs(ring[:, 0]).max() <= 180:
        return area
    # The grid closes the seam that rounding leaves between two copies.
    return _within(shapely.union_all(repeated(area, 2), grid_size=1e-9), -180, -90, 180, 90)


def _within(shape: shapely.Geometry, *box: float) -> shapely.Geometry:
    """The area inside a box, without the lines and points where the two merely touch."""
    parts = shapely.get_parts(shape & shapely.box(*box))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def in_plane(shape: shapely.Geometry, nadir: float) -> shapely.Geometry:
    """A shape in degrees, in the equal-area plane: as much of it as could be in view."""
    # Well past the limb, but short of where the satellite's plane is torn.
    near = (nadir - 89, -89, nadir + 89, 89) if _has_nadir(nadir) else (-180, -90, 180, 90)
    part = _within(shape, *near).segmentize(0.25)
    return shapely.make_valid(
        shapely.transform(part, lambda x, y: to_plane(y, x, nadir), interleaved=False)
    )


def circle(lat: float, lon: float, km: float, nadir: float) -> shapely.Geometry:
    """The ground within `km` of a point, in the plane. It is empty if it lies beyond the limb."""
    # With 720 sides, the area falls short of the circle's by 13 parts in a million.
    bearing, geodesics = np.linspace(0, 360, 721), pyproj.Geod(ellps="WGS84")
    each = np.ones_like(bearing)
    east, north, _ = geodesics.fwd(lon * each, lat * each, bearing, 1000 * km * each)
    if not _has_nadir(nadir):
        return in_plane(enclosed(east, north), nadir)
    beyond = geodesics.inv(lon, lat, nadir, 0.0)[2] / 1000 - km > 9100
    return shapely.Polygon(None if beyond else np.column_stack(to_plane(north, east, nadir))[:-1])


def angle_of_incidence(lat: ArrayLike, lon: ArrayLike, nadir: float) -> np.ndarray:
    """Degrees between nadir and the line of sight to a surface point; NaN beyond the limb."""
    with np.errstate(invalid="ignore"):
        x, y = np.radians(sensor_angles(lat, lon, nadir))
        # The line of sight is (cos x cos y, sin x, cos x sin y), with nadir along the first axis.
        off_axis = np.hypot(np.sin(x), np.cos(x) * np.sin(y))
        return np.degrees(np.arctan2(off_axis, np.cos(x) * np.cos(y)))


def range_km(aoi: np.ndarray) -> np.ndarray:
    """The distance from a satellite to the ground at this angle of incidence, on a sphere."""
    orbit = EARTH_RADIUS_KM + HEIGHT / 1000
    with np.errstate(invalid="ignore"):
        aside = orbit * np.sin(np.radians(aoi))
        half_chord = np.sqrt(np.maximum(EARTH_RADIUS_KM**2 - aside**2, 0))
        return orbit * np.cos(np.radians(aoi)) - half_chord
