"""Where Dask tasks run: this machine's cores, or the cluster of the active `Client`."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import dask
import xarray as xr
from dask.system import CPU_COUNT

from glmcube.base.errors import InputError

T = TypeVar("T")
R = TypeVar("R")
X = TypeVar("X", xr.Dataset, xr.DataArray)


def active_client() -> Any:
    """The `distributed.Client` that Dask would use, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def slots() -> int:
    """How many tasks can run at once."""
    client = active_client()
    if client is None:
        return dask.config.get("num_workers", None) or CPU_COUNT
    return max(1, sum(client.nthreads().values()))


@contextmanager
def connect(address: str | None) -> Iterator[None]:
    """Run the block's tasks on the scheduler at `address`; with None, change nothing."""
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, or leave --scheduler out to use this machine."
        ) from None
    with client:
        yield


def load(dataset: X) -> X:
    """Compute a dataset. One that reads a store is read here: workers may not see the store."""
    layers = getattr(dataset.__dask_graph__(), "layers", ())
    if any("open_dataset" in str(name) for name in layers):
        return dataset.compute(scheduler="threads")
    return dataset.compute()


def imap(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`function` of each item as Dask tasks, in order, with only a few in memory at a time."""
    items, client = iter(items), active_client()
    if client is None:
        while batch := list(islice(items, 2 * slots())):
            # Bound, so that Dask takes each item whole and does not look inside it.
            yield from dask.compute(*(dask.delayed(_Task(function, each))() for each in batch))
        return
    # A task carries its own data, so the scheduler can run it again if its worker dies.
    futures = (client.submit(_Task(function, each), pure=False) for each in items)
    running: deque[Any] = deque()
    try:
        while True:
            running.extend(islice(futures, max(0, 2 * slots() - len(running))))
            if not running:
                return
            yield running.popleft().result()
    finally:
        client.cancel(list(running))


class _Task:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item
        self.__name__ = getattr(function, "func", function).__name__

    def __call__(self) -> Any:
        return self.function(self.item)
