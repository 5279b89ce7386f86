"""Opening a store lazily, so that all that is ever read from it comes from one write."""

import asyncio
import hashlib
import tempfile
import zipfile
from pathlib import Path
from typing import Any, NoReturn

import xarray as xr
from fsspec.implementations.zip import ZipFileSystem
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import MemoryStore

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.base.stores.encoding import from_netcdf, with_encoding
from glmcube.base.stores.location import KIND, Location, require_known_version
from glmcube.base.stores.manifest import ROOT, Manifest, is_zarr_file
from glmcube.base.stores.replacing import WRITE_ID

# A root file has its write's identity within this many bytes.
_HEAD = 100


class _OneWrite(Store):
    """The files of one write of a store, each fetched when Zarr asks for it."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, location: Location, manifest: Manifest) -> None:
        super().__init__(read_only=True)
        self.location, self.root = location, manifest.content
        # A store without an identity is known by its whole root file.
        identity = manifest.attributes.get(WRITE_ID, "none")
        self.length = _HEAD if identity.encode() in manifest.content[:_HEAD] else None
        self.head = manifest.content[: self.length]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _OneWrite):
            return False
        return other.location == self.location and other.root == self.root

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if not await self.exists(key):
            return None
        # In a thread, so that many files are on their way at once.
        content = self.root if key == ROOT else await asyncio.to_thread(self._read, key)
        whole = MemoryStore({key: prototype.buffer.from_bytes(content)})
        return await whole.get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        return key == ROOT or is_zarr_file(key)

    def _unsupported(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("An opened result is read-only, and its root file lists it.")

    set = delete = get_partial_values = list = list_dir = list_prefix = _unsupported

    def _read(self, name: str) -> bytes:
        if self.location.cache is None:
            return self._fetch(name)
        copy = Location.of(self.location.cache) / hashlib.sha256(self.head).hexdigest() / name
        if not (content := copy.read_bytes()):
            copy.write_bytes(content := self._fetch(name))
        return content

    def _fetch(self, name: str) -> bytes:
        content = (self.location / name).read_bytes()
        # Afterwards, so that a replacement during the read is noticed too.
        if (self.location / ROOT).read_bytes(self.length) != self.head:
            raise InputError(
                f"{self.location} was replaced or removed after it was opened. Open it again. To "
                "keep a result while its store is replaced, call .compute() on it first."
            )
        if content is None:
            raise InputError(f"{self.location} has lost its file {name}. Copy or make it again.")
        return content


def read_store(url: Any, kind: str, *, just_written: bool = False) -> xr.DataTree:
    """Open a whole store of this kind and a known version, lazily, or read its NetCDF file."""
    location = _unzipped(Location.of(url)).readable()
    manifest = location.manifest()
    # A web host may have a store's files and no page for its folder.
    if not manifest.content and not location.exists():
        raise InputError(f"{url} does not exist. Give the path or URL of a stored {kind}.")
    if not manifest.content and location.fs.isfile(location.path):
        groups = _read_netcdf(location)
        _require_kind(url, groups["/"].attrs, kind)
    else:
        if not manifest.content and location.beside("writing").exists():
            raise InputError(f"{url} is still being written, or its run was stopped. Run it again.")
        _require_kind(url, manifest.attributes, kind)
        if fault := not just_written and location.damage():
            raise InputError(
                f"{url} is incomplete: {fault}. Copy it again, or make it again with --overwrite."
            )
        store: Any = _OneWrite(location, manifest)
        options: dict[str, Any] = {"zarr_format": 3, "consolidated": True, "chunks": {}}
        with cluster.marked_as_stored():
            groups = xr.open_groups(store, engine="zarr", decode_timedelta=False, **options)
        groups["/"].attrs.pop(WRITE_ID, None)
    return xr.DataTree.from_dict({name: with_encoding(group) for name, group in groups.items()})


def stored_kind(url: Any) -> str | None:
    """Whether a store or a NetCDF file holds a "cube", a "posterior" or "theory"."""
    location = _unzipped(Location.of(url)).readable()
    if not location.attributes() and location.fs.isfile(location.path):
        return _read_netcdf(location, load=False)["/"].attrs.get(KIND)
    return location.attributes().get(KIND)


def _unzipped(location: Location) -> Location:
    """For a zip file, the store that is all of it or is its one folder."""
    if location.name.lower().endswith(".zip") and location.fs.isfile(location.path):
        try:
            location = Location.of(f"zip::{location}")
        except zipfile.BadZipFile:
            raise InputError(f"{location} is no whole zip file. Copy it again.") from None
    if isinstance(location.fs, ZipFileSystem) and not location.attributes():
        parts = (name.partition("/") for name in location.files())
        stores = [folder for folder, _, file in parts if file == ROOT]
        return location / stores[0] if len(stores) == 1 else location
    return location


def _require_kind(url: Any, attributes: dict[Any, Any], kind: str) -> None:
    if attributes.get(KIND) != kind:
        found = f"a {attributes[KIND]}" if KIND in attributes else "not a glmcube store"
        raise InputError(f"{url} is {found}. Give the path or URL of a stored {kind}.")
    require_known_version(url, attributes)


def _read_netcdf(location: Location, load: bool = True) -> dict[str, xr.Dataset]:
    """The whole file, at once: left open, it could be rewritten under its reader."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(location.path) if location.local else Path(folder) / "result.nc"
        if not location.local:
            location.fs.get_file(location.path, str(file))
        try:
            with xr.open_datatree(file, engine="netcdf4", decode_timedelta=False) as tree:
                groups = (tree.load() if load else tree).to_dict()
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{location} is not a glmcube store, nor a whole NetCDF file ({error}). Give the "
                "folder of a store, or a file from .to_netcdf()."
            ) from None
    return {name: from_netcdf(group) for name, group in groups.items()}
