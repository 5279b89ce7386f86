"""Effective samples per CPU second: the fast coordinates against the textbook horseshoe.

Every sampler gets the same data, chains, tuning and draws. Time covers tuning and sampling, and for
glmcube the expansion too. It leaves compiling out. The ESS is the least bulk ESS of the
coefficients and the prior's scales. glmcube runs five times, and each slow baseline once.
The baselines start with zero coefficients: from random ones, their chains can stick for good.
"""

import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import nutpie
import pytensor
from arviz_stats.base import array_stats
from common import best_of, demo_cube, row

import glmcube
from glmcube.base.sampler import one_blas_thread
from glmcube.models.from_bambi import in_python
from glmcube.models.kernel.coordinates import FastModel
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan
from glmcube.models.preparing import prepare
from glmcube.models.results import target_accept
from glmcube.models.sampling import sample_by_kernel

CHAINS, RUNS = 2, 5
# Tuning steps and draws. The baselines of sums of sources take minutes even with fewer.
LENGTHS = {1: (400, 1000), 5: (200, 300), 6: (200, 300)}
NAMES = ("theta", "global_scale", "local_scale", "slab_variance")
TARGETS = {1: 200, 5: 30, 6: 30}
# Threads that wait by spinning would count against NumPyro.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")


def score(draws, seconds, steps, divergences):
    steps, divergences = np.asarray(steps), np.asarray(divergences)
    shape = CHAINS, steps.size // CHAINS, -1
    columns = np.concatenate([np.asarray(draws[k]).reshape(shape) for k in NAMES], axis=-1)
    ess = array_stats.ess(np.moveaxis(columns, -1, 0), method="bulk").min()
    text = f"{ess / seconds:.4g}/s ({np.mean(steps):.0f} steps, {np.sum(divergences)} divergent)"
    return ess / seconds, text


def ours(model, accept, tune, draws, seed):
    lengths = {"chains": CHAINS, "tune": tune, "draws": draws}
    start = time.process_time()
    with one_blas_thread():
        found = sample_by_kernel(
            replace(model), target_accept=accept, cores=1, seed=seed, **lengths
        )
    seconds, statistics = time.process_time() - start, found.statistics
    variables = found.variables | {"theta": np.hstack(list(found.values.values()))}
    return score(variables, seconds, statistics["n_steps"], statistics["diverging"])


def under_nutpie(model, tune, draws):
    jittered = set(model.free_RVs) - {model["z"]}
    with in_python(), pytensor.config.change_flags(numba__fastmath=True):
        compiled = nutpie.compile_pymc_model(model, jitter_rvs=jittered)
    lengths = {"chains": CHAINS, "tune": tune, "draws": draws}
    start = time.process_time()
    found = nutpie.sample(compiled, cores=1, seed=1, progress_bar=False, **lengths)
    seconds, statistics = time.process_time() - start, found["sample_stats"]
    return score(found["posterior"], seconds, statistics["n_steps"], statistics["diverging"])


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


def assembled(cube, **options):
    plan, cells = make_plan(cube, FitOptions(**options))
    return plan, prepare(plan, cells.isel(seed=0))[1]


def compare(number, cube):
    plan, fitted = assembled(cube, model=number)
    accept, lengths = target_accept(plan, fitted), LENGTHS[number]
    ours(fitted, accept, 5, 5, 0)
    runs = sorted(ours(fitted, accept, *lengths, seed) for seed in range(1, RUNS + 1))
    model = glmcube.pymc_model(cube, number)
    # The baselines keep their samplers' default of 0.8, which takes the fewest steps.
    by_numpyro, by_nutpie = under_numpyro(model, *lengths), under_nutpie(model, *lengths)
    median, text = runs[RUNS // 2]
    ratio = median / max(by_nutpie[0], by_numpyro[0])
    return row(
        f"Model {number}: least bulk ESS per CPU second",
        f"{ratio:.0f}× the better baseline. Ours {text}, the median of {runs[0][0]:.0f} to "
        f"{runs[-1][0]:.0f}; textbook under nutpie {by_nutpie[1]}, under NumPyro {by_numpyro[1]}",
        f"{TARGETS[number]}×",
        ratio >= TARGETS[number],
    )


def group_sizes(cube):
    """The cost of a gradient as one block with one scale grows, on the same rows."""
    times = {}
    for levels in (75, 150, 300):
        zoned = cube.assign(zone=(cube["polygon"] % levels).broadcast_like(cube["lat"]))
        fast = FastModel(assembled(zoned, bias="aoi + (1|zone)", rate="lat", engine="horseshoe")[1])
        times[levels] = 1e6 * best_of(300, partial(fast.log_density, fast.start))
    growth = times[300] / times[75]
    measured = ", ".join(f"{taken:.0f} µs at {levels}" for levels, taken in times.items())
    return row(
        "A gradient, by the levels of a group", f"{growth:.1f}×: {measured}", "16×", growth <= 16
    )


def measure():
    cube = demo_cube().compute()
    yield group_sizes(cube)
    yield from (compare(number, cube) for number in TARGETS)
