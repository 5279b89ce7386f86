"""What a Zarr store's root file says that the store holds (the Zarr 3 core specification)."""

import itertools
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

ROOT = "zarr.json"
# The specification's two ways to name a chunk: `count/c/0/1` and `count/0.1`.
NESTED = {"name": "default", "configuration": {"separator": "/"}}
FLAT = {"name": "v2", "configuration": {"separator": "."}}


def chunk_name(array: str, index: Iterable[int], naming: dict[str, Any]) -> str:
    """The file of one chunk of an array."""
    nested = naming["name"] == "default"
    separator = naming.get("configuration", {}).get("separator", "/" if nested else ".")
    parts = [*(["c"] if nested else []), *map(str, index)]
    return f"{array}/{separator.join(parts) or 0}"


def is_zarr_file(name: str) -> bool:
    """Whether a file is named like a chunk or like metadata."""
    return bool(re.search(r"/(c|[\d.]+|zarr\.json)$", name))


@dataclass(frozen=True)
class Manifest:
    """A root `zarr.json` with consolidated metadata, parsed and as it is stored."""

    root: dict[str, Any]
    content: bytes

    @property
    def attributes(self) -> dict[str, Any]:
        """Those of the root group."""
        return self.root.get("attributes", {})

    @property
    def nodes(self) -> dict[str, Any]:
        """The metadata of each group and array, by path."""
        return (self.root.get("consolidated_metadata") or {}).get("metadata") or {}

    @property
    def arrays(self) -> dict[str, Any]:
        """The metadata of each array, by path."""
        return {name: node for name, node in self.nodes.items() if node["node_type"] == "array"}

    def unused_naming(self) -> dict[str, Any]:
        """The way to name chunks under which new ones leave this store's alone."""
        used = {node["chunk_key_encoding"]["name"] for node in self.arrays.values()}
        return FLAT if NESTED["name"] in used else NESTED

    def chunks(self, array: str) -> list[str]:
        """The files of an array's chunks."""
        node = self.nodes[array]
        sizes = zip(node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
        grid = itertools.product(*(range(-(-size // max(chunk, 1))) for size, chunk in sizes))
        return [chunk_name(array, index, node["chunk_key_encoding"]) for index in grid]

    def node_files(self) -> dict[str, bytes]:
        """Each node's own metadata, for readers that do not use the root's."""
        # In the root's copy, a group says that it has no members of its own to list.
        return {
            f"{name}/{ROOT}": json.dumps(
                {key: value for key, value in node.items() if key != "consolidated_metadata"}
            ).encode()
            for name, node in self.nodes.items()
        }

    def files(self) -> set[str]:
        """All that belongs to the store."""
        chunks = (file for array in self.arrays for file in self.chunks(array))
        return {ROOT, *(f"{name}/{ROOT}" for name in self.nodes), *chunks}

    def damage(self, exists: Callable[[str], bool]) -> str | None:
        """What keeps the store from being whole, or None.

        Zarr reads a missing chunk as the fill value (pydata/xarray#10646), so every chunk is
        written and here they are counted.
        """
        if not self.nodes:
            return "its list of variables is missing"
        for array in self.arrays:
            chunks = self.chunks(array)
            if (found := sum(map(exists, chunks))) < len(chunks):
                return f"{array!r} has {found} of its {len(chunks)} chunks"
        return None
