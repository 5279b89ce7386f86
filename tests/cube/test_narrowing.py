import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from making import rows, scattered, small_cube, tiny_fit

import glmcube
from glmcube import GlmcubeWarning, InputError
from glmcube.base import intervals
from glmcube.check.correction import fitted_cube
from glmcube.cube.exclusions import Circle, ExcludedTime, read_exclusions
from glmcube.cube.identity import cube_key
from glmcube.cube.narrow import narrow
from glmcube.cube.selection import of_cube

GEODESICS = pyproj.Geod(ellps="WGS84")
SPELL = "G17 from 2020-03-01 to 2020-06-01T06:00"
CIRCLE = "G16 within 900 km of 5N 105W"
EVERYTHING = {
    "start": "2020-02-01",
    "end": "2020-11-18",
    "exclude": [SPELL, CIRCLE, "from 2020-08-10 to 2020-08-12", "within 700 km of 10S 179.5W"],
    "eras": ["2020-08-13"],
}


@pytest.fixture(scope="module")
def cube():
    return small_cube(seeds=2, showers="LEO,PER").compute()


@pytest.fixture(scope="module")
def rebuilt():
    return small_cube(seeds=2, showers="LEO,PER", **EVERYTHING).compute()


def total(cube, name):
    return cube[name].sel(seed=0).sum(["polygon", "source_period"]).to_series()


def cap_area(km):
    return 2 * np.pi * 6371**2 * (1 - np.cos(km / 6371))


def test_a_spell_leaves_counts_and_exposure_alike(cube):
    # All of this spell lies before G17's yaw flip, while its inverted outline was in use.
    cut = small_cube(showers="LEO,PER", exclude="G17 from 2020-02-01 to 2020-03-02").compute()
    gone = scattered().query("satellite == 'G17' and '2020-02-01' <= time < '2020-03-02'")
    lost = total(cube, "count") - total(cut, "count")
    assert lost.to_dict() == {"G16": 0, "G17": (gone["confidence"] >= 0.7).sum()}
    assert cut.attrs["left_out"]["excluded, G17 from 2020-02-01 to 2020-03-02"] == len(gone)
    lost = total(cube, "exposure") - total(cut, "exposure")
    np.testing.assert_allclose(lost, [0, 30 * 24 * 128.03e6], rtol=3e-4)
    # G16 had a partner for 30 days less of the 366. The yaw flips shift only the overlap's edge.
    before, after = (each["stereo"].sel(satellite="G16", seed=0) for each in (cube, cut))
    np.testing.assert_allclose(after[before == 1], 336 / 366, rtol=1e-12)
    assert (before == 1).any()


def test_a_circle_leaves_counts_and_exposure_alike(cube):
    cut = small_cube(showers="LEO,PER", exclude=CIRCLE).compute()
    own = scattered().query("satellite == 'G16' and confidence >= 0.7")
    metres = GEODESICS.inv(*np.broadcast_arrays(own["lon"], own["lat"], -105.0, 5.0))[2]
    lost = total(cube, "count") - total(cut, "count")
    assert lost.to_dict() == {"G16": (metres < 900e3).sum(), "G17": 0}
    assert lost["G16"] > 0
    lost = total(cube, "exposure") - total(cut, "exposure")
    np.testing.assert_allclose(lost, [366 * 24 * cap_area(900), 0], rtol=1e-4)
    # The circle lies in the stereo region, where G17 is now alone.
    shared = ((cube["stereo"] - cut["stereo"]) * cube["area"]).sel(satellite="G17", seed=0).sum()
    assert shared == pytest.approx(cap_area(900), rel=0.01)
    xr.testing.assert_equal(cut["area"], cube["area"].sel(seed=[0]))


def test_exposure_is_area_times_the_watched_hours(rebuilt):
    expected = xr.zeros_like(rebuilt["exposure"])
    record = of_cube(rebuilt)
    for (label, sensor), (period, times) in itertools.product(
        record.sensors.items(), record.periods.items()
    ):
        for orientation, on in sensor.schedule.items():
            own = rebuilt.sel(satellite=label, orientation=orientation, drop=True)
            hours = intervals.hours(intervals.common(times, on))
            cell = {"satellite": label, "source_period": period}
            expected.loc[cell] += (own["area"] * own["fov_mask"] * hours).values
    np.testing.assert_allclose(rebuilt["exposure"], expected, rtol=1e-12)


def test_eras_split_the_periods_and_slice_the_cube(cube):
    split = small_cube(showers="LEO,PER", eras="2020-10-01").compute()
    assert split["source_period"].values.tolist() == [
        "background@2020-01-01",
        "PER@2020-01-01",
        "background@2020-10-01",
        "LEO@2020-10-01",
    ]
    assert split["active"].values.tolist() == [[1, 0, 0], [1, 0, 1], [1, 0, 0], [1, 1, 0]]
    late = split.sel(era="2020-10-01")
    assert late["period_hours"].sum() == 92 * 24
    expected = scattered().query("time >= '2020-10-01' and confidence >= 0.9")
    assert glmcube.recount(late, 0.9)["count"].sum() == len(expected)
    np.testing.assert_allclose(total(split, "exposure"), total(cube, "exposure"), rtol=1e-12)


def test_an_era_of_one_period_is_a_slice_too(tmp_path):
    split = small_cube(seeds=2, eras=["2020-10-01"], covariate_method="centroid")
    glmcube.save_cube(split, tmp_path / "c.zarr")
    late = glmcube.recount(glmcube.open_cube(tmp_path / "c.zarr").sel(era="2020-10-01"), 0)
    assert late["count"].sel(seed=1).sum() == (scattered()["time"] >= "2020-10-01").sum()


@pytest.mark.parametrize("method", ["mean", "centroid"])
def test_narrowing_a_stored_cube_equals_building_it_so(method, tmp_path, monkeypatch):
    options = {"seeds": 2, "showers": "LEO,PER", "covariate_method": method}
    expected = small_cube(**options, **EVERYTHING).compute()
    glmcube.save_cube(small_cube(**options), tmp_path / "c.zarr")
    monkeypatch.setattr("glmcube.cube.cells.build_seed", None)
    glmcube.save_cube(narrow(glmcube.open_cube(tmp_path / "c.zarr"), **EVERYTHING), tmp_path / "n")
    found = glmcube.open_cube(tmp_path / "n").compute()
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert found.attrs["left_out"] == expected.attrs["left_out"]
    assert cube_key(found) == cube_key(expected)


def test_narrowing_in_steps_or_a_slice_changes_nothing(cube, rebuilt):
    stepwise = cube
    for name in ("eras", "exclude", "end", "start"):
        stepwise = narrow(stepwise, **{name: EVERYTHING[name]})
    xr.testing.assert_allclose(stepwise.compute(), rebuilt, rtol=1e-9, atol=1e-9)
    pick = {"satellite": "G17", "seed": 1, "polygon": [9, 3, 30]}
    found = narrow(cube.sel(pick).sel(source_period="PER"), **EVERYTHING).compute()
    expected = rebuilt.sel(pick).sel(source_period=["PER@2020-02-01", "PER@2020-08-13"])
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_cuts_masks_and_weights_outlast_narrowing(cube, rebuilt):
    def edited(cube):
        cube = glmcube.recount(cube, 0.5, where=cube["detection_duration"] > 0.3)
        cube = cube.where(cube["aoi"] < 7)
        return cube.assign(exposure=cube["exposure"] * (1 - cube["land"] / 2))

    found = narrow(edited(cube), **EVERYTHING).compute()
    xr.testing.assert_allclose(found, edited(rebuilt).compute(), rtol=1e-9, atol=1e-9)
    assert found["count"].isnull().any()


def test_a_satellite_with_no_time_left_goes(cube):
    always = "G17 from 2019-01-01 to 2022-01-01"
    for cut in (narrow(cube, exclude=always), small_cube(exclude=always)):
        assert cut["satellite"].values.tolist() == ["G16"]
        assert cut["stereo"].max() == 0
        assert total(cut, "count")["G16"] == total(cube, "count")["G16"]


def test_a_fit_of_a_narrowed_cube_finds_its_slice_in_the_whole(cube):
    fitted = narrow(cube, **EVERYTHING)
    found = fitted_cube(cube, tiny_fit(fitted))
    np.testing.assert_array_equal(found["count"], fitted["count"])
    with pytest.raises(InputError, match="another cube"):
        fitted_cube(fitted, tiny_fit(cube))


def test_a_cube_of_format_1_can_be_narrowed(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "base" / "format1.zip", tmp_path)
    old = glmcube.open_study(tmp_path).cubes["events"]
    middle = np.sort(old["detection_time"].values)[40]
    halves = [narrow(old, end=middle), narrow(old, start=middle)]
    assert halves[0].sizes["detection"] == 40
    for name in ("count", "exposure"):
        parts = sum(half[name].sum("source_period").values for half in halves)
        np.testing.assert_allclose(parts, old[name].sum("source_period"), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("G16 within 150km of 12.5° n, 70.2° w", Circle("G16", 12.5, -70.2, 150)),
        ("within 10 km of -3 290", Circle(None, -3, -70, 10)),
        (
            "from 2020-01-01 06:30 to 2021",
            ExcludedTime(
                None, np.datetime64("2020-01-01T06:30", "ns"), np.datetime64("2021", "ns")
            ),
        ),
    ],
)
def test_an_exclusion_reads_back_as_it_prints(text, rule):
    assert read_exclusions([text, str(rule)], ["G16"]) == [rule]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "G17 in March"}, 'neither a spell, such as "G17 from'),
        ({"exclude": "G71 from 2020-01 to 2020-02"}, "no satellite here is called 'G71'"),
        ({"exclude": "from 2020-02 to 2020-01"}, "later end"),
        ({"exclude": "from 03/04/2020 to 2021"}, "day or the month first"),
        ({"exclude": "within 50 km of 105 5"}, "then the latitude, then the longitude"),
        ({"exclude": "within 50 km of 5N -105W"}, "not both"),
        ({"exclude": "within 6000 km of 5N 105W"}, "up to 5,000 km"),
        ({"exclude": "from 2019 to 2022"}, "None of G16, G17 was in service"),
        ({"start": "2019-01-01"}, "can only be narrowed"),
        ({"start": "2020-12-31T23:59:59"}, "no detection"),
    ],
)
def test_wrong_cuts_get_a_plain_message(cube, options, message):
    with pytest.raises(InputError, match=message):
        narrow(cube, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"exclude": "within 150 km of 12.5N 70.2E"},
        {"exclude": "from 2002 to 2003"},
        {"eras": "2022"},
    ],
)
def test_a_cut_that_meets_nothing_warns(options):
    with pytest.warns(GlmcubeWarning, match="outside .* nothing"):
        small_cube(**options)


def test_a_catalogue_without_times_is_cut_in_place_only():
    events = scattered().drop(columns="time")
    cube = small_cube(events, covariate_method="centroid")
    assert narrow(cube, exclude=CIRCLE).sizes["detection"] < len(events)
    with pytest.warns(GlmcubeWarning, match="cuts the exposure only"):
        narrow(cube, exclude=SPELL)
    for options in ({"end": "2020-06-01"}, {"eras": "2020-06-01"}):
        with pytest.raises(InputError, match="no times"):
            narrow(cube, **options)


def test_a_glaring_gap_warns_with_the_option_that_cures_it(recwarn):
    events = scattered(2000)
    blind = (events["satellite"] == "G17") & events["time"].between("2020-03-01", "2020-05-01")
    with pytest.warns(GlmcubeWarning, match=r"no detection by G17 during 6\d days") as caught:
        small_cube(events[~blind])
    (warning,) = caught
    cured = small_cube(events[~blind], exclude=str(warning.message).split('"')[1])
    assert cured.sizes["detection"] == (~blind).sum()
    small_cube(events)
    assert not recwarn.list


def test_the_real_gap_of_g17_warns(shared):
    events = glmcube.read_detections(shared / "detections" / "pipeline_times.csv")
    # This table has no positions: any that both satellites see will do.
    with pytest.warns(GlmcubeWarning, match='by G17 .* --exclude "G17 from 2019-07-01 to 2019-'):
        glmcube.build_cube(events.assign(lat=0.0, lon=-105.0))


def test_the_sites_list_across_its_change_says_so(recwarn):
    events = rows(("2025-01-01", 0, -137, "G18"), ("2025-04-01", 0, -137, "G18"))
    events, options = pd.DataFrame(events).assign(reviewed=[1, 0]), {"satellites": "G18"}
    with pytest.warns(GlmcubeWarning, match="two regimes.*--eras 2025-03-06"):
        cube = glmcube.build_cube(events, **options)
    assert cube["satellite_lon"].item() == -137.0
    glmcube.build_cube(events, eras="2025-03-06", **options)
    glmcube.build_cube(events, end="2025-03-06", **options)
    assert not recwarn.list
