"""Compiling and sampling with nutpie, safely inside Dask workers.

nutpie runs its chains in threads, so a daemonic worker can sample (dask/distributed#2142).
"""

import sys
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import nutpie
import pytensor
import xarray as xr

from glmcube import __version__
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


def sample(compiled: Any, **options: Any) -> Draws:
    """Run nutpie with these options."""
    trace = nutpie.sample(compiled, save_warmup=False, **{"progress_bar": False} | options)
    statistics = trace_group(trace, "sample_stats")[list(_STATISTICS)]
    # ArviZ's names.
    statistics = statistics.rename(
        logp="lp", depth="tree_depth", mean_tree_accept="acceptance_rate"
    )
    return Draws(trace_group(trace, "posterior").drop_attrs(), statistics.drop_attrs())
