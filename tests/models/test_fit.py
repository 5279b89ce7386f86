import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from making import QUICK, scattered, small_cube, world_map
from scipy import stats

import glmcube
from glmcube import GlmcubeWarning, InputError
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
SAMPLE = ("chain", "draw", "seed")


@pytest.fixture(scope="module")
def cube(results):
    return results.cubes["machine"].compute()


def test_the_posterior_has_the_public_layout(results):
    posterior = results.posteriors["model5"]
    assert {"posterior", "sample_stats", "observed_data", "diagnostics"} <= set(posterior)
    draws = posterior["posterior"]
    assert draws["flux"].dims == (*SAMPLE, "source", "latitude")
    assert draws["efficiency"].dims == (*SAMPLE, "aoi")
    assert draws["multiplier"].dims == (*SAMPLE, "covariate")
    assert draws["rate"].dims == (*SAMPLE, "source")
    assert draws["source"].values.tolist() == ["background", "LEO", "PER"]
    assert (draws["flux"].sel(latitude=0) == 1).all()
    assert (draws["efficiency"].sel(aoi=0) == 1).all()
    both = draws["flux"].sel(latitude=[-30, 30]).mean("latitude")
    np.testing.assert_allclose(draws["flux_folded"].sel(abs_latitude=30), both)


def test_the_presets_are_the_papers_table(cube):
    def row(number):
        plan, cells = make_plan(cube, FitOptions(model=number))
        satellites = "+".join(cells["satellite"].values)
        stereo = "stereo" in plan.variables
        return (
            cells.attrs["min_confidence"],
            list(plan.skies("period")),
            len(plan.free_sources) < len(plan.sources),
            stereo,
            satellites,
        )

    showers, both = ["LEO", "PER"], "G16+G17"
    assert [row(number) for number in range(1, 13)] == [
        (0.7, [], False, False, both),
        (0.7, [], False, True, both),
        (0.7, [], False, False, "G16"),
        (0.7, [], False, False, "G17"),
        (0.7, showers, False, False, both),
        (0.7, showers, True, False, both),
        *[(threshold, [], False, False, both) for threshold in (0.25, 0.5, 0.8, 0.9, 0.95, 0.99)],
    ]


def test_options_override_a_preset(cube):
    options = FitOptions(model=3, satellites="G17", min_confidence=0.9, rate="lat")
    plan, cells = make_plan(cube, options)
    assert (cells["satellite"].item(), cells.attrs["min_confidence"]) == ("G17", 0.9)
    assert plan.formulas["rate"] == "lat"


def test_a_preset_says_what_it_fits_without(results):
    with pytest.warns(
        GlmcubeWarning, match="no flash or cloud raster, so the bias is fitted without"
    ):
        plan, _ = make_plan(small_cube(), FitOptions(model=1))
    assert plan.variables == {"aoi", "lat", "land"}
    with pytest.warns(GlmcubeWarning, match="no scores, so Model 3 counts all"):
        make_plan(results.cubes["human"], FitOptions(model=3))
    with pytest.raises(InputError, match="no confidence scores"):
        make_plan(results.cubes["human"], FitOptions(model=9))


def test_a_constant_rate_has_its_closed_form_posterior(cube):
    posterior = glmcube.fit(cube.sel(seed=0), bias="1", rate="1", chains=2, draws=2000)
    one = cube.sel(seed=0)
    exact = stats.gamma(int(one["count"].sum()), scale=1 / float(one["exposure"].sum()))
    rate = posterior["posterior"]["rate"].values.ravel()
    assert rate.mean() == pytest.approx(exact.mean(), abs=0.1 * exact.std())
    assert rate.std() == pytest.approx(exact.std(), rel=0.07)


def test_the_curves_multiply_to_the_expected_counts(results, cube):
    posterior = results.posteriors["model6"].sel(seed=0)
    draws, cells = posterior["posterior"].to_dataset().compute(), cube.sel(seed=0)
    bias = draws["efficiency"].interp(aoi=cells["aoi"], kwargs={"fill_value": "extrapolate"})
    for name in draws["covariate"].values:
        bias = bias * draws["multiplier"].sel(covariate=name, drop=True) ** cells[name]
    rate = (draws["rate"] * draws["flux"].interp(latitude=cells["lat"]) * cells["active"]).sum(
        "source"
    )
    by_hand = (bias * rate * cells["exposure"]).sum("source_period").mean(["chain", "draw"])
    expected = glmcube.check.residuals(posterior, draws=2000)["expected"].squeeze("seed")
    np.testing.assert_allclose(by_hand.transpose(*expected.dims), expected, rtol=0.015)
    assert expected.sum() == pytest.approx(int(cells["count"].sum()), rel=0.003)


def test_doubling_every_exposure_halves_the_rate_and_nothing_else(cube):
    one = cube.sel(seed=1)
    plain, doubled = (
        glmcube.fit(each, **QUICK)["posterior"]
        for each in (one, one.assign(exposure=2 * one["exposure"]))
    )
    np.testing.assert_allclose(doubled["rate"], plain["rate"] / 2, rtol=1e-10)
    np.testing.assert_allclose(doubled["flux"], plain["flux"], rtol=1e-10)


def test_a_multiplier_is_per_unit_of_the_users_own_variable(cube):
    one = cube.sel(seed=0)
    one = one.assign(quarters=4 * one["land"])
    land, quarters = (
        glmcube.fit(one, bias=name, draws=2000)["posterior"] for name in ("land", "quarters")
    )
    assert (quarters["multiplier"] ** 4).mean() == pytest.approx(
        float(land["multiplier"].mean()), rel=0.01
    )


def test_polygons_without_exposure_are_left_out_and_their_detections_reported(cube):
    one = cube.sel(seed=0)
    lost = int(one["count"].where(one["lat"] > 45).sum())
    with pytest.warns(
        GlmcubeWarning, match=f"Up to {lost} detections lie in cells with no exposure"
    ):
        zeroed = glmcube.fit(
            one.assign(exposure=one["exposure"].where(one["lat"] <= 45, 0)), **QUICK
        )
    masked = glmcube.fit(one.where(one["lat"] <= 45), **QUICK)
    xr.testing.assert_equal(zeroed["posterior"]["flux"], masked["posterior"]["flux"])


def test_seeds_are_separate_fits_and_repeatable(cube, tmp_path):
    both = glmcube.fit(cube, output=tmp_path / "p.zarr", **QUICK).compute()
    alone = glmcube.fit(cube.sel(seed=1), **QUICK)
    xr.testing.assert_equal(both.sel(seed=[1]), alone)
    other = glmcube.fit(cube.sel(seed=1), random_seed=1, **QUICK)
    assert not other["posterior"]["flux"].equals(alone["posterior"]["flux"])


def test_any_list_of_showers_can_overlap():
    cube = small_cube(scattered(3000), showers="ORI,STA,GEM")
    posterior = glmcube.fit(cube, 6, rate="poly(lat, 2)", bias="aoi", **QUICK)
    rate = posterior["posterior"]["rate"].median(SAMPLE)
    assert rate["source"].values.tolist() == ["background", "ORI", "STA", "GEM"]
    # These detections are uniform in time, so the showers have nothing to explain.
    assert (rate[1:] < 0.4 * rate[0]).all()


def test_seeds_whose_categories_differ_are_not_joined(cube):
    zoned = cube.assign(zone=(cube["lat"] > 0) + (cube["lat"] > 30) * cube["seed"])
    with pytest.raises(InputError, match="exists in some seeds only"):
        glmcube.fit(zoned, bias="C(zone)", draws=10, tune=10)


def test_a_doubtful_fit_warns(cube):
    with pytest.warns(GlmcubeWarning) as caught:
        glmcube.fit(cube.where(cube["aoi"] < 5), draws=12, tune=12, bias="aoi")
    text = " ".join(str(warning.message) for warning in caught)
    for doubt in ("R-hat reaches", "effective sample size falls", "Efficiency outside aoi"):
        assert doubt in text


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("zone", "zone[tropical]"),
        ("C(zone)", "zone[tropical]"),
        ("T(zone, 'tropical')", "zone[tropical]"),
        ("S(zone)", "zone[tropical]"),
        ("C(ring)", "ring[6]"),
        ("C(flag)", "flag"),
        ("B(flag, 1)", "flag"),
    ],
)
def test_a_category_has_the_ratio_of_its_levels_rates_however_it_is_coded(cube, term, label):
    one = cube.sel(seed=0)
    tropics = abs(one["lat"]) < 23.4
    one = one.assign(
        zone=xr.where(tropics, "tropical", "temperate"), ring=tropics + 5, flag=tropics
    )
    inside, outside = (
        one["count"].where(each).sum() / one["exposure"].where(each).sum()
        for each in (tropics, ~tropics)
    )
    draws = glmcube.fit(one, bias=term, rate="1", **QUICK)["posterior"]
    assert draws["multiplier"].sel(covariate=label).median() == pytest.approx(
        float(inside / outside), rel=0.015
    )
    assert draws["rate"].median() == pytest.approx(float(outside), rel=0.015)


@pytest.mark.parametrize("terms", ["C(satellite)", "S(satellite) + C(source_period)"])
def test_the_cubes_own_labels_can_be_coded(cube, terms):
    one = cube.sel(seed=0)
    rates = glmcube.fit(one, bias=terms, rate="1", **QUICK)["posterior"][
        "rate_by_satellite"
    ].median(SAMPLE)
    plain = one["count"].sum(["polygon", "source_period"]) / one["exposure"].sum(
        ["polygon", "source_period"]
    )
    assert (rates[0] / rates[1]).item() == pytest.approx((plain[0] / plain[1]).item(), rel=0.02)


def test_a_showers_period_is_not_called_the_background(cube):
    posterior = glmcube.fit(cube.sel(seed=0, source_period="LEO"), bias="aoi", rate="lat", **QUICK)
    assert posterior["posterior"]["source"].values.tolist() == ["LEO period"]
    expected = glmcube.check.residuals(posterior)["expected"].sum()
    assert expected == pytest.approx(
        int(cube["count"].sel(seed=0, source_period="LEO").sum()), rel=0.02
    )


def test_a_raster_that_the_usual_bias_leaves_out_is_named():
    cube = small_cube(covariates={"aerosol": world_map(lambda lat, lon: lat + lon)})
    with pytest.warns(
        GlmcubeWarning, match="no term for the cube's raster aerosol.*land \\+ aerosol"
    ):
        make_plan(cube, FitOptions())


@pytest.mark.parametrize("options", [{}, {"model": 6}, {"sources": "slow"}])
def test_an_era_is_a_term_and_a_slice(options):
    events = scattered(4000)
    later = events["time"] >= "2020-07-02"
    events = events[~later | (events.index % 2 == 0)].drop(columns="confidence")
    cube = small_cube(events, eras="2020-07-02", showers="LEO").compute()
    counts = events.groupby(later).size()
    plain = {"bias": "era"} | ({} if "sources" in options else {"rate": "1"})
    step = glmcube.fit(cube, **plain, **options, **QUICK)["posterior"]["multiplier"]
    assert step.sel(covariate="era[2020-07-02]").median() == pytest.approx(
        counts[True] / counts[False], rel=0.04
    )
    _, cells = make_plan(cube, FitOptions(era="2020-07-02"))
    assert cells["count"].sum() == counts[True]
    with pytest.raises(InputError, match="no era '2020-07-03'.*2020-07-02"):
        make_plan(cube, FitOptions(era="2020-07-03"))


WARM = """
import sys, warnings
from numba.core import event
import glmcube

warnings.simplefilter("ignore")
cube = glmcube.open_study(sys.argv[1]).cubes["machine"].sel(seed=0)
with event.install_recorder("numba:run_pass") as compiled:
    for model in (1, 5, 10):
        posterior = glmcube.fit(cube, model, chains=2, draws=1000, tune=400)
        print(posterior["posterior"]["coefficient"].values[-1, -1].sum())
ours = [each for _, each in compiled.buffer if each.data["module"].startswith("glmcube")]
print(len(ours), "pytensor" in sys.modules)
"""


@pytest.mark.slow
def test_a_new_process_needs_neither_pymc_nor_a_compile_and_repeats_the_draws(study, results):
    done = subprocess.run([sys.executable, "-c", WARM, study], capture_output=True, text=True)
    stored = [results.posteriors[f"model{k}"]["posterior"]["coefficient"] for k in (1, 5, 10)]
    expected = [str(each.sel(seed=[0]).values[-1, -1].sum()) for each in stored]
    assert done.stdout.split() == [*expected, "0", "False"], done.stderr
