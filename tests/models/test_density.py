"""The fast coordinates against the textbook model, written out here with SciPy."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import glmcube
from glmcube.models.bambi.translation import in_python
from glmcube.models.horseshoe import model as horseshoe
from glmcube.models.horseshoe.in_pymc import textbook_model
from glmcube.models.poisson import kernels
from glmcube.models.poisson.likelihood import PoissonData

# Sources, and how many of them have a free shape.
MODELS = {"one source": (1, 1), "free showers": (3, 3), "known showers": (3, 1)}


def made_up(sources, free, rows=300):
    rng = np.random.default_rng(sources + free)
    active = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]])[:, :sources]
    shape = np.where(np.arange(sources) < free, 1, rng.uniform(-0.5, 2, (rows, sources)).clip(0))
    exposure = rng.uniform(0.1, 1, (rows, 4, 1)) * active * shape[:, None]
    count = rng.poisson(exposure.sum(axis=2)).astype(float)
    return PoissonData(
        count, exposure, rng.normal(size=(rows, 5)), rng.normal(size=(rows, 3)), free
    )


def textbook_likelihood(data, theta):
    intercepts, bias, rates = np.split(theta, [data.sources, data.sources + data.bias.shape[1]])
    shapes = [data.rate @ alpha for alpha in rates.reshape(data.free, -1)]
    shapes += [np.zeros(len(data.rate))] * (data.sources - data.free)
    mean = sum(
        data.exposure[:, :, s] * np.exp(intercepts[s] + shapes[s] + data.bias @ bias)[:, None]
        for s in range(data.sources)
    )
    return stats.poisson.logpmf(data.count, mean).sum()


def textbook_density(data, point):
    """The centred model's log density of (log τ, log c², log λ, θ)."""
    logs, theta, first = point[: -data.size], point[-data.size :], data.sources
    (tau, slab), local = np.exp(logs[:2]), np.exp(logs[2:])
    scale = np.sqrt(tau**2 * slab * local**2 / (slab + tau**2 * local**2))
    known = theta[data.free : first]
    return (
        stats.halfcauchy.logpdf(tau)
        + np.sum(stats.t.logpdf(local, 2) + np.log(2))
        + stats.invgamma.logpdf(slab, 1)
        + logs.sum()
        + stats.cauchy.logpdf(theta[: data.free], scale=0.5).sum()
        + np.sum(stats.halfcauchy.logpdf(np.exp(known), scale=0.5) + known)
        + stats.norm.logpdf(theta[first:], scale=scale).sum()
        + textbook_likelihood(data, theta)
    )


def jacobian(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in steps])


@pytest.mark.parametrize("name", MODELS)
def test_the_fast_coordinates_give_the_textbook_density_and_its_gradient(name):
    data = made_up(*MODELS[name])
    arrays = horseshoe.density_data(data)
    gradient = np.empty(2 + 2 * data.size - data.sources)

    def density(point):
        return horseshoe.log_density(point, gradient, arrays)

    def to_textbook(point):
        *scales, theta = horseshoe.parameters(point, arrays).values()
        return np.hstack([*map(np.log, scales), theta])

    gaps = []
    for point in np.random.default_rng(0).normal(0, 1, (4, len(gradient))):
        log_jacobian = np.linalg.slogdet(jacobian(to_textbook, point))[1]
        gaps.append(density(point) - textbook_density(data, to_textbook(point)) - log_jacobian)
    # Equal up to one constant, the terms of the likelihood that hold no parameter.
    assert np.ptp(gaps) < 1e-6
    numerical = jacobian(density, point)
    density(point)
    np.testing.assert_allclose(gradient, numerical, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(("name", "weight"), list(zip(MODELS, [1, 1, 0.7], strict=True)))
def test_the_pymc_model_has_the_same_density_and_gradient(name, weight):
    data = made_up(*MODELS[name])
    data = replace(data, count=data.count * weight, exposure=data.exposure * weight)
    data.count[0, 1] = data.exposure[0, 1] = 0
    arrays, first = horseshoe.density_data(data), data.sources
    with in_python():
        model = textbook_model(data, list("abc"[:first]), list(range(data.size - first)))
        theirs = model.compile_fn([model.logp(), model.dlogp()])

    def to_pymc(point):
        tau, slab, local, theta = horseshoe.parameters(point, arrays).values()
        z = theta[first:] * np.sqrt(1 / (tau * local) ** 2 + 1 / slab)
        return np.hstack([np.log(tau), np.log(slab), np.log(local), z, theta[:first]])

    def log_jacobian(point):
        return np.linalg.slogdet(jacobian(to_pymc, point, 1e-4))[1]

    gaps, gradient = [], np.empty(2 + 2 * data.size - first)
    for point in np.random.default_rng(0).normal(0, 1, (3, len(gradient))):
        ends = np.cumsum([1, 1, data.size - first, data.size - first, data.free])
        tau, slab, *rest = np.split(to_pymc(point), ends)
        names = (value.name for value in model.value_vars)
        logp, slopes = theirs(dict(zip(names, [tau[0], slab[0], *rest], strict=False)))
        gaps.append(horseshoe.log_density(point, gradient, arrays) - logp - log_jacobian(point))
    assert np.ptp(gaps) < 1e-6
    way = np.random.default_rng(1).normal(size=len(point)) * 1e-4
    along = slopes @ (to_pymc(point + way) - to_pymc(point - way))
    along += log_jacobian(point + way) - log_jacobian(point - way)
    assert 2 * gradient @ way == pytest.approx(along, rel=1e-5)


def test_the_pymc_model_can_be_extended_and_sampled_and_has_the_posteriors_coefficients(results):
    posterior = results.posteriors["model1"].sel(seed=0)
    with in_python(), glmcube.pymc_model(results.cubes["machine"], 1, pairs="twice") as model:
        pm.Deterministic("total", model["count"].owner.inputs[-1].sum())
        quick = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        trace = pm.sample(2, tune=0, step=pm.NUTS(max_treedepth=2), random_seed=0, **quick)
    draws, data = trace["posterior"], posterior["constant_data"]
    rate = np.exp(data["design"].dot(draws["coefficient"]))
    total = (rate * data["exposure"]).sum(data["exposure"].dims).transpose("chain", "draw")
    np.testing.assert_allclose(draws["total"], total, rtol=1e-6)


def test_weighted_counts_need_not_be_whole():
    data = made_up(3, 1)
    half = replace(data, count=data.count / 2, exposure=data.exposure / 2)
    thetas = np.random.default_rng(0).normal(0, 0.2, (2, data.size))
    ours = [half.log_likelihood(theta)[0] for theta in thetas]
    theirs = [textbook_likelihood(data, theta) / 2 for theta in thetas]
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), rtol=1e-10)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("others", [0, 3, 5])
def test_polynomials_take_the_short_cut_and_give_the_textbook_likelihood(name, others):
    data, rng = made_up(*MODELS[name]), np.random.default_rng(1)
    angle, lat = (rng.uniform(*ends, (300, 1)) ** np.arange(1, 7) for ends in ((0, 8), (-55, 55)))
    bias = np.hstack([angle, data.bias[:, :others]])
    data = replace(data, bias=stats.zscore(bias), rate=stats.zscore(lat))
    assert data.arrays["layout"][-2:].tolist() == [6, 6]
    thetas = rng.normal(0, 0.2, (3, data.size))
    gaps = [data.log_likelihood(theta)[0] - textbook_likelihood(data, theta) for theta in thetas]
    assert np.ptp(gaps) < 1e-8
    numerical = jacobian(lambda theta: textbook_likelihood(data, theta), thetas[0])
    np.testing.assert_allclose(data.log_likelihood(thetas[0])[1], numerical, rtol=1e-6, atol=1e-5)
    nearly = replace(data, rate=data.rate + rng.normal(0, 1e-9, data.rate.shape))
    assert nearly.arrays["layout"][-1] == 0


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_does_not_depend_on_where_its_arrays_lie(name):
    data, rng, held, results = made_up(*MODELS[name]), np.random.default_rng(0), [], set()
    theta = rng.normal(0, 0.1, data.size)
    for _ in range(5000):
        held += [np.empty(rng.integers(1, 40)), data.log_likelihood(theta.copy())]
        results.add(np.hstack(held[-1]).tobytes())
        held.pop(rng.integers(len(held)))
    assert len(results) == 1


def test_a_source_that_is_off_adds_exactly_nothing():
    data = made_up(3, 3)
    off = PoissonData(data.count[:, :2], data.exposure[:, :2], data.bias, data.rate, 3)
    theta = np.full(off.size, 0.1)
    changed = theta.copy()
    changed[[2, -1, -2, -3]] = 5.0
    assert off.log_likelihood(changed)[0] == off.log_likelihood(theta)[0]


def test_the_information_of_one_source_is_minus_the_hessian():
    data = made_up(1, 1)
    theta = np.full(data.size, 0.05)
    numerical = jacobian(lambda theta: data.log_likelihood(theta)[1], theta)
    np.testing.assert_allclose(data.near(theta)[2], -numerical, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(data.near(theta)[1], data.log_likelihood(theta)[1], rtol=1e-9)


def test_the_vectorised_exp_is_exact_to_rounding():
    x = np.concatenate([np.linspace(-700, 700, 200_001), np.linspace(-1, 1, 100_001)])
    found = x.copy()
    kernels.exp_in_place(found)
    np.testing.assert_allclose(found, np.exp(x), rtol=2 * np.finfo(float).eps)
    beyond = np.array([np.nan, np.inf, -np.inf])
    kernels.exp_in_place(beyond)
    np.testing.assert_allclose(beyond, [np.nan, np.exp(700), np.exp(-700)])


@pytest.mark.parametrize(
    ("ours", "numpys"), [(kernels.log_in_place, np.log), (kernels.log1p_in_place, np.log1p)]
)
def test_the_vectorised_logs_are_exact_to_rounding(ours, numpys):
    x = np.concatenate([np.geomspace(1e-307, 1e308, 200_001), np.linspace(0.01, 3, 100_001)])
    found = x.copy()
    ours(found)
    np.testing.assert_allclose(found, numpys(x), rtol=3 * np.finfo(float).eps)
