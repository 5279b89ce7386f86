"""Sampling with nutpie, whose chains are threads.

So a daemonic Dask worker can sample too (dask/distributed#2142).
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

# A log density and its gradient at a point. Where it is not finite, the transition diverges.
Density = Callable[[np.ndarray], tuple[float, np.ndarray]]

# ArviZ's names, and nutpie's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


def sample_density(
    density: Density, start: np.ndarray, **options: Any
) -> tuple[np.ndarray, xr.Dataset]:
    """Chain × draw × coordinate, and the sampler's statistics.

    Each chain begins within 1 of `start`. The options are nutpie's. One `seed` gives one result.
    """

    def first_point(seed: int) -> np.ndarray:
        return start + np.random.default_rng(seed).uniform(-1, 1, len(start))

    model = from_pyfunc(
        ndim=len(start),
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *seeds: lambda point: {"point": point},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[start.shape],
        expanded_names=["point"],
        make_initial_point_fn=first_point,
    )
    variables, statistics = sample_compiled(model, **options)
    return variables["point"].values, statistics


def sample_compiled(model: Any, **options: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws of a model that nutpie compiled, and the sampler's statistics."""
    options = {"progress_bar": False, "save_warmup": False} | options
    # When it blocks, nutpie answers Ctrl-C with the draws so far, as if they were all.
    running = nutpie.sample(model, blocking=False, **options)
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        with suppress(Exception):  # It may have just finished.
            running.cancel()
        raise
    theirs = trace["sample_stats"]
    statistics = {ours: theirs[name].drop_attrs() for ours, name in _STATISTICS.items()}
    return xr.Dataset(dict(trace["posterior"].data_vars)), xr.Dataset(statistics)


_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last fit of this process that asked for it has ended.

    The last digits of its sums depend on its threads, and so the draws would.
    """
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(threadpool_limits(1, "blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()
