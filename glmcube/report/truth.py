"""Finding the truth from which a simulated catalogue was drawn."""

import hashlib
import io
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.stores.location import Location

_FILES = {
    "simulated_machine.csv": "simulated_truth.nc",
    "simulated_human.csv": "simulated_truth.nc",
    "simulated_directional.csv": "simulated_directional_truth.nc",
}


def read_truth(truth: xr.Dataset | PathLike) -> xr.Dataset:
    """A simulation's `truth`, or the file that it was written to."""
    found = truth
    if not isinstance(truth, xr.Dataset):
        try:
            content = io.BytesIO(Location.of(truth).read_bytes() or b"")
            found = xr.load_dataset(content, engine="scipy")
        except (OSError, TypeError, ValueError):
            found = xr.Dataset()
    if not isinstance(found, xr.Dataset) or not {"efficiency", "multiplier"} <= set(found):
        raise InputError(
            "truth: give the `truth` of glmcube.simulate, or the simulated_truth.nc that it wrote."
        )
    return found


def truth_beside(catalogue: Mapping[str, Any], folders: Iterable[Location]) -> xr.Dataset | None:
    """The truth in the first folder that holds this very catalogue, and not another of its name."""
    name = catalogue["source"]
    for folder in folders if name in _FILES else ():
        if (folder / _FILES[name]).exists():
            content = (folder / name).read_bytes() or b""
            if hashlib.sha256(content).hexdigest() == catalogue["sha256"]:
                return read_truth(folder / _FILES[name])
    return None
