"""One column of a table, and its cells as text or as numbers.

Cells are Arrow arrays, so that every step is vectorised, whichever pandas is installed.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.headers import split_header

# fmt: off
MISSING = pa.array([
    "", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none",
    "missing", "unknown", "\\n", "#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?",
])
# fmt: on
NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_GROUPED = r"^[+-]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?$"
# Each is a spelling that has one meaning, and what it becomes.
_RESPELLINGS = (
    (r"^'|^=\"|\"$", ""),
    (r"[−–‐‑‒]", "-"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"^([+-]) +", r"\1"),
    (r"^([+-]?\d{1,3})[ '’](\d{3})(?:[ '’](\d{3}))?(?:[ '’](\d{3}))?([.,]\d*)?$", r"\1\2\3\4\5"),
    (r"(\d)[dD]([+-]\d)", r"\1e\2"),
)


def option(name: str, value: str) -> str:
    """How a message names a reading option, for the command line and for Python or a study."""
    return f'--{name.replace("_", "-")} {value} ({name}="{value}")'


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells hold `pattern`. An empty cell does not."""
    return flags(pc.match_substring_regex(text, pattern))


def flags(truths: pa.Array) -> np.ndarray:
    return truths.fill_null(False).to_numpy(zero_copy_only=False)


def floats(cells: pa.Array) -> np.ndarray:
    """A writable float64 array, NaN where a cell is empty."""
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def as_text(value: Any) -> str | None:
    """A cell of a workbook, a JSON record or an object column, as a CSV file would hold it."""
    if isinstance(value, list | tuple | set | np.ndarray):
        # The site attaches whole light curves to an event; nothing reads them.
        return ",".join("…" if isinstance(item, dict | list) else str(item) for item in value)
    return None if value is None else str(value)


@dataclass(eq=False)
class Column:
    """A column as it was stored. `place(i)` names the file and the line of its i-th cell.

    Every word of its `unit` is to be understood or refused. Its `explanation` is prose.
    """

    header: str
    stored: Any
    place: Callable[[int], str]
    unit: str = ""
    decimal: str | None = None
    explanation: str = ""

    @cached_property
    def cells(self) -> pa.Array:
        cells = self.stored
        if isinstance(cells, pd.Series):
            if cells.dtype.name == "geometry":
                import shapely

                return pa.array(shapely.to_wkb(cells.to_numpy()), pa.binary())
            # Arrow would give every time in a column of objects the zone of the first.
            plain = ("string", "bytes", "floating", "boolean")
            if cells.dtype == object and pd.api.types.infer_dtype(cells) not in plain:
                return pa.array([as_text(cell) for cell in cells], pa.large_string())
            try:
                cells = pa.array(cells, from_pandas=True)
            except (pa.ArrowException, TypeError):
                cells = pa.array([as_text(cell) for cell in cells], pa.large_string())
        if isinstance(cells, pa.ChunkedArray):
            if pa.types.is_string(cells.type):
                cells = cells.cast(pa.large_string())  # one array may pass 2 GB
            cells = cells.combine_chunks()
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_string(cells.type) or pa.types.is_string_view(cells.type):
            return cells.cast(pa.large_string())
        if pa.types.is_nested(cells.type):
            return pa.array([as_text(cell) for cell in cells.to_pylist()], pa.large_string())
        return cells

    @property
    def key(self) -> str:
        """The header's name, without its unit, case, spaces or punctuation."""
        return split_header(self.header)[0]

    @property
    def is_numeric(self) -> bool:
        kind = self.cells.type
        return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)

    @property
    def is_text(self) -> bool:
        return pa.types.is_large_string(self.cells.type)

    @cached_property
    def text(self) -> pa.Array:
        """Trimmed text in Unicode's compatibility form, null where the cell says "missing"."""
        return tidy(self.plain_text())

    def plain_text(self) -> pa.Array:
        try:
            return self.cells.cast(pa.large_string())
        except pa.ArrowException:
            raise InputError(
                f"{self.place(0)}: column {self.header!r} holds {self.cells.type}, "
                "which is neither text nor numbers. Convert it or name another column."
            ) from None

    def holds(self, pattern: str) -> bool:
        """Whether any of the first cells that are not empty holds `pattern`."""
        cells = self.cells[:1000]
        if self.is_text and not matches(cells, r"\w").any():
            cells = self.text.drop_null()[:1000]
        elif cells.null_count == len(cells):
            cells = self.cells.drop_null()[:1000]
        return bool(matches(replace(self, stored=cells).text, pattern).any())

    def holds_only(self, pattern: str) -> bool:
        """Whether some cells hold `pattern`, and all the others are empty."""
        return self.holds(pattern) and bool(matches(self.text.drop_null(), pattern).all())

    def explained(self, pattern: str) -> str:
        """Those phrases of the explanation that the groups of `pattern` find."""
        # What the values were made from is not what they are.
        prose = re.split(r"\b(?:(?:converted|derived|\w+ated) from|not)\b", self.explanation)[0]
        return " ".join(map("".join, re.findall(pattern, prose)))

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise for the first cell at which `wrong` is true, if there is one."""
        if wrong.any():
            self.fail(int(wrong.argmax()), problem, int(wrong.sum()) - 1)

    def refuse_word(self, word: str, remedy: str) -> None:
        """Raise for a word of the header, unless there is no cell that it could change."""
        if len(self.cells):
            self.fail(0, f"has {word!r} in its header, which is not understood. {remedy}")

    def fail(self, row: int, problem: str, more: int = 0) -> NoReturn:
        others = f" (and {more:,} more)" if more else ""
        try:
            shown = str(self.cells[row])[:60]
        except (OverflowError, ValueError):  # a time that Python's datetime cannot hold
            shown = str(self.cells[row].value)
        column = f", column {self.header!r}" if self.header else ""
        raise InputError(f"{self.place(row)}{column}: {shown!r}{others} {problem}")

    def numbers(self, *, small: bool = False) -> np.ndarray:
        """The cells as float64, NaN where empty. Any other text is an `InputError`.

        `small` promises values under 1,000, so that "1,234" has only one reading.
        """
        if self.is_numeric or pa.types.is_boolean(self.cells.type):
            return floats(self.cells)
        if self.is_text and (small or self.decimal != ","):
            with suppress(pa.ArrowInvalid):
                return floats(self.cells)
        return self.parse(self.text, small=small)

    def parse(self, text: pa.Array, *, small: bool = False) -> np.ndarray:
        """Numbers from `text`, which holds these cells or a part of each."""
        if small or self.decimal != ",":
            with suppress(pa.ArrowInvalid):
                return floats(text)
        if matches(text, r"[^\d.,eE+-]|\d-$").any():
            for pattern, plain in _RESPELLINGS:
                text = pc.replace_substring_regex(text, pattern, plain)
        if not small:
            text = self._ungrouped(text)
        text = pc.replace_substring(text, ",", ".")
        is_number = matches(text, f"(?i)^({NUMBER}|[+-]?inf(inity)?)$")
        wrong = flags(text.is_valid()) & ~is_number
        self.refuse(wrong, "is not a number. Correct it, or empty the cell.")
        return floats(text)

    def numbers_or_none(self) -> np.ndarray | None:
        """The numbers, if this is a column of numbers and nothing else."""
        if not (self.is_text or self.is_numeric or pa.types.is_boolean(self.cells.type)):
            return None
        try:
            replace(self, stored=self.cells[:100]).numbers()  # text shows itself early
            numbers = self.numbers()
        except InputError:
            return None
        return None if self.is_text and np.isnan(numbers).all() else numbers

    def _ungrouped(self, text: pa.Array) -> pa.Array:
        decimal = decimal_mark(text) or self.decimal
        for mark, group in ((".", ","), (",", ".")):
            grouped = matches(text, _GROUPED % (re.escape(group), re.escape(mark)))
            if mark != decimal:  # only a cell with both marks speaks for itself
                grouped &= matches(text, re.escape(mark))
            text = pc.if_else(grouped, pc.replace_substring(text, group, ""), text)
            if decimal is None and group == ",":
                self.refuse(
                    matches(text, _GROUPED % (",", r"\.")),
                    "has a comma that may mark decimals or thousands. Write it with a decimal "
                    f"point, or say which with {option('decimal', ',')}.",
                )
        return text


def tidy(text: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        # "º" is typed for "°", and NFKC would make a letter of it.
        text = pc.utf8_normalize(pc.replace_substring(text, "º", "°"), "NFKC")
        text = pc.replace_substring_regex(text, "[\u200b-\u200f\u202a-\u202e\ufeff]", "")
    text = pc.utf8_trim_whitespace(text)
    missing = pc.is_in(pc.ascii_lower(text), value_set=MISSING.cast(text.type))
    return pc.if_else(missing, pa.scalar(None, text.type), text)


def decimal_mark(text: pa.Array) -> str | None:
    """The decimal mark that these cells prove, or None if they prove neither or both."""
    proven = []
    for mark, group in ((r"\.", ","), (",", r"\.")):
        decimals = matches(text, rf"^[+-]?[\d{group}]*\d{mark}\d+([eE][+-]?\d+)?$")
        thousands = matches(text, _GROUPED % (mark, group))
        millions = matches(text, rf"^[+-]?\d{{1,3}}({group}\d{{3}}){{2,}}$")
        if (decimals & ~thousands | millions).any():
            proven.append(mark[-1])
    return proven[0] if len(proven) == 1 else None
