import bambi as bmb
import numpy as np
import pytest
from making import QUICK

import glmcube
from glmcube.models import sampler
from glmcube.models.bambi.coordinates import in_fast_coordinates
from glmcube.posterior.prediction import seed_fits

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
FORMULA = (
    "poly(lat, 3, raw=True) + bs(aoi, df=3):satellite + land + cloud + (poly(flash, 2)|satellite)"
)
OPTIONS = {
    "formula": FORMULA,
    "family": "negativebinomial",
    "priors": {
        "land": bmb.Prior("Normal", mu=-0.5, sigma=0.001),
        "cloud": {"dist": "TruncatedNormal", "mu": 0, "sigma": 1, "upper": 0},
    },
}


@pytest.fixture(scope="module")
def cube(results):
    cube = results.cubes["machine"].sel(seed=0, source_period="background").compute()
    # G17's counts tripled: a known level per satellite, and three times the Poisson variance.
    return cube.assign(count=cube["count"] * (1 + 2 * (cube["satellite"] == "G17")))


@pytest.fixture(scope="module")
def posterior(cube):
    return glmcube.fit(cube, **OPTIONS, **QUICK)


def test_any_formula_gives_the_same_layout_and_recovers_a_known_level(posterior, results):
    draws, preset = posterior["posterior"], results.posteriors["model1"]["posterior"]
    assert posterior.attrs["engine"] == "bambi"
    for name in ("flux", "flux_folded", "efficiency", "multiplier", "rate", "coefficient"):
        assert draws[name].dims == preset[name].dims
    assert glmcube.check.convergence(posterior)["r_hat"] < 1.1
    level = (draws["rate_by_satellite"] * draws["efficiency_by_satellite"].sel(aoi=5)).squeeze()
    ratio = glmcube.summarize(level.sel(satellite="G17") / level.sel(satellite="G16"), 0.99)
    assert 2 < ratio["lower"] < 3 < ratio["upper"] < 4.5
    assert draws["alpha"].median() < 30


def test_the_users_priors_hold(posterior):
    multiplier = posterior["posterior"]["multiplier"]
    np.testing.assert_allclose(multiplier.sel(covariate="land"), np.exp(-0.5), rtol=0.01)
    assert multiplier.sel(covariate="cloud").max() <= 1


def test_our_expected_counts_and_likelihood_are_those_of_the_bambi_model(cube, posterior):
    model = glmcube.bambi_model(cube, **OPTIONS)
    assert isinstance(model, bmb.Model)
    fit = next(seed_fits(posterior, 2))
    coefficient = posterior["posterior"]["coefficient"][0, 0, 0].to_series()
    backend = model.backend.model
    values = {backend["alpha"]: fit.alpha[0], backend["Intercept"]: 0.0}
    for variable in (*backend.free_RVs, *backend.deterministics):
        name = variable.name.replace(";", ",")
        expression, bar, _ = name.partition("|")
        labels = [
            label for label in coefficient.index if label == name or label.startswith(name + "[")
        ]
        if bar and not name.endswith(("_sigma", "_offset")):
            labels = [k for k in coefficient.index if k.startswith(expression) and "|" in k]
        elif ":" in name:
            labels = [label for label in coefficient.index if ":" in label]
        if labels and name != "Intercept":
            shape = [
                len(backend.coords[dim])
                for dim in backend.named_vars_to_dims.get(variable.name, ())
            ]
            values[variable] = coefficient[labels].to_numpy().reshape(shape)
    with sampler.compiling("in Python alone"):
        theirs = backend["mu"].eval(values, on_unused_input="ignore")
    # Bambi's intercept is at the centre of the predictors, so it alone may differ.
    ratio = fit.mean()[0].ravel() / theirs
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-9)
    assert fit.mean().sum() / 2 == pytest.approx(int(cube["count"].sum()), rel=0.1)


def test_the_fast_coordinates_keep_the_bambi_density(cube):
    model = glmcube.bambi_model(cube, formula="land + (1|satellite)")
    backend, data = model.backend.model, model.data
    columns = {
        "Intercept": np.ones((len(data), 1)),
        "land": data[["land"]].to_numpy() - data["land"].mean(),
        "1|satellite": np.eye(2)[data["satellite"].cat.codes],
    }
    names = ["1|satellite_sigma", "Intercept", "land", "1|satellite_offset", "1|satellite"]
    arrays = data["count"].to_numpy(float), np.exp(data["log_exposure"].to_numpy())
    with sampler.compiling("in Python alone"):
        fast = in_fast_coordinates(backend, columns, *arrays, names)
        results = fast.replace_rvs_by_values([fast[f"result_{k}"] for k in range(4)])
        results, ours = (
            fast.compile_fn(outputs, inputs=fast.value_vars, point_fn=False)
            for outputs in (results, fast.logp())
        )
        theirs = backend.compile_logp()

    def original(point):
        sigma, *rest = results(point[0], point[1:])
        return np.hstack([np.log(sigma), *rest])

    gaps = []
    for point in np.random.default_rng(0).normal(size=(4, 5)):
        x = original(point)
        at = {"1|satellite_sigma_log__": x[0], "Intercept": x[1], "land": x[2], names[3]: x[3:]}
        slopes = [(original(point + d) - original(point - d)) / 2e-5 for d in 1e-5 * np.eye(5)]
        gaps.append(ours(point[0], point[1:]) - theirs(at) - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-6


def test_loo_works_after_nutpie_and_prefers_the_right_model(cube, posterior):
    table = glmcube.loo({"plain": glmcube.fit(cube, **QUICK), "levels": posterior})
    assert table.index.tolist() == ["levels", "plain"]
    assert table.loc["plain", "elpd_diff"] > 4 * table.loc["plain", "diff_se"]
