"""Effective samples per CPU second: the fast coordinates against the textbook horseshoe.

Every sampler gets the same data, chains, tuning and draws. Time covers tuning and sampling, and
leaves compiling out. The ESS is the least bulk ESS of the coefficients and the prior's scales.
The baselines start with zero coefficients: from random ones, their chains can stick for good.
"""

import os
import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats
from common import demo_cube, row

from glmcube.models import sampler
from glmcube.models.horseshoe.engine import poisson_data
from glmcube.models.horseshoe.model import sample_horseshoe
from glmcube.models.options import FitOptions
from glmcube.models.plan import make_plan
from glmcube.models.seed import prepare, target_accept

CHAINS = 2
# Tuning steps and draws. The baselines of sums of sources take minutes even with fewer.
LENGTHS = {1: (400, 1000), 5: (200, 300), 6: (200, 300)}
NAMES = ("theta", "global_scale", "local_scale", "slab_variance")
TARGETS = {1: 150, 5: 30, 6: 30}
# Threads that wait by spinning would count against NumPyro.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")


def textbook_model(data):
    """The non-centred regularised horseshoe of Piironen and Vehtari 2017, appendix C.1."""
    shrunk, rates = data.size - data.sources, data.rate.shape[1]
    with pm.Model() as model:
        tau = pm.HalfCauchy("global_scale", 1.0)
        local = pm.HalfStudentT("local_scale", nu=2.0, sigma=1.0, shape=shrunk)
        slab = pm.InverseGamma("slab_variance", 1.0, 1.0)
        z = pm.Normal("z", shape=shrunk)
        slopes = z * tau * local * pt.sqrt(slab / (slab + (tau * local) ** 2))
        intercepts = pm.Cauchy("free", 0.0, 0.5, shape=data.free)
        if known := data.sources - data.free:
            intercepts = pt.concatenate(
                [intercepts, pt.log(pm.HalfCauchy("known", 0.5, shape=known))]
            )
        pm.Deterministic("theta", pt.concatenate([intercepts, slopes]))
        if data.sources == 1:
            # With one source, the periods are pooled, as they are in ours.
            count, exposure = data.count.sum(axis=1), data.exposure.sum(axis=(1, 2))
            mean = exposure * pt.exp(intercepts[0] + np.hstack([data.bias, data.rate]) @ slopes)
        else:
            first, count, mean = data.bias.shape[1], data.count, 0.0
            bias = data.bias @ slopes[:first]
            for s in range(data.sources):
                own = data.rate @ slopes[first + s * rates :][:rates] if s < data.free else 0.0
                mean += data.exposure[:, :, s] * pt.exp(intercepts[s] + bias + own)[:, None]
            # A cell with no exposure has a mean of zero, where JAX's gradient is NaN.
            # A mean of one there adds only a constant.
            unseen = data.exposure.sum(axis=2) == 0
            mean += unseen.astype(float)
        pm.Poisson("count", mean, observed=count)
    return model


def score(draws, seconds, steps, divergences):
    columns = np.concatenate(
        [np.reshape(draws[k], (CHAINS, np.size(steps) // CHAINS, -1)) for k in NAMES], axis=-1
    )
    ess = array_stats.ess(np.moveaxis(columns, -1, 0), method="bulk").min()
    text = f"{ess / seconds:.3g}/s ({np.mean(steps):.0f} steps, {np.sum(divergences)} divergent)"
    return ess / seconds, text


def under_nutpie(sample, tune, draws):
    sample(chains=1, tune=5, draws=5)
    start = time.process_time()
    found = sample(chains=CHAINS, tune=tune, draws=draws, cores=1, seed=1)
    seconds, statistics = time.process_time() - start, found.statistics
    values = {name: found.variables[name].values for name in NAMES}
    return score(values, seconds, statistics["n_steps"].values, statistics["diverging"].values)


def under_numpyro(model, tune, draws):
    import jax
    from numpyro.infer.hmc import hmc
    from pymc.sampling.jax import get_jaxified_graph, get_jaxified_logp

    density = get_jaxified_logp(model)
    begin, step = hmc(lambda point: -density(point))
    step = jax.jit(step)
    outputs = model.replace_rvs_by_values([model[name] for name in NAMES])
    expand = jax.vmap(get_jaxified_graph(model.value_vars, outputs))
    first = [model.initial_point(0)[value.name] for value in model.value_vars]
    seconds, kept = 0.0, []
    for chain in range(CHAINS):
        rng = np.random.default_rng(chain)
        point = [
            value + rng.uniform(-1, 1, value.shape) * (variable.name != "z")
            for variable, value in zip(model.value_vars, first, strict=True)
        ]
        state = begin(point, tune, trajectory_length=None, rng_key=jax.random.PRNGKey(chain))
        jax.block_until_ready(step(step(state)))
        start = time.process_time()
        for number in range(tune + draws):
            state = jax.block_until_ready(step(state))
            if number >= tune:
                kept.append(state)
        seconds += time.process_time() - start
    points = [np.array(values) for values in zip(*(state.z for state in kept), strict=True)]
    values = dict(zip(NAMES, map(np.asarray, expand(*points)), strict=True))
    steps, diverging = np.array([(int(s.num_steps), int(s.diverging)) for s in kept]).T
    return score(values, seconds, steps, diverging)


def compare(number, cube):
    plan, cells = make_plan(cube, FitOptions(model=number))
    cells, rows, design = prepare(plan, cells.isel(seed=0))
    data = poisson_data(design, rows, list(cells["source_period"].values))
    accept, lengths = target_accept(design), LENGTHS[number]
    ours = under_nutpie(
        lambda **options: sample_horseshoe(data, target_accept=accept, **options), *lengths
    )
    model = textbook_model(data)
    with sampler.compiling(("textbook", number)):
        compiled = nutpie.compile_pymc_model(model, jitter_rvs=set(model.free_RVs) - {model["z"]})
    # The baselines keep their samplers' default of 0.8, which takes the fewest steps.
    by_nutpie = under_nutpie(lambda **options: sampler.sample(compiled, **options), *lengths)
    by_numpyro = under_numpyro(model, *lengths)
    ratio = ours[0] / max(by_nutpie[0], by_numpyro[0])
    return row(
        f"Model {number}: least bulk ESS per CPU second",
        f"{ratio:.0f}× the better baseline. Ours {ours[1]}; textbook under nutpie {by_nutpie[1]}, "
        f"under NumPyro {by_numpyro[1]}",
        f"{TARGETS[number]}×",
        ratio >= TARGETS[number],
    )


def measure():
    cube = demo_cube().compute()
    return (compare(number, cube) for number in TARGETS)
