"""Storing and opening cubes."""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from glmcube.base import cluster, progress
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.stores.location import Location
from glmcube.base.stores.reading import read_store
from glmcube.base.stores.writing import write_store
from glmcube.cube.counts import recount
from glmcube.cube.dataset import as_cube
from glmcube.cube.exposure import is_masked
from glmcube.cube.identity import differences
from glmcube.cube.periods import is_derived
from glmcube.cube.variables import with_all_dims

_BATCH_BYTES = 16 * 2**20


def open_cube(url: PathLike) -> xr.Dataset:
    """Open a stored cube. A damaged one is refused.

    Parameters
    ----------
    url
        A path or any fsspec URL, of a Zarr store or of a file that `cube.to_netcdf` wrote.

    Returns
    -------
    The cube, as a lazy Dataset.
    """
    return as_cube(read_store(url, "cube").to_dataset())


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
    per_seed = cube[list(_layout(cube))].nbytes / cube.sizes["seed"]
    slots = cluster.slots()
    size = slots * max(1, int(_BATCH_BYTES / per_seed / slots))
    with progress.bar("cube", sum(part.sizes["seed"] for part in parts), "seed") as bar:
        for part in parts:
            for first in range(0, part.sizes["seed"], size):
                batch = part.isel(seed=slice(first, first + size))
                # Opening derives it, and stored text would break xarray's chunks="auto".
                derived = ["period"] if is_derived(batch, "period") else []
                yield {"/": as_cube(batch).drop_vars(derived, errors="ignore")}
                bar.update(batch.sizes["seed"])


def _layout(cube: xr.Dataset) -> dict[Hashable, tuple[Hashable, ...]]:
    """The dimensions of each variable that depends on the seed."""
    return {name: array.dims for name, array in cube.variables.items() if "seed" in array.dims}


def _stored_and_new(cube: xr.Dataset, url: PathLike) -> list[xr.Dataset]:
    stored = with_all_dims(open_cube(url))
    _require_alike(stored, cube, url)
    if cube.attrs["min_confidence"] != stored.attrs["min_confidence"]:
        cube = recount(cube, stored.attrs["min_confidence"] or 0.0)
    new = np.flatnonzero(~np.isin(cube["seed"], stored["seed"]))
    if not len(new):
        return [stored]
    first = cluster.load(cube.isel(seed=new[:1]))
    if is_masked(first) or is_masked(cluster.load(stored.isel(seed=[0]))):
        _require_one_mask(stored, cube, url)
    if any(stored[name].dtype != cube[name].dtype for name in _layout(stored)):
        raise InputError(f"{url} holds other types of number than these seeds. Edit both alike.")
    return [stored, first, cube.isel(seed=new[1:])]


def _require_alike(stored: xr.Dataset, cube: xr.Dataset, url: PathLike) -> None:
    # New seeds take the stored threshold. Format 1 went by the detections in view alone.
    free = ["threshold"] if "method_version" in stored.attrs else ["threshold", "catalogue"]
    differing = [part for part in differences(stored, cube) if part not in free]
    if _layout(stored) != _layout(cube):
        differing.append("variables")
    if differing:
        table = " To build with its own satellites, give satellite_table=glmcube.open_cube(path)."
        raise InputError(
            f"{url} was built from other inputs or settings (the difference is in: "
            f"{', '.join(differing)}), so these seeds do not belong in it. "
            "Use those in its attributes, or replace it with --overwrite."
            + (table if "satellite table" in differing and "exclusions" not in differing else "")
        )


def _require_one_mask(stored: xr.Dataset, cube: xr.Dataset, url: PathLike) -> None:
    """Refuse to add seeds under another mask. Masks are compared on a seed that both hold."""
    names, shared = ["count", "exposure"], np.intersect1d(stored["seed"], cube["seed"])[:1]
    old, new = (cluster.load(each[names].sel(seed=shared)) for each in (stored, cube))
    alike = (
        np.allclose(old[k], new[k].transpose(*old[k].dims), 1e-9, equal_nan=True) for k in names
    )
    if not len(shared) or not all(alike):
        raise InputError(
            f"{url} and these seeds are not known to be masked alike. Mask the new cube in the "
            "same way, and include one of the stored seeds in it, so that this can be checked."
        )
