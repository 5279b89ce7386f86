import numpy as np
import pytest
import xarray as xr
from scipy import stats

import glmcube
from glmcube import GlmcubeWarning, InputError
from glmcube.posterior.compat import arviz
from glmcube.posterior.summary import seed_share


@pytest.fixture(scope="module")
def fits(results):
    return {int(name[5:]): each.compute() for name, each in results.posteriors.items()}


def normal(mean, seed=0):
    values = np.random.default_rng(seed).normal(mean, 1, (4, 20_000, len(mean)))
    return xr.DataArray(values, dims=("chain", "draw", "seed"))


def test_seeds_pool_as_a_mixture():
    draws = normal([-1, 1])
    assert glmcube.summarize(draws)["upper"] == pytest.approx(2.2845, abs=0.02)
    assert glmcube.summarize(draws, keep="seed")["upper"].values == pytest.approx(
        [0.645, 2.645], abs=0.02
    )
    assert seed_share(draws) == pytest.approx(0.5, abs=0.01)
    assert np.isnan(seed_share(normal([0])))


def test_probability_has_its_closed_form():
    found = glmcube.probability(normal([1]), normal([0], seed=1))
    assert found == pytest.approx(stats.norm.cdf(0.5**0.5), abs=0.005)


@pytest.mark.parametrize(
    ("dim", "models", "labels"),
    [
        ("threshold", [7, 1, 10], [0.25, 0.7, 0.9]),
        ("satellite", [3, 4, 1], ["G16", "G17", "G16+G17"]),
        ("catalogue", [1, 2], ["machine", "human"]),
        ("model", [6, 1], [6, 1]),
    ],
)
def test_a_list_is_labelled_by_what_it_records(fits, dim, models, labels):
    lined = glmcube.compare([fits[k] for k in models], dim)
    assert lined[dim].values.tolist() == labels
    last = lined["efficiency"].sel({dim: labels[-1]}, drop=True)
    xr.testing.assert_equal(last, fits[models[-1]]["posterior"]["efficiency"])
    assert 0 < lined["efficiency_seed_share"].sel(aoi=5).max() < 0.5


def test_what_a_posterior_lacks_is_nan_and_never_a_probability(fits):
    stereo = glmcube.compare({"a": fits[1], "b": fits[2]})["multiplier"].sel(covariate="stereo")
    assert np.isnan(glmcube.probability(stereo.sel(model="a"), stereo.sel(model="b")))
    assert np.isnan(glmcube.summarize(stereo)["median"]).values.tolist() == [True, False]


def test_the_draws_of_two_fits_are_independent(fits):
    rate = glmcube.compare([fits[1], fits[10]], "threshold")["rate"].values.reshape(2, -1)
    assert abs(np.corrcoef(rate)[0, 1]) < 0.08


def test_unequal_posteriors_are_cut_to_what_they_share(fits):
    with pytest.warns(GlmcubeWarning, match="differ in their (seeds|draws)"):
        lined = glmcube.compare({"a": fits[1].sel(seed=1), "b": fits[3].isel(draw=slice(50))})
    assert (lined.sizes["draw"], lined["seed"].item()) == (50, 1)
    apart = [fits[1].sel(seed=0), fits[1].sel(seed=1)]
    with pytest.raises(InputError, match="no seed in common"):
        glmcube.compare(dict(enumerate(apart)))
    xr.testing.assert_allclose(glmcube.compare(apart, "seed"), glmcube.compare(fits[1], "seed"))
    with pytest.raises(InputError, match="cannot be told apart by threshold"):
        glmcube.compare([fits[1], fits[3]], "threshold")


def test_loo_ranks_the_model_with_showers_first(fits):
    table = glmcube.loo([fits[1], fits[6]])
    assert table.index.tolist() == [6, 1]
    assert table.loc[1, "elpd_diff"] > 5 * table.loc[1, "diff_se"]


def test_loo_agrees_with_arviz_and_with_plain_importance_sampling(fits):
    ours = glmcube.loo([fits[6].sel(seed=1)], draws=2000).iloc[0]
    data = glmcube.to_arviz(fits[6], 1)
    theirs = arviz.loo(data)
    elpd = theirs.elpd_loo if hasattr(theirs, "elpd_loo") else theirs.elpd
    assert ours["elpd"] == pytest.approx(elpd, abs=0.2)
    assert ours["se"] == pytest.approx(theirs.se, rel=0.01)
    plain = -np.log(np.exp(-data["log_likelihood"]["count"]).mean(["chain", "draw"])).sum()
    assert ours["elpd"] == pytest.approx(float(plain), abs=0.3)


@pytest.mark.parametrize("other", [2, 3, 10])
def test_loo_refuses_other_counts(fits, other):
    with pytest.raises(InputError, match="different counts"):
        glmcube.loo([fits[1], fits[other]])
