import subprocess
import sys

import numpy as np
import pytest
import shapely
import xarray as xr
from making import rows, small_cube, world_map

from glmcube import GlmcubeWarning, InputError
from glmcube.cube.covariates import land_pixels, land_share
from glmcube.cube.outlines import plane_polygons
from glmcube.geometry import projections
from glmcube.geometry.satellite import load_satellites


def footprint(label, orientation, nadir):
    lat, lon = load_satellites()[label].outline(orientation)
    return shapely.Polygon(np.column_stack(projections.to_plane(lat, lon, nadir)))


def test_a_mean_is_the_share_of_the_polygon_and_a_centroid_is_not():
    north = {"north": world_map(lambda lat, lon: lat > 0)}
    mean, centroid = (
        small_cube(covariates=north, covariate_method=method).sel(satellite="G17", seed=0)
        for method in ("mean", "centroid")
    )
    polygons = plane_polygons(mean, "G17", 0)
    share = shapely.area(shapely.clip_by_rect(polygons, -1e4, 0, 1e4, 1e4)) / shapely.area(polygons)
    np.testing.assert_allclose(mean["north"], share, atol=0.012)
    np.testing.assert_array_equal(centroid["north"], centroid["lat"] > 0)


def test_raster_conventions_give_equal_covariates():
    plain = world_map(lambda lat, lon: np.sin(lat / 9) + np.cos(np.radians(5 * lon)))
    eastward = plain.assign_coords(lon=plain["lon"] % 360).sortby("lon")
    cube = small_cube(covariates={"a": plain, "b": eastward, "c": plain[::-1]}).compute()
    np.testing.assert_array_equal(cube["a"], cube["b"])
    np.testing.assert_array_equal(cube["a"], cube["c"])


def test_fill_values_are_skipped_and_empty_polygons_are_filled_and_counted():
    raster = world_map(lambda lat, lon: np.where(lat > 0, -9999, np.where(lat > -30, 2.0, 4.0)))
    raster.attrs["_FillValue"] = -9999
    with pytest.warns(GlmcubeWarning, match="no value over 5.% of the view"):
        cube = small_cube(covariates={"x": raster}).sel(satellite="G16", seed=0).compute()
    bounds = shapely.bounds(plane_polygons(cube, "G16", 0))
    half, empty = (bounds[:, 1] < -100) & (bounds[:, 3] > 100), bounds[:, 1] > -20
    assert half.any()
    assert (cube["x"][half] == 2).all()
    assert cube["filled_polygons"].sel(covariate="x") == empty.sum() > 0
    np.testing.assert_allclose(cube["x"][empty], cube["x"][~empty].mean())


def test_a_raster_of_somewhere_else_is_refused():
    asia = world_map(lambda lat, lon: lat).sel(lon=slice(60, 120))
    with pytest.raises(InputError, match="'x' .* no value in the view of G16"):
        small_cube(covariates={"x": asia})


def test_stereo_is_the_overlap_for_the_share_of_time_with_a_partner():
    # G17 came into service, inverted, on 2018-11-13: half way through this window.
    options = {"start": "2018-11-03", "end": "2018-11-23", "satellites": "G16"}
    cube = small_cube(rows(("2018-11-10", 0, -75, "G16")), **options).compute()
    polygons = plane_polygons(cube, "G16", 0)
    overlap = shapely.intersection(polygons, footprint("G17", "inverted", -75.2))
    expected = shapely.area(overlap) / shapely.area(polygons) / 2
    np.testing.assert_allclose(cube["stereo"].squeeze(), expected, atol=0.01)
    assert cube["stereo"].max() == pytest.approx(0.5)


def test_land_at_known_places_and_over_the_globe():
    lat, lon = np.array([[39, -98], [-10, -55], [0, -140], [19.6, -155.5], [10, 179.99]]).T
    assert land_share(lat, lon).tolist() == [1, 1, 0, 1, 0]
    by_row = xr.DataArray(land_pixels().mean(axis=1) / 144)
    weights = xr.DataArray(np.cos(np.radians(np.arange(89.95, -90, -0.1))))
    assert by_row.weighted(weights).mean() == pytest.approx(0.29, abs=0.005)


def test_land_takes_little_memory():
    code = (
        "import tracemalloc; from glmcube.cube.covariates import land_pixels; tracemalloc.start(); "
        "land_pixels(); print(tracemalloc.get_traced_memory()[1])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code])) < 20e6
