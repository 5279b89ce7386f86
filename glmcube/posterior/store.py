"""Storing and opening posteriors."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import cluster
from glmcube.base.arguments import PathLike
from glmcube.base.cluster import Pickled
from glmcube.base.errors import InputError
from glmcube.base.stores import writing
from glmcube.base.stores.location import Location
from glmcube.base.stores.reading import read_store
from glmcube.base.stores.replacing import Draft, replacing
from glmcube.posterior.schema import (
    Groups,
    groups_of,
    require_posterior,
    require_same_terms,
    restored,
)

# Gives one seed's groups, computed, in whichever process calls it.
Seed = Callable[[], Groups]
_SEEDS_PER_TASK = 25
_SMALL = ("diagnostics",)


def open_posterior(url: PathLike) -> xr.DataTree:
    """Open a stored posterior. A damaged one is refused.

    Parameters
    ----------
    url
        A path or any fsspec URL, of a store or of a file that `posterior.to_netcdf` wrote.

    Returns
    -------
    The posterior, as a DataTree. That of a store is lazy: if the store is later replaced, reading
    from it raises an error. A NetCDF file is read at once.
    """
    return require_posterior(read_store(url, "posterior"), or_spectrum=True)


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
    posterior = require_posterior(posterior, or_spectrum=True)
    seeds = list(seeds_of(posterior).values())
    if not seeds:
        raise InputError("This slice of a posterior has no seed at all. Widen it.")
    with replacing(Location.of(url), "posterior", overwrite) as draft:
        layout = {"/": posterior.to_dataset()} | seeds[0]()
        write_posterior(draft, seeds, layout, here=True)


def seeds_of(posterior: xr.DataTree) -> dict[int, Seed]:
    """A posterior's seeds, by label."""
    groups, labels = Pickled(groups_of(posterior)), posterior["posterior"].indexes["seed"]
    return {int(label): partial(_one_seed, groups, k) for k, label in enumerate(labels)}


def _one_seed(groups: Pickled[Groups], k: int) -> Groups:
    return {
        title: cluster.load(group.isel(seed=slice(k, k + 1), missing_dims="ignore"))
        for title, group in groups.open().items()
    }


def write_posterior(draft: Draft, seeds: Sequence[Seed], layout: Groups, *, here: bool) -> None:
    """Write the seeds with the variables of `layout`, and commit.

    Unless it is to be done `here`, the workers that can reach the store read and write the seeds.
    """
    empty = {k: v.isel(seed=slice(0)).copy() for k, v in layout.items() if "seed" in v.dims}
    size = min(_SEEDS_PER_TASK, -(-len(seeds) // cluster.slots()))
    batches = [list(enumerate(seeds))[first : first + size] for first in range(0, len(seeds), size)]
    task = partial(write_seeds, draft=draft, layout=Pickled(empty))
    gathered = []
    results = [None] * len(batches) if here else cluster.imap(task, batches)
    for result, batch in zip(results, batches, strict=True):
        if result is None:
            draft.require_reachable()
        gathered += result or task(batch)
    writing.finish(draft, layout, gathered)


def write_seeds(
    batch: Collection[tuple[int, Seed]], *, draft: Draft, layout: Pickled[Groups]
) -> Any:
    """Write seeds at their positions. Returns what the client gathers, or None if out of reach."""
    gathered: list[dict[str, np.ndarray]] = []
    for position, seed in batch:
        if not draft.reachable():
            return None
        of_seed, shared = writing.split(_conforming(seed(), layout.open()), _SMALL)
        draft.write(writing.seed_chunks(draft, position, of_seed))
        gathered.append(shared)
    return gathered


def _conforming(groups: Groups, layout: Groups) -> Groups:
    """A seed with just the layout's variables, which may be those of an earlier release."""
    require_same_terms(*(each["posterior"].indexes.get("term", ()) for each in (groups, layout)))
    groups, conforming = restored(groups), {}
    for title, like in layout.items():
        group = groups.get(title, xr.Dataset())
        if title == "diagnostics":
            group = group.reindex_like(like.drop_dims("seed"))
        variables = {}
        for name, model in like.variables.items():
            present = group.variables.get(name)
            if (
                present is not None
                and "seed" in model.dims
                and set(present.dims) == set(model.dims)
            ):
                present = present.transpose(*model.dims)
                # Text keeps its own width.
                variables[name] = (
                    present if present.dtype.kind == "U" else present.astype(model.dtype)
                )
                same = present.isel(seed=slice(0)).shape == model.shape
            else:
                same = present is not None and (name not in like.indexes or present.equals(model))
            if not same:
                raise InputError(
                    f"The seeds of this posterior differ in the layout of {title}/{name}, so they "
                    "cannot share a store. Fit them all again, with --overwrite."
                )
        conforming[title] = xr.Dataset(variables)
    return conforming
