"""Theory results as a short text, and as NetCDF or CSV files that appear whole or not at all."""

import uuid
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from glmcube.errors import InputError
from glmcube.inputs.text import PathLike


def require_writable(path: PathLike, overwrite: bool, suffixes: tuple[str, ...]) -> Path:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    file = Path(path).expanduser().resolve()
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}. Choose another.")
    if file.exists() and not file.is_file():
        raise InputError(f"{path} exists and is not a file. Choose another output.")
    if file.exists() and not overwrite:
        raise InputError(f"{path} exists. Pass --overwrite to replace it.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}). Choose another.") from None
    return file


def _write_netcdf(result: xr.DataArray | xr.Dataset, file: Path) -> None:
    encoding: dict[Hashable, dict[str, object]] = {}
    if isinstance(result, xr.DataArray) and result.name == "radiants":
        # Four digits are far finer than the sampling of orbits, and halve the file.
        mantissa, exponent = np.frexp(result.values)
        result = result.copy(data=np.ldexp(np.rint(mantissa * 2**13) / 2**13, exponent))
        encoding = {"radiants": {"dtype": "float32", "zlib": True, "complevel": 6}}
    try:
        result.to_netcdf(file, engine="netcdf4", encoding=encoding)
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        raise OSError(f"{file.parent}: writing failed ({error}). Is the disk full?") from None


def _write_csv(result: xr.DataArray | xr.Dataset, file: Path) -> None:
    table = result.to_dataframe()
    if table.index.dtype.kind == "O":
        # Identifiers are users' text, and a spreadsheet runs a cell that looks like a formula.
        table.index = table.index.astype(str).str.replace(r"^([=+\-@])", r"'\1", regex=True)
    table.to_csv(file)


def write(result: xr.DataArray | xr.Dataset, path: PathLike, overwrite: bool) -> None:
    """Write NetCDF or CSV, as the name says."""
    file = require_writable(path, overwrite, (".nc", ".csv"))
    draft = file.with_name(f".{file.name}.{uuid.uuid4().hex}.draft")
    try:
        (_write_csv if Path(path).suffix.lower() == ".csv" else _write_netcdf)(result, draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def summary(result: xr.DataArray | xr.Dataset) -> str:
    """The result's attributes and a few of its rows, for a terminal."""
    facts = {name: value for name, value in result.attrs.items() if name != "units"}
    if isinstance(result, xr.Dataset):
        if "probability" in result:
            probability = result["probability"]
            facts |= {
                "orbits": probability.size,
                "orbits_that_hit": int((probability > 0).sum()),
                "mean_probability": float(probability.mean()),
                "mean_speed": float(result["mean_speed"].weighted(probability).mean()),
            }
        table = result.to_dataframe()
    elif result.name == "radiants":
        by_speed = result.sum(["ecliptic_lat", "ecliptic_lon"])
        facts["mean_speed"] = float(by_speed["speed"].weighted(by_speed).mean())
        table = None
    else:
        table = (result[::20] if result.name == "flux" else result).to_dataframe()
    lines = [
        f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}"
        for name, value in facts.items()
    ]
    if table is not None:
        lines.append(table.to_string(max_rows=50, min_rows=10, float_format="{:.6g}".format))
    return "\n".join(lines)
