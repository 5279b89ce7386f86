"""Each way in which a cube can differ from a fit is carried over, refused, or named."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from making import without_times
from scipy import stats

import glmcube
from glmcube import InputError
from glmcube.models.field import from_the_prior
from glmcube.posterior.record import record_of

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
QUICK = {"chains": 1, "tune": 150, "draws": 200}
ERA, DRAWS = "2021-01-01", ["chain", "draw", "seed"]
WEEK = {"start": "2021-03-01", "end": "2021-03-08"}


@pytest.fixture(scope="module")
def simulation():
    return glmcube.simulate(seed=1)


@pytest.fixture(scope="module")
def build(simulation):
    def cube_of(events=simulation.machine, **options):
        usual = {"polygons": 150, "showers": "LEO,PER", "covariates": simulation.rasters}
        return glmcube.build_cube(events, covariate_method="centroid", **usual | options).compute()

    return cube_of


@pytest.fixture(scope="module")
def cube(build):
    return build()


@pytest.fixture(scope="module")
def model6(cube):
    return glmcube.fit(cube, 6, **QUICK)


@pytest.fixture(scope="module")
def stepped(simulation):
    """The catalogue with two thirds of its first era lost."""
    events = simulation.machine
    return events[(events["time"] >= ERA) | (np.arange(len(events)) % 3 == 0)]


@pytest.fixture(scope="module")
def by_era(build, stepped):
    return glmcube.fit(build(stepped, eras=ERA), 6, bias="poly(aoi, 3) + flash + era", **QUICK)


def total(result, **labels):
    return result["expected"].sel(labels).mean(DRAWS).sum().item()


def matches(result, **labels):
    seen = result["observed"].sel(labels).sum().item()
    return total(result, **labels) == pytest.approx(seen, abs=3 * np.sqrt(seen))


def test_on_its_own_cube_a_fit_has_nothing_to_note(cube, model6):
    assert glmcube.predict(model6, cube).attrs["notes"] == ""


def test_showers_are_carried_over_by_their_dates(build, model6):
    wider = glmcube.predict(model6, build(shower_days=15))
    assert matches(wider, source_period="LEO") and matches(wider, source_period="background")
    assert total(glmcube.predict(model6, build(showers=()))) == pytest.approx(total(wider))
    assert "only a part" in glmcube.predict(model6, build(shower_days=1)).attrs["notes"]


def test_a_term_in_the_period_is_carried_over_to_a_cube_without_showers(build, cube):
    posterior = glmcube.fit(cube, bias="poly(aoi, 3) + source_period", **QUICK)
    assert matches(
        glmcube.predict(posterior, build(showers=(), start="2020-11-11", end="2020-11-23"))
    )


def test_eras_are_carried_over_by_their_dates_and_the_last_runs_on(build, stepped, by_era):
    for options in ({}, {"start": "2020-06-01", "eras": ERA}, {"start": "2021-06-01"}):
        result = glmcube.predict(by_era, build(stepped, **options))
        assert matches(result) and "era" not in result.attrs["notes"]
    before, last, future = (
        total(glmcube.predict(by_era, start=f"{year}-05-01", end=f"{year}-06-01"))
        for year in (2019, 2021, 2022)
    )
    beyond = glmcube.predict(by_era, start="2022-07-01", end="2022-08-01")
    earlier = glmcube.predict(by_era, start="2018-07-01", end="2018-08-01")
    assert total(beyond, satellite="G16") == pytest.approx(
        3 * total(earlier, satellite="G16"), rel=0.15
    )
    assert all("Outside the fitted window" in each.attrs["notes"] for each in (beyond, earlier))
    assert future == pytest.approx(last, rel=0.01) and last == pytest.approx(3 * before, rel=0.15)


@pytest.mark.parametrize(
    ("fitted", "options", "predicted", "note"),
    [
        (lambda c: c.sel(source_period="LEO"), {}, {"showers": ()}, "shower LEO, which is 100%"),
        (lambda c: c, {"showers": "PER"}, {}, "no source or term for the period of the shower LEO"),
        (
            lambda c: glmcube.narrow(c, eras=ERA),
            {"era": "2019-07-01"},
            {},
            f"era from {ERA}, which is 0%",
        ),
        (lambda c: c.where(c["lat"] > 0), {}, {}, "A mask kept the fit to"),
        (lambda c: c, {"exclude": "G16 within 900 km of 0N 60W"}, {}, "The fit excludes"),
        (lambda c: c, {}, {"exclude": "G16 from 2021-02-01 to 2021-08-01"}, "The cube excludes"),
        (lambda c: c, {}, {"where": "confidence < 0.9"}, "a cut that the fit lacks"),
        (
            lambda c: glmcube.recount(c, where=c["detection_confidence"] < 0.9),
            {},
            {},
            "as an array",
        ),
        (
            lambda c: c,
            {},
            {"start": "2022-06-01", "end": "2022-06-08"},
            "counts as watched and empty",
        ),
    ],
)
def test_what_cannot_be_carried_over_is_named(build, cube, fitted, options, predicted, note):
    posterior = glmcube.fit(
        fitted(cube), bias="aoi", rate="lat", **options, **QUICK | {"draws": 10}
    )
    with pytest.warns(glmcube.GlmcubeWarning, match=note):
        result = glmcube.predict(posterior, build(**predicted) if predicted else cube)
    assert note in result.attrs["notes"]


def test_a_fit_of_the_vetted_list_leaves_the_pipelines_threshold_alone(simulation, build, cube):
    vetted = glmcube.fit(build(simulation.human.drop(columns="confidence")), 2, **QUICK)
    result = glmcube.predict(vetted, cube)
    assert result["observed"].sum() == cube["count"].sum()
    assert "Only one of these catalogues has scores" in result.attrs["notes"]


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_map_in_other_units_is_named(cube, model6, factor):
    notes = glmcube.predict(model6, cube.assign(flash=cube["flash"] * factor)).attrs["notes"]
    assert f"flash is {factor} times the fit's at the same places" in notes


def test_a_hurdle_predicts_only_cells_like_its_own(build, cube, model6):
    # A hurdle takes long to compile, and what is refused does not depend on the draws.
    posterior = model6.copy()
    posterior["posterior"]["psi"] = xr.full_like(model6["posterior"]["global_scale"], 0.9)
    posterior.attrs = model6.attrs | {"family": "hurdle_poisson"}
    with pytest.raises(InputError, match="hurdle family .* only a window and polygons like"):
        glmcube.predict(posterior, build(**WEEK))


def test_a_mask_of_the_counts_is_refused(build, model6):
    week = build(**WEEK)
    with pytest.raises(InputError, match="chosen by their counts"):
        glmcube.predict(model6, week.where(week["count"] > 0))


def test_nothing_is_expected_inside_an_excluded_circle(build, model6):
    cube = build(exclude="within 900 km of 0N 60W")
    assert total(glmcube.predict(model6, cube, (-64, -4, -56, 4))) == 0
    assert total(glmcube.predict(model6, cube, (-74, -4, -56, 4))) > 0


def test_a_week_of_nothing_is_tested_on_both_sides(simulation, build, cube, model6):
    events = simulation.machine
    quiet = events[~events["time"].between(*WEEK.values())]
    for empty in (
        build(quiet, **WEEK),
        build(events[:0], **WEEK),
        glmcube.narrow(build(quiet), **WEEK),
    ):
        result = glmcube.predict(without_times(model6), empty)
        assert (result["observed"] == 0).all()
        np.testing.assert_allclose(result["p_value"], 2 * np.exp(-result["expected"]).mean(DRAWS))
    wider = glmcube.predict(model6, empty)["p_value"]
    assert ((result["p_value"] <= wider) & (wider < 1e-4)).all()
    week = events[events["time"].between(*WEEK.values())]
    twice = pd.concat([week, week.assign(time=week["time"] + pd.Timedelta(1, "min"))])
    busy = glmcube.predict(without_times(model6), build(twice, **WEEK))
    tail = xr.apply_ufunc(stats.poisson.sf, busy["observed"] - 1, busy["expected"]).mean(DRAWS)
    np.testing.assert_allclose(busy["p_value"], 2 * tail)
    assert (busy["p_value"] < 0.2).all()


def test_without_a_cube_the_maps_and_showers_are_the_fits_own(build, cube, model6):
    xr.testing.assert_allclose(
        glmcube.predict(model6)["expected"], glmcube.predict(model6, cube)["expected"]
    )
    year = {"start": "2027-01-01", "end": "2028-01-01"}
    alone, with_maps = glmcube.predict(model6, **year), glmcube.predict(model6, build(None, **year))
    assert alone["satellite"].values.tolist() == ["G18", "G19"] and "observed" not in alone
    np.testing.assert_allclose(
        alone["expected"].mean(DRAWS), with_maps["expected"].mean(DRAWS), 0.01
    )
    narrowed = glmcube.predict(model6, cube, **WEEK)
    xr.testing.assert_allclose(
        narrowed["observed"], glmcube.predict(model6, build(**WEEK))["observed"]
    )


def test_without_a_cube_a_fit_keeps_to_its_periods_and_names_what_its_maps_lack(cube):
    posterior = glmcube.fit(cube.sel(source_period="LEO", satellite="G16"), bias="flash", **QUICK)
    result = glmcube.predict(posterior, start="2021-01-01", end="2022-01-01")
    assert result["source_period"].values.tolist() == ["LEO"]
    assert "no value of flash over" in result.attrs["notes"]
    with pytest.raises(InputError, match="period LEO alone"):
        glmcube.predict(posterior, **WEEK)


def test_a_posterior_without_a_record_predicts_the_same(build):
    cube = build(shower_days=8, eras=ERA, exclude="G17 from 2020-11-10 to 2020-11-15", polygons=40)
    posterior = without_times(glmcube.fit(cube, 6, bias="aoi + era", **QUICK | {"draws": 10}))
    earlier = posterior.copy()
    earlier.attrs = {k: v for k, v in posterior.attrs.items() if k not in ("record", "where")}
    earlier["constant_data"] = posterior["constant_data"].dataset.drop_vars(
        ["source_kind", "biased"]
    )
    assert record_of(earlier).shower_days == 8
    other = build(showers=(), polygons=40)
    old, new = (glmcube.predict(each, other) for each in (earlier, posterior))
    xr.testing.assert_allclose(*(each[["expected", "observed", "p_value"]] for each in (old, new)))
    # It holds no count of its pairs, so the cube's own stands in.
    assert old["distinct"].mean() == pytest.approx(float(new["distinct"].mean()), rel=0.03)


def test_a_slice_of_a_posterior_does_not_move_its_knots(cube):
    posterior = glmcube.fit(cube, bias="bs(flash, df=4)", rate="1", **QUICK | {"draws": 10})
    with pytest.raises(InputError, match="Use the whole of it"):
        glmcube.predict(posterior.sel(satellite=["G17"]), cube)


def test_a_field_from_its_prior_has_a_variance_of_one_and_the_matern_correlation():
    places = np.array([[1.0, 0, 0], [np.cos(0.1), np.sin(0.1), 0]])
    drawn = from_the_prior(places, np.full(20_000, 1000.0), np.random.default_rng(0))
    scaled = np.sqrt(3) * 6371 * 2 * np.sin(0.05) / 1000
    between = (1 + scaled) * np.exp(-scaled)
    np.testing.assert_allclose(np.cov(drawn.T), [[1, between], [between, 1]], atol=0.04)


def test_counting_again_hides_no_fault_of_the_slice(cube, model6):
    own = cube.assign(count=cube["count"] // 2)
    sorted_by_counts = cube.where(cube["count"].sum("source_period") < 20)
    for slice_, message in (
        (own, "counts of your own"),
        (sorted_by_counts, "chosen by their counts"),
    ):
        for options in ({"end": "2021-07-01"}, {"where": "confidence < 0.99"}):
            with pytest.raises(InputError, match=message):
                glmcube.fit(slice_, **options, **QUICK)
        for options in (WEEK, {"region": (-100, 0, -60, 30)}):
            with pytest.raises(InputError, match=message):
                glmcube.predict(model6, slice_, **options)
    assert glmcube.predict(model6, own)["observed"].sum() == own["count"].sum()
    assert "has a mask" in glmcube.predict(model6, cube.where(cube["aoi"] < 6)).attrs["notes"]


def test_satellites_that_were_joined_at_different_cuts_are_refused(cube):
    cut = glmcube.recount(cube, where="confidence < 0.9")
    parts = cube.sel(satellite=["G16"]), cut.sel(satellite=["G17"])
    with pytest.raises(InputError, match="another threshold or cut"):
        glmcube.fit(xr.concat(parts, "satellite", data_vars="minimal"), **QUICK)
