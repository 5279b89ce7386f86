"""Sampling with nutpie, safely inside Dask workers.

nutpie runs its chains in threads, so a daemonic worker can sample (dask/distributed#2142).
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import xarray as xr
from nutpie import _lib
from nutpie.sample import CompiledModel

from glmcube.models import native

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
    model = _Density(None, density, data, np.asarray(start, float))
    options = {"progress_bar": False} | options
    # When it blocks, nutpie answers Ctrl-C with the draws so far, as if they were all.
    running = nutpie.sample(model, blocking=False, return_raw_trace=True, **options)
    try:
        points, statistics = running.wait().get_arrow_trace()
    except KeyboardInterrupt:
        with suppress(Exception):  # It may have just finished.
            running.cancel()
        raise

    def column(chains: list[Any], name: str) -> np.ndarray:
        arrays = (pyarrow.array(chain.column(name)) for chain in chains)
        return np.array([(x.flatten() if name == "x" else x).to_numpy(False) for x in arrays])

    tuning = column(statistics, "tuning")
    x = column(points, "x").reshape(*tuning.shape, -1)[:, ~tuning[0]]
    dims, coords = (
        ("chain", "draw"),
        {"chain": np.arange(x.shape[0]), "draw": np.arange(x.shape[1])},
    )
    found = {
        ours: (dims, column(statistics, theirs)[:, ~tuning[0]].copy())
        for ours, theirs in _STATISTICS.items()
    }
    variables = {"x": ((*dims, "coordinate"), x.copy())}
    return Draws(xr.Dataset(variables, coords), xr.Dataset(found, coords))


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
