import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from making import NADIR, WINDOW, refuse_to_compute, rows, scattered, small_cube

import glmcube
from glmcube import GlmcubeWarning, InputError
from glmcube.cube.outlines import plane_polygons
from glmcube.geometry.satellite import load_satellites

BOTH = [("2020-06-01", 0, -75, "G16"), ("2020-06-01", 0, -137, "G17")]


@pytest.fixture(scope="module")
def cube():
    return small_cube(seeds=3, showers="LEO,PER").compute()


def test_layout(cube):
    assert cube["count"].dims == ("satellite", "polygon", "source_period", "seed")
    assert cube["source_period"].values.tolist() == ["background", "LEO", "PER"]
    assert cube["active"].values.tolist() == [[1, 0, 0], [1, 1, 0], [1, 0, 1]]
    assert cube["period_hours"].values.tolist() == [346 * 24, 240, 240]
    for name, variable in cube.variables.items():
        assert variable.attrs["long_name"], name
        has_units = "units" in variable.attrs | variable.encoding
        assert has_units == (name in {*cube, "lat", "lon"}), name
    assert ((cube["lon"] >= -180) & (cube["lon"] < 180)).all()


def test_building_and_recounting_compute_nothing():
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = glmcube.recount(small_cube(seeds=1000), 0.9)
    assert lazy["count"].chunks[-1] == (1,) * 1000


@settings(max_examples=8)
@given(st.integers(0, 2**40), st.integers(1, 80))
def test_areas_and_counts_add_up_for_any_seed(seed, polygons):
    cube = small_cube(seeds=[seed], polygons=polygons, covariate_method="centroid").compute()
    seen = (cube["area"] * cube["fov_mask"]).sum("polygon").squeeze("seed")
    np.testing.assert_allclose(seen / 1e6, [[127.49, 0], [128.04, 128.03]], rtol=3e-4)
    passing = scattered().query("confidence >= 0.7")["satellite"].value_counts()
    assert cube["count"].sum(["polygon", "source_period", "seed"]).to_series().to_dict() == dict(
        passing
    )


def test_counts_equal_brute_force_point_in_polygon(cube):
    events = scattered().query("confidence >= 0.7")
    for label, nadir in NADIR.items():
        own = events[events["satellite"] == label]
        x, y = pyproj.Proj(proj="laea", lon_0=nadir, ellps="WGS84", units="km")(
            own["lon"], own["lat"]
        )
        for seed in range(3):
            held = [shapely.contains_xy(p, x, y).sum() for p in plane_polygons(cube, label, seed)]
            counts = cube["count"].sel(satellite=label, seed=seed).sum("source_period")
            assert counts.values.tolist() == held


def test_areas_are_areas_on_the_ellipsoid(cube):
    polygon = shapely.segmentize(plane_polygons(cube, "G16", 0)[7], 5.0)
    projection = pyproj.Proj(proj="laea", lon_0=-75.2, ellps="WGS84", units="km")
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        *projection(*polygon.exterior.xy, inverse=True)
    )
    assert cube["area"].sel(satellite="G16", seed=0)[7] == pytest.approx(area / 1e6, rel=1e-6)


def test_exposure_across_a_yaw_flip_worked_by_hand():
    # G17 turned upright on 2020-04-06 at 21:45: 45.75 h inverted, then 26.25 h upright.
    events = rows(("2020-04-06", 0, -137, "G17"))
    options = {"start": "2020-04-05", "end": "2020-04-08", "satellites": "G17", "polygons": 2400}
    cube = small_cube(events, covariate_method="centroid", **options).squeeze().compute()
    upright, inverted = cube["fov_mask"].values.T
    expected = cube["area"] * (26.25 * upright + 45.75 * inverted)
    np.testing.assert_allclose(cube["exposure"], expected, rtol=1e-12)
    assert cube["exposure"].sum() == pytest.approx(26.25 * 128.04e6 + 45.75 * 128.03e6, rel=3e-4)
    np.testing.assert_allclose(cube["duration_weight"][(upright + inverted) > 2 - 1e-12], 1)
    assert cube["duration_weight"].min() < 0.6


def test_an_even_split_gives_the_papers_duration_weight():
    events = rows(("2020-04-06 21:00", 0, -137, "G17"))
    options = {"start": "2020-04-05T21:45", "end": "2020-04-07T21:45", "satellites": "G17"}
    cube = small_cube(events, polygons=200, **options).compute()
    one_sided = shapely.symmetric_difference(*load_satellites()["G17"].fields.values())
    polygons = plane_polygons(cube, "G17", 0)
    a = shapely.area(shapely.intersection(polygons, one_sided)) / shapely.area(polygons)
    np.testing.assert_allclose(cube["duration_weight"].squeeze(), 1 - a / 2, atol=1e-9)


def test_a_seed_is_the_same_whatever_the_scheduler_and_the_other_seeds(cube):
    alone = small_cube(seeds=[2], showers="LEO,PER").compute(scheduler="synchronous")
    xr.testing.assert_identical(alone, cube.sel(seed=[2]))
    assert not np.allclose(cube["lat"].sel(seed=0), cube["lat"].sel(seed=1))
    g17 = small_cube(seeds=[2], satellites="G17")
    xr.testing.assert_equal(g17["stereo"].compute(), alone["stereo"].sel(satellite=["G17"]))


@pytest.mark.parametrize("chunks", [{"seed": 2}, {"detection": 70, "polygon": 7, "seed": -1}])
def test_chunking_changes_nothing(cube, chunks):
    rebuilt = small_cube(seeds=3, showers="LEO,PER", min_confidence=0.85).compute()
    recounted = glmcube.recount(cube.chunk(chunks), 0.85)
    xr.testing.assert_equal(recounted["count"].compute(), rebuilt["count"])


@pytest.mark.parametrize(
    "where",
    [
        {"satellite": "G17", "seed": 1},
        {"source_period": ["PER", "LEO"], "polygon": [9, 3]},
        {"polygon": 4},
    ],
)
def test_recounting_a_slice_equals_slicing_the_recount(cube, where):
    xr.testing.assert_equal(
        glmcube.recount(cube.sel(where), 0.5)["count"],
        glmcube.recount(cube, 0.5)["count"].sel(where),
    )


def test_any_cut_is_a_recount_and_survives_another_threshold(cube):
    long = glmcube.recount(cube, where=cube["detection_duration"] > 0.5)
    long = glmcube.recount(long, 0.5)
    expected = len(scattered().query("duration > 0.5 and confidence >= 0.5"))
    assert long["count"].sel(seed=0).sum() == expected


def test_the_threshold_is_inclusive_also_for_32_bit_scores():
    events = rows(*BOTH).assign(confidence=np.float32([0.7, 0.699]))
    assert small_cube(events)["count"].sum() == 1


def test_every_row_is_counted_or_left_out_under_its_reason():
    events = rows(
        ("2025-06-01", 0, -75, "GLM-19"),
        ("2024-06-01", 0, -75, "GLM-16"),
        ("2024-06-01", 10, 179.9, "G18"),
        ("2024-06-02", 10, -179.9, "G18"),
        ("2024-06-01", 0, -137, "G17"),
        ("2024-06-01", 0, 0, "MTG-LI"),
        ("2026-01-01", 0, -75, "G19"),
        ("2024-07-01", 70, -75, "G16"),
    )
    with pytest.warns(GlmcubeWarning, match="1 detections by 'MTG.LI' are left out"):
        cube = small_cube(events, start="2024-01-01", end="2026-01-01")
    counts = cube["count"].sum(["polygon", "source_period", "seed"]).to_series()
    assert counts.to_dict() == {"G16": 1, "G18": 2, "G19": 1}
    assert {k.upper().replace("_", "-"): v for k, v in cube.attrs["left_out"].items()} == {
        "G17 NOT IN SERVICE": 1,
        "UNKNOWN SATELLITE MTG-LI": 1,
        "OUTSIDE THE WINDOW": 1,
        "OUTSIDE THE FIELD OF VIEW OF G16": 1,
    }


def test_in_view_is_not_detected():
    cube = small_cube(
        rows(("2020-03-01", 0, -105, "GLM-16"), ("2020-04-01", 0, -105, "GLM-16,GLM-17"))
    )
    assert cube["count"].sum(["polygon", "source_period", "seed"]).values.tolist() == [2, 1]


def test_a_detection_counts_only_in_the_orientation_of_its_day():
    g17 = load_satellites()["G17"]
    only = (
        g17.fields["upright"].difference(g17.fields["inverted"]).buffer(-20).representative_point()
    )
    lon, lat = pyproj.Proj(proj="laea", lon_0=-137.2, ellps="WGS84", units="km")(
        only.x, only.y, inverse=True
    )
    events = rows(("2020-02-01", lat, lon, "G17"), ("2020-06-01", lat, lon, "G17"))
    cube = small_cube(events, satellites="G17")
    assert cube["detection_time"].values.astype("M8[D]").astype(str).tolist() == ["2020-06-01"]


def test_a_catalogue_without_times_needs_a_window_and_has_no_showers():
    events = scattered().drop(columns=["time", "confidence"])
    assert small_cube(events)["count"].sum() == len(events)
    with pytest.raises(InputError, match="no times.*--start and --end"):
        glmcube.build_cube(events)
    with pytest.raises(InputError, match="no times, which showers need"):
        small_cube(events, showers="LEO")
    with pytest.raises(InputError, match="no confidence scores"):
        small_cube(events, min_confidence=0.9)


def test_the_default_window_is_the_whole_days_of_the_catalogue():
    cube = glmcube.build_cube(
        rows(("2020-03-01 05:00", 0, -75, "G16"), ("2020-03-09 23:00", 0, -137, "G17"))
    )
    assert (cube.attrs["start"], cube.attrs["end"]) == ("2020-03-01", "2020-03-10")


def test_exposure_that_the_catalogue_never_covered_warns():
    with pytest.warns(GlmcubeWarning, match="no detection by G17"):
        small_cube(scattered().query("satellite == 'G16'"))
    with pytest.warns(GlmcubeWarning, match="runs from 2020-01-0. to 2020-12-3. only"):
        small_cube(end="2022-01-01")


def test_another_imager_needs_only_a_table(tmp_path):
    table = tmp_path / "table.toml"
    table.write_text(
        "replace = true\n[satellites.LMI]\nlongitude = 104.7\n"
        "outlines = { north = [[-3, 2], [3, 2], [3, 7], [-3, 7]] }\n"
        "schedule = [{ start = 2017-01-01 }]"
    )
    cube = small_cube(rows(("2020-06-01", 30, 105, "LMI")), satellite_table=table).compute()
    assert cube["count"].sum() == 1
    assert cube["lat"].min() > 11
    assert cube["stereo"].max() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polygons": 0}, "polygons is 0"),
        ({"polygons": 2.5}, "whole number"),
        ({"polygons": 10**9}, "past the limit of 200,000"),
        ({"polygons": 2400, "seeds": 10**7}, "polygons × seeds"),
        ({"seeds": range(10**15)}, "polygons × seeds"),
        ({"seeds": [1, 1]}, "each of them once"),
        ({"start": "2021-01-01"}, "Give a later end"),
        ({"start": "2010-01-01", "end": "2011-01-01"}, "None of G16, G17, G18, G19 was in service"),
        ({"start": "2021-01-01", "end": "2022-01-01"}, "no detection .*600 outside the window"),
        ({"satellites": "G61"}, "Available: G16, G17"),
        ({"showers": "LEX"}, "LEO"),
        ({"min_confidence": 70}, "from 0 to 1"),
        ({"covariates": {"land": "x.nc"}}, "taken by the cube"),
        ({"covariates": {"my map": "x.nc"}}, "cannot stand in a formula"),
        ({"covariate_method": "median"}, "Available: mean, centroid"),
    ],
)
def test_wrong_options_get_a_plain_message(options, message):
    with pytest.raises(InputError, match=message):
        small_cube(**options)


def test_a_column_cannot_take_the_place_of_a_cube_variable():
    events = pd.concat([rows(*BOTH), pd.DataFrame({"polygon": [7, 8], "a/b": [1, 2]})], axis=1)
    cube = glmcube.build_cube(events, polygons=1, **WINDOW)
    assert cube["detection_polygon"].values.ravel().tolist() == [0, 0]
    assert cube["detection_polygon_"].values.tolist() == [7, 8]
    assert cube["detection_a_b"].values.tolist() == [1, 2]
