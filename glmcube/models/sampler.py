"""Compiling and sampling with nutpie, safely inside Dask workers.

nutpie runs its chains in threads, so a daemonic worker can sample (dask/distributed#2142).
"""

import sys
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import nutpie
import xarray as xr
from nutpie import _lib
from nutpie.sample import CompiledModel

from glmcube import __version__
from glmcube.models import native
from glmcube.posterior.compat import trace_group

_STATISTICS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")
_ONE_COMPILER = threading.RLock()


@dataclass(frozen=True)
class Draws:
    """What an engine returns: variables over chain and draw, and the sampler's statistics."""

    variables: xr.Dataset
    statistics: xr.Dataset


@contextmanager
def compiling(model: object) -> Iterator[None]:
    """Compile the model that `model` describes without a race (pymc-devs/pymc#7819).

    Threads always take turns. Processes take turns only while PyTensor's cache lacks the model,
    or a node's many workers would wait for each other at every start.
    """
    import pytensor

    folder = Path(pytensor.config.base_compiledir) / "numba"
    folder.mkdir(parents=True, exist_ok=True)
    stack = (sys.version, __version__, *map(version, ("pymc", "pytensor", "numba", "nutpie")))
    cached = folder / f"glmcube-{zlib.crc32(repr((stack, model)).encode())}.cached"
    # nutpie compiles the density with Numba. What else PyMC compiles runs once: leave it in Python.
    # With fast maths, the order of a short sum depends on memory addresses, and fits do not repeat.
    plain = pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", numba__fastmath=False)
    with _ONE_COMPILER, filelock.FileLock(folder / "glmcube.lock") as lock, plain:
        if cached.exists():
            lock.release()
        # Remarks on speed that a user can do nothing about.
        warnings.filterwarnings("ignore", r".*(Loop fusion failed|faster on contiguous arrays)")
        yield
        cached.touch()


def sample_density(density: Any, data: tuple, start: np.ndarray, **options: Any) -> Draws:
    """Draws of `x`, over chain, draw and `coordinate`, from a compiled log density.

    `density(x, gradient, data)` is a `native.jit` function. It returns the log density, writes all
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
