"""Content keys: one short text that changes whenever anything that determines a result does."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr


def digest(*parts: Any) -> str:
    """The SHA-256 of plain values, arrays and xarray objects, however they are nested.

    It is the same before and after storing: the order of a mapping, the chunks, the order of an
    array's dimensions and its attributes do not count. Lazy arrays are computed.
    """
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """What JSON cannot hold, as something that it can."""
    if isinstance(value, xr.DataArray):
        return [value.variable, value.coords.to_dataset()]
    if isinstance(value, xr.Dataset):
        return {str(name): variable for name, variable in value.compute().variables.items()}
    if isinstance(value, xr.Variable):
        dims = sorted(value.dims, key=str)
        return [dims, value.transpose(*dims).values]
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic):
        return _of_array(np.asarray(value))
    raise TypeError(f"A {type(value).__name__} cannot be part of a key.")


def _of_array(array: np.ndarray) -> Any:
    kind = array.dtype.kind
    if kind in "OUT" or (not array.ndim and kind not in "Mm"):
        return array.tolist()
    if kind in "Mm":
        array = array.astype(f"{kind}8[ns]").view(np.int64)
    elif kind == "f":
        # NaN and zero each have several bit patterns.
        array = np.where(np.isnan(array), np.nan, array.astype(float) + 0.0)
    wide = np.ascontiguousarray(array, "<f8" if kind == "f" else "<i8")
    return [array.shape, hashlib.sha256(wide.ravel().data).hexdigest()]
