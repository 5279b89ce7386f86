"""Tables and arrays as files for other programs, which appear whole or not at all."""

import io
import json
import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.stores.location import Location

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True))
_SYMBOLS |= {"×": "times", "≥": "geq", "≤": "leq", "±": "pm", "≈": "approx", "√": "surd"}
# pdfLaTeX reads accented Latin letters by itself, but no Greek and no mathematics.
_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    # A row that starts with [ or * would be read as an argument of the line break before it.
    | {char: f"{{{char}}}" for char in "[*"}
    | {char: f"${char}$" for char in "<>|"}
    | {char: f"$\\{name}$" for char, name in _SYMBOLS.items()}
    | {char: f"$^{{{k}}}$" for char, k in zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True)}
    | {char: f"$_{digit}$" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"°": r"$^\circ$", "−": "$-$"}
)


def output_file(path: PathLike, suffixes: Sequence[str], overwrite: bool) -> Location:
    """The place of a file, or, before any work is done, why it must not be written."""
    if not os.fspath(path).lower().endswith(tuple(suffixes)):
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}. Choose another.")
    place = Location.of(path)
    if place.exists() and place.fs.isdir(place.path):
        raise InputError(f"{path} is a folder. Choose another output.")
    if place.exists() and not overwrite:
        raise InputError(f"{path} exists. Pass --overwrite (overwrite=True) to replace it.")
    try:
        if place.local:
            Path(place.path).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}). Choose another.") from None
    return place


def as_inert_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV with ISO 8601 times, in which text stays text."""
    text = {k: v.map(as_inert_text) for k, v in table.items() if v.dtype.kind not in "biufM"}
    safe = pd.DataFrame(dict(table.items()) | text).rename(columns=as_inert_text)
    options: dict[str, Any] = {"date_format": "%Y-%m-%dT%H:%M:%S.%fZ", "lineterminator": "\n"}
    return safe.to_csv(index=False, **options).encode()


def ecsv_bytes(table: pd.DataFrame, described: xr.Dataset, about: Mapping[str, Any]) -> bytes:
    """ECSV, with times in UTC, and the units and meanings of the variables of like names."""
    from astropy import units
    from astropy.table import Table

    result, text = Table.from_pandas(table), io.StringIO()
    result.meta.update(json.loads(json.dumps(dict(about), default=str)))
    for name in set(result.colnames) & set(map(str, described.variables)):
        attrs, column = described[name].attrs, result[name]
        column.info.description = attrs.get("long_name")
        unit = re.sub(r"^degree.*", "deg", attrs.get("units", "1"))
        if unit != "1" and table[name].dtype.kind in "fiu":
            column.unit = units.Unit(unit, parse_strict="silent")
    result.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def latex_text(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package, for `\\input`."""

    def line(cells: Iterable[object]) -> str:
        texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return " & ".join(" ".join(text.split()).translate(_LATEX) for text in texts) + r" \\"

    columns = "".join("r" if kind.kind in "fiu" else "l" for kind in table.dtypes)
    rows = [line(table.columns), r"\hline", *map(line, table.itertuples(index=False))]
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def netcdf_bytes(result: xr.Dataset | xr.DataArray, encoding: Any = None) -> bytes:
    """NetCDF 4, whose library writes to local files only."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "result.nc"
        try:
            result.drop_encoding().to_netcdf(file, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the NetCDF library reports a full disk
            raise OSError(f"{folder}: writing failed ({error}). Is the disk full?") from None
        return file.read_bytes()
