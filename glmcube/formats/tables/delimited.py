"""Delimited text: find the delimiter and the header, then split the rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glmcube.base.errors import InputError
from glmcube.formats.tables import rows
from glmcube.formats.tables.columns import flags, matches
from glmcube.formats.tables.headers import Names
from glmcube.formats.tables.rows import Grid, Row

_DELIMITERS = (",", "\t", ";", "|", " ")
# Between spaces, a quoted text is one cell, and so are a date and its time of day.
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_WORD_OR_TIME = re.compile(r'"([^"]*)"|(\d[\d/.-]{5,} \d+:\S+|\S+)')
_WRAPPED = re.compile(r'^"((?:[^"\n]++|"")*+)"$\n?', re.MULTILINE)
_LONGEST_CELL = 2**30


def _lines(text: str, start: int = 0) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _words(line: str, width: int | None = None) -> list[str]:
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    if width is None:
        return words[1:] if words[:1] in (["#"], ["%"]) else words
    if len(words) > width:
        return [quoted or bare for quoted, bare in _WORD_OR_TIME.findall(line)]
    return words


def _split_line(line: str, delimiter: str) -> list[str]:
    """One line alone, so that a stray quote in a title cannot swallow the header."""
    if delimiter == " ":
        return _words(line)
    return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])


def _split(text: str, start: int, first: int, grid: Grid, name: str) -> Iterator[Row]:
    """The rows from offset `start`, which is line `first`."""
    delimiter, width = grid.form["delimiter"], len(grid.headers)
    if delimiter == " ":
        yield from enumerate((_words(line, width) for line in _lines(text, start)), first)
        return
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for line in _lines(text, start):
            taken.append(line)
            yield line
        taken.append("")  # the reader asks for more only inside an open quote, or when done

    number = first
    for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
        if len(taken) > 1:
            _require_closed_quotes(taken, delimiter, f"{name}, line {number}")
        yield number, cells
        number += len(taken)
        taken.clear()
    is_cut = number > first + 1 and not text.endswith("\n") and 1 < len(cells) < width
    if is_cut and not cells[0].startswith("#") and not rows.is_note(cells):
        place = f"{name}, line {number - 1}"
        raise InputError(f"{place}: the file ends in the middle of a row. Copy it again.")


def _require_closed_quotes(lines: Sequence[str], delimiter: str, place: str) -> None:
    """A row of several lines must be well quoted, or it has swallowed the rows after it."""
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f"{place}: a quote opens here and does not close at the end of a cell. "
            "Close it or remove it; if the file is cut off, copy it again."
        ) from None


def _split_regular(text: str, start: int, grid: Grid) -> list[pa.Array] | None:
    """The columns, split by Arrow, if every line is exactly one row. Otherwise None."""
    delimiter, width = grid.form["delimiter"], len(grid.headers)
    body = text[start:].rstrip("\n").encode()
    if body.count(b'"') % 2 or (b' "' in body and delimiter != " "):
        return None
    count = body.count(b"\n") + 1
    if delimiter == " ":
        if b'"' in body:
            return None
        lines = pc.split_pattern(pa.array([body], pa.large_string()), "\n").flatten()
        words = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        if not pc.all(pc.equal(pc.list_value_length(words), width)).as_py():
            return None
        return [words.flatten().take(np.arange(i, count * width, width)) for i in range(width)]
    keys = [str(i) for i in range(width)]
    with suppress(pa.ArrowInvalid):
        reading = pyarrow.csv.ReadOptions(column_names=keys)
        parsing = pyarrow.csv.ParseOptions(delimiter=delimiter)
        as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string()))
        table = pyarrow.csv.read_csv(pa.py_buffer(body), reading, parsing, as_text)
        if table.num_rows == count:
            return [column.combine_chunks() for column in table.columns]
    return None


def _only_data(columns: Sequence[pa.Array], grid: Grid) -> bool:
    """Whether no row needs the closer look that `rows.collect` gives."""
    if rows.is_note([column[-1].as_py() for column in columns]):
        return False
    if any(matches(column, r"^\s*([#%`~]|//|:?---|===)").any() for column in columns[:2]):
        return False
    empty = np.ones(len(columns[0]), bool)
    repeated = empty.copy()
    for column, header in zip(columns, grid.headers, strict=True):
        if empty.any() or repeated.any():
            trimmed = pc.utf8_trim(column, " \t\ufeff")
            empty &= flags(pc.equal(trimmed, ""))
            repeated &= flags(pc.equal(trimmed, header))
    return not (empty.any() or repeated.any())


def read_delimited(text: str, name: str, names: Names, headerless: Sequence[str] = ()) -> Grid:
    """Split `text` at the delimiter under which a header names the most wanted columns."""
    if csv.field_size_limit() < _LONGEST_CELL:
        csv.field_size_limit(_LONGEST_CELL)  # exports of the site hold light curves in one cell
    head = list(islice(_lines(text), rows.HEAD_ROWS))
    if all(_WRAPPED.fullmatch(line) for line in head) and "," in head[0]:
        # A spreadsheet that expected another delimiter saves each row as one quoted cell.
        text = _WRAPPED.sub(lambda row: row[1].replace('""', '"') + "\n", text)
        head = list(islice(_lines(text), rows.HEAD_ROWS))
    numbered = [(number, line[:100_000]) for number, line in enumerate(head, 1)]
    splits = {mark: [(i, _split_line(line, mark)) for i, line in numbered] for mark in _DELIMITERS}
    delimiter, position, headers = _layout(splits, names, headerless)
    grid = Grid(headers, [], {"format": "text", "delimiter": delimiter}, place="line")
    above = splits[delimiter][: position + (not headers)]
    if not headers:
        position = rows.read_header(splits[delimiter], position, grid, names)
    rows.require_no_data_above(above, grid, name)
    start, first = sum(map(len, head[:position])), position + 1
    rows.require_few_rows(text.count("\n", start), name)
    columns = _split_regular(text, start, grid) if text[start : start + 4096].strip() else None
    if columns and _only_data(columns, grid):
        grid.cells, grid.numbers = columns, range(first, first + len(columns[0]))
        return grid
    return rows.collect(_split(text, start, first, grid, name), grid, names, name)


def _layout(
    splits: dict[str, list[Row]], names: Names, headerless: Sequence[str]
) -> tuple[str, int, list[str]]:
    """The delimiter, the position of the header or else the first row, and assumed headers."""

    def merit(delimiter: str) -> tuple[bool, int]:
        head = splits[delimiter]
        score, position = rows.find_header(head, names)
        width = len(head[position][1])
        below = [cells for _, cells in head[position + 1 :] if any(cells)]
        # Words in a title match too, but the rows under it do not split as it does.
        fits = not below or 2 * sum(len(cells) >= width > 1 for cells in below) >= len(below)
        return score > 1 and (fits or delimiter != " "), score if fits or delimiter != " " else 0

    delimiter = max(splits, key=merit)
    if merit(delimiter)[0]:
        return delimiter, rows.find_header(splits[delimiter], names)[1], []
    if headerless:
        # A comma comes last here: between semicolons or spaces it marks decimals.
        for mark in ("\t", ";", "|", " ", ","):
            for position, (_, cells) in enumerate(splits[mark]):
                if rows.is_data(cells) and not (mark == " " and cells[0].endswith(",")):
                    if rows.is_header_above(splits[mark][:position], len(cells)):
                        break
                    return mark, position, rows.assumed_headers(headerless, len(cells))
    # Little is known by name. The widest early row at least lets an error list the headers.
    delimiter = max(_DELIMITERS[:-1], key=lambda mark: sum(len(c) for _, c in splits[mark]))
    if all(len(cells) < 2 for _, cells in splits[delimiter]) and not merit(delimiter)[1]:
        delimiter = " "
    score, position = rows.find_header(splits[delimiter], names)
    widest = max(splits[delimiter], key=lambda row: len(row[1]))
    return delimiter, position if score else widest[0] - 1, []
