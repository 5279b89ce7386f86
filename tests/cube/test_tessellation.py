import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from glmcube.cube import outlines
from glmcube.cube.tessellation import random_generators, tessellate
from glmcube.geometry.satellite import load_satellites

REGIONS = {label: load_satellites()[label].region for label in ("G16", "G17")}
REGIONS["ring and island"] = shapely.union(
    shapely.box(0, 0, 900, 900).difference(shapely.box(410, 420, 440, 450)),
    shapely.box(1000, 0, 1200, 300),
)


def by_shapely(region, points, iterations):
    for _ in range(iterations):
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(points), extend_to=region, ordered=True
        )
        cells = shapely.intersection(shapely.get_parts(diagram), region)
        points = shapely.get_coordinates(shapely.centroid(cells))
    return cells


@pytest.mark.parametrize("label", REGIONS)
@pytest.mark.parametrize("count", [2, 30, 300])
def test_equals_algorithm_1_done_with_shapely(label, count):
    start = random_generators(REGIONS[label], count, 3, label)
    ours = tessellate(REGIONS[label], start, 6).polygons
    theirs = by_shapely(REGIONS[label], start, 6)
    differing = shapely.area(shapely.symmetric_difference(ours, theirs))
    assert differing.max() < 1e-7 * shapely.area(theirs).mean()


@given(st.sampled_from(list(REGIONS)), st.integers(0, 2**63 - 1), st.integers(1, 150))
def test_polygons_tile_the_region_for_any_seed(label, seed, count):
    region = REGIONS[label]
    cells = tessellate(region, random_generators(region, count, seed, label), 4).polygons
    assert shapely.area(cells).sum() == pytest.approx(region.area, rel=1e-10)
    assert shapely.union_all(cells).symmetric_difference(region).area < 1e-9 * region.area
    _, _, polygon = outlines.flatten(cells, outlines.vertex_room(region, count))
    assert set(polygon) == {-1, *np.flatnonzero(shapely.area(cells))}


def test_iterating_makes_the_areas_uniform():
    start = random_generators(REGIONS["G16"], 600, 0, "G16")
    first, last = (shapely.area(tessellate(REGIONS["G16"], start, k).polygons) for k in (1, 20))
    # Poisson-Voronoi cells have a relative spread of 0.53 (Gilbert 1962).
    assert first.std() / first.mean() == pytest.approx(0.53, abs=0.06)
    assert last.std() / last.mean() < 0.2
