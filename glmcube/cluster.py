"""Where Dask tasks run: this machine's cores, or the cluster of the active `Client`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT

from glmcube.errors import InputError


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
