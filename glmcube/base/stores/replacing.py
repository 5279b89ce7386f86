"""How a new store takes the place of an old one: whole or not at all, whoever writes its chunks.

A local store is written beside its place and renamed. An object store cannot rename, and copying
would pass every file through the client. There the new chunks go straight to their place, under the
names that the old store does not use, and the one write of the root file turns old into new.

A killed run cannot free a lock there, so a later run takes the write over. Taking over and
committing both delete chunks, and a lock keeps them apart. It is held for those moments alone.
"""

import glob
import json
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from glmcube.base.cluster import Pickled
from glmcube.base.errors import InputError
from glmcube.base.stores.encoding import quiet_zarr
from glmcube.base.stores.location import (
    Location,
    drafting,
    locked,
    remove_drafts,
    require_writable,
)
from glmcube.base.stores.manifest import NESTED, ROOT, Manifest, is_zarr_file

WRITE_ID = "glmcube_write_id"
_PATIENCE_SECONDS, _STALE_SECONDS = 10, 600


@dataclass(frozen=True)
class Draft:
    """A write under way, which can be handed to workers.

    `places` holds the store's location and where its files go. While the write lasts, the file
    `.NAME.writing` holds its `identity`. A worker that cannot read that does not see the client's
    file system, or has outlived the write.
    """

    places: Pickled[tuple[Location, Location]]
    identity: str
    naming: dict[str, Any]

    @property
    def location(self) -> Location:
        """Where the store will be."""
        return self.places.open()[0]

    def reachable(self) -> bool:
        """Whether this process can take part in the write."""
        try:
            return self.location.beside("writing").read_bytes() == self.identity.encode()
        except Exception:  # no package for the file system, no credentials, no route
            return False

    def require_reachable(self) -> None:
        """On the client, refuse to go on with a write that another has taken over."""
        if self.location.beside("writing").read_bytes() != self.identity.encode():
            raise InputError(
                f"{self.location}: another glmcube run has begun to write here, so this one "
                "stops. Write elsewhere."
            )

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write chunks."""
        self.places.open()[1].write_files(files)

    def commit(self, root: dict[str, Any]) -> None:
        """Write the metadata, the root's with the write's identity at its very start."""
        attributes = {WRITE_ID: self.identity} | root.pop("attributes")
        root = {"attributes": attributes | {WRITE_ID: self.identity}} | root
        manifest = Manifest(root, json.dumps(root).encode())
        location = self.location
        with nullcontext() if location.local else _alone(location):
            self.require_reachable()
            if not location.local and (fault := manifest.damage(location.files().__contains__)):
                raise OSError(f"{location} was not written: {fault}")
            self.write({ROOT: manifest.content})
            self.write(manifest.node_files())


@contextmanager
def _alone(location: Location, name: str = "lock") -> Iterator[None]:
    """Hold an object store's lock, which is a file that is put only if it is not there."""
    lock, given_up = location.beside(name), time.monotonic() + _PATIENCE_SECONDS
    # The time, whose further digits tell this run's lock from any other.
    token = f"{time.time():.6f}{uuid.uuid4().int}".encode()
    while not lock.create(token):
        if (held := lock.read_bytes()) and time.time() - float(held) > _STALE_SECONDS:
            # Of two runs that find it stale, the second must not delete the first's new lock.
            with _alone(location, f"{name}.lock"):
                _free(lock, held)
        elif time.monotonic() > given_up:
            raise InputError(
                f"{location}: another glmcube run is writing here. Wait for it, or write "
                f"elsewhere. If it was killed, its lock ends after {_STALE_SECONDS // 60} minutes."
            )
        time.sleep(0.2)
    try:
        yield
    finally:
        _free(lock, token)


def _free(lock: Location, token: bytes) -> None:
    if lock.read_bytes() == token:
        with suppress(FileNotFoundError):
            lock.remove()


@contextmanager
def replacing(location: Location, kind: str, overwrite: bool) -> Iterator[Draft]:
    """Yield a draft to write and commit, which takes over `location` only once it is whole."""
    quiet_zarr()
    with locked(location):
        previous = location.beside("previous")
        if location.readable() == previous:
            _restore(location, previous)
        write = _renaming if location.local else _in_place
        check = partial(require_writable, location, kind, overwrite)
        with write(location, uuid.uuid4().hex, check) as draft:
            yield draft
        previous.remove()


def _restore(location: Location, previous: Location) -> None:
    """Undo a replacement that stopped between its two moves."""
    if location.attributes() or not location.local:
        location.remove()
    if location.local and not location.exists():
        previous.move(location)


@contextmanager
def _renaming(location: Location, identity: str, check: Callable[[], None]) -> Iterator[Draft]:
    check()
    remove_drafts(location)
    with drafting(location) as folder:
        try:
            location.beside("writing").write_text(identity)
            yield Draft(Pickled((location, folder)), identity, NESTED)
        finally:
            location.beside("writing").remove()
        if fault := folder.damage():
            raise OSError(f"{location} was not written: {fault}")


@contextmanager
def _in_place(location: Location, identity: str, check: Callable[[], None]) -> Iterator[Draft]:
    with _alone(location):
        check()
        # The mark goes first, so that a run that is taken over stops before its chunks go.
        location.beside("writing").write_text(identity)
        old = location.manifest()
        _tidy(location, old)
    draft = Draft(Pickled((location, location)), identity, old.unused_naming())
    try:
        yield draft
    except BaseException:
        # If this fails too, the mark stays, and the next write clears up.
        with suppress(Exception):
            _clear_up(draft, failed=True)
        raise
    _clear_up(draft, failed=False)


def _clear_up(draft: Draft, *, failed: bool) -> None:
    """Leave just the store that the root file describes, unless another run has taken over."""
    location = draft.location
    with _alone(location):
        if draft.reachable():
            manifest = location.manifest()
            if failed:
                location.write_files(manifest.node_files())
            _tidy(location, manifest)
            location.beside("writing").remove()


def _tidy(location: Location, manifest: Manifest) -> None:
    """Delete the files that belong to an earlier or a stopped write."""
    if stale := set(filter(is_zarr_file, location.files() - manifest.files())):
        location.fs.rm([glob.escape(f"{location.path}/{name}") for name in stale])
