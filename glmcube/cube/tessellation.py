"""A seeded, clipped centroidal Voronoi tessellation: Algorithm 1 of Ozerov et al. 2023."""

import zlib
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from glmcube.cube import lloyd
from glmcube.geometry.satellite import inside, prepared


@dataclass(frozen=True)
class Tessellation:
    """`polygons[i]` is the part of the region that is nearest to `generators[i]`."""

    generators: np.ndarray
    polygons: np.ndarray

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The polygon that holds each point of the region."""
        return KDTree(self.generators).query(np.column_stack([x, y]))[1].astype(np.int32)


def random_generators(region: shapely.Geometry, count: int, seed: int, label: str) -> np.ndarray:
    """Uniform points of the region that depend on the seed and the satellite's label alone."""
    rng = np.random.default_rng([seed, zlib.crc32(label.encode())])
    points = np.empty((0, 2))
    while len(points) < count:
        drawn = rng.uniform(region.bounds[:2], region.bounds[2:], (2 * count, 2))
        points = np.concatenate([points, drawn[inside(region, *drawn.T)]])
    return points[:count]


def tessellate(region: shapely.Geometry, generators: np.ndarray, iterations: int) -> Tessellation:
    """The last of `iterations` clipped Voronoi diagrams, each from the centroids of the last."""
    region = prepared(shapely.orient_polygons(region))
    left, bottom, right, top = region.bounds
    side = int(np.ceil(np.sqrt(len(generators))))
    grid = lloyd.Buckets(left, bottom, max(right - left, top - bottom) / side, side)
    x, y = np.meshgrid(*(edge + grid.size * np.arange(side) for edge in grid[:2]), indexing="ij")
    inner = shapely.contains_properly(region, shapely.box(x, y, x + grid.size, y + grid.size))
    rings = shapely.get_rings(shapely.get_parts(region))
    vertices = shapely.get_coordinates(rings)
    starts = np.cumsum([0, *shapely.get_num_coordinates(rings)])
    for _ in range(iterations - 1):
        generators = lloyd.lloyd_step(generators, grid, inner, vertices, starts)
    return Tessellation(generators, clipped_voronoi(region, generators))


def clipped_voronoi(region: shapely.Geometry, generators: np.ndarray) -> np.ndarray:
    """Each generator's Voronoi cell inside a prepared region."""
    if len(generators) == 1:
        return np.array([region])
    diagram = shapely.voronoi_polygons(
        shapely.multipoints(generators), extend_to=region, ordered=True
    )
    return clip(shapely.get_parts(diagram), region)


def clip(polygons: np.ndarray, shape: shapely.Geometry) -> np.ndarray:
    """The polygons cut to a prepared shape; only those that reach its edge need work."""
    crossing = ~shapely.contains_properly(shape, polygons)
    polygons = polygons.copy()
    polygons[crossing] = shapely.intersection(polygons[crossing], shape)
    return polygons
