"""Storing and opening cubes."""

import os
from collections.abc import Iterator

import numpy as np
import xarray as xr

from glmcube import cluster, progress
from glmcube.cube.counts import recount
from glmcube.cube.variables import with_all_dims
from glmcube.errors import InputError
from glmcube.store.location import Location
from glmcube.store.zarr_io import read_store, write_store

_BATCH_BYTES = 64 * 2**20


def open_cube(url: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored cube lazily, from a path or any fsspec URL. A damaged one is refused."""
    return read_store(url, "cube").to_dataset()


def save_cube(
    cube: xr.Dataset,
    url: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    add_seeds: bool = False,
) -> None:
    """Compute a cube or slice and store it, whole or not at all.

    With `add_seeds`, a cube already at `url` keeps its seeds, and only those that it lacks are
    computed. It must have been built from the same inputs and settings.
    """
    cube = with_all_dims(cube)
    adding = add_seeds and Location.of(url).readable().exists()
    # A generator: the stored cube is then read under the writer's lock.
    write_store(_batches(cube, url if adding else None), url, "cube", overwrite or adding)


def _batches(
    cube: xr.Dataset, stored_at: str | os.PathLike[str] | None
) -> Iterator[dict[str, xr.Dataset]]:
    parts = [cube] if stored_at is None else _stored_and_new(cube, stored_at)
    seeded = [name for name, array in cube.data_vars.items() if "seed" in array.dims]
    per_seed = cube[seeded].nbytes / cube.sizes["seed"]
    slots = cluster.slots()
    size = slots * max(1, int(_BATCH_BYTES / per_seed / slots))
    with progress.bar("cube", sum(part.sizes["seed"] for part in parts), "seed") as bar:
        for number, part in enumerate(parts):
            for first in range(0, part.sizes["seed"], size):
                batch = part.isel(seed=slice(first, first + size))
                yield {"/": cluster.load(batch[seeded] if number or first else batch)}
                bar.update(batch.sizes["seed"])


def _stored_and_new(cube: xr.Dataset, url: str | os.PathLike[str]) -> list[xr.Dataset]:
    stored = open_cube(url)
    if not same_inputs(stored, cube):
        raise InputError(
            f"{url} was built from other inputs or settings, so these seeds do not belong in it. "
            "Use those in its attributes, or replace it with --overwrite."
        )
    if cube.attrs["min_confidence"] != stored.attrs["min_confidence"]:
        cube = recount(cube, stored.attrs["min_confidence"] or 0.0)
    new = np.flatnonzero(~np.isin(cube["seed"], stored["seed"]))
    return [stored, cube.isel(seed=new)] if len(new) else [stored]


def same_inputs(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Whether two cubes differ in their seeds and threshold at most."""
    return (
        first.attrs["fingerprint"] == second.attrs["fingerprint"]
        and set(first) == set(second)
        and all(first.indexes[k].equals(second.indexes[k]) for k in first.indexes if k != "seed")
    )
