"""Storing and opening cubes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from glmcube.base import cluster, progress
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.stores.location import Location
from glmcube.base.stores.zarr_io import read_store, write_store
from glmcube.cube.counts import recount
from glmcube.cube.variables import with_all_dims

_BATCH_BYTES = 64 * 2**20


def open_cube(url: PathLike) -> xr.Dataset:
    """Open a stored cube. A damaged one is refused.

    Parameters
    ----------
    url
        A path or any fsspec URL.

    Returns
    -------
    The cube, as a lazy Dataset.
    """
    return read_store(url, "cube").to_dataset()


def save_cube(
    cube: xr.Dataset,
    url: PathLike,
    *,
    overwrite: bool = False,
    add_seeds: bool = False,
) -> None:
    """Compute a cube and store it as Zarr, whole or not at all.

    Parameters
    ----------
    cube
        A cube or a slice of one.
    url
        A path or any fsspec URL.
    overwrite
        Whether to replace what is already there.
    add_seeds
        Keep the seeds of a cube that is already at `url`, and compute only those that it lacks. It
        must have been built from the same inputs and settings.

    Examples
    --------
    >>> import glmcube
    >>> events = glmcube.simulate().machine
    >>> cube = glmcube.build_cube(events, polygons=100)
    >>> glmcube.save_cube(cube, "cube.zarr")
    >>> glmcube.open_cube("cube.zarr").attrs["polygons"]
    100
    """
    cube = with_all_dims(cube)
    adding = add_seeds and Location.of(url).readable().exists()
    # A generator: the stored cube is then read under the writer's lock.
    write_store(_batches(cube, url if adding else None), url, "cube", overwrite or adding)


def _batches(cube: xr.Dataset, stored_at: PathLike | None) -> Iterator[dict[str, xr.Dataset]]:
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


def _stored_and_new(cube: xr.Dataset, url: PathLike) -> list[xr.Dataset]:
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
