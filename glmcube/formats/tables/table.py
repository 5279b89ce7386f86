"""Any table, from any of the usual formats, with its wanted columns found by name."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.formats import decoding
from glmcube.formats.decoding import looks_like_json, parse_json
from glmcube.formats.tables import astronomy, containers, records
from glmcube.formats.tables.columns import Column, decimal_mark, tidy
from glmcube.formats.tables.delimited import read_delimited
from glmcube.formats.tables.headers import Names, plain_unit, split_header
from glmcube.formats.tables.rows import Grid

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"\x89HDF": "a NetCDF or HDF5 file",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02"), "a NetCDF file"),
    b"SQLite format": "a GeoPackage or SQLite file",
    b"version https://git-lfs": "a Git LFS pointer and not the file that it stands for",
}


@dataclass
class Table:
    """The columns of a table. `table[role]` is the one that was found for a role.

    Several columns may fill a role if they agree: as text, or else as read by `meanings[role]`.
    """

    name: str
    columns: list[Column]
    candidates: dict[str, list[Column]]
    can_choose: bool
    rows: int
    skipped: dict[str, int]
    form: dict[str, Any]
    sha256: str | None
    crs: Any
    meanings: dict[str, Callable[[Column], np.ndarray]] = field(default_factory=dict)

    def __contains__(self, role: str) -> bool:
        return role in self.candidates

    def __getitem__(self, role: str) -> Column:
        # Settled only now: two columns for a role that is never read do no harm.
        first, *others = self.candidates[role]
        for other in others:
            if other.text.null_count == len(other.text):
                continue
            if first.text.null_count == len(first.text):
                first = other
            elif not _agree(first, other, self.meanings.get(role, Column.numbers)):
                choose = ", or name the right one with --column (columns=)"
                raise InputError(
                    f"{self.name}: the columns {first.header!r} and {other.header!r} differ, and "
                    f"either could be the {role}. Rename or remove one"
                    f"{choose if self.can_choose else ''}."
                )
        self.candidates[role] = [first]
        return first

    def numbers(self, role: str, *, small: bool = False) -> np.ndarray:
        """A role's cells as float64, NaN where empty. `small`: no value reaches 1,000."""
        return self[role].numbers(small=small)

    def listing(self) -> str:
        """The headers, for a message."""
        headers = [repr(column.header[:40]) for column in self.columns if column.header]
        return ", ".join(headers[:30]) + (", …" if len(headers) > 30 else "") or "none"


def read_table(
    source: PathLike | pd.DataFrame,
    names: Mapping[str, Sequence[str]],
    *,
    required: Sequence[str] = (),
    headerless: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read delimited text, xlsx, Parquet, JSON, a DataFrame, or what Astropy reads.

    The content decides which.

    `names` gives each role's other usual headers. They match whatever their case, spaces,
    punctuation and bracketed unit (kept as `Column.unit`), but an exact spelling wins.
    `required` roles must be there. `headerless` names the columns of a file that is all
    numbers. `columns` holds the user's own header for a role, or "" to leave the role empty.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal is {decimal!r}. Give "." or ",".')
    wanted = Names(names, columns)
    if isinstance(source, pd.DataFrame):
        name, digest, grid = "DataFrame", None, containers.from_frame(source, "DataFrame")
    elif astronomy.is_table(source):
        name, digest, grid = "Table", None, astronomy.from_table(source, "Table")
    elif isinstance(source, str | os.PathLike):
        name, (data, digest) = os.fspath(source), decoding.unpack(source, table=True)
        grid = _grid(data, name, wanted, headerless, encoding, sheet)
    else:
        remedy = "Give a path, a DataFrame or an Astropy table."
        raise InputError(f"Cannot read a {type(source).__name__}. {remedy}")

    def place(row: int) -> str:
        return f"{name}, {grid.place} {grid.numbers[row] if grid.numbers else row + 1}"

    decimal = decimal or _decimal(grid)
    units = [*grid.units, *[""] * len(grid.headers)]
    every = []
    for header, cells, written in zip(grid.headers, grid.cells, units, strict=False):
        unit = plain_unit(f"{split_header(header)[1]} {written}")
        every.append(Column(header, cells, place, unit, decimal, grid.explanations.get(header, "")))
    positions = wanted.candidates(grid.headers, name)
    found = {role: [every[i] for i in each] for role, each in positions.items()}
    count, can_choose = len(grid.cells[0]) if grid.cells else 0, columns is not None
    table = Table(name, every, found, can_choose, count, grid.skipped, grid.form, digest, grid.crs)
    for role in required:
        if role not in found:
            usual = " or ".join(map(repr, dict.fromkeys([role, *names[role][:2]])))
            problem = f"no column for {role} among {table.listing()}"
            raise InputError(f"{name}: {problem}. Name one of them {usual}.")
    return table


def _grid(
    data: bytes,
    name: str,
    names: Names,
    headerless: Sequence[str],
    encoding: str | None,
    sheet: str | None,
) -> Grid:
    # Our own reader of Parquet measures the file first.
    grid = containers.from_parquet(data, name) if data.startswith(b"PAR1") else None
    if kind := astronomy.format_of(data):
        return astronomy.from_bytes(data, name, kind)
    if grid is not None:
        return grid
    if data.startswith(b"PK\x03\x04"):
        return containers.from_workbook(data, name, names, sheet, headerless)
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{name}: this is {kind}. Give the table as CSV, xlsx or Parquet.")
    content, used = decoding.decode(data, name, encoding)
    decoding.require_content(content, name)
    try:
        if looks_like_json(content):
            grid = records.from_json(parse_json(content, name), name, names)
        else:
            grid = read_delimited(content, name, names, headerless)
    except InputError as error:
        if used != decoding.GUESSED_ENCODING:
            raise
        # In East Asian code pages, half of a letter can look like a backslash or a bar.
        raise InputError(f"{error} The file is not UTF-8: saving it so may be enough.") from None
    grid.form["encoding"] = used
    return grid


def _decimal(grid: Grid) -> str | None:
    """The decimal mark that the table's first rows prove."""
    if grid.form["format"] != "text" or not grid.cells:
        return None
    # "16,17" in a comma-separated file is a list as likely as a number.
    columns = zip(grid.headers, grid.cells, strict=True)
    cells = [each[:1000] for k, each in columns if not re.search("(?i)sat|detect|sensor", k)]
    return decimal_mark(tidy(pa.concat_arrays(cells))) if cells else None


def _agree(one: Column, other: Column, meaning: Callable[[Column], np.ndarray]) -> bool:
    if one.text.equals(other.text) and one.unit == other.unit:
        return True
    try:
        first, second = meaning(one), meaning(other)
    except InputError:
        return one.text.equals(other.text)
    if first.dtype.kind == "f":  # to the digits that a spreadsheet shows
        slack = 1e-6 * np.fmin(abs(first), 1)
        return bool(np.isclose(first, second, rtol=0, atol=slack, equal_nan=True).all())
    return np.array_equal(first, second, equal_nan=first.dtype.kind == "M")


def column_option(role: str, header: str) -> str:
    """How a message names the option that maps a column."""
    return f'--column "{role}={header}" (columns={{"{role}": "{header}"}})'


def refuse_suspects(table: Table, headers: list[str], role: str, what: str) -> NoReturn:
    """Columns under unknown names may hold `what`, which must not pass for missing."""
    suspects, first = " or ".join(map(repr, headers)), column_option(role, headers[0])
    raise InputError(
        f"{table.name}: no column has a usual name for {what}, but {suspects} may hold it. If so, "
        f"name each column that does, as in {first}; if not, say {column_option(role, '')}."
    )
