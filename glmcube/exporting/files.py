"""Tables and arrays as CSV, Parquet or NetCDF files that appear whole or not at all."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from glmcube.errors import InputError
from glmcube.store.location import Location


def output_file(path: str | os.PathLike[str], suffixes: Sequence[str], overwrite: bool) -> Location:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if not os.fspath(path).lower().endswith(tuple(suffixes)):
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}. Choose another.")
    place = Location.of(path)
    if place.exists() and place.fs.isdir(place.path):
        raise InputError(f"{path} is a folder. Choose another output.")
    if place.exists() and not overwrite:
        raise InputError(f"{path} exists. Pass --overwrite (overwrite=True) to replace it.")
    return place


def _as_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV with ISO 8601 times, in which text stays text."""
    text = {k: v.map(_as_text) for k, v in table.items() if v.dtype.kind not in "biufM"}
    safe = pd.DataFrame(dict(table.items()) | text).rename(columns=_as_text)
    options: dict[str, Any] = {"date_format": "%Y-%m-%dT%H:%M:%S.%fZ", "lineterminator": "\n"}
    return safe.to_csv(index=False, **options).encode()


def netcdf_bytes(dataset: xr.Dataset, attrs: Mapping[str, Any]) -> bytes:
    """NetCDF 4, whose library writes to local files only."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "export.nc"
        dataset.drop_encoding().assign_attrs(attrs).to_netcdf(file, engine="netcdf4")
        return file.read_bytes()
