"""From rows of cells, as a text file or a sheet has them, to a header and its columns."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import pyarrow as pa

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.formats.tables.headers import Names

Row: TypeAlias = tuple[int, list[str]]

HEAD_ROWS = 300
_ROWS_AT_ONCE = 100_000
_RULE = re.compile(r"#?[-=:+| ]*[-=]{3}[-=:+| ]*|(```|~~~)\w*")
_COMMENT = re.compile(r"#(?!N/A|NV|[A-Z/0]+[!?])|//|%(?!\w)")
_UNIT = re.compile(
    r"(?i)[(\[]?(°.*|(\+[nsew] )?deg\w*\b.*|rad(ians?)?|utc?|gmt|au|km(/s)?|ms|s|%|yyyy.*|iso.*"
    r"|units?|\w+ since .*|(1[0e]\S+ ?)?([kmgt]?j|joules?|ergs?|[km]t|\w+tons?)( .*tnt)?)[)\]]?"
)


@dataclass
class Grid:
    """A table before its columns are understood."""

    headers: list[str]
    cells: list[Any]
    form: dict[str, Any]
    place: str = "row"
    numbers: Sequence[int] | None = None
    units: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    crs: Any = None
    explanations: dict[str, str] = field(default_factory=dict)


def require_few_rows(count: int, name: str) -> None:
    limits.require_at_most(count, limits.ROWS, f"{name}: rows", "Split the file.")


def require_room(size: int, name: str) -> None:
    what, remedy = f"{name}: decompressed size in bytes", "Keep only the columns that are needed."
    limits.require_at_most(size, limits.DECOMPRESSED_BYTES, what, remedy)


def header_of(cells: Sequence[str]) -> list[str]:
    """A row as a header. NumPy writes one behind a comment sign."""
    headers = [cell.strip().strip("\ufeff") for cell in cells]
    return [headers[0].lstrip("#% "), *headers[1:]] if headers else []


def find_header(head: Sequence[Row], names: Names) -> tuple[int, int]:
    """How many roles the likeliest header fills, and its position among the rows."""
    scores = [names.score(header_of(cells)) for _, cells in head]
    best = max(scores, default=0)
    if not best:
        return 0, 0
    position = scores.index(best)
    # A comment may list the columns above the header proper.
    while position + 1 < len(head) and scores[position + 1] == best:
        position += 1
    return best, position


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row starts like a row of numbers and not like a title or a header."""
    filled = [cell for cell in cells if cell.strip()][:3]
    number = r"\s*[+-]?\.?\d[\d.,eEdD+-]*\s*"
    return len(filled) > 1 and all(re.fullmatch(number, cell) for cell in filled)


def is_header_above(above: Sequence[Row], width: int) -> bool:
    """Whether the first row of numbers has a header, whose unknown names must not be assumed."""
    filled = [cells for _, cells in above if any(cells)]
    return bool(filled) and len(filled[-1]) == width and all(filled[-1][1:])


def assumed_headers(headerless: Sequence[str], width: int) -> list[str]:
    return [*headerless[:width], *(f"column {i + 1}" for i in range(len(headerless), width))]


def require_no_data_above(head: Sequence[Row], grid: Grid, name: str) -> None:
    """Rows above the header, which ends `head`, are skipped as titles. Data must not be."""
    for number, cells in head[:-1]:
        filled = [cell.strip() for cell in cells if cell.strip()]
        numeric = sum(bool(re.match(r"[+-]?\.?\d", cell)) for cell in filled)
        is_full = len(filled) >= min(3, len(grid.headers)) and not _COMMENT.match("".join(filled))
        is_numbering = filled == [str(i + 1) for i in range(len(filled))]
        if is_full and numeric >= max(2, len(filled) / 3) and not is_numbering:
            if grid.form.get("delimiter") == " " and len(filled) != len(grid.headers):
                continue  # a title with numbers among its words
            raise InputError(
                f"{name}, {grid.place} {number}: this looks like data, but the header seems to be "
                f"{grid.place} {head[-1][0]}. Keep one table in the file, with its header on top."
            )


def read_header(head: Sequence[Row], position: int, grid: Grid, names: Names) -> int:
    """Give `grid` the header at `position`, and return how many rows of `head` that uses up.

    The row may be either one of a pair, with names above and units below.
    """
    filled = [i for i, (_, cells) in enumerate(head) if i == position or not _is_blank(cells)]
    at = filled.index(position)
    grid.headers = header_of(head[position][1])
    for upper, lower in pairwise(filled[max(at - 1, 0) : at + 2]):
        above, below = header_of(head[upper][1]), header_of(head[lower][1])
        if _are_units(below, above, names if upper == position else None):
            grid.headers, grid.units = _told_apart(above, below, names), below
            position = lower
            break
    return next((i for i in filled if i > position), len(head))


def _is_blank(cells: Sequence[str]) -> bool:
    joined = "".join(cells).strip()
    return not joined or bool(_RULE.fullmatch(joined))


def _are_units(cells: Sequence[str], above: Sequence[str], names: Names | None) -> bool:
    """Whether a row gives the units of the one above. Under known names, one unit is proof."""
    wanted = [c for c, header in zip(cells, above, strict=False) if names and names.role(header)]
    if any(re.match(r"[+-]?\.?\d", cell) for cell in wanted or cells):
        return False
    telling = cells if wanted and not any(wanted) else wanted
    if any(map(_UNIT.fullmatch, telling)) or set(wanted) - {""} == {"-"}:
        return True
    is_pair = len(cells) == len(above) and all(above) and not any(map(is_data, pairwise(cells)))
    return is_pair and sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > 1


def _told_apart(above: Sequence[str], below: Sequence[str], names: Names) -> list[str]:
    """Headers that repeat are told apart by the row below, and a "+/-" by the one before it."""
    headers, counts = list(above), Counter(above)
    for i, (header, unit) in enumerate(zip(above, below, strict=False)):
        if i and header in ("+/-", "±"):
            headers[i] = f"{headers[i - 1]} sigma"
        elif header and counts[header] > 1:
            headers[i] = unit if names.role(unit) else f"{header} {unit}".strip()
    return headers


def collect(
    rows: Iterable[Row], grid: Grid, names: Names, name: str, *, padded: bool = False
) -> Grid:
    """Fill `grid` with the rows under its header. `padded` rows may stop short."""
    headers, width = list(grid.headers), len(grid.headers)
    kept: list[Row] = []
    comments: list[Row] = []
    numbers = array("q")
    chunks: list[list[pa.Array]] = []

    def store(ready: Sequence[Row]) -> None:
        """Python's lists of cells take ten times the memory of Arrow's columns."""
        if not chunks and _has_row_names(ready, width):
            grid.headers.insert(0, "")
        _square(ready, grid, names, name, padded)
        numbers.extend(number for number, _ in ready)
        require_few_rows(len(numbers), name)
        columns = ([cells[i] for _, cells in ready] for i in range(len(grid.headers)))
        chunks.append([pa.array(column, pa.large_string()) for column in columns])

    for number, cells in rows:
        if _is_blank(cells):
            continue
        last = cells[-1].strip()
        if len(cells) == width and last == headers[-1] and header_of(cells) == headers:
            grid.skipped["repeated header"] += 1
        elif _COMMENT.match(cells[0].strip()):
            comments.append((number, cells))
        else:
            kept.append((number, cells))
            if len(kept) > _ROWS_AT_ONCE + HEAD_ROWS:  # the last rows may yet prove to be notes
                store(kept[:_ROWS_AT_ONCE])
                del kept[:_ROWS_AT_ONCE]
    if not kept:
        # Rows numbered "#1", "#2" are data.
        kept = [row for row in comments if re.fullmatch(r"#\s*\w+", row[1][0]) and row[1][1:]]
        comments = comments[len(kept) :]  # only their number matters
    while kept and width > 1 and is_note(kept[-1][1]):
        comments.append(kept.pop())
    if comments:
        grid.skipped["comment or note"] += len(comments)
    store(kept)
    grid.numbers = numbers
    grid.cells = [pa.concat_arrays(parts) for parts in zip(*chunks, strict=True)]
    return grid


def is_note(cells: Sequence[str]) -> bool:
    """Whether a last row is a remark or a total."""
    first = cells[0].strip()
    if re.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average|count):?", first):
        return True
    alone = not "".join(cells[1:]).strip()
    return alone and bool(re.match(r"[(\[*]?([^\W\d]{2,}[\s:]|\d+ (rows?|records?)\b)", first))


def _has_row_names(rows: Sequence[Row], width: int) -> bool:
    """R and pandas can write row numbers with no header above them."""
    if len(rows) < 2 or any(len(c) != width + 1 or not c[-1].strip() for _, c in rows):
        return False
    labels = [cells[0].strip() for _, cells in rows]
    if labels[0] not in ("0", "1") or not all(label.isdecimal() for label in labels):
        return False
    return all(int(b) == int(a) + 1 for a, b in pairwise(labels))


def _square(rows: Sequence[Row], grid: Grid, names: Names, name: str, padded: bool) -> None:
    """Pad short rows, unless a cell may have slipped into another's column."""
    width = len(grid.headers)
    named = max((i + 1 for i, header in enumerate(grid.headers) if header), default=width)
    for number, cells in rows:
        if len(cells) == width:
            continue
        if len(cells) < width:
            wrong = len(cells) < named and any(map(names.role, grid.headers[len(cells) :]))
            wrong |= grid.form.get("delimiter") == " "
            remedy = "Add the missing cells; if the file is cut off, copy it again."
        else:
            wrong = bool("".join(cells[width:]).strip())
            remedy = (
                "Put quotes around any cell that holds the delimiter, such as a number with a "
                "decimal comma or a list of satellites."
            )
        if wrong and not padded:
            problem = f"{len(cells)} cells where the table has {width} columns"
            raise InputError(f"{name}, {grid.place} {number}: {problem}. {remedy}")
        cells.extend([""] * (width - len(cells)))
