import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmcube
from glmcube import InputError, describe
from glmcube.describe.histograms import ratio_interval
from glmcube.geometry.satellite import load_satellites

WINDOW = {"start": "2019-07-01", "end": "2022-06-08"}


def table(times, lat=0.0, lon=-100.0, satellite="G16"):
    return pd.DataFrame({"time": times, "lat": lat, "lon": lon, "satellite": satellite})


def test_poisson_limits_equal_gehrels_1986():
    # Tables 1 and 2 of ApJ 303, 336, at 0.8413 on each side.
    lower, upper = describe.poisson_interval([0, 1, 2, 10])
    np.testing.assert_allclose(lower, [0, 0.173, 0.708, 6.891], atol=5e-4)
    np.testing.assert_allclose(upper, [1.841, 3.300, 4.638, 14.27], rtol=3e-4)


@pytest.mark.parametrize(("dawn", "dusk"), [(516, 32), (3, 7), (0, 4)])
def test_ratio_limits_equal_scipys_exact_binomial(dawn, dusk):
    share = np.array(stats.binomtest(dawn, dawn + dusk).proportion_ci(0.9))
    np.testing.assert_allclose(ratio_interval(dawn, dusk, 0.9), share / (1 - share), rtol=1e-8)


def test_latitude_bands_worked_by_hand():
    rows = table("2021-01-01 03:00", lat=[-0.9, 0.9, 1.0, 59.5, 60.5], satellite="USG")
    found = describe.latitude_histogram(rows)
    assert found["count"].sel(latitude=[0, 2, 60]).values.tolist() == [2, 1, 2]
    assert found["relative"].sel(latitude=60).values == pytest.approx([1, 2])
    assert found["adjustment"].values.tolist() == ["raw", "cosine"]


def test_the_field_of_view_adjustment_flattens_an_even_flux():
    rng, n = np.random.default_rng(0), 400_000
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, n))), rng.uniform(-180, 180, n)
    times = np.datetime64("2020-01-01") + rng.integers(0, 200 * 86_400, n).astype("m8[s]")
    known = load_satellites()
    seen = [table(times, lat, lon, k)[known[k].in_view(lat, lon, times)] for k in ("G16", "G17")]
    found = describe.latitude_histogram(pd.concat(seen), width=4).sel(latitude=slice(-56, 56))
    # On the ellipsoid a band's area is the sphere's times this, to first order.
    ellipsoid = 1 + 2 * 0.006694 * np.sin(np.radians(found["latitude"])) ** 2
    for adjustment, flat in (("field_of_view", True), ("cosine", False)):
        shape = found["factor"].sel(adjustment=adjustment) / ellipsoid
        expected = shape / shape.sum() * found["count"].sum()
        assert (stats.chisquare(found["count"], expected).pvalue > 0.01) == flat


def test_band_exposure_sums_to_the_published_area_and_to_the_cubes(results):
    rows = table(["2021-01-01 03:00"])
    day = describe.latitude_histogram(rows)["exposure"].sum() / 24
    assert day == pytest.approx(127.49e6, rel=0.002)
    leonids = results.cubes["machine"].sel(satellite="G17", source_period="LEO")
    found = describe.latitude_histogram(leonids, width=10)
    assert found["exposure"].sum() == pytest.approx(leonids["exposure"][:, 0].sum().values, 1e-4)
    assert found["count"].sum() == leonids["count"][:, 0].sum().values


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
@pytest.mark.parametrize(("label", "area"), [("G16", 127.49e6), ("USG", 510.07e6)])
def test_band_exposure_lacks_an_excluded_circle(label, area):
    rows = table(["2021-01-01 03:00"], satellite=label)
    cube = glmcube.build_cube(rows, satellites=label, exclude="within 900 km of 20N 70W")
    bands = describe.latitude_histogram(cube, width=10)["exposure"] / 24
    assert bands.sum() == pytest.approx(area - np.pi * 900**2, rel=0.001)


def test_a_steady_rate_is_flat_however_the_window_and_satellites_fall():
    hours = pd.date_range("2018-06-01", "2019-10-01", freq="10min", inclusive="left")
    rows = pd.concat([table(hours), table(hours, satellite="G17")])
    found = describe.solar_longitude_histogram(rows, width=5)
    assert found["count"].max() > 2.5 * found["count"].min()
    np.testing.assert_allclose(found["rate"], 144, rtol=0.003)
    early = int((hours < "2018-11-13").sum())
    assert found.attrs["left_out"] == f"{early:,} G17 not in service"


def test_a_slices_exposure_is_that_of_its_periods(results):
    found = describe.solar_longitude_histogram(results.cubes["human"].sel(source_period=["PER"]))
    assert found["exposure"].sum() == pytest.approx(2 * 3 * 10)
    watched = found["solar_longitude"][found["exposure"] > 0]
    assert (watched.min(), watched.max()) == (135.5, 144.5)
    assert found["rate"].sel(solar_longitude=0.5).isnull()


def test_seasons_and_hours_worked_by_hand():
    # 90° W is six hours behind Greenwich, give or take 17 minutes for the equation of time.
    times = ["2021-03-20 12:00", "2021-06-21 12:00", "2021-11-17 12:00", "2021-09-22 00:00"]
    rows = table([*times, "2021-12-21 05:50"], lon=-90.0)
    count = describe.solar_hour_histogram(rows)["count"]
    assert count.sel(solar_hour=6).values.tolist() == [3, 1, 1, 0, 1]
    assert count.sel(solar_hour=18, season="fall") == count.sel(solar_hour=0, season="winter") == 1
    ratio = describe.dawn_dusk_ratio(rows)
    assert ratio["ratio"].sel(season="all") == 3
    assert ratio["upper"].sel(season="spring") == np.inf


def test_hours_and_altitudes_equal_those_of_the_bolides_package(shared):
    known = pd.read_csv(shared / "detections/known_events.csv")
    known["detectedBy"] = "any"
    hours = describe.solar_hour_histogram(known).sel(season="all")
    expected = np.bincount(known["solarhour"].round().astype(int) % 24, minlength=24)
    np.testing.assert_equal(hours["count"].values, expected)
    assert hours["density"].sum() == pytest.approx(1)
    altitudes = describe.solar_altitude_histogram(known).sel(season="all")
    np.testing.assert_equal(
        altitudes["count"].values, np.histogram(known["sun_alt"], 18, (-90, 90))[0]
    )


def test_the_pipelines_highest_peak_is_the_leonids(shared):
    found = describe.solar_longitude_histogram(shared / "detections/pipeline_times.csv")
    assert found["count"].sum() == 9565 - 553
    assert found.attrs["left_out"] == "553 repeat within 5 s"
    for name in ("count", "rate"):
        assert abs(found[name].idxmax() - 235) < 2
        assert found[name].max() > 8 * found[name].median()


def test_government_fireballs_have_the_papers_weak_daily_cycle(shared):
    file = shared / "cneos/cneos_api_2026-05.json"
    ratio = describe.dawn_dusk_ratio(file).sel(season="all")
    assert ratio["lower"] < 1 < ratio["upper"] < 2
    count = describe.solar_hour_histogram(file, width=6)["count"].sel(season="all")
    assert count.sel(solar_hour=[0, 12]).min() > count.sel(solar_hour=[6, 18]).max()


def test_real_positions_fall_off_even_when_adjusted(shared):
    file = shared / "detections/human_positions.csv"
    found = describe.latitude_histogram(file, **WINDOW).sel(adjustment="field_of_view")
    assert 16 <= abs(found["factor"].idxmax()) <= 22
    assert (found["upper"].sel(latitude=[-50, 50]) < 0.8).all()
    with pytest.raises(InputError, match="start= and end="):
        describe.latitude_histogram(file)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rows: describe.latitude_histogram(rows, width=7), "divides 180"),
        (lambda rows: describe.latitude_histogram(rows.assign(lat=30)), "larger width"),
        (lambda rows: describe.solar_hour_histogram(rows, prob=90), "such as 0.9"),
        (lambda rows: describe.solar_hour_histogram(rows[["time", "satellite"]]), "no positions"),
        (lambda rows: describe.dawn_dusk_ratio(rows, min_confidence=0.5), "no confidence"),
        (
            lambda rows: describe.dawn_dusk_ratio(rows, start="2020-01-01", end="2020-02-01"),
            "1 outside",
        ),
        (
            lambda rows: describe.latitude_histogram(
                glmcube.build_cube(rows, polygons=4, satellites="G16").isel(polygon=[0])
            ),
            "lacks polygons",
        ),
    ],
)
def test_bad_input_gets_a_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call(table(["2021-01-01 03:00"]))
