"""Sampling with nutpie, safely inside Dask workers.

nutpie runs its chains in threads, so a daemonic worker can sample (dask/distributed#2142).
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie import _lib
from nutpie.sample import CompiledModel

from glmcube.models import native
from glmcube.posterior.compat import trace_group

_STATISTICS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")


@dataclass(frozen=True)
class Draws:
    """What an engine returns: variables over chain and draw, and the sampler's statistics."""

    variables: xr.Dataset
    statistics: xr.Dataset


def sample_density(density: Any, data: tuple, start: np.ndarray, **options: Any) -> Draws:
    """Draws of `x`, over chain, draw and `coordinate`, from a compiled log density.

    `density(x, gradient, data)` is a `base.jit` function. It returns the log density, writes all
    of `gradient`, and must not raise; where it is not finite, the transition diverges. `data` is a
    tuple or NamedTuple of arrays, ints and floats, which the chains' threads share. Each chain
    begins within 1 of `start`. The options are nutpie's, and one `seed` gives one result.
    """
    return sample(_Density(None, density, data, np.asarray(start, float)), **options)


@dataclass(frozen=True)
class _Density(CompiledModel):
    """What nutpie makes of a PyMC model, made of our own C functions.

    Its public `from_pyfunc` takes the GIL for every gradient, so chains would wait for each other.
    """

    density: Any
    data: tuple
    start: np.ndarray

    @property
    def n_dim(self) -> int:
        return len(self.start)

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _first_point(self, seed: int) -> np.ndarray:
        return self.start + np.random.default_rng(seed).uniform(-1, 1, self.n_dim)

    def _make_sampler(self, settings: Any, _: Any, cores: int, *rest: Any) -> Any:
        density, copy = native.c_density(self.density, self.data)
        table, size = np.frombuffer(native.packed(self.data), np.uint8).copy(), self.n_dim
        sizes, kept_alive = {"coordinate": size}, (self, table)
        model = _lib.PyMcModel(
            _lib.LogpFunc(density, table.ctypes.data, kept_alive),
            _lib.ExpandFunc(size, size, copy, table.ctypes.data, kept_alive),
            _lib.PyVariable.new_variables(["x"], ["float64"], [(size,)], sizes, {"x": [*sizes]}),
            size,
            sizes,
            {},
            self._first_point,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def sample(compiled: Any, **options: Any) -> Draws:
    """Run nutpie with these options, to the end or not at all."""
    options = {"progress_bar": False} | options
    # When it blocks, nutpie answers Ctrl-C with the draws so far, as if they were all.
    running = nutpie.sample(compiled, save_warmup=False, blocking=False, **options)
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        with suppress(Exception):  # It may have just finished.
            running.cancel()
        raise
    statistics = trace_group(trace, "sample_stats")[list(_STATISTICS)]
    # ArviZ's names.
    statistics = statistics.rename(
        logp="lp", depth="tree_depth", mean_tree_accept="acceptance_rate"
    )
    return Draws(trace_group(trace, "posterior").drop_attrs(), statistics.drop_attrs())
