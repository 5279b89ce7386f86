import bambi as bmb
import numpy as np
import pymc as pm
import pytensor
import pytest
from making import QUICK, assembled, scattered, small_cube
from pytensor.link.numba.cache import NumbaPyTensorCacheLocator

import glmcube
from glmcube.models.from_bambi import in_python, kernel_has
from glmcube.models.kernel.coordinates import FastModel
from glmcube.models.model import Intensity
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan
from glmcube.models.preparing import prepare
from glmcube.models.stored import fitted_seeds
from glmcube.models.to_pymc import to_pymc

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


@pytest.fixture(autouse=True)
def the_cache_that_pytensor_shares_between_processes_is_never_used(monkeypatch):
    """A spoilt entry there would fail every later fit, and ours could spoil the user's."""
    opened, flags = [], (pytensor.config.mode, pytensor.config.numba__cache)
    monkeypatch.setattr(NumbaPyTensorCacheLocator, "__init__", lambda *each: opened.append(each))
    yield
    assert not opened
    assert (pytensor.config.mode, pytensor.config.numba__cache) == flags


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


def test_the_search_for_the_mode_does_not_depend_on_rounding(cube):
    peaks = []
    for k in range(12):
        nudged = cube.assign(exposure=cube["exposure"] * (1 + k * 1e-9))
        plan, cells = make_plan(nudged, FitOptions(**OPTIONS))
        fast = FastModel(prepare(plan, cells.isel(seed=0))[1])
        peaks.append(fast.log_density(fast.start)[0])
    assert np.ptp(peaks) < 1


def test_the_users_priors_hold(posterior):
    multiplier = posterior["posterior"]["multiplier"]
    np.testing.assert_allclose(multiplier.sel(covariate="land"), np.exp(-0.5), rtol=0.01)
    assert multiplier.sel(covariate="cloud").max() <= 1


def test_our_expected_counts_and_likelihood_are_those_of_the_bambi_model(cube, posterior):
    model = glmcube.bambi_model(cube, **OPTIONS)
    assert isinstance(model, bmb.Model)
    mean = Intensity(*next(fitted_seeds(posterior, 2)).model()).expected()
    coefficient = posterior["posterior"]["coefficient"][0, 0, 0].to_series()
    backend = model.backend.model
    values = {
        backend["alpha"]: posterior["posterior"]["alpha"][0, 0, 0].item(),
        backend["Intercept"]: 0.0,
    }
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
    with in_python():
        theirs = backend["mu"].eval(values, on_unused_input="ignore")
    # Bambi's intercept is at the centre of the predictors, so it alone may differ.
    ratio = mean[0].ravel() / theirs
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-9)
    assert mean.sum() / 2 == pytest.approx(int(cube["count"].sum()), rel=0.1)


def table(dist, **parameters):
    return {"dist": dist} | parameters


def test_a_fit_says_when_an_option_changes_its_default_priors(cube):
    brief = {"bias": "land + (1|satellite)", "rate": "lat", "draws": 10, "tune": 10}
    with pytest.warns(glmcube.GlmcubeWarning, match="With a group term, the terms get Bambi's"):
        changed = glmcube.fit(cube, **brief)
    kept = glmcube.fit(cube, engine="horseshoe", **brief)
    assert [each.attrs["default_priors"] for each in (changed, kept)] == ["bambi", "horseshoe"]
    assert not kept.attrs["notes"]
    assert kept["posterior"]["shrunk_term"].values.tolist() == ["land", "lat"]
    assert kept["posterior"]["prior_parameter"].values.tolist() == ["1|satellite_sigma"]


@pytest.mark.parametrize("name", ["alpha", "mu", "z", "log_exposure"])
@pytest.mark.parametrize(
    "options", [{}, {"family": "negativebinomial"}, {"engine": "horseshoe"}], ids=str
)
def test_a_covariate_can_have_the_name_of_a_parameter(cube, name, options):
    def density(name, with_prior):
        own = cube.assign({name: cube["land"]})
        priors = {name: table("Normal", mu=0.3, sigma=0.1)} if with_prior else None
        model = assembled(
            own, formula=f"{name} + ({name}|satellite)", priors=priors, **options
        ).model
        with in_python():
            assert len(to_pymc(model)[0].free_RVs) == 6 + len(model.scalars)
        fast = FastModel(model)
        return fast.log_density(fast.start + 0.1)[0]

    if name == "alpha" and "family" in options:
        with pytest.raises(glmcube.InputError, match="both a variable and a parameter"):
            density(name, with_prior=True)
        assert density(name, with_prior=False) == density("plain", with_prior=False)
    else:
        assert density(name, with_prior=True) == density("plain", with_prior=True)


def test_a_sum_of_sources_is_no_bambi_model(results):
    for options in ({"sources": "slow,fast"}, {"model": 6}):
        with pytest.raises(glmcube.InputError, match="add up.*pymc_model takes the same"):
            glmcube.bambi_model(results.cubes["machine"], **options)


@pytest.mark.slow
def test_what_the_kernel_lacks_is_sampled_by_pymc_and_a_gaussian_process_bends(caplog):
    events = scattered(9000).drop(columns="confidence")
    wave = np.exp(np.sin(events["lat"] / 9) - 1)
    cube = small_cube(events[np.random.default_rng(0).random(len(events)) < wave], polygons=100)
    cube = cube.where((abs(cube["lat"]) < 36) & (abs(cube["lon"] - cube["satellite_lon"]) < 36))
    priors = {"land": bmb.Prior("Logistic", mu=0, s=0.001)}
    posterior = glmcube.fit(cube, formula="hsgp(lat, m=10, c=2) + land", priors=priors, **QUICK)
    assert "With hsgp(), PyMC samples this fit. That is slower" in caplog.text
    draws = posterior["posterior"]
    flux = draws["flux"].sel(latitude=[-28, -14, 14, 28]).median(["chain", "draw"]).squeeze()
    np.testing.assert_allclose(flux, np.exp(np.sin(flux["latitude"] / 9)), rtol=0.2)
    np.testing.assert_allclose(draws["multiplier"], 1, atol=0.02)
    assert [name[-5:] for name in draws["prior_parameter"].values] == ["sigma", ")_ell"]
    assert glmcube.check.overdispersion(posterior)["p_value"] > 0.01


@pytest.mark.parametrize(
    "more", [{"default_transform": None}, {"initval": 2}, {"dist": pm.HalfCauchy}, {"tau": 4}]
)
def test_a_named_prior_with_anything_more_is_left_to_pymc(more):
    assert kernel_has(bmb.Prior("HalfNormal"), "land")
    assert not kernel_has(bmb.Prior("HalfNormal", **more), "land")


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (table("Normal", sigma=-1), "for land is no distribution"),
        (table("Uniform", lower=1, upper=0), "for land is no distribution"),
        (table("StudentT", nu=0), "for land is no distribution"),
        (table("Gamma", alpha=-1, beta=1), "for land is no distribution"),
        (table("Exponential", lam=0), "for land is no distribution"),
        (table("Normal", sigma=[1, 2, 3]), "land"),
        (table("Normal", tau=1), "Normal has no 'tau'"),
    ],
)
def test_an_impossible_prior_is_refused(cube, prior, message):
    with pytest.raises(glmcube.InputError, match=message):
        glmcube.fit(cube, formula="land", priors={"land": prior})


def test_loo_works_after_nutpie_and_prefers_the_right_model(cube, posterior):
    table = glmcube.loo({"plain": glmcube.fit(cube, **QUICK), "levels": posterior})
    assert table.index.tolist() == ["levels", "plain"]
    assert table.loc["plain", "elpd_diff"] > 4 * table.loc["plain", "diff_se"]
