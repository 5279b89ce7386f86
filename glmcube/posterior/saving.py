"""Storing and opening posteriors."""

from collections.abc import Iterable, Iterator
from typing import Any

import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.stores.zarr_io import read_store, write_store
from glmcube.posterior.schema import (
    Groups,
    joined_groups,
    require_posterior,
    split_seeds,
    with_same_terms,
)

_BATCH_BYTES = 64 * 2**20


def open_posterior(url: PathLike) -> xr.DataTree:
    """Open a stored posterior. A damaged one is refused.

    Parameters
    ----------
    url
        A path or any fsspec URL.

    Returns
    -------
    The posterior, as a lazy DataTree.
    """
    return read_store(url, "posterior")


def save_posterior(posterior: xr.DataTree, url: PathLike, *, overwrite: bool = False) -> None:
    """Store a posterior as Zarr, whole or not at all.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    url
        A path or any fsspec URL.
    overwrite
        Whether to replace what is already there.
    """
    write_seeds(split_seeds(require_posterior(posterior)), url, overwrite)


def write_seeds(seeds: Iterable[Groups], url: Any, overwrite: bool) -> None:
    """Store seeds as they come, a few at a time: each write has a fixed cost far above a seed's."""

    def batches() -> Iterator[Groups]:
        waiting, size = [], 0
        for groups in with_same_terms(seeds):
            waiting.append(groups)
            size += sum(group.nbytes for group in groups.values())
            if size >= _BATCH_BYTES:
                yield joined_groups(waiting)
                waiting, size = [], 0
        if waiting:
            yield joined_groups(waiting)

    write_store(batches(), url, "posterior", overwrite)
