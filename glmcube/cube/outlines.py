"""Polygon outlines as flat lists of vertices, and back again as Shapely polygons."""

import numpy as np
import shapely
import xarray as xr

from glmcube.base.arguments import chosen_label
from glmcube.cube.variables import OUTLINES, with_all_dims
from glmcube.geometry.satellite import Satellite


def vertex_room(region: shapely.Geometry, polygons: int) -> int:
    """A length that every seed's list fits, known before any is computed.

    Voronoi cells have six corners on average (Euler's formula), and each ring repeats one and
    ends in a gap. The rest is room for the region's own edge and the pieces that it cuts off.
    """
    return 8 * polygons + 2 * int(shapely.get_num_coordinates(region)) + 64


def flatten(polygons: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and polygon number of closed rings, with NaN and −1 after each ring and as padding."""
    parts, polygon_of_part = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    place = np.arange(len(ring)) + ring
    xy, polygon = np.full((room, 2), np.nan), np.full(room, -1)
    xy[place], polygon[place] = vertices, polygon_of_part[part_of_ring[ring]]
    return xy[:, 0], xy[:, 1], polygon


def cube_satellites(cube: xr.Dataset) -> dict[str, Satellite]:
    """The satellites of a cube or slice, as they were when it was built."""
    labels = np.atleast_1d(cube["satellite"].values)
    return {k: Satellite.from_record(k, cube.attrs["satellites"][k]) for k in labels}


def plane_polygons(cube: xr.Dataset, satellite: str, seed: int) -> np.ndarray:
    """A slice's polygons, in the order of `polygon`, in km in the satellite's equal-area plane."""
    cube = with_all_dims(cube)
    for dim, label in (("satellite", satellite), ("seed", seed)):
        chosen_label(cube, dim, label, "The cube")
    flat = cube[OUTLINES].sel(satellite=satellite, seed=seed).compute()
    x, y, polygon = (flat[name].values for name in OUTLINES)
    return unflatten(x, y, polygon, cube.attrs["polygons"])[cube["polygon"].values]


def unflatten(x: np.ndarray, y: np.ndarray, polygon: np.ndarray, number: int) -> np.ndarray:
    """The inverse of `flatten`, for that number of polygons."""
    real = polygon >= 0
    begins = real & ~np.roll(real, 1)
    rings = shapely.linearrings(x[real], y[real], indices=np.cumsum(begins)[real] - 1)
    # Shells run anticlockwise, and each is followed by its holes.
    shell = shapely.is_ccw(rings)
    parts = shapely.polygons(rings, indices=np.cumsum(shell) - 1)
    whole = np.full(number, shapely.Polygon())
    shapely.multipolygons(parts, indices=polygon[begins][shell], out=whole)
    single = shapely.get_num_geometries(whole) == 1
    whole[single] = shapely.get_geometry(whole[single], 0)
    return whole
