"""Dates and times as people write them, to naive UTC. Day and month are never guessed."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import NUMBER, Column, flags, floats, matches, option
from glmcube.formats.times import epochs, scales

ORDERS = ("dmy", "mdy", "ymd")
# Not the locale's names: the same file must read the same on every machine.
# fmt: off
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)
# fmt: on
_WEEKDAY = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)(s|nes|rs?|ur)?(day)?\b\.?")
# Abbreviations with one meaning. CST, IST and BST each have several.
# fmt: off
_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "ZULU": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7,
    "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "WET": 0, "WEST": 1,
    "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13, "TU": 0, "TUC": 0,
}
# fmt: on
_UTC = "(?i:UTC?|GMT|TUC?)? ?"


def read_zone(text: str) -> tzinfo | None:
    """The zone that an offset, an abbreviation or an IANA name means. None if it is not one."""
    text = text.strip().replace("−", "-")
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    offset = rf"(?i){_UTC}([+-])(\d{{1,2}})(?::?([0-5]\d))?(?: ?(?:[A-Z]{{2,5}}|[(\[].*[)\]]))?"
    if found := re.fullmatch(offset, text):
        span = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(span if found[1] == "+" else -span) if int(found[2]) <= 14 else None
    if re.fullmatch(r"[A-Za-z]+(/[\w+-]+)+", text):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(text)
    return None


def read_day(text: str) -> dict[str, date]:
    """Every day that `text` can mean, by order of day, month and year.

    A spelling with one reading has it under all the orders; one with none gives an empty dict.
    """
    text = re.sub(r"(?i)(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b|[年月日]", " ", _WEEKDAY.sub(" ", text))
    if re.search(r"[^\w\s,./-]", text):
        return {}
    parts = re.findall(r"[0-9]+|[^\W\d_]+", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if re.fullmatch(r"\s*\d{4}[-/]\d{3}\s*", text):  # the day of the year
        first = _day(parts[0], "1", "1")
        day = first and first + timedelta(int(parts[1]) - 1)
        return dict.fromkeys(ORDERS, day) if day and day.year == int(parts[0]) else {}
    if len(parts) != 3:
        return {}
    days = {}
    for order in ORDERS:
        year, month, number = (parts[order.index(letter)] for letter in "ymd")
        if day := _day(year, month, number):
            days[order] = day
    named = not all(part.isdecimal() for part in parts)
    if named and "dmy" in days:
        days.pop("ymd", None)  # "18-Nov-20" is a spreadsheet's way, and always day first
    if days and (named or len(parts[0]) == 4):
        return dict.fromkeys(ORDERS, next(iter(days.values())))
    return days


def _day(year: str, month: str, number: str) -> date | None:
    if len(month) >= 3 and not month.isdecimal():
        full = [name for name in _MONTHS if name.startswith(month.lower())]
        month = str(_MONTHS.index(full[0]) + 1) if full else ""
    if len(year) not in (2, 4) or len(number) > 2 or len(month) > 2:
        return None
    try:
        # POSIX reads the two-digit years 69 to 99 as 1969 to 1999.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return date(century + int(year), int(month), int(number))
    except ValueError:
        return None


_CLOCK = (
    r"(?P<hour>\d{1,2})[:h] ?(?P<minute>\d\d)(?:[:m] ?(?P<second>\d\d)(?:[.,](?P<part>\d+))?s?)?"
    r" ?(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?"
)
_AROUND_CLOCK = rf"^(?:(?P<before>.*?)[\sT_,;@]+)?{_CLOCK}(?P<after>(?:[^\d:.].*)?)$"
_RESPELLINGS = (
    (r"^'", ""),
    (r"^(\d{4}-?\d\d-?\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[T_ ]?(\d\d)(\d\d)([^\d:.].*)?$", r"\1 \2:\3\4"),
    (r"^(\d{4}-\d\d-\d\d)[Tt ](\d\d)(Z?)$", r"\1 \2:00\3"),
    (r"^(\S{8,})[Tt _](\d\d?)[.-](\d\d)[.-](\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (r"(\d)t(\d)", r"\1T\2"),
)
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}(\.\d+)?)?$"
_NAT = np.datetime64("NaT", "ns")
_A_ZONE = option("timezone", "America/Chicago")
_ISO = "Write it as YYYY-MM-DD hh:mm:ss"


def parse_instant(value: Any, what: str) -> np.datetime64:
    """One date or time, given as the option `what`, as naive UTC. No zone means UTC."""
    if isinstance(value, np.datetime64) and not np.isnat(value):
        fits = epochs.FIRST_YEAR <= value.astype("M8[Y]").astype(int) + 1970 <= epochs.LAST_YEAR
        value = np.datetime_as_string(value.astype("M8[ns]" if fits else "M8[D]"))
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if re.fullmatch(r"\d{4}(-\d\d)?", text):
        text = (text + "-01-01")[:10]
    column = Column(what, pa.array([text], pa.large_string()), lambda _: what)
    try:
        instant = _from_text(column, None, None)[0][0]
    except InputError:
        instant = _NAT
    if np.isnat(instant):
        readings = set(read_day(text.split(" ")[0]).values())
        problem = "could have the day or the month first" if len(readings) > 1 else "is not a date"
        raise InputError(f"{what}: {text!r} {problem}. Write YYYY-MM-DD, or YYYY-MM-DDThh:mm:ss.")
    return instant


def read_times(
    column: Column,
    *,
    time_format: str | None = None,
    timezone: str | None = None,
    time_scale: str | None = None,
) -> tuple[np.ndarray, str]:
    """A column as naive UTC, NaT where empty, and a few words on how it was read."""
    stated = scales.stated_in(column.header, column.unit)
    if time_scale is not None and (time_scale := time_scale.lower()) not in scales.TIME_SCALES:
        known = ", ".join(scales.TIME_SCALES)
        raise InputError(f"time_scale is {time_scale!r}. Give one of {known}.")
    time_scale = time_scale or scales.stated_in("", _after_origin(time_format)).scale
    zone = _default_zone(column, timezone)
    zoned = header_zone(column.unit) is not None or timezone is not None
    for word in () if time_format or time_scale else stated.unknown:
        is_zone = zoned and re.fullmatch(r"local|[a-z]{1,4}t|\d+", word)
        if not (is_zone or re.search(rf"(?i)/{word}|{word}/", column.unit)):
            ways = f"{option('time_scale', 'utc')}, or with --time-format or --timezone"
            column.refuse_word(word, f"Say what the times are with {ways}.")
    if time_scale and stated.scale not in (None, time_scale):
        own = str(stated.scale).upper()
        column.fail(0, f"is in {own} by its header, and an option says {time_scale}. Keep one.")
    scale, in_unit = time_scale or stated.scale, None
    if not time_format and _holds_numbers(column):
        time_format, in_unit = stated.counting, stated.unit
        if scale and not time_format and np.nanmax(column.numbers(), initial=0) > 1e7:
            if scale != "gps":  # whose seconds count from its own beginning
                since = option("time_format", "seconds since 1958-01-01")
                problem = f"counts in {scale.upper()} from a date that is not stated"
                column.fail(0, f"{problem}. Give {since}.")
            time_format = "gps"
    times, how = _clock_readings(column, time_format, zone, in_unit)
    scale = {"gps": "gps", "tai93": "tai"}.get(time_format or "", scale)
    if scale in (None, "utc"):
        return times, how
    return scales.to_utc(times, scale), f"{how}, from {scale.upper()}"


def _after_origin(counting: str | None) -> str:
    """The zone or time scale in which "seconds since DATE" ends."""
    since = scales.SINCE.search(counting or "")
    return since[3].strip() if since else ""


def _clock_readings(
    column: Column, time_format: str | None, zone: tzinfo | None, unit: str | None
) -> tuple[np.ndarray, str]:
    if time_format and not (time_format in ORDERS or epochs.is_scale(time_format)):
        if "%" not in time_format:
            raise InputError(
                f"time_format is {time_format!r}. Give {', '.join([*ORDERS, *epochs.SCALES])}"
                ', "seconds since DATE", or a pattern such as "%d/%m/%Y %H:%M".'
            )
        return _from_pattern(column, time_format, zone), time_format
    try:
        times, how = _of_one_kind(column, time_format, zone, unit)
    except InputError:
        # The site's feed went from ISO 8601 to epoch milliseconds, and people join the two.
        is_epoch = matches(column.text, r"^\d{13}$")
        if not 0 < is_epoch.sum() < len(is_epoch) - column.text.null_count:
            raise
        parts = (pc.if_else(part, column.text, None) for part in (is_epoch, ~is_epoch))
        (times, how), (others, other_how) = (
            _of_one_kind(replace(column, stored=part), time_format, zone) for part in parts
        )
        times, how = np.where(is_epoch, times, others), f"{how}, and {other_how}"
    wrong = (times >= np.datetime64("1970-01")) & (times < np.datetime64("1970-02"))
    problem = "is at the zero of Unix time. Were milliseconds converted as nanoseconds?"
    column.refuse(wrong, f"{problem} Give the original numbers, or empty the cell.")
    return times, how


def _of_one_kind(
    column: Column, time_format: str | None, zone: tzinfo | None, unit: str | None = None
) -> tuple[np.ndarray, str]:
    cells = column.cells
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        aware = getattr(cells.type, "tz", None)
        times = _plausible(column, cells.to_numpy(zero_copy_only=False))
        return times if aware else _to_utc(column, times, zone), _zone_note(aware or zone)
    scale = time_format if time_format and epochs.is_scale(time_format) else None
    if scale or _holds_numbers(column):
        times, scale = epochs.from_numbers(column, scale, unit)
        if (rest := _after_origin(scale)) and rest.lower() not in scales.TIME_SCALES:
            problem = f"counts from a time in {rest!r}, which is no time zone"
            zone = read_zone(rest) or column.fail(0, f"{problem}. Write an offset such as -06:00.")
        # Unix time is the same in every zone.
        return _to_utc(column, times, None if scale.startswith("unix") else zone), scale
    return _from_text(column, time_format or _header_order(column), zone)


def _holds_numbers(column: Column) -> bool:
    cells = column.cells if column.is_numeric else column.text
    first = pc.drop_null(cells)[:100].cast(pa.large_string())
    numbers = matches(pc.replace_substring(first, ",", "."), f"^{NUMBER}$")
    mostly = column.is_numeric or 2 * numbers.sum() > len(first)
    return mostly and not matches(first, _COMPACT)[numbers].all()


def _default_zone(column: Column, timezone: str | None) -> tzinfo | None:
    """The zone of times that state none: the option's or the header's, which must agree."""
    label = scales.SINCE.sub("", f"{column.header} {column.unit}")
    label = scales.REDUCED.sub("", label).replace("_", " ")
    zone = header_zone(label)
    if timezone is not None:
        if (chosen := read_zone(str(timezone))) is None:
            remedy = "Give an offset such as -06:00 or a name such as America/Chicago."
            raise InputError(f"timezone is {timezone!r}. {remedy}")
        seasons = datetime(2020, 1, 15), datetime(2020, 7, 15)
        differs = zone and all(zone.utcoffset(k) != chosen.utcoffset(k) for k in seasons)
        if differs and len(column.cells):
            column.fail(0, f"is in {zone} by its header, and timezone says {timezone}. Keep one.")
        return chosen
    unknown = r"(?i:local|solar)|[ (\[](?!T?D?T\b)[A-Z]{1,3}T\b"
    if zone is None and len(column.cells) and re.search(unknown, label):
        problem = "is in a time zone that the header does not settle"
        column.fail(0, f"{problem}. Give it with {_A_ZONE}, or UTC.")
    return zone


def header_zone(header: str) -> tzinfo | None:
    """The zone that a header names, as "Time (UTC-5)" and "time_EST" do."""
    words = _UTC + r"[+−-]\d\d?(?::?\d\d)?\b|[A-Za-z]+/[\w/]+|[A-Za-z]{2,4}(?![A-Za-z])"
    found = [read_zone(word) for word in re.findall(rf"(?<![A-Za-z\d])(?:{words})", header)]
    return next((zone for zone in found if zone is not None), None)


def _header_order(column: Column) -> str | None:
    """The order that a header such as "Date (DD/MM/YYYY)" states."""
    pattern = r"(?i)\b([dmytjag])\1*[./-]([dmytjag])\2*[./-]([dmytjag])"
    found = re.search(pattern, f"{column.header} {column.unit}")
    letters = "".join(found.groups()).lower() if found else ""
    # J is the year in German, and the day in French.
    order = letters.translate(str.maketrans("tgaj", "ddyy" if "t" in letters else "ddyd"))
    return order if order in ORDERS else None


def _zone_note(zone: object) -> str:
    return f"zone {zone}" if zone else "UTC unless a zone is stated"


def _plausible(column: Column, times: np.ndarray) -> np.ndarray:
    first, last = np.datetime64(f"{epochs.FIRST_YEAR}"), np.datetime64(f"{epochs.LAST_YEAR}")
    wrong = (times < first) | (times > last)
    column.refuse(wrong, f"is not between {first} and {last}. Correct it, or empty the cell.")
    return times.astype("datetime64[ns]")


def _to_utc(column: Column, times: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    if zone is None or zone.utcoffset(None) == timedelta(0):
        return times
    local = pd.DatetimeIndex(times).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    problem = f"happened twice or never in {zone}, where the clocks changed"
    column.refuse(local.isna() & ~np.isnat(times), f"{problem}. Add its offset from UTC.")
    return local.tz_convert(None).to_numpy("datetime64[ns]")


def _from_pattern(column: Column, pattern: str, zone: tzinfo | None) -> np.ndarray:
    try:
        parsed = pd.to_datetime(column.text.to_pandas(), format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format is {pattern!r}: {error}. Correct the pattern.") from None
    times = parsed.dt.tz_localize(None).to_numpy()
    wrong = np.isnat(times) & flags(column.text.is_valid())
    column.refuse(wrong, f"does not fit the time_format {pattern!r}. Correct one of them.")
    return _to_utc(column, _plausible(column, times), None if "%z" in pattern.lower() else zone)


def _from_text(column: Column, order: str | None, zone: tzinfo | None) -> tuple[np.ndarray, str]:
    text = column.text
    for stated in (None, "UTC"):
        # Arrow's failure is slow on a long column, so a few cells go first.
        with suppress(pa.ArrowInvalid):
            text[:100].cast(pa.timestamp("ns", stated))
            times = text.cast(pa.timestamp("ns", stated)).to_numpy(zero_copy_only=False)
            times = _to_utc(column, _plausible(column, times), None if stated else zone)
            return times, f"ISO 8601, {'zones as stated' if stated else f'taken as {zone or UTC}'}"
    for pattern, plain in _RESPELLINGS:
        text = pc.replace_substring_regex(text, pattern, plain)
    parts = pc.extract_regex(text, _AROUND_CLOCK)
    before = pc.coalesce(pc.struct_field(parts, "before"), text)
    after = pc.struct_field(parts, "after").fill_null("")
    # What surrounds the clock has few distinct values, so Python can read each.
    around = pc.binary_join_element_wise(before, after, pa.scalar("\n", text.type))
    codes, distinct = pd.factorize(around.to_pandas())
    pieces = [_day_and_zone(*piece.rsplit("\n", 1)) for piece in distinct]
    days, order = _days(column, codes, [read_day(day) for day, _ in pieces], order)
    times = _plausible(column, days) + _time_of_day(column, parts)
    for name in dict.fromkeys(name for _, name in pieces):
        here = np.array([*(other == name for _, other in pieces), False])[codes]
        if (own := read_zone(name)) is None and name:
            is_settled = zone is not None and bool(re.fullmatch("[A-Z]{2,5}", name))
            problem = f"ends in {name!r}, which is not a time zone with one meaning"
            remedy = f"Write an offset such as -06:00, or give {_A_ZONE}"
            column.refuse(here & (not is_settled), f"{problem}. {remedy}.")
        times[here] = _to_utc(column, np.where(here, times, _NAT), own or zone)[here]
    return times, f"text{f', {order}' if order else ''}, {_zone_note(zone)}"


def _day_and_zone(before: str, after: str) -> tuple[str, str]:
    after = after.strip(" ,")
    if not before:  # the clock came first
        found = re.fullmatch(r"([A-Z]{1,5}\b)?(.*)", after, re.DOTALL)
        return (found[2], found[1] or "") if found else ("", "")
    if year := re.fullmatch(r"(.*?) ?(?<![+\d:-])(\d{4})", after):  # C's asctime
        return f"{before} {year[2]}", year[1]
    if not after and (utc := re.fullmatch(r"(.*?) ?(Z|UTC?|GMT)", before)):
        return utc[1], utc[2]
    return before, re.sub(r"^[(\[](.*)[)\]]$", r"\1", after)


def _days(
    column: Column, codes: np.ndarray, readings: list[dict[str, date]], order: str | None
) -> tuple[np.ndarray, str | None]:
    """Each row's day, in the one order of day and month that all the rows allow."""

    def where(truths: list[bool]) -> np.ndarray:
        return np.array([*truths, False])[codes]

    unread, pattern = where([not days for days in readings]), option("time_format", "%d.%m.%Y")
    column.refuse(
        unread & matches(column.text, r"^\d\d:\d\d[.,]\d$"),
        "has lost its date and hour, as when a spreadsheet saves times as CSV. Use the original "
        "file, or format the column as yyyy-mm-dd hh:mm:ss.000 before saving.",
    )
    column.refuse(unread, f"is not a date and time. {_ISO}, or give its pattern with {pattern}.")
    allowed = [order] if order else list(ORDERS)
    for code, days in enumerate(readings):
        if not (still := [candidate for candidate in allowed if candidate in days]):
            why = "time_format or the header says" if order else "the rows above it are"
            column.refuse(codes == code, f"is not in the order {allowed[0]}, as {why}. {_ISO}.")
        allowed = still
    unsettled = where([len({days[candidate] for candidate in allowed}) > 1 for days in readings])
    problem = f"could be in the order {' or '.join(allowed)}, and no row settles it"
    column.refuse(unsettled, f"{problem}. Say which with {option('time_format', allowed[0])}.")
    chosen = np.array([*(days[allowed[0]] for days in readings), None], "datetime64[D]")
    return chosen[codes], allowed[0] if len(allowed) == 1 else None


def _time_of_day(column: Column, parts: pa.StructArray) -> np.ndarray:
    def number(cells: pa.Array) -> np.ndarray:
        return floats(pc.utf8_lpad(cells.fill_null(""), 1, "0")).astype(np.int64)

    hour, minute, second = (number(pc.struct_field(parts, f)) for f in ("hour", "minute", "second"))
    digits = pc.utf8_rpad(pc.struct_field(parts, "part"), 9, "0")
    part = number(pc.utf8_slice_codeunits(digits, 0, 9))
    half = pc.struct_field(parts, "half")
    twelve = matches(half, ".")
    wrong = (minute > 59) | (second > 60) | (twelve & (hour > 12))
    hour = np.where(twelve, hour % 12 + 12 * matches(half, "[Pp]"), hour)
    seconds = hour * 3600 + minute * 60 + second
    column.refuse(wrong | (seconds > 86_400), f"has no such time of day. {_ISO}.")
    return (seconds * 10**9 + part).view("timedelta64[ns]")
