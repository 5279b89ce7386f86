"""Where a catalogue keeps its times: in one column, or as a date, a clock and a zone."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import Column
from glmcube.formats.tables.table import Table, column_option, refuse_suspects
from glmcube.formats.times import scales
from glmcube.formats.times.parsing import header_zone, read_times

_DATE = r"^\d{4}[-/.]\d\d?[-/.]\d\d?(\D|$)|^\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}(\D|$)"
# Workbooks and DataFrames store a date as its midnight, and a time of day on their day zero.
_MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"
_DAY_ZERO = r"^(1899-12-3[01]|1900-01-01|1970-01-01)[ T]"
_CLOCK_ONLY = rf"^\d\d?[:h]\d\d|{_DAY_ZERO}\d"
_DATE_AND_CLOCK = r"\d.{4,}[ T_]([1-9]\d?[:h]\d\d|0[1-9]:|0?0:(0[1-9]|[1-9]|00:(0[1-9]|[1-9])))"
_EPOCH = r"^\d{5}[.,]|^\d{7}|^\d[.,]\d+[eE]"
_FRACTION = r"^\d+[.,]0*[1-9]"
_OF_A_CLOCK = re.compile("(?i)^ut|time|of.?day|midnight|^dec|^sod")
_DECADE = 3e8  # seconds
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
    has_fraction = len(day) > 1 and day[-1].holds(_FRACTION)
    clocks = written = [clock] if day and clock else []
    if day and not clock:
        clocks, written = _clock_parts(table, day, chosen)
    if day and not clocks and not has_fraction and (epoch := first(_WHOLE, _EPOCH)):
        return epoch, [epoch]
    dated = [_with_day_number(day)] if len(day) == 2 or has_fraction else day
    if has_fraction and clocks:
        problem = "has a fraction, and there is a clock too. Keep one."
        day[-1].refuse(day[-1].numbers() % 1 > 0, problem)
    between = "--"[: len(dated) - 1] + " ::"
    if clocks or dated is not day:
        instants, used = _joined(table, dated + written, between)
        return instants, day + clocks + used[len(dated + written) :]
    alone = first(_WHOLE) or next((table[role] for role in _WHOLE if role in table), None)
    if alone is not None and (not day or alone.holds("")):
        if clock is not None and alone is not clock and alone.holds(_DATE):
            return _joined(table, [alone, clock], " ")
        return _joined(table, [alone], "")
    if not optional and not (day and day[0].holds(_EPOCH.replace("{7}", "{9}"))):
        _require_no_other_times(table, day, chosen)
    return _joined(table, day, between) if day else (None, [])


def _find_parts(table: Table, chosen: Collection[str]) -> None:
    """Find the parts with short names, as in Y, M, D, h, m, s, which only their order explains."""
    keys = [column.key for column in table.columns]
    date = " ".join(f"({_PARTS[role]})" for role in ("year", "month", "day"))
    starts = [k for k in range(len(keys)) if re.fullmatch(date, " ".join(keys[k : k + 3]))]
    # UFOCapture gives the local time first, and then UT.
    starts.sort(key=lambda k: header_zone(table.columns[k].unit) is None)
    is_named = {"year", "month", "day"} <= {*table.candidates, *chosen} or "year" in chosen
    if starts and not is_named:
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
        before = table[role] if role in table else None  # noqa: SIM401


def _with_day_number(day: list[Column]) -> Column:
    """The dates of a year, perhaps a month, and the number of a day that may have a fraction."""
    *calendar, number = (part.numbers(small=part is not day[0]) for part in day)
    known = np.isfinite(sum(calendar) + number)
    year = np.nan_to_num(calendar[0], nan=1970)
    month = np.nan_to_num(calendar[1], nan=1) if len(day) == 3 else np.ones(len(year))
    day[0].refuse((year < 1900) | (year > 2200), "is no year of four digits. Write it in full.")
    day[1].refuse((month < 1) | (month > 12), "is no month. Correct it.")
    start = (12 * (year - 1970) + month - 1).astype("M8[M]")
    times = start + np.round((np.nan_to_num(number, nan=1) - 1) * 86_400e3).astype("m8[ms]")
    end = start + np.timedelta64(1 if len(day) == 3 else 12, "M")
    day[-1].refuse((times < start) | (times >= end), "is no such day. Correct it.")
    text = np.datetime_as_string(times, "ms" if (number % 1 > 0).any() else "D")
    return _of_parts(day, pa.array(text, pa.large_string(), mask=~known))


def _of_parts(parts: list[Column], cells: pa.Array) -> Column:
    header, unit = " + ".join(part.header for part in parts), " ".join(part.unit for part in parts)
    return replace(parts[0], header=header, stored=cells, unit=unit.strip())


def require_no_further_part(
    table: Table, used: list[Column], times: np.ndarray, chosen: Collection[str]
) -> None:
    """Refuse a neighbour that is named like a part of a time, if the times lack that part."""
    places = [table.columns.index(column) for column in used if column in table.columns]
    clock = times[~np.isnat(times)].astype("M8[ms]").astype(np.int64) % 86_400_000
    for column in table.columns[max(places) + 1 :][:1] if places and len(clock) else ():
        coarser = [86_400_000, 3_600_000, 60_000, 1000]
        for role, whole in zip(list(_PARTS)[3:], coarser, strict=True):
            lacking = role not in chosen and not (clock % whole).any()
            is_named = len(column.key) > 1 and re.fullmatch(_PARTS[role], column.key)
            # After begin_day comes begin_hour.
            is_alike = column.key == re.sub("d[ao]y|hour|minute|second", role, used[-1].key)
            if lacking and (is_named or is_alike) and column.holds("[1-9]"):
                raise InputError(
                    f"{table.name}: {column.header!r} looks like a part of the time, and is not "
                    "read as one. Give the whole time in one column, or name each of its parts "
                    f"with --column. If it is none, say {column_option(role, '')}."
                )


def _clock_parts(
    table: Table, day: list[Column], chosen: Collection[str]
) -> tuple[list[Column], list[Column]]:
    """The time of day, in one number or in parts: its columns, and those as a clock shows them."""
    numbered = [table["time"]] if "time" in table else []
    if "hour" in table and "minute" not in table and table["hour"].holds(_FRACTION):
        numbered.append(table["hour"])
    elif "hour" not in table and "time" not in chosen:
        named = [c for c in table.columns if _OF_A_CLOCK.search(c.header)]
        numbered += [column for column in named if scales.sole_unit(column.header)]
    for column in numbered:
        if column.holds(r"^\d*[.,]?\d+$") and (text := _as_clock(table, column, day)) is not None:
            return [column], [replace(column, stored=text)]
    if "hour" not in table:
        return [], []
    if "minute" not in table and table.rows:
        table["hour"].fail(0, "is an hour without its minute. Give the whole time in one column.")
    parts = [table[role] for role in ("hour", "minute", "second") if role in table]
    if len(parts) == 3 and "millisecond" in table:
        seconds = parts[2].numbers(small=True) + table["millisecond"].numbers() / 1000
        parts[2] = replace(parts[2], stored=pa.array(seconds.round(6), from_pandas=True))
    return parts, parts


def _as_clock(table: Table, clock: Column, day: list[Column]) -> pa.Array | None:
    """Numbers as hh:mm:ss, or None if they count from a date of their own."""
    stated = scales.stated_in(clock.header, clock.unit)
    is_hour = clock in table.candidates.get("hour", ())
    if stated.counting:
        return None
    after_name = scales.sole_unit(clock.header.partition("_")[2])  # as in event_sec
    if unit := stated.unit or after_name or ("hours" if is_hour else None):
        seconds = clock.numbers(small=unit in ("days", "hours")) * (scales.UNITS[unit][1] / 1e9)
        if np.nanmedian(seconds) > _DECADE:
            return None
        wrong = (seconds < 0) | (seconds >= 86_401)
        clock.refuse(wrong, f"is no time of day in {unit}. Correct it, or its header.")
        since_1970 = np.round(seconds * 1e6).astype("m8[us]") + np.datetime64(0, "us")
        text = pa.array(np.datetime_as_string(since_1970), mask=np.isnan(seconds))
        return pc.replace_substring(text, "1970-01-02T00", "24")
    if clock.holds(r"^\d{7}") or (clock.holds(_EPOCH) and _is_dated(table, clock, day)):
        return None
    # As a number, hhmmss loses its leading zeros.
    padded = pc.binary_join_element_wise("00000", clock.text.cast(pa.string()), "")
    if re.search(r"(?i)\bhhmm\b", clock.unit):
        return pc.replace_substring_regex(padded, r"^0*(\d\d)(\d\d)(\.0+)?$", r"\1:\2")
    if clock.holds(r"^\d{5,6}([.,]\d+)?$") or re.search(r"(?i)hhmmss", clock.unit):
        hhmmss = r"^0*(\d\d)(\d\d)(\d\d([.,]\d+)?)$"
        return pc.replace_substring_regex(padded, hhmmss, r"\1:\2:\3")
    return clock.text


def _is_dated(table: Table, clock: Column, day: list[Column]) -> bool:
    """Whether numbers of five digits are days. If so, they fall on the dates beside them."""
    if re.search(r"(?i)hhmmss", clock.unit):
        return False
    dated, apart = _with_day_number(day) if day[1:] else day[0], np.array(False)
    with suppress(InputError):  # the time itself is read, or refused, later
        apart = abs(table.meanings["time"](clock) - read_times(dated)[0]) > np.timedelta64(2, "D")
    clock.refuse(apart, "has no unit. Put one in its header, such as (s), (hhmmss) or (MJD).")
    return True


def _joined(table: Table, parts: list[Column], between: str) -> tuple[Column, list[Column]]:
    between, zone = between[: len(parts) - 1], None
    label = " ".join(f"{part.header} {part.unit}" for part in parts)
    is_absolute = parts[-1].holds(r"\d ?(Z|UTC|[+-]\d\d:?\d\d)$|^\d{9}")
    named = parts
    if "timezone" in table and not is_absolute and header_zone(label) is None:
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
    return _of_parts(named, text), parts


def _require_no_other_times(table: Table, day: list[Column], chosen: Collection[str]) -> None:
    """Times under an unknown name must not pass for no times, nor a date for its midnight."""
    if not day and ("year" in table or "year" not in chosen) and (parts := _unnamed_parts(table)):
        refuse_suspects(table, [part.header for part in parts], "year", "the time in parts")
    for column in table.columns:
        if day:
            suspect = column.is_text and column.holds(r"(^|[ T])\d\d?:\d\d")
        else:
            named = re.search(r"(?i)time|date(?!d)|epoch|^t$|(^|[^a-z])[bhm]?jd", column.header)
            is_dated = column.is_text or pa.types.is_temporal(column.cells.type)
            suspect = bool(named) or (is_dated and column.holds(_DATE))
        if suspect and table.rows and column not in day:
            refuse_suspects(table, [column.header], "time", "the time")


def _unnamed_parts(table: Table) -> list[Column]:
    """Columns that look like a year, a month and a day, by their headers or their cells."""
    named = [c for c in table.columns if re.search("(?i)year|month|d[ao]y|hour|minute", c.header)]
    headers = " ".join(column.header for column in named).lower()
    if "year" in headers and re.search("doy|day", headers):
        return sorted(named, key=lambda column: "year" not in column.key)

    forms = [rf"^({form})(\.0+)?$" for form in (r"(19|20)\d\d", r"0?\d|1[012]", r"[0-3]?\d")]
    columns = [column for column in table.columns if column.is_text or column.is_numeric]
    for trio in (columns[k : k + 3] for k in range(len(columns) - 2)):
        for order in (trio, trio[::-1], trio[2:] + trio[:2]):
            if all(map(Column.holds_only, order, forms)):
                return order
    return []
