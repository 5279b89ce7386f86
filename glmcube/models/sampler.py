"""Compiling and sampling with nutpie, safely inside Dask workers.

nutpie runs its chains in threads, so a daemonic worker can sample (dask/distributed#2142).
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import nutpie
import pytensor
import xarray as xr

from glmcube.models.compat import trace_group

_STATISTICS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")
_ONE_COMPILER = threading.RLock()


@dataclass(frozen=True)
class Draws:
    """What an engine returns: variables over chain and draw, and the sampler's statistics."""

    variables: xr.Dataset
    statistics: xr.Dataset


@contextmanager
def compiling() -> Iterator[None]:
    """Be the only one to fill PyTensor's cache (pymc-devs/pymc#7819), of threads or processes."""
    folder = Path(pytensor.config.base_compiledir)
    folder.mkdir(parents=True, exist_ok=True)
    name = f"glmcube-{socket.gethostname()}.lock"
    # nutpie compiles the density with Numba. What else PyMC compiles runs once: leave it in Python.
    plain = pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
    with _ONE_COMPILER, filelock.FileLock(folder / name), plain:
        yield


def sample(compiled: Any, **options: Any) -> Draws:
    """Run nutpie with these options."""
    trace = nutpie.sample(compiled, save_warmup=False, **{"progress_bar": False} | options)
    statistics = trace_group(trace, "sample_stats")[list(_STATISTICS)]
    # ArviZ's names.
    statistics = statistics.rename(
        logp="lp", depth="tree_depth", mean_tree_accept="acceptance_rate"
    )
    return Draws(trace_group(trace, "posterior").drop_attrs(), statistics.drop_attrs())
