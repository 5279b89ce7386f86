import numpy as np
import pytest
from making import QUICK
from scipy import stats

import glmcube
from glmcube import InputError, check

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")


@pytest.fixture(scope="module")
def right(results):
    return results.posteriors["model6"].compute()


def test_predicted_counts_surround_the_observed_totals(right):
    predicted = check.predictive_counts(right, draws=400).sum(["satellite", "polygon"])
    observed = right["observed_data"]["count"].sum(["satellite", "polygon"])
    # A Poisson total, and as much again from not knowing the rate.
    np.testing.assert_allclose(predicted.mean("draw") / observed.transpose(), 1, atol=0.02)
    np.testing.assert_allclose(
        predicted.std("draw") / np.sqrt(2 * observed.transpose()), 1, atol=0.15
    )


def test_a_right_model_passes(right):
    residuals = check.residuals(right)
    assert stats.kstest(residuals["quantile"].sel(seed=0).values.ravel(), "norm").pvalue > 0.01
    assert (check.overdispersion(right)["p_value"] > 0.01).all()
    assert (check.residuals_against(right, "lon")["p_value"] > 0.01).all()


def test_doubled_counts_have_twice_the_dispersion(results):
    cube = results.cubes["machine"].sel(seed=0)
    found = check.overdispersion(glmcube.fit(cube.assign(count=2 * cube["count"]), **QUICK))
    assert found["dispersion"].item() == pytest.approx(2, abs=0.35)
    assert found["p_value"].sel(seed=0) == 0


def test_a_covariate_that_was_left_out_shows_in_the_residuals(results):
    cube = results.cubes["human"].sel(seed=0)
    posterior = glmcube.fit(cube, **QUICK)
    binned = check.residuals_against(posterior, "stereo").squeeze("seed")
    assert binned["p_value"] < 0.01
    assert binned["ratio"][-1] > binned["upper"][-1]
    assert binned["observed"].sum() == cube["count"].sum()
    own = check.residuals_against(posterior, 2 * cube["stereo"]).squeeze("seed")
    np.testing.assert_array_equal(own["observed"], binned["observed"])
    with pytest.raises(InputError, match="Did you mean 'stereo'"):
        check.residuals_against(posterior, "sterio")


def test_weights_are_one_over_the_true_bias(results, right):
    cube = results.cubes["machine"]
    frame = check.weights(cube, right)
    assert len(frame) == cube["count"].sel(seed=0).sum()
    polygon = cube["detection_polygon"].sel(seed=0).values[frame.index]
    at = cube[["aoi", "flash", "cloud", "land"]].sel(seed=0).to_dataframe(["satellite", "polygon"])
    at = at.loc[list(zip(frame["satellite"], polygon, strict=True))]
    x = at["aoi"] / 8
    bias = (
        np.exp(1.6 * x**2 - 2 * x**4)
        * 0.99 ** at["flash"]
        * 0.7 ** at["cloud"]
        * 0.85 ** at["land"]
    )
    assert np.corrcoef(frame["weight"], 1 / bias)[0, 1] > 0.85
    assert abs(np.mean((frame["weight"] - 1 / bias.to_numpy()) / frame["weight_sd"])) < 2.5


def test_weighted_counts_over_exposure_give_the_absolute_rate(results):
    cube, posterior = results.cubes["machine"].sel(seed=0), results.posteriors["model1"].sel(seed=0)
    rates = (
        check.absolute_rates(posterior).mean(["chain", "draw", "seed"]).squeeze("source").compute()
    )
    expected = (rates.interp(latitude=cube["lat"].compute()) * cube["exposure"]).sum()
    assert check.weights(cube, posterior)["weight"].sum() == pytest.approx(
        float(expected), rel=0.02
    )


def test_weights_follow_the_posteriors_threshold_and_refuse_another_cube(results):
    frame = check.weights(results.cubes["machine"], results.posteriors["model10"])
    assert frame["confidence"].min() >= 0.9
    assert set(
        check.weights(results.cubes["machine"], results.posteriors["model4"])["satellite"]
    ) == {"G17"}
    with pytest.raises(InputError, match="another cube"):
        check.weights(results.cubes["human"], results.posteriors["model1"])
