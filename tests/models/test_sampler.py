import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from glmcube.base.jit import jit
from glmcube.models.sampler import sample_density


class Normal(NamedTuple):
    """Independent normals, of which the first is cut off below."""

    moments: np.ndarray
    cut: tuple[int, float]


@jit
def normal(x, gradient, data):
    value = 0.0
    for k in range(len(x)):
        t = (x[k] - data.moments[k, 0]) / data.moments[k, 1]
        value, gradient[k] = value - t * t / 2, -t / data.moments[k, 1]
    return value if x[data.cut[0]] > data.cut[1] else np.nan


def sample(cut=-np.inf, **options):
    data = Normal(np.array([[0.0, 1.0], [3.0, 0.1], [-50.0, 20.0]]), (0, cut))
    return sample_density(normal, data, np.zeros(3), **{"chains": 4, "seed": 1} | options)


def test_the_draws_are_of_the_density_and_hold_no_tuning():
    draws = sample(draws=2000, tune=300)
    x = draws.variables["x"]
    assert x.sizes == {"chain": 4, "draw": 2000, "coordinate": 3}
    standard = (x.values - [0, 3, -50]) / [1, 0.1, 20]
    np.testing.assert_allclose(draws.statistics["lp"], -(standard**2).sum(axis=-1) / 2)
    assert stats.kstest(standard[:, ::4].ravel(), "norm").pvalue > 0.01
    assert not draws.statistics["diverging"].any()


def test_where_the_density_is_not_finite_the_transition_diverges():
    draws = sample(cut=0.0, draws=200)
    assert draws.variables["x"][..., 0].min() > 0
    assert draws.statistics["diverging"].any()


def test_one_seed_gives_one_result_however_many_threads():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda cores: sample(draws=50, cores=cores), [1, 2, 3, 4]))
    for other in found[1:]:
        xr.testing.assert_identical(other.variables, found[0].variables)
    assert not sample(draws=50, seed=2).variables.equals(found[0].variables)


def test_ctrl_c_raises_and_returns_no_partial_draws():
    sample(draws=10)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            sample(chains=1, tune=10_000_000)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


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


def test_a_new_process_needs_neither_pymc_nor_a_compile_and_repeats_the_draws(study, results):
    done = subprocess.run([sys.executable, "-c", WARM, study], capture_output=True, text=True)
    stored = [results.posteriors[f"model{k}"]["posterior"]["coefficient"] for k in (1, 5, 10)]
    expected = [str(each.sel(seed=[0]).values[-1, -1].sum()) for each in stored]
    assert done.stdout.split() == [*expected, "0", "False"], done.stderr
