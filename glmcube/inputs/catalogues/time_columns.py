"""Where a catalogue keeps its times: in one column, or as a date, a clock and a zone."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import Column
from glmcube.formats.tables.table import Table, column_option
from glmcube.formats.times.parsing import header_zone

_DATE = r"^\d{4}[-/.]\d\d?[-/.]\d\d?(\D|$)|^\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}(\D|$)"
# Workbooks and DataFrames store a date as its midnight, and a time of day on their day zero.
_MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"
_DAY_ZERO = r"^(1899-12-3[01]|1900-01-01|1970-01-01)[ T]"
_CLOCK_ONLY = rf"^\d\d?[:h]\d\d|{_DAY_ZERO}\d"
_DATE_AND_CLOCK = r"\d.{4,}[ T_]([1-9]\d?[:h]\d\d|0[1-9]:|0?0:(0[1-9]|[1-9]|00:(0[1-9]|[1-9])))"
_EPOCH = r"^\d{5}[.,]|^\d{7}|^\d[.,]\d+[eE]"
_WHOLE = ("datetime", "time", "timestamp", "jd", "mjd")


def time_column(table: Table, *, optional: bool) -> tuple[Column | None, list[Column]]:
    """The column of instants, put together if it is spread over several, and its sources."""

    def first(roles: tuple[str, ...], pattern: str = "") -> Column | None:
        found = (table[role] for role in roles if role in table)
        return next((column for column in found if column.holds(pattern)), None)

    clock = first(("time", "datetime", "timestamp"), _CLOCK_ONLY)
    whole = first(("datetime", "time", "date", "timestamp"), _DATE_AND_CLOCK)
    if whole is not None and whole is not clock:
        return _joined(table, [whole], "")
    day = [table["date"]] if "date" in table else []
    if not day and all(role in table for role in ("year", "month", "day")):
        day = [table["year"], table["month"], table["day"]]
    between = "--"[: len(day) - 1] + " ::"
    if day and clock is None and "hour" not in table and (epoch := first(_WHOLE, _EPOCH)):
        return epoch, [epoch]
    if day:
        clock = clock or first(("time",), r"^\d{1,6}([.,]\d+)?$")
        if clocks := [clock] if clock else _clock_parts(table):
            return _joined(table, day + clocks, between)
    alone = first(_WHOLE) or next((table[role] for role in _WHOLE if role in table), None)
    if alone is not None and (not day or alone.holds("")):
        if clock is not None and alone is not clock and alone.holds(_DATE):
            return _joined(table, [alone, clock], " ")
        return _joined(table, [alone], "")
    if not optional and not (day and day[0].holds(_EPOCH.replace("{7}", "{9}"))):
        _require_no_other_times(table, day)
    return _joined(table, day, between) if day else (None, [])


def _clock_parts(table: Table) -> list[Column]:
    if "hour" not in table:
        return []
    if "minute" not in table and table.rows:
        table["hour"].fail(0, "is an hour without its minute. Give the whole time in one column.")
    return [table[role] for role in ("hour", "minute", "second") if role in table]


def _joined(table: Table, parts: list[Column], between: str) -> tuple[Column, list[Column]]:
    between, zone = between[: len(parts) - 1], None
    header = " + ".join(part.header for part in parts)
    unit = " ".join(part.unit for part in parts if part.unit)
    is_absolute = parts[-1].holds(r"\d ?(Z|UTC|[+-]\d\d:?\d\d)$|^\d{9}")
    if "timezone" in table and not is_absolute and header_zone(f"{header} {unit}") is None:
        zone = table["timezone"]
        parts, between = [*parts, zone], between + " "
    if len(parts) == 1:
        return parts[0], parts
    text = parts[0].text
    if parts[1] is not zone:
        text = pc.replace_substring_regex(text, _MIDNIGHT, "")
    text = pc.replace_substring_regex(text, r"^(\d+)\.0+$", r"\1")
    for mark, part in zip(between, parts[1:], strict=True):
        cells = pc.replace_substring_regex(part.text, rf"^(\d+)\.0+$|{_DAY_ZERO}", r"\1")
        if mark == ":":
            cells = pc.replace_substring_regex(cells, r"^(\d)($|[.,])", r"0\1\2")
        if part is zone:
            cells = pc.replace_substring_regex(cells.fill_null(""), r"^(\d)", r"+\1")
        text = pc.binary_join_element_wise(text, cells, pa.scalar(mark, text.type))
    return replace(parts[0], header=header, stored=text, unit=unit), parts


def _require_no_other_times(table: Table, day: list[Column]) -> None:
    """Times under an unknown name must not pass for no times, nor a date for its midnight."""
    for column in table.columns:
        if day:
            suspect = column.is_text and column.holds(r"(^|[ T])\d\d?:\d\d")
        else:
            named = re.search(r"(?i)time|date(?!d)|epoch|^t$", column.header)
            is_dated = column.is_text or pa.types.is_temporal(column.cells.type)
            suspect = bool(named) or (is_dated and column.holds(_DATE))
        if suspect and table.rows and column not in day:
            raise InputError(
                f"{table.name}: no column has a usual name for the time, but {column.header!r} "
                f"may hold it. If so, say {column_option('time', column.header)}; if not, say "
                f"{column_option('time', '')}."
            )
