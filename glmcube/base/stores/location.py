"""Paths on any file system, files that appear whole, and who may write where."""

import errno
import glob
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import fsspec
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem

from glmcube.base.errors import InputError
from glmcube.base.stores.manifest import ROOT, Manifest, is_zarr_file

KIND = "glmcube_kind"
VERSION = "glmcube_format_version"
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Location:
    """A path on any fsspec file system. `cache` is the folder of a `simplecache::` URL."""

    fs: fsspec.AbstractFileSystem
    path: str
    cache: str | None = None

    @classmethod
    def of(
        cls, url: "str | os.PathLike[str]", storage_options: Mapping[str, Any] | None = None
    ) -> "Location":
        """The location of a path or URL."""
        if isinstance(url, Location):
            return url
        try:
            fs, path = fsspec.url_to_fs(os.fspath(url), **storage_options or {})
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}. Check the URL, or install its package.") from None
        cache = None
        if isinstance(fs, CachingFileSystem):
            # fsspec would go on serving a replaced store's files, so the reader does the caching.
            fs, cache = fs.fs, fs.storage[-1]
        if isinstance(fs, LocalFileSystem):
            # A link to a store is followed, so that the store is replaced and the link kept.
            path = Path(path).resolve().as_posix()
        return cls(fs, path.rstrip("/"), cache)

    @property
    def local(self) -> bool:
        """Whether this is an ordinary path of this machine."""
        return isinstance(self.fs, LocalFileSystem)

    def __str__(self) -> str:
        return self.path if self.local else self.fs.unstrip_protocol(self.path)

    def __fspath__(self) -> str:
        return str(self)

    def __truediv__(self, name: str) -> "Location":
        return replace(self, path=f"{self.path}/{name}" if self.path or self.local else name)

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        """The folder that holds this."""
        return replace(self, path=self.path.rpartition("/")[0])

    def beside(self, suffix: str) -> "Location":
        """A hidden neighbour that belongs to this location."""
        return self.parent / f".{self.name}.{suffix}"

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each object store's library has errors of its own
            if self.local or isinstance(error, FileNotFoundError):
                raise
            raise InputError(
                f"{self} cannot be reached ({error}). "
                "Check the URL, the credentials and the network."
            ) from None

    def exists(self) -> bool:
        """Whether anything is here now."""
        self.fs.invalidate_cache()
        with self._reaching():
            return self.fs.exists(self.path)

    def read_bytes(self, most: int | None = None) -> bytes | None:
        """This file, or its first bytes; None if there is no such file."""
        with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError), self._reaching():
            # A web server may ignore the range.
            return self.fs.cat_file(self.path, **({"start": 0, "end": most} if most else {}))[:most]
        return None

    def children(self) -> list["Location"]:
        """What this folder holds, by name."""
        listed = self.fs.ls(self.path or "/", detail=False) if self.exists() else []
        # An object store's console marks a folder with an empty object of the folder's own name.
        paths = sorted(path.rstrip("/") for path in listed if path != f"{self.path}/")
        return [replace(self, path=path) for path in paths]

    def files(self) -> set[str]:
        """Every file below this folder, by its path from here."""
        found = self.fs.find(self.path) if self.exists() else []
        return {file.removeprefix(self.path).lstrip("/") for file in found} - {""}

    def remove(self) -> None:
        """Delete this and all below it, if it exists."""
        if self.exists():
            # Elsewhere than on a local disk, fsspec takes a path for a pattern.
            self.fs.rm(self.path if self.local else glob.escape(self.path), recursive=True)

    def move(self, target: "Location") -> None:
        """Rename a local file or folder."""
        Path(self.path).replace(target.path)

    @property
    def _bucket(self) -> str | None:
        return self.fs.split_path(self.path)[0] if hasattr(self.fs, "split_path") else None

    def make_folder(self) -> None:
        """Make this folder, but never a bucket: one that is missing is more likely misspelt."""
        if self._bucket is None:
            self.fs.makedirs(self.path or "/", exist_ok=True)
        elif not Location(self.fs, self._bucket).exists():
            # Credentials that are limited to a prefix cannot see their bucket, but can write.
            probe = self / f".probe-{uuid.uuid4().hex}"
            try:
                self.fs.pipe_file(probe.path, b"")
            except OSError:
                raise InputError(
                    f"{self}: there is no bucket {self._bucket!r}, or none that these credentials "
                    "may write to. Check the name, or create the bucket."
                ) from None
            self.fs.rm_file(probe.path)

    def create(self, content: bytes) -> bool:
        """Write this file unless it exists, in one step where the store has a conditional put.

        Returns whether it now holds `content`, which must be unique. The reply cannot tell: a put
        that was stored may seem to fail, and its retry is then refused.
        """
        with self._reaching():
            try:
                self.fs.pipe_file(self.path, content, mode="create")
            except (OSError, NotImplementedError, TypeError) as error:
                # s3fs has no one error for 409 and 412, but keeps the reply.
                reply = getattr(error.__cause__, "response", None) or {}
                contested = reply.get("ResponseMetadata", {}).get("HTTPStatusCode") in (409, 412)
                if not isinstance(error, OSError) or error.errno == errno.ENOSYS:
                    if not self.exists():
                        self.fs.pipe_file(self.path, content)
                elif not (contested or isinstance(error, FileExistsError) or self.exists()):
                    raise
        return self.read_bytes() == content

    def write_text(self, text: str) -> None:
        """Replace a text file in one step."""
        self.write_bytes(text.encode())

    def write_bytes(self, content: bytes) -> None:
        """Replace a file in one step, as an object store does by itself."""
        if self.local:
            with drafting(self) as draft:
                draft.parent.write_files({draft.name: content})
        else:
            self.parent.make_folder()
            self.fs.pipe_file(self.path, content)

    def write_files(self, files: Mapping[str, bytes]) -> None:
        """Write files below this folder. On return they would outlast a power cut."""
        paths = {f"{self.path}/{name}": content for name, content in files.items()}
        folders = {f"{self.path}/{each}" for name in files for each in Path(name).parents}
        if self._bucket is None:
            for folder in {path.rpartition("/")[0] for path in paths}:
                self.fs.makedirs(folder or "/", exist_ok=True)
        self.fs.pipe(paths)
        if self.local:
            _flush([*paths, *folders])

    def manifest(self) -> Manifest:
        """What the store's root says of it; empty where there is no root to read."""
        content = (self / ROOT).read_bytes() or b""
        try:
            root = json.loads(content)
        except ValueError:
            root = {}
        return Manifest(root if isinstance(root, dict) else {}, content)

    def attributes(self) -> dict[str, Any]:
        """The attributes of the store's root group."""
        return self.manifest().attributes

    def damage(self) -> str | None:
        """What keeps this from being a whole store, or None."""
        if self.local:
            return self.manifest().damage(lambda name: os.access(f"{self.path}/{name}", os.F_OK))
        files = self.files()
        # A web host may list nothing. A lost file then shows when it is read.
        return self.manifest().damage(files.__contains__ if ROOT in files else lambda _: True)

    def readable(self) -> "Location":
        """This, or the earlier store if a replacement stopped between its two moves."""
        previous = self.beside("previous")
        if previous.exists() and self.damage() and not previous.damage():
            return previous
        return self


def _flush(paths: Iterable[str]) -> None:
    for path in paths:
        # Windows opens no folder, and flushes only what is open for writing.
        if os.name == "nt" and Path(path).is_dir():
            continue
        descriptor = os.open(path or "/", os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError:
            # Some network file systems cannot flush a folder.
            if not Path(path).is_dir():
                raise
        finally:
            os.close(descriptor)


@contextmanager
def drafting(location: Location) -> Iterator[Location]:
    """Yield a hidden place for a local file or folder, which replaces `location` if all is well."""
    location.parent.make_folder()
    draft, previous = location.beside(f"draft-{uuid.uuid4().hex}"), location.beside("previous")
    try:
        yield draft
        # A folder cannot replace another in one step.
        if location.exists() and location.fs.isdir(location.path):
            previous.remove()
            location.move(previous)
        draft.move(location)
        _flush([location.parent.path])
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
        location.parent.make_folder()
        yield
        return
    try:
        location.parent.make_folder()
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
    manifest = location.manifest()
    # What a stopped write left in an object store is cleared by the next.
    stopped = not location.local and location.beside("writing").exists()
    ours = (is_zarr_file(name) and not name.endswith(ROOT) for name in location.files())
    if stopped and not manifest.content and all(ours):
        return
    if manifest.attributes.get(KIND) != kind:
        raise InputError(
            f"{location} exists and is not a glmcube {kind}, so it is never replaced. "
            "Choose another output, or move it away."
        )
    require_known_version(location, manifest.attributes)
    if not overwrite:
        raise InputError(f"{location} exists. Pass --overwrite (overwrite=True) to replace it.")
    for child in location.children() if manifest.nodes and not stopped else []:
        if child.name not in {ROOT, ".DS_Store", "Thumbs.db", *manifest.nodes}:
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
