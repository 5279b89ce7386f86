import bambi as bmb
import numpy as np
import pymc as pm
import pytensor
import pytest
from making import QUICK
from pytensor.link.numba.cache import NumbaPyTensorCacheLocator

import glmcube
from glmcube.models.bambi import density, other_priors
from glmcube.models.bambi.engine import make_bambi_model, translated
from glmcube.models.bambi.priors import site_of
from glmcube.models.bambi.translation import in_python
from glmcube.models.options import FitOptions
from glmcube.models.plan import make_plan
from glmcube.models.seed import prepare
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
    with in_python():
        theirs = backend["mu"].eval(values, on_unused_input="ignore")
    # Bambi's intercept is at the centre of the predictors, so it alone may differ.
    ratio = fit.mean()[0].ravel() / theirs
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-9)
    assert fit.mean().sum() / 2 == pytest.approx(int(cube["count"].sum()), rel=0.1)


def table(dist, **parameters):
    return {"dist": dist} | parameters


def grouped(sigma, mu=0):
    return bmb.Prior("Normal", mu=mu, sigma=sigma)


def design_of(cube, **options):
    plan, cells = make_plan(cube, FitOptions(**options))
    _, rows, design = prepare(plan, cells.isel(seed=0))
    return design, rows


NAMED = {
    "Intercept": table("StudentT", nu=3, mu=0.2, sigma=2),
    "land": table("Cauchy", alpha=-0.1, beta=0.7),
    "cloud": table("Laplace", mu=0.3, b=2),
    "stereo": table("Uniform", lower=-2, upper=1),
    "poly(lat, 2)": table("TruncatedNormal", mu=[0.1, 0.2], sigma=2, lower=-1),
    "poly(aoi, 2)": table("TruncatedNormal", sigma=[1, 3], lower=-1, upper=[2, 3]),
    "land:cloud": table("Exponential", lam=3),
    "land:stereo": table("Gamma", alpha=2, beta=5),
    "cloud:stereo": table("Gamma", mu=0.3, sigma=0.2),
    "I(land ** 2)": table("InverseGamma", mu=0.3, sigma=0.2),
    "I(cloud ** 2)": table("LogNormal", mu=-1, sigma=0.5),
    "I(land ** 3)": table("HalfStudentT", nu=4, sigma=0.3),
    "I(cloud ** 3)": table("HalfCauchy", beta=0.3),
    "alpha": table("InverseGamma", alpha=3, beta=20),
}
OTHERS = {
    "formula": "land + cloud + poly(lat, 3) + (1|satellite) + stereo",
    "priors": {
        "land": bmb.Prior("Logistic", mu=0, s=2),
        "stereo": bmb.Prior("Horseshoe"),
        "poly(lat, 3)": bmb.Prior("ZeroSumNormal", sigma=2),
        "1|satellite": grouped(bmb.Prior("HalfNormal", tau=4)),
    },
}
CASES = {
    "Bambi's priors": {"formula": "bs(lat, df=4) + land + satellite + (land|satellite)"},
    "groups of several columns": OPTIONS,
    "every prior with a name": {
        "formula": " + ".join(list(NAMED)[1:-1]),
        "family": "negativebinomial",
        "priors": NAMED,
    },
    "nothing to whiten": {
        "formula": "land",
        "priors": dict.fromkeys(["Intercept", "land"], table("Uniform")),
    },
    "other priors": OTHERS,
}


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_density_and_gradient_are_those_of_the_bambi_model(cube, case):
    design, rows = design_of(cube, **CASES[case])
    ours = translated(design, rows)[0]
    assert bool(ours.data[0].others) == (case == "other priors")
    with in_python():
        model = make_bambi_model(design, rows).backend.model
        first = model.initial_point(0)
        named = model.replace_rvs_by_values([model[name] for name in ours.sizes])
        theirs = model.compile_fn([model.logp(), *named], inputs=model.value_vars, point_fn=False)
    shapes = [first[value.name].shape for value in model.value_vars]
    gradient, steps = np.empty_like(ours.start), 1e-5 * np.eye(len(ours.start))

    def original(points):
        return density.unwhitened(np.atleast_2d(points), *ours.data[:2])[0]

    def at(point):
        return density.log_density(point, gradient, ours.data)

    gaps = []
    for x in ours.start + np.random.default_rng(0).normal(0, 0.5, (4, len(steps))):
        parts = np.split(original(x)[0], np.cumsum([np.prod(shape, dtype=int) for shape in shapes]))
        logp, *values = theirs(
            *(part.reshape(shape) for part, shape in zip(parts, shapes, strict=False))
        )
        slopes = (original(x + steps) - original(x - steps)) / 2e-5
        gaps.append(at(x) - logp - np.linalg.slogdet(slopes)[1])
        for found, value in zip(ours.results(x).values(), values, strict=True):
            np.testing.assert_allclose(found, np.ravel(value), rtol=1e-12)
    assert np.ptp(gaps) < 1e-6
    numerical = [(at(x + step) - at(x - step)) / 2e-5 for step in steps]
    at(x)
    np.testing.assert_allclose(gradient, numerical, rtol=1e-6, atol=1e-5)


def test_other_priors_are_compiled_once_for_all_seeds_and_thresholds(cube, results):
    first = translated(*design_of(cube, **OTHERS))[0].data[0].others
    count = len(other_priors._compiled)
    other = results.cubes["machine"].sel(seed=1)
    posterior = glmcube.fit(other, min_confidence=0.9, **OTHERS, **QUICK)
    assert first and len(other_priors._compiled) == count
    lat = [f"poly(lat, 3)[{k}]" for k in range(3)]
    total = posterior["posterior"]["coefficient"].sel(term=lat).sum("term")
    np.testing.assert_allclose(total, 0, atol=1e-12)


@pytest.mark.parametrize(
    "more", [{"default_transform": None}, {"initval": 2}, {"dist": pm.HalfCauchy}, {"tau": 4}]
)
def test_a_named_prior_with_anything_more_is_left_to_pymc(more):
    assert site_of(bmb.Prior("HalfNormal"), "land") is not None
    assert site_of(bmb.Prior("HalfNormal", **more), "land") is None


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
