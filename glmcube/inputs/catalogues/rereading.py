"""A catalogue that was read and is passed back, perhaps changed, keeps its account of rows."""

import hashlib
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd


def was_read(frame: pd.DataFrame) -> bool:
    understood = frame.attrs.get("understood")
    return isinstance(understood, dict) and {"content", "repeats", "stereo"} <= set(understood)


def digest(frame: pd.DataFrame) -> str:
    """A checksum of the names, types and values of the columns."""
    digest = hashlib.sha256()
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mf":
            cells = np.ascontiguousarray(column.to_numpy())
            digest.update(f"{name!r} {cells.dtype} {len(cells)}".encode())
        else:
            cells, labels = pd.factorize(column.astype(str))
            digest.update(f"{name!r} {list(labels)!r}".encode())
        digest.update(cells.view(np.uint8).data)
    return digest.hexdigest()


def carry_over(earlier: dict[str, Any], attrs: dict[str, Any], rows: int) -> None:
    """Keep the account of a catalogue that was read, changed by the user and passed back."""
    had = earlier["rows"] + earlier["understood"]["stereo"] - sum(earlier["left_out"].values())
    if rows > had:
        return  # rows from elsewhere were added, and the first account no longer adds up
    removed = Counter({"removed after reading": had - rows})
    attrs["left_out"] = dict(Counter(earlier["left_out"]) + removed + Counter(attrs["left_out"]))
    attrs["source"] = earlier["source"].removesuffix(" (changed)") + " (changed)"
    attrs["rows"] = earlier["rows"]
    attrs["understood"]["stereo"] += earlier["understood"]["stereo"]
