"""Where a catalogue keeps its times: in one column, or as a date, a clock and a zone."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import Column
from glmcube.formats.tables.headers import split_header
from glmcube.formats.tables.table import Table, column_option
from glmcube.formats.times.parsing import header_zone

_DATE = r"^\d{4}[-/.]\d\d?[-/.]\d\d?(\D|$)|^\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}(\D|$)"
# Workbooks and DataFrames store a date as its midnight, and a time of day on their day zero.
_MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"
_DAY_ZERO = r"^(1899-12-3[01]|1900-01-01|1970-01-01)[ T]"
_CLOCK_ONLY = rf"^\d\d?[:h]\d\d|{_DAY_ZERO}\d"
_DATE_AND_CLOCK = r"\d.{4,}[ T_]([1-9]\d?[:h]\d\d|0[1-9]:|0?0:(0[1-9]|[1-9]|00:(0[1-9]|[1-9])))"
_EPOCH = r"^\d{5}[.,]|^\d{7}|^\d[.,]\d+[eE]"
_WHOLE = ("datetime", "time", "timestamp", "jd", "mjd", "atomic")
# The names that a part of a time may have if it stands next to the part before.
_PARTS = {
    "year": "y|yy|yyyy|yr|years?",
    "month": "m|mm|mo|mon|months?",
    "day": "d|dd|days?",
    "hour": "h|hh|hrs?|hours?",
    "minute": "m|mm|mi|mn|mins?|minutes?",
    "second": "s|ss|secs?|seconds?",
    "millisecond": "ms|msecs?|millis(econds?)?",
}


def time_column(table: Table, chosen: Collection[str]) -> tuple[Column | None, list[Column]]:
    """The column of instants, put together if it is spread over several, and its sources."""

    def first(roles: tuple[str, ...], pattern: str = "") -> Column | None:
        found = (table[role] for role in roles if role in table)
        return next((column for column in found if column.holds(pattern)), None)

    optional = "time" in chosen or not table.candidates
    clock = first(("time", "datetime", "timestamp"), _CLOCK_ONLY)
    whole = first(("datetime", "time", "date", "timestamp"), _DATE_AND_CLOCK)
    if whole is not None and whole is not clock:
        return _joined(table, [whole], "")
    _find_parts(table, chosen)
    day = [table["date"]] if "date" in table else []
    if not day and all(role in table for role in ("year", "month", "day")):
        day = [table["year"], table["month"], table["day"]]
    elif not day and "year" in table and "doy" in table:
        day = [table["year"], table["doy"]]
    if len(day) == 2 or (len(day) == 3 and day[2].holds(r"^\d+[.,]0*[1-9]")):
        dated = _with_day_number(day)
        if clock is None and "hour" not in table:
            return _joined(table, [dated], "")[0], day
        day[-1].refuse(
            day[-1].numbers() % 1 > 0, "has a fraction, and there is a clock too. Keep one."
        )
        instants, used = _joined(
            table, [dated, *([clock] if clock else _clock_parts(table))], " ::"
        )
        return instants, day + used[1:]
    between = "--"[: len(day) - 1] + " ::"
    if day and clock is None and "hour" not in table and (epoch := first(_WHOLE, _EPOCH)):
        return epoch, [epoch]
    if day:
        clock = clock or first(("time",), r"^\d{1,6}([.,]\d+)?$")
        if clock is not None and clock.holds(r"^\d{5,6}([.,]\d+)?$"):
            # As a number, hhmmss loses its leading zeros.
            padded = pc.binary_join_element_wise("00000", clock.text.cast(pa.string()), "")
            padded = pc.replace_substring_regex(
                padded, r"^0*(\d\d)(\d\d)(\d\d([.,]\d+)?)$", r"\1:\2:\3"
            )
            instants, used = _joined(table, [*day, replace(clock, stored=padded)], between)
            return instants, [*day, clock, *used[len(day) + 1 :]]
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


def _find_parts(table: Table, chosen: Collection[str]) -> None:
    """Find the parts with short names, as in Y, M, D, h, m, s, which only their order explains."""
    keys = [split_header(column.header)[0] for column in table.columns]
    date = " ".join(f"({_PARTS[role]})" for role in ("year", "month", "day"))
    starts = [k for k in range(len(keys)) if re.fullmatch(date, " ".join(keys[k : k + 3]))]
    # UFOCapture gives the local time first, and then UT.
    starts.sort(key=lambda k: header_zone(table.columns[k].unit) is None)
    if (
        starts
        and not {"year", "month", "day"} <= {*table.candidates, *chosen}
        and "year" not in chosen
    ):
        table.candidates["year"] = [table.columns[starts[0]]]
    before = None
    for role, form in _PARTS.items():
        if role == "hour":
            before = next((table[k] for k in ("day", "doy", "date") if k in table), None)
        if role not in table and role not in chosen and before in table.columns[:-1]:
            place = table.columns.index(before) + 1
            # A lone h may be a height.
            minute = re.fullmatch(_PARTS["minute"], "".join(keys[place + 1 : place + 2]))
            if re.fullmatch(form, keys[place]) and (role != "hour" or minute or "minute" in table):
                table.candidates[role] = [table.columns[place]]
        before = None
        if role in table:
            before = table[role]


def _with_day_number(day: list[Column]) -> Column:
    """The dates of a year, perhaps a month, and the number of a day that may have a fraction."""
    *calendar, number = (part.numbers(small=part is not day[0]) for part in day)
    known = np.isfinite(sum(calendar) + number)
    year, month = (
        np.nan_to_num(calendar[0], nan=1970),
        np.nan_to_num(calendar[-1], nan=1) if len(day) == 3 else 1,
    )
    day[0].refuse((year < 1900) | (year > 2200), "is no year of four digits. Write it in full.")
    day[1].refuse(
        np.broadcast_to((month < 1) | (month > 12), year.shape), "is no month. Correct it."
    )
    start = (12 * (year - 1970) + month - 1).astype("M8[M]")
    times = start + np.round((np.nan_to_num(number, nan=1) - 1) * 86_400e3).astype("m8[ms]")
    day[-1].refuse(
        (times < start) | (times >= start + (1 if len(day) == 3 else 12)),
        "is no such day. Correct it.",
    )
    text = np.datetime_as_string(times, "ms" if (number % 1 > 0).any() else "D")
    header, unit = " + ".join(part.header for part in day), " ".join(part.unit for part in day)
    return replace(
        day[0], header=header, stored=pa.array(text, pa.large_string(), mask=~known), unit=unit
    )


def require_no_further_part(
    table: Table, used: list[Column], times: np.ndarray, chosen: Collection[str]
) -> None:
    """Refuse a neighbour that is named like a part of a time, if the times lack that part."""
    places = [table.columns.index(column) for column in used if column in table.columns]
    clock = times[~np.isnat(times)].astype("M8[ms]").astype(np.int64) % 86_400_000
    for column in table.columns[max(places) + 1 :][:1] if places and len(clock) else ():
        key = split_header(column.header)[0]
        coarser = [86_400_000, 3_600_000, 60_000, 1000]
        for role, whole in zip(list(_PARTS)[3:], coarser, strict=True):
            lacking = role not in chosen and not (clock % whole).any()
            if (
                lacking
                and len(key) > 1
                and re.fullmatch(_PARTS[role], key)
                and column.holds("[1-9]")
            ):
                raise InputError(
                    f"{table.name}: {column.header!r} looks like a part of the time, and is not "
                    "read as one. Give the whole time in one column, or name each of its parts "
                    f"with --column. If it is none, say {column_option(role, '')}."
                )


def _clock_parts(table: Table) -> list[Column]:
    if "hour" not in table:
        return []
    if "minute" not in table and table.rows:
        table["hour"].fail(0, "is an hour without its minute. Give the whole time in one column.")
    parts = [table[role] for role in ("hour", "minute", "second") if role in table]
    if len(parts) == 3 and "millisecond" in table:
        seconds = parts[2].numbers(small=True) + table["millisecond"].numbers() / 1000
        parts[2] = replace(parts[2], stored=pa.array(seconds.round(6), from_pandas=True))
    return parts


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
            named = re.search(r"(?i)time|date(?!d)|epoch|^t$|(^|[^a-z])[bhm]?jd", column.header)
            is_dated = column.is_text or pa.types.is_temporal(column.cells.type)
            suspect = bool(named) or (is_dated and column.holds(_DATE))
        if suspect and table.rows and column not in day:
            raise InputError(
                f"{table.name}: no column has a usual name for the time, but {column.header!r} "
                f"may hold it. If so, say {column_option('time', column.header)}; if not, say "
                f"{column_option('time', '')}."
            )
