"""Where Dask tasks run: this machine's cores, or the cluster of the active `Client`."""

import ctypes
import math
import pickle
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import ContextVar
from itertools import islice, takewhile
from typing import Any, Generic, TypeVar

import cloudpickle
import dask
import xarray as xr
from dask.system import CPU_COUNT
from dask.utils import funcname

from glmcube.base.errors import InputError
from glmcube.base.progress import log

T = TypeVar("T")
R = TypeVar("R")
X = TypeVar("X", xr.Dataset, xr.DataArray)
_in_task = ContextVar("in_task", default=False)
_STORED = "glmcube_stored"
# Workers may join a cluster while it runs.
_RECOUNT_SECONDS = 5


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
        # As the default, a client that failed to connect would stay Dask's scheduler.
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, or leave --scheduler out to use this machine."
        ) from None
    with client, dask.config.set(scheduler=client):
        client.subscribe_topic("all", _report_a_lost_worker)
        yield


def _report_a_lost_worker(event: tuple[float, Any]) -> None:
    match event[1]:
        case {"action": "remove-worker", "expected": False, "worker": worker}:
            log.warning("worker %s was lost; its tasks run again when another is free", worker)


def marked_as_stored() -> AbstractContextManager[None]:
    """Mark the Dask arrays that are opened in this block, and so all that is made from them."""
    return dask.annotate(**{_STORED: True})


def reads_a_store(dataset: xr.Dataset | xr.DataArray) -> bool:
    """Whether computing this opens files, which a cluster's workers may not see."""
    layers = getattr(dataset.__dask_graph__(), "layers", {})
    if any(_STORED in (layer.annotations or {}) for layer in layers.values()):
        return True
    # What xarray itself opened has the store's chunks among its encodings.
    variables = dataset.variables.values() if isinstance(dataset, xr.Dataset) else [dataset]
    return any(each.chunks and "preferred_chunks" in each.encoding for each in variables)


def load(dataset: X) -> X:
    """Compute a dataset: here if it reads a store, and else wherever Dask would."""
    if not reads_a_store(dataset):
        return dataset.compute()
    # Inside a task, the other tasks have the other cores.
    return dataset.compute(scheduler="synchronous" if _in_task.get() else "threads")


class Pickled(Generic[T]):
    """Something for tasks to carry. It is pickled once, and unpickled only by a task that asks.

    So a worker that lacks the package for a file system can still run a task that names one.
    """

    def __init__(self, content: T) -> None:
        self._content: list[T] = [content]
        self._pickled = b""

    def __getstate__(self) -> dict[str, Any]:
        self._pickled = self._pickled or cloudpickle.dumps(self._content[0])
        return {"_content": [], "_pickled": self._pickled}

    @property
    def nbytes(self) -> int:
        """How much a task carries."""
        return len(self.__getstate__()["_pickled"])

    def open(self) -> T:
        """The content."""
        self._content = self._content or [pickle.loads(self._pickled)]
        return self._content[0]


def imap(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`function` of each item as Dask tasks, in order, with only a few in memory at a time.

    After a task fails no more are begun. Those under way are yielded, and then the error is raised.
    """
    failures: list[Exception] = []
    tasks = (_Task(function, each) for each in takewhile(lambda _: not failures, items))
    client = active_client()
    with closing(_run_here(tasks) if client is None else _run_on(client, tasks)) as outcomes:
        for result, error in outcomes:
            if error is None:
                yield result
            else:
                failures.append(error)
    if failures:
        raise failures[0]


_Outcomes = Generator[tuple[Any, Exception | None], None, None]


def _run_here(tasks: Iterator["_Task"]) -> _Outcomes:
    while batch := list(islice(tasks, 2 * slots())):
        # Bound, so that Dask takes each item whole and does not look inside it.
        yield from dask.compute(*(dask.delayed(task, pure=False)() for task in batch))


def _run_on(client: Any, tasks: Iterator["_Task"]) -> _Outcomes:
    # A task carries its own data, so the scheduler can run it again if its worker dies.
    futures = (client.submit(task, pure=False) for task in tasks)
    running: deque[Any] = deque()
    counted, width = -math.inf, 0
    try:
        while True:
            if time.monotonic() > counted + _RECOUNT_SECONDS:
                counted, width = time.monotonic(), 2 * slots()
            running.extend(islice(futures, max(0, width - len(running))))
            if not running:
                return
            try:
                outcome = running.popleft().result()
            except Exception as error:  # such as a task that killed several workers
                outcome = None, error
            yield outcome
    finally:
        client.cancel(list(running))


class _Task:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item
        self.__name__ = funcname(function)

    def __call__(self) -> tuple[Any, Exception | None]:
        before = _in_task.set(True)
        try:
            return self.function(self.item), None
        except Exception as error:  # raised by `imap`
            if "distributed" in sys.modules and not isinstance(error, InputError):
                # The traceback may not survive the way back from a worker.
                error.add_note(traceback.format_exc())
            return None, error
        finally:
            _in_task.reset(before)
            _return_freed_memory()


def _return_freed_memory() -> None:
    """glibc keeps what each thread has freed, so a long run would seem to leak."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
