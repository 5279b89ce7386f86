"""A raster held in memory, and its value at any point."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from glmcube.base import limits

# Edges and points are rounded alike, so that no longitude convention moves a point across an edge.
DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Raster:
    """Pixels between ascending edges, in degrees or, if `crs` holds WKT, in its coordinates."""

    values: np.ndarray = field(repr=False)
    x_edges: np.ndarray = field(repr=False)
    y_edges: np.ndarray = field(repr=False)
    crs: str | None = field(repr=False)
    units: str
    source: str
    sha256: str

    def sample(self, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
        """The pixel that holds each point, as float64. NaN where it is missing or outside.

        A point on an edge belongs to the pixel north or east of it.
        """
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        shape, lat, lon = lat.shape, lat.ravel(), lon.ravel()
        if self.crs is not None:
            return self._projected(lat, lon).reshape(shape)
        with np.errstate(invalid="ignore"):
            turns = np.floor(np.round(lon - self.x_edges[0], DECIMALS) / 360)
            x = np.round(lon - 360 * turns, DECIMALS)
        return self._at(x, np.round(lat, DECIMALS)).reshape(shape)

    def _at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        row, column = _pixel(self.y_edges, y), _pixel(self.x_edges, x)
        values = self.values[row, column].astype(np.float64)
        values[(row < 0) | (column < 0)] = np.nan
        return values

    def _projected(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        def project(transformer: Transformer, east: np.ndarray) -> np.ndarray:
            # pyproj would treat an array of one point as a scalar.
            x, y = transformer.transform(np.append(east, [0, 0]), np.append(lat, [0, 0]))
            return self._at(x[:-2], y[:-2])

        values = project(Transformer.from_crs("EPSG:4326", self.crs, always_xy=True), lon)
        # A cylindrical map can run on past its date line, where PROJ would wrap a point back.
        onward = Transformer.from_crs("EPSG:4326", self.crs, always_xy=True, force_over=True)
        middle = self.y_edges[len(self.y_edges) // 2]
        for x in self.x_edges[[0, -1]]:
            end = onward.transform(x, middle, direction="INVERSE")[0]
            if 180 + 1e-6 < abs(end) < 720:
                shifted = (lon + 180) % 360 - 180 + np.copysign(360, end)
                values = np.where(np.isnan(values), project(onward, shifted), values)
        return values


def require_few_pixels(pixels: int, name: str) -> None:
    """Refuse a map that is too large to read."""
    remedy = "Coarsen it; 0.1° is fine enough."
    limits.require_at_most(pixels, limits.RASTER_PIXELS, f"{name}: pixels", remedy)


def _pixel(edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The interval that holds each point, or -1. The last interval includes its end."""
    index = np.minimum(np.searchsorted(edges, points, side="right"), len(edges) - 1) - 1
    return np.where(points <= edges[-1], index, -1)
