"""Where a store lives, whether it is whole, and how a new one takes its place."""

import json
import math
import os
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import fsspec
from fsspec.implementations.local import LocalFileSystem

from glmcube.base.errors import InputError

KIND = "glmcube_kind"
VERSION = "glmcube_format_version"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Location:
    """A path on any fsspec file system."""

    fs: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def of(cls, url: "str | os.PathLike[str] | Location") -> "Location":
        """The location of a path or URL."""
        if isinstance(url, Location):
            return url
        try:
            fs, path = fsspec.url_to_fs(os.fspath(url))
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}. Check the URL, or install its package.") from None
        if isinstance(fs, LocalFileSystem):
            # A link to a store is followed, so that the store is replaced and the link kept.
            path = Path(path).resolve().as_posix()
        return cls(fs, path.rstrip("/"))

    @property
    def local(self) -> bool:
        """Whether this is an ordinary path of this machine."""
        return isinstance(self.fs, LocalFileSystem)

    def __str__(self) -> str:
        return self.path if self.local else self.fs.unstrip_protocol(self.path)

    def __truediv__(self, name: str) -> "Location":
        return Location(self.fs, f"{self.path}/{name}")

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        """The folder that holds this."""
        return Location(self.fs, self.path.rpartition("/")[0])

    def beside(self, suffix: str) -> "Location":
        """A hidden neighbour that belongs to this location."""
        return self.parent / f".{self.name}.{suffix}"

    def exists(self) -> bool:
        """Whether anything is here now."""
        self.fs.invalidate_cache()
        return self.fs.exists(self.path)

    def children(self) -> list["Location"]:
        """What this folder holds, by name."""
        listed = self.fs.ls(self.path or "/", detail=False) if self.exists() else []
        return [Location(self.fs, path.rstrip("/")) for path in sorted(listed)]

    def remove(self) -> None:
        """Delete this and all below it, if it exists."""
        if self.exists():
            self.fs.rm(self.path, recursive=True)

    def move(self, target: "Location") -> None:
        """Rename; object stores can only copy and then delete."""
        if self.local:
            Path(self.path).replace(target.path)
            return
        for file in self.fs.find(self.path) if self.fs.isdir(self.path) else [self.path]:
            copy = target.path + file[len(self.path) :]
            self.fs.makedirs(copy.rpartition("/")[0], exist_ok=True)
            self.fs.cp_file(file, copy)
        self.remove()

    def write_text(self, text: str) -> None:
        """Replace a text file in one step."""
        self.write_bytes(text.encode())

    def write_bytes(self, content: bytes) -> None:
        """Replace a file in one step."""
        with drafting(self) as draft:
            self.fs.pipe_file(draft.path, content)

    def root_metadata(self) -> dict[str, Any]:
        """The root `zarr.json`; empty where there is none to read."""
        try:
            root = json.loads(self.fs.cat_file((self / "zarr.json").path))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return {}
        return root if isinstance(root, dict) else {}

    def attributes(self) -> dict[str, Any]:
        """The attributes of the store's root group."""
        return self.root_metadata().get("attributes", {})

    def damage(self) -> str | None:
        """What keeps this from being a whole store, or None.

        Zarr reads a missing chunk as the fill value (pydata/xarray#10646), so every chunk is
        written and here they are counted.
        """
        nodes = (self.root_metadata().get("consolidated_metadata") or {}).get("metadata")
        if not nodes:
            return "its list of variables is missing"
        self.fs.invalidate_cache()
        files = [file[len(self.path) + 1 :] for file in self.fs.find(self.path)]
        found = Counter(
            file.rpartition("/c/")[0] or file.removesuffix("/c")
            for file in files
            if file.rpartition("/")[2].isdigit() or file.endswith("/c")
        )
        for name, node in nodes.items():
            if node["node_type"] == "array":
                chunks = node["chunk_grid"]["configuration"]["chunk_shape"]
                sizes = zip(node["shape"], chunks, strict=True)
                expected = math.prod(-(-size // max(chunk, 1)) for size, chunk in sizes)
                if found[name] < expected:
                    return f"{name!r} has {found[name]} of its {expected} chunks"
        return None

    def readable(self) -> "Location":
        """This, or the earlier store if a replacement stopped between its two moves."""
        previous = self.beside("previous")
        if previous.exists() and self.damage() and not previous.damage():
            return previous
        return self


@contextmanager
def drafting(location: Location) -> Iterator[Location]:
    """Yield a hidden place for a file or a folder, which replaces `location` if all goes well."""
    location.fs.makedirs(location.parent.path or "/", exist_ok=True)
    draft, previous = location.beside(f"draft-{uuid.uuid4().hex}"), location.beside("previous")
    try:
        yield draft
        # A folder cannot replace another in one step.
        if location.exists() and location.fs.isdir(location.path):
            previous.remove()
            location.move(previous)
        draft.move(location)
        previous.remove()
    finally:
        with suppress(OSError):
            draft.remove()


def remove_drafts(location: Location) -> None:
    """Clear away what killed runs left. Only the holder of a lock may."""
    for neighbour in location.parent.children():
        if neighbour.name.startswith(location.beside("draft-").name):
            neighbour.remove()


@contextmanager
def locked(location: Location) -> Iterator[None]:
    """Hold the one right to write at a local path. The system frees it when a process dies."""
    if not location.local:
        yield
        return
    try:
        Path(location.parent.path or "/").mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(location.beside("lock").path)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"{location}: another glmcube run is writing here. Wait for it, or write elsewhere."
        ) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{location}: cannot write here ({error.strerror}). Choose another output."
        ) from None
    try:
        yield
    finally:
        lock.release()


def require_writable(location: Location, kind: str, overwrite: bool) -> None:
    """Refuse, before any work is done, to write over what must stay."""
    location = location.readable()
    if not location.exists() or (location.fs.isdir(location.path) and not location.children()):
        return
    attributes = location.attributes()
    if attributes.get(KIND) != kind:
        raise InputError(
            f"{location} exists and is not a glmcube {kind}, so it is never replaced. "
            "Choose another output, or move it away."
        )
    require_known_version(location, attributes)
    if not overwrite:
        raise InputError(f"{location} exists. Pass --overwrite (overwrite=True) to replace it.")
    nodes = (location.root_metadata().get("consolidated_metadata") or {}).get("metadata", {})
    for child in location.children() if nodes else []:
        if child.name not in {"zarr.json", ".DS_Store", "Thumbs.db", *nodes}:
            raise InputError(
                f"{location} holds {child.name!r}, which is no part of the {kind} and would be "
                "deleted with it. Move it out, or choose another output."
            )


def require_known_version(location: Location, attributes: dict[str, Any]) -> None:
    """Refuse a store that a later release wrote."""
    version = attributes.get(VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {version}, and this glmcube reads up to "
            f"{FORMAT_VERSION}. Upgrade glmcube."
        )


@contextmanager
def replacing(location: Location, kind: str, overwrite: bool) -> Iterator[Location]:
    """Yield a place to write a store, which takes over `location` only once it is whole."""
    with locked(location):
        previous = location.beside("previous")
        if location.readable() == previous and (location.attributes() or not location.local):
            location.remove()
        if location.readable() == previous and not location.exists():
            previous.move(location)
        require_writable(location, kind, overwrite)
        previous.remove()
        if location.local:
            remove_drafts(location)
        with drafting(location) as draft:
            yield draft
            if fault := draft.damage():
                raise OSError(f"{location} was not written: {fault}")
