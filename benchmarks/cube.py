"""One tessellation against Shapely's, and a recount."""

import tempfile

import numpy as np
import shapely
from common import best_of, demo_cube, row

import glmcube
from glmcube.cube.tessellation import clipped_voronoi, random_generators, tessellate
from glmcube.geometry.satellite import load_satellites, prepared


def with_shapely(region, points, iterations):
    """Voronoi, clip and centroid, each vectorised, clipping only the cells at the edge."""
    region = prepared(region)
    for _ in range(iterations):
        cells = clipped_voronoi(region, points)
        points = shapely.get_coordinates(shapely.centroid(cells))
    return cells


def measure():
    region = load_satellites()["G16"].region
    start = random_generators(region, 2400, 0, "G16")
    ways = (lambda: tessellate(region, start, 20).polygons, lambda: with_shapely(region, start, 20))
    spread = [np.std(areas) / np.mean(areas) for areas in (shapely.area(way()) for way in ways)]
    ours, theirs = (best_of(5, way) for way in ways)
    yield row(
        "One tessellation, 2,400 polygons, 20 iterations",
        f"{theirs / ours:.1f}× Shapely ({ours:.2f} s against {theirs:.2f} s); "
        f"areas spread by {spread[0]:.1%} and {spread[1]:.1%}",
        "4×",
        theirs / ours >= 4,
    )
    with tempfile.TemporaryDirectory() as folder:
        glmcube.save_cube(demo_cube(), f"{folder}/cube.zarr")
        cube = glmcube.open_cube(f"{folder}/cube.zarr")
        seconds = best_of(10, lambda: glmcube.recount(cube, 0.9)["count"].compute())
    yield row("Recount of a stored cube", f"{1000 * seconds:.0f} ms", "50 ms", seconds <= 0.05)
