"""Writing groups of datasets as Zarr. A seed's chunks are written where the seed is computed."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import dask.array as da
import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from glmcube.base import cluster
from glmcube.base.stores.encoding import with_encoding
from glmcube.base.stores.location import FORMAT_VERSION, VERSION, Location
from glmcube.base.stores.manifest import ROOT, chunk_name
from glmcube.base.stores.replacing import Draft, replacing

Groups = Mapping[str, xr.Dataset]
ROWS_PER_CHUNK = 1_000_000
SEEDS_PER_SHARED_CHUNK = 1024
# Shuffling the bytes saves an eighth of a float's room, at no cost in time.
_BLOSC: dict[str, Any] = {"cname": "zstd", "clevel": 3}


def write_store(batches: Iterable[Groups], url: Any, kind: str, overwrite: bool) -> None:
    """Store batches of groups ("/" is the root) that continue each other along `seed`.

    The first batch also brings whatever has no seed. A lazy batch is computed and written by the
    workers that can reach the store. Only one batch is in memory at a time.
    """
    with replacing(Location.of(url), kind, overwrite) as draft:
        first: Groups = {}
        gathered, position = [], 0
        for batch in batches:
            first = first or batch
            own, shared = split(batch)
            count = max(group.sizes.get("seed", 0) for group in batch.values())
            _write_seeds(draft, own, position, count)
            gathered.append(shared)
            position += count
        finish(draft, first, gathered)


def _path(group: str, name: object) -> str:
    return f"{group}/{name}".lstrip("/")


def split(
    groups: Groups, small: Collection[str] = ()
) -> tuple[dict[str, xr.Variable], dict[str, np.ndarray]]:
    """By path, the variables with a chunk for each seed, and the values that the client gathers.

    Those are the labels, text and times, which xarray encodes, and the `small` groups, which are
    read for all seeds at once.
    """
    own, shared = {}, {}
    for title, group in groups.items():
        for name, variable in group.variables.items():
            if "seed" not in variable.dims:
                continue
            if variable.dtype.kind in "biuf" and variable.ndim > 1 and title not in small:
                own[_path(title, name)] = variable
            else:
                shared[_path(title, name)] = variable
    computed = cluster.load(xr.Dataset({k: v.to_base_variable() for k, v in shared.items()}))
    return own, {path: computed[path].values for path in shared}


def seed_chunks(draft: Draft, position: int, own: Mapping[str, xr.Variable]) -> dict[str, bytes]:
    """The files of one computed seed, whose variables have a `seed` dimension of one."""
    codec = numcodecs.Blosc(shuffle=numcodecs.Blosc.SHUFFLE, **_BLOSC)
    files = {}
    for path, variable in own.items():
        if variable.size:
            index = [position if dim == "seed" else 0 for dim in variable.dims]
            values = np.ascontiguousarray(variable.values, variable.dtype.newbyteorder("<"))
            files[chunk_name(path, index, draft.naming)] = codec.encode(values)
    return files


def _write_seeds(draft: Draft, own: Mapping[str, xr.Variable], first: int, count: int) -> None:
    if not any(variable.chunks for variable in own.values()):
        for k in range(count):
            one = {path: variable.isel(seed=[k]) for path, variable in own.items()}
            draft.write(seed_chunks(draft, first + k, one))
        return
    arguments = []
    for path, variable in own.items():
        whole = variable.chunk(dict.fromkeys(variable.dims, -1) | {"seed": 1})
        arguments += [whole.data, [d if d == "seed" else f"{path}/{d}" for d in variable.dims]]
    left = da.blockwise(
        _write_block,
        ["seed"],
        da.arange(first, first + count, chunks=1),
        ["seed"],
        *arguments,
        concatenate=True,
        align_arrays=False,
        meta=np.empty(0, object),
        draft=draft,
        dims={path: variable.dims for path, variable in own.items()},
    )
    for files in cluster.load(xr.DataArray(left)).values:
        draft.write(files)


def _write_block(position: np.ndarray, *blocks: Any, draft: Draft, dims: dict) -> np.ndarray:
    """Write one seed or, where the store cannot be reached, return its files."""
    own = {path: xr.Variable(dims[path], block) for path, block in zip(dims, blocks, strict=True)}
    files = seed_chunks(draft, int(position[0]), own)
    if draft.reachable():
        draft.write(files)
        files = {}
    return np.array([files])


def finish(draft: Draft, first: Groups, gathered: Sequence[Mapping[str, np.ndarray]]) -> None:
    """Write all but the seeds' own chunks, with `first` for the layout, and commit."""
    store: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(store)
    for title, group in first.items():
        whole = _all_seeds(title, group, gathered)
        for variable in whole.variables.values():
            variable.encoding |= {
                "chunks": _chunks(variable),
                "chunk_key_encoding": draft.naming,
                "compressors": [BloscCodec(shuffle="shuffle", **_BLOSC)],
            }
        # Of the lazy stand-ins for the seeds' own chunks, this writes the metadata only.
        options: dict[str, Any] = {"consolidated": False, "zarr_format": 3, "compute": False}
        whole.to_zarr(memory, group=title, mode="a", **options)
    zarr.consolidate_metadata(memory)
    files = {name: content.to_bytes() for name, content in store.items()}
    draft.require_reachable()
    draft.write({name: content for name, content in files.items() if not name.endswith(ROOT)})
    root = json.loads(files[ROOT])
    root["attributes"][VERSION] = FORMAT_VERSION
    draft.commit(root)


def _all_seeds(
    title: str, group: xr.Dataset, gathered: Sequence[Mapping[str, np.ndarray]]
) -> xr.Dataset:
    seeded = [name for name, variable in group.variables.items() if "seed" in variable.dims]
    fixed = cluster.load(group.drop_vars(seeded))
    variables = {name: fixed.variables.get(name) for name in group.variables}
    for name in seeded:
        variable, path = group.variables[name], _path(title, name)
        if path in gathered[0]:
            values = np.concatenate([each[path] for each in gathered], variable.dims.index("seed"))
        else:
            seeds = sum(len(each[_path(title, "seed")]) for each in gathered)
            shape = [seeds if dim == "seed" else size for dim, size in variable.sizes.items()]
            # Given a name, Dask spares the pickling from which it would make one.
            values = da.empty(shape, dtype=variable.dtype, chunks=-1, name=f"stand-in-{path}")
        variables[name] = xr.Variable(variable.dims, values, variable.attrs)
    coords = {name: variables.pop(name) for name in group.coords}
    return with_encoding(xr.Dataset(variables, coords, group.attrs))


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    own = variable.chunks is not None
    most = {"seed": 1 if own else SEEDS_PER_SHARED_CHUNK}
    return tuple(
        max(1, min(size, most.get(str(dim), size if own else ROWS_PER_CHUNK)))
        for dim, size in variable.sizes.items()
    )
