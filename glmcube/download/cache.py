"""Where downloads are kept, and the record of where and when each came from."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from glmcube.base.errors import InputError
from glmcube.base.stores.location import Location, drafting, remove_drafts
from glmcube.formats.decoding import checksum, read_json

RECORD = "fetched.json"


def cache_folder() -> Path:
    """`GLMCUBE_CACHE` if it is set, else the platform's cache folder. It may not exist yet."""
    if chosen := os.environ.get("GLMCUBE_CACHE"):
        return Path(chosen).expanduser().absolute()
    import pooch

    return Path(pooch.os_cache("glmcube"))


@contextmanager
def arriving(path: Path) -> Iterator[Path]:
    """Yield where to put a file or folder that becomes `path` once whole. Hold the cache's lock."""
    place = Location.of(path.parent) / path.name
    remove_drafts(place)
    with drafting(place) as draft:
        yield Path(draft.path)
        if path.is_file() and Path(draft.path).is_dir():
            path.unlink()  # a folder cannot be moved onto a file


def files_of(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(f for f in path.iterdir() if f.is_file() and not f.name.startswith("."))
    return [path] if path.exists() else []


def checksums(path: Path) -> dict[str, str]:
    return {file.name: checksum(file) for file in files_of(path)}


def read_record(folder: Path) -> dict[str, Any]:
    """For each file or folder in the cache: its date, its origins and its files' SHA-256."""
    try:
        record = read_json(folder / RECORD)
    except InputError:
        return {}  # a missing or damaged record is written afresh from the files
    entries = record.items() if isinstance(record, dict) else ()
    return {k: v for k, v in entries if isinstance(v, dict) and {"date", "sha256"} <= set(v)}


def note(path: Path, origins: list[str]) -> None:
    """Record that `path` in the cache came from `origins` just now."""
    record = read_record(path.parent)
    record[path.name] = {
        "date": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "from": origins,
        "sha256": checksums(path),
    }
    Location.of(path.parent / RECORD).write_text(json.dumps(record, indent=2) + "\n")
