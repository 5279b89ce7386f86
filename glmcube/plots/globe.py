"""Coastlines and graticule in any projection, from the land mask that the package ships."""

from collections.abc import Callable
from functools import cache

import contourpy
import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike

from glmcube.cube.covariates import land_pixels
from glmcube.geometry.projections import Pair, wrap_longitude
from glmcube.geometry.sphere import EARTH_RADIUS_KM
from glmcube.plots.style import Plot, line

Projection = Callable[[np.ndarray, np.ndarray], Pair]
_COARSENING = 4


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Lines of (x, y) rows as one x and one y array, with NaN between them."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([gap, *(rows for part in parts for rows in (part, gap))]).T


@cache
def coastlines() -> Pair:
    """Latitude and longitude of the line where a 0.4° pixel is half land."""
    fine = land_pixels()
    rows, columns = (size // _COARSENING for size in fine.shape)
    land = fine.reshape(rows, _COARSENING, columns, _COARSENING).mean(axis=(1, 3)) / fine.max()
    step = 180 / rows
    lat, lon = 90 - step * (np.arange(rows) + 0.5), step * (np.arange(columns + 1) + 0.5) - 180
    # The first column again at the end closes the gap at the date line.
    contours = contourpy.contour_generator(lon, lat, np.column_stack([land, land[:, 0]]))
    shapes = np.array([shapely.LineString(points) for points in contours.lines(0.5)])
    simple = shapely.segmentize(shapely.simplify(shapes, step / 4), 2)
    lon, lat = joined([shapely.get_coordinates(shape) for shape in simple])
    return lat, lon


def _graticule() -> Pair:
    along = np.linspace(-1, 1, 121)
    meridians = [np.column_stack([90 * along, 0 * along + lon]) for lon in range(-180, 180, 30)]
    parallels = [np.column_stack([0 * along + lat, 180 * along]) for lat in range(-60, 90, 30)]
    lat, lon = joined(meridians + parallels)
    return lat, lon


def eckert_iv(centre: float) -> Projection:
    """Latitude and longitude to kilometres on the paper's map, centred on a longitude."""
    projection = pyproj.Proj(proj="eck4", R=1000 * EARTH_RADIUS_KM, units="km")

    def project(lat: np.ndarray, lon: np.ndarray) -> Pair:
        # One more point, as pyproj takes an array of one for a scalar.
        x, y = projection(np.append(wrap_longitude(lon - centre), 0), np.append(lat, 0))
        return x[:-1], y[:-1]

    return project


def traced(lat: ArrayLike, lon: ArrayLike, project: Projection, centre: float) -> Pair:
    """A projected line, broken where it is out of sight or leaves one edge for the other."""
    lat, lon = np.asarray(lat, float), np.asarray(lon, float)
    jumps = np.flatnonzero(np.abs(np.diff(wrap_longitude(lon - centre))) > 180) + 1
    x, y = project(np.insert(lat, jumps, np.nan), np.insert(lon, jumps, np.nan))
    seen = np.isfinite(x) & np.isfinite(y)
    needed = seen | np.roll(seen, 1)
    x, y = (np.where(seen, each, np.nan)[needed].astype(np.float32) for each in (x, y))
    return x, y


def geography(project: Projection, centre: float, coast: str, reach: float = 180) -> list[Plot]:
    """The graticule, every 30°, and the coasts within `reach` degrees of the centre's longitude."""
    layers = []
    for (lat, lon), shade, width in ((_graticule(), "#bbbbbb", 0.5), (coastlines(), coast, 0.7)):
        lat = np.where(np.abs(wrap_longitude(lon - centre)) <= reach, lat, np.nan)
        layers.append(line(*traced(lat, lon, project, centre), color=shade, line_width=width))
    return layers
