"""How a new store takes the place of an old one: whole or not at all, whoever writes its chunks.

A local store is written beside its place and renamed. An object store cannot rename, and copying
would pass every file through the client. There the new chunks go straight to their place, under the
names that the old store does not use, and the one write of the root file turns old into new.
"""

import glob
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from glmcube.base.cluster import Pickled
from glmcube.base.errors import InputError
from glmcube.base.stores.location import (
    Location,
    drafting,
    locked,
    remove_drafts,
    require_writable,
)
from glmcube.base.stores.manifest import NESTED, ROOT, Manifest, is_zarr_file

WRITE_ID = "glmcube_write_id"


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
        self.require_reachable()
        self.write({ROOT: manifest.content})
        self.write(manifest.node_files())


@contextmanager
def replacing(location: Location, kind: str, overwrite: bool) -> Iterator[Draft]:
    """Yield a draft to write and commit, which takes over `location` only once it is whole."""
    with locked(location):
        previous = location.beside("previous")
        if location.readable() == previous:
            _restore(location, previous)
        require_writable(location, kind, overwrite)
        identity, mark = uuid.uuid4().hex, location.beside("writing")
        with (_renaming if location.local else _in_place)(location, identity) as draft:
            mark.write_text(identity)
            yield draft
        previous.remove()


def _restore(location: Location, previous: Location) -> None:
    """Undo a replacement that stopped between its two moves."""
    if location.attributes() or not location.local:
        location.remove()
    if location.local and not location.exists():
        previous.move(location)


@contextmanager
def _renaming(location: Location, identity: str) -> Iterator[Draft]:
    remove_drafts(location)
    with drafting(location) as folder:
        try:
            yield Draft(Pickled((location, folder)), identity, NESTED)
        finally:
            location.beside("writing").remove()
        if fault := folder.damage():
            raise OSError(f"{location} was not written: {fault}")


@contextmanager
def _in_place(location: Location, identity: str) -> Iterator[Draft]:
    old = location.manifest()
    files = _tidy(location, old, location.files())
    draft = Draft(Pickled((location, location)), identity, old.unused_naming())
    try:
        yield draft
    except BaseException:
        # If this fails too, the mark stays, and the next write clears up.
        with suppress(Exception):
            if draft.reachable():
                now = location.manifest()
                location.write_files(now.node_files())
                _tidy(location, now, location.files())
                location.beside("writing").remove()
        raise
    _tidy(location, location.manifest(), files)
    location.beside("writing").remove()


def _tidy(location: Location, manifest: Manifest, files: set[str]) -> set[str]:
    """Delete those of the files that belong to an earlier or a stopped write; return the rest."""
    stale = set(filter(is_zarr_file, files - manifest.files()))
    if stale:
        location.fs.rm([glob.escape(f"{location.path}/{name}") for name in stale])
    return files - stale
