import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from glmcube.base.sampler import one_blas_thread, sample_density

MEAN, SPREAD = np.array([0, 3, -50]), np.array([1, 0.1, 20])


def sample(cut=-np.inf, **options):
    """Independent normals, of which the first is cut off below."""

    def density(x):
        standard = (x - MEAN) / SPREAD
        return (-standard @ standard / 2 if x[0] > cut else np.nan), -standard / SPREAD

    return sample_density(density, np.zeros(3), **{"chains": 4, "seed": 1, "cores": 1} | options)


def test_the_draws_are_of_the_density_and_hold_no_tuning():
    x, statistics = sample(draws=2000, tune=300)
    assert x.shape == (4, 2000, 3)
    standard = (x - MEAN) / SPREAD
    np.testing.assert_allclose(statistics["lp"], -(standard**2).sum(axis=-1) / 2)
    assert stats.kstest(standard[:, ::4].ravel(), "norm").pvalue > 0.01
    assert not statistics["diverging"].any()


def test_where_the_density_is_not_finite_the_transition_diverges():
    x, statistics = sample(cut=0.0, draws=200)
    assert x[..., 0].min() > 0
    assert statistics["diverging"].any()


def test_one_seed_gives_one_result_however_many_threads():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda cores: sample(draws=50, cores=cores)[0], [1, 2, 3, 4]))
    for other in found[1:]:
        np.testing.assert_array_equal(other, found[0])
    assert not np.array_equal(sample(draws=50, seed=2)[0], found[0])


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


def test_blas_has_one_thread_until_the_last_fit_ends():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
