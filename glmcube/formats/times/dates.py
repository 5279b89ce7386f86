"""The calendar day and the time zone in one piece of text."""

import re
from datetime import date, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

ORDERS = ("dmy", "mdy", "ymd")
# Not the locale's names: the same file must read the same on every machine.
_MONTHS: tuple[str, ...] = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
)
_MONTHS += ("september", "october", "november", "december")
_WEEKDAY = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)(s|nes|rs?|ur)?(day)?\b\.?")
# Abbreviations with one meaning. CST, IST and BST each have several.
# fmt: off
_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "ZULU": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7,
    "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "WET": 0, "WEST": 1,
    "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13,
}
# fmt: on


def read_zone(text: str) -> tzinfo | None:
    """The zone that an offset, an abbreviation or an IANA name means. None if it is not one."""
    text = text.strip().replace("−", "-")
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    offset = r"(?i)(?:UTC?|GMT)? ?([+-])(\d{1,2})(?::?([0-5]\d))?(?: ?(?:[A-Z]{2,5}|[(\[].*[)\]]))?"
    if found := re.fullmatch(offset, text):
        span = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(span if found[1] == "+" else -span) if int(found[2]) <= 14 else None
    if re.fullmatch(r"[A-Za-z]+(/[\w+-]+)+", text):
        try:
            return ZoneInfo(text)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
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
