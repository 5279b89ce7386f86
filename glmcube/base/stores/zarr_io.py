"""Reading and writing groups of datasets as Zarr, a few seeds at a time."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr

from glmcube.base.errors import InputError
from glmcube.base.stores.location import KIND, Location, replacing, require_known_version

# xarray and Intake rely on consolidated metadata, which Zarr 3 has not yet made official
# (zarr-developers/zarr-specs#309). A filter, as catch_warnings is not safe across threads.
warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")

ROWS_PER_CHUNK = 1_000_000


def _zarr_store(location: Location, read_only: bool) -> Any:
    if location.local:
        return zarr.storage.LocalStore(location.path, read_only=read_only)
    return zarr.storage.FsspecStore.from_mapper(
        location.fs.get_mapper(location.path), read_only=read_only
    )


def with_encoding(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset, set up so that any `to_zarr` of it stores it safely."""
    dataset = dataset.drop_encoding()
    # Fixed-width strings cut longer labels short on append (pydata/xarray#9037, #11267).
    text = {k: v.astype(object) for k, v in dataset.variables.items() if v.dtype.kind in "UT"}
    dataset = dataset.assign_coords({k: v for k, v in text.items() if k in dataset.coords})
    dataset = dataset.assign({k: v for k, v in text.items() if k in dataset.data_vars})
    for variable in dataset.variables.values():
        # An unwritten chunk must never read as zeros (pydata/xarray#5475).
        variable.encoding["write_empty_chunks"] = True
        if variable.dtype.kind == "i":
            variable.encoding["fill_value"] = -1
        elif variable.dtype.kind == "M":
            variable.encoding |= {"units": "nanoseconds since 1970-01-01", "dtype": "int64"}
    return dataset


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    """One seed a chunk, so that seeds are read and added one by one."""
    if variable.dims == ("seed",):
        return (4096,)
    return tuple(
        1 if dim == "seed" else int(np.clip(size, 1, ROWS_PER_CHUNK))
        for dim, size in variable.sizes.items()
    )


def write_store(
    batches: Iterable[Mapping[str, xr.Dataset]], url: Any, kind: str, overwrite: bool
) -> None:
    """Store batches of computed groups ("/" is the root) that continue each other along `seed`.

    The first batch also brings whatever has no seed. Only one batch is in memory at a time.
    """
    with replacing(Location.of(url), kind, overwrite) as draft:
        store = _zarr_store(draft, read_only=False)
        options: dict[str, Any] = {"consolidated": False, "zarr_format": 3}
        for number, batch in enumerate(batches):
            for group, dataset in batch.items():
                dataset = with_encoding(dataset)
                if number == 0:
                    for variable in dataset.variables.values():
                        variable.encoding["chunks"] = _chunks(variable)
                    dataset.to_zarr(store, group=group, mode="a", **options)
                elif "seed" in dataset.dims:
                    fixed = [k for k, v in dataset.variables.items() if "seed" not in v.dims]
                    dataset.drop_vars(fixed).drop_encoding().to_zarr(
                        store, group=group, append_dim="seed", write_empty_chunks=True, **options
                    )
        zarr.consolidate_metadata(store)


def read_store(url: Any, kind: str) -> xr.DataTree:
    """Open a whole store of this kind and a known version, lazily."""
    location = Location.of(url).readable()
    if not location.exists():
        raise InputError(f"{url} does not exist. Give the path or URL of a stored {kind}.")
    attributes = location.attributes()
    if attributes.get(KIND) != kind:
        found = f"a {attributes[KIND]}" if KIND in attributes else "not a glmcube store"
        raise InputError(f"{url} is {found}. Give the path or URL of a stored {kind}.")
    require_known_version(location, attributes)
    if fault := location.damage():
        raise InputError(
            f"{url} is incomplete: {fault}. Copy it again, or make it again with --overwrite."
        )
    store = _zarr_store(location, read_only=True)
    groups = xr.open_groups(store, engine="zarr", chunks={}, decode_timedelta=False)
    return xr.DataTree.from_dict({name: with_encoding(group) for name, group in groups.items()})
