import pickle

import numpy as np
import pytest
import xarray as xr
from making import scattered, small_cube

import glmcube
from glmcube import InputError

ONE = {"satellite": "G16", "source_period": "background", "seed": 0}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("dataset") / "cube.zarr"
    glmcube.save_cube(small_cube(seeds=2, showers="LEO", covariate_method="centroid"), path)
    return path


@pytest.fixture
def cube(stored):
    return glmcube.open_cube(stored)


def test_a_slice_and_its_counts_plot_a_point_for_each_polygon(cube):
    import hvplot.xarray  # noqa: F401

    one = cube.sel(ONE)
    for data in (one, one["count"], glmcube.recount(one.where(one["aoi"] < 99)).compute()):
        points = data.hvplot.scatter(x="lon", y="lat", c="count")
        for name in ("lon", "lat", "count"):
            np.testing.assert_array_equal(points.dimension_values(name), one[name])
    land = one.hvplot.points("lon", "lat", c="land").dimension_values("land")
    np.testing.assert_array_equal(land, one["land"])
    widgets = cube.hvplot.scatter(x="aoi", y="count")
    assert len(widgets.kdims) == 3
    assert len(widgets[tuple(ONE[each.name] for each in widgets.kdims)]) == 40
    assert one["lat"].hvplot.hist().dimension_values("Count").sum() == 40
    events = cube[["detection_lon", "detection_lat"]]
    assert len(events.hvplot.scatter(x="detection_lon", y="detection_lat")) == 600


def test_a_table_has_a_row_for_each_cell(cube):
    table = cube.to_dataframe()
    assert len(table) == cube["count"].size
    assert table["count"].sum() == cube["count"].sum()


@pytest.mark.parametrize("drop", [False, True])
def test_a_mask_keeps_the_size_and_the_detections(cube, drop):
    near = (cube["aoi"] < 7).compute()
    masked = cube.where(near, drop=drop)
    assert masked.nbytes < 1.1 * cube.nbytes
    expected = glmcube.recount(cube, 0.9)["count"].where(near).sum()
    assert 0 < glmcube.recount(masked, 0.9)["count"].sum() == expected
    assert masked["exposure"].sum() == pytest.approx(cube["exposure"].where(near).sum().values)
    assert masked["lat"].count() == near.sum()
    assert masked["exposure"].attrs == cube["exposure"].attrs


def test_a_mask_over_periods_leaves_the_polygons_values_as_they_are(cube):
    masked = cube.where(lambda each: each["source_period"] == "LEO")
    assert masked["aoi"].dims == cube["aoi"].dims
    assert masked["count"].sum() == cube["count"].sel(source_period="LEO").sum()


def test_a_mask_over_detections_names_the_right_way(cube):
    with pytest.raises(InputError, match=r"recount\(cube, where="):
        glmcube.recount(cube.where(cube["detection_lat"] > 0))


def test_it_reads_as_the_released_cube_did(cube, stored):
    assert isinstance(cube, xr.Dataset)
    cube = cube.drop_vars("period")
    assert xr.open_zarr(stored).equals(cube)
    flat = xr.open_zarr(stored).reset_coords()
    for name in ("lat", "detection_lat", "outline_x", "period_hours"):
        xr.testing.assert_identical(cube[name].to_dataset(), flat[name].to_dataset())
    assert (cube.detection_duration > 0.1).sum() == (scattered()["duration"] > 0.1).sum()
    np.testing.assert_array_equal(
        glmcube.recount(flat, 0.9)["count"], glmcube.recount(cube, 0.9)["count"]
    )
    cube["count"] = cube["count"].where(cube.lat > 0)
    cube["north"] = cube["lat"] > 0
    assert cube["count"].sum() == flat["count"].where(flat["lat"] > 0).sum()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(cube.compute())), cube.compute())


def test_netcdf_holds_a_cube_and_its_attributes(tmp_path):
    events = scattered().drop(columns="confidence")
    cuts = {"eras": "2020-06-01", "exclude": "within 900 km of 5N 105W"}
    cube = small_cube(events, showers="LEO", covariate_method="centroid", **cuts)
    cube.to_netcdf(tmp_path / "cube.nc")
    back = glmcube.open_cube(tmp_path / "cube.nc")
    xr.testing.assert_identical(back.compute(), cube.compute())
    assert (back.attrs["showers"]["LEO"]["speed"], back.attrs["min_confidence"]) == (70.2, None)
    late = glmcube.narrow(back, start="2020-06-01")
    assert late["count"].sum() == cube["count"].sel(era="2020-06-01").sum()
