import matplotlib.pyplot as plt
import numpy as np
import pytest

import glmcube
from glmcube.posterior.compat import arviz

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module", params=["showers", "sources"])
def posterior(request, results):
    if request.param == "showers":
        return results.posteriors["model6"].sel(seed=[1], draw=slice(None, None, 20)).compute()
    cube = results.cubes["human"].sel(seed=[1])
    bias = "poly(aoi, 2) + stereo"
    return glmcube.fit(cube, sources="slow,fast", bias=bias, chains=2, draws=50, tune=100)


def test_predicted_counts_follow_the_observed_ones_cell_by_cell(posterior):
    data = glmcube.to_arviz(posterior)
    seen, predicted = (data[group]["count"] for group in ("observed_data", "posterior_predictive"))
    stored = posterior["observed_data"]["count"].sel(seed=1).sum("source_period")
    assert (stored.sel(satellite=seen["satellite"], polygon=seen["polygon"]) == seen).all()
    mean = predicted.mean(["chain", "draw"])
    assert float(mean.sum()) == pytest.approx(float(stored.sum()), rel=0.01)
    assert np.corrcoef(mean, seen)[0, 1] > 0.5
    # They are Poisson counts, and not their means.
    assert float(predicted.var(["chain", "draw"]).sum() / mean.sum()) == pytest.approx(1, abs=0.1)


def test_arviz_draws_its_predictive_check(posterior):
    plt.switch_backend("agg")
    plot = arviz.plot_ppc if hasattr(arviz, "plot_ppc") else arviz.plot_ppc_dist
    plot(glmcube.to_arviz(posterior))
    assert len(plt.gca().lines) > 10
    plt.close("all")


def test_the_yearly_rate_is_readable_in_a_summary_and_the_hourly_one_can_still_be_read(posterior):
    data = glmcube.to_arviz(posterior)
    hourly = posterior["posterior"]["rate"].sel(seed=1)
    np.testing.assert_array_equal(data["posterior"]["rate"], hourly)
    rates = arviz.summary(data, kind="stats")["mean"].filter(like="yearly_rate[")
    assert (rates.astype(float) > 0).all()
    assert len(arviz.summary(data, var_names=["rate"], kind="stats")) == hourly.sizes["source"]
    first = hourly.isel(source=0)
    assert float(rates[f"yearly_rate[{first['source'].item()}]"]) == pytest.approx(
        float(first.mean()) * 24 * 365.25 * 1e6, rel=0.05
    )
