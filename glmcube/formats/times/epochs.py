"""Times given as numbers: Unix time in any unit, Julian dates and spreadsheet days."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.formats.tables.columns import Column, matches, option
from glmcube.formats.times.scales import REDUCED, SINCE, UNITS, unit_named

_JD_OF_1970, _MJD_OF_1970, _EXCEL_OF_1970 = 2_440_587.5, 40_587, 25_569
# Each scale's unit, and its value at the start of 1970.
SCALES: dict[str, tuple[str, float]] = {
    "unix": ("seconds", 0),
    "unix_ms": ("milliseconds", 0),
    "unix_us": ("microseconds", 0),
    "unix_ns": ("nanoseconds", 0),
    "jd": ("days", _JD_OF_1970),
    "mjd": ("days", _MJD_OF_1970),
    "excel": ("days", _EXCEL_OF_1970),
    # These two count atomic seconds, from 1980-01-06 in GPS time and 1993-01-01 00:00:27 in TAI.
    "gps": ("seconds", -315_964_800),
    "tai93": ("seconds", -725_846_427),
}
# The range in which a column's largest value can have only one meaning. Unix seconds start in
# 2001, because GLM's own files count seconds from 2000, and would otherwise land in the 1990s.
_RANGES = {
    "excel": (29_221, 51_000),
    "mjd": (51_000, 88_069),
    "jd": (2_444_239, 2_488_069),
    "unix": (1e9, 4.1e9),
    "unix_ms": (3.2e11, 4.1e12),
    "unix_us": (3.2e14, 4.1e15),
    "unix_ns": (3.2e17, 4.1e18),
}
# 2020111815 is 15:00 on 18 November 2020 more likely than a second in 2034.
_HOURLY = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")
FIRST_YEAR, LAST_YEAR = 1900, 2200


def is_scale(text: str) -> bool:
    return text in SCALES or bool(SINCE.search(text) or REDUCED.fullmatch(text))


def from_numbers(column: Column, stated: str | None, in_unit: str | None) -> tuple[np.ndarray, str]:
    """The clock readings that a column of numbers stands for, and how they were counted."""
    numbers = column.numbers()
    known = ~np.isnan(numbers)
    if not known.any():
        return np.full(len(numbers), "NaT", "datetime64[ns]"), "no times"
    scale = stated or _evident_scale(column, numbers)
    if reduced := REDUCED.fullmatch(scale):
        unit, zero = "days", SCALES[reduced[1].lower()][1] - float(reduced[2])
    elif since := SINCE.search(scale):
        unit = unit_named(since[1]) or ""
        try:
            if since[2].startswith("MJD"):
                seconds = (float(since[2][3:]) - _MJD_OF_1970) * 86_400
            else:
                seconds = pd.Timestamp(since[2]).timestamp()
            zero = -seconds * 1e9 / UNITS[unit][1]
        except ValueError:
            column.fail(0, f"counts from {since[2]!r}, which is not a date. Write YYYY-MM-DD.")
    else:
        unit, zero = SCALES[scale]
    if in_unit not in (None, unit):
        problem = f"is in {in_unit} by its header, and in {unit} as {scale}"
        way = option("time_format", f"{in_unit} since 2000-01-01")
        column.fail(0, f"{problem}. Say how it counts, as in {way}.")
    step = UNITS[unit][1]
    years = 1970 + (numbers - zero) * (step / 31_556_952e9)
    wrong = (years < (FIRST_YEAR if stated else 1980)) | (years > LAST_YEAR)
    problem = f"is not a plausible time on the scale of its column ({scale})"
    column.refuse(wrong, f"{problem}. Correct it, or empty the cell.")
    _require_enough_digits(column, known, step * np.nanmax(np.abs(numbers)))
    since_1970 = np.where(known, numbers - zero, 0)
    whole = np.floor(since_1970)
    # A float64 holds days to 40 µs and seconds to 0.2 µs; further digits are noise.
    grain = 10**6 if step >= UNITS["days"][1] else 10**3
    fraction = np.round((since_1970 - whole) * step / grain).astype(np.int64) * grain
    counts = whole.astype(np.int64)
    if unit == "nanoseconds" and not zero:
        counts = _exact_integers(column, counts)
    times = (counts * step + fraction).view("datetime64[ns]")
    times[~known] = np.datetime64("NaT", "ns")
    return times, scale


def _evident_scale(column: Column, numbers: np.ndarray) -> str:
    finite = numbers[np.isfinite(numbers)]
    largest = finite.max(initial=0)
    scales = [scale for scale, (low, high) in _RANGES.items() if low <= largest < high]
    is_hourly = scales == ["unix"] and all(_HOURLY.fullmatch(f"{n:.0f}") for n in finite[:100])
    if not scales or is_hourly:
        problem = "is a number whose unit and zero are not evident"
        ways = (
            option("time_format", "unix") + ", or mjd, 'seconds since 2000-01-01 12:00', %Y%m%d%H"
        )
        column.fail(int(np.nanargmax(numbers)), f"{problem}. Give them with {ways}.")
    return scales[0]


def _require_enough_digits(column: Column, known: np.ndarray, nanoseconds: float) -> None:
    """A spreadsheet saves 1605714061000 as 1.60571E+12, which is an hour away."""
    if nanoseconds < 1e17:
        return
    if pa.types.is_float32(column.cells.type):
        column.refuse(known, "is a 32-bit float, too coarse for a time. Store times in 64 bits.")
    if not column.is_numeric and matches(column.text, r"^\d[.,]\d{1,5}E\+\d+$")[known].all():
        remedy = "Use the original file, or format the column as whole numbers before saving."
        column.refuse(known, f"was rounded by a spreadsheet, and the time of day is lost. {remedy}")


def _exact_integers(column: Column, rounded: np.ndarray) -> np.ndarray:
    cells = column.cells if column.is_numeric else column.text
    try:
        return pc.cast(cells, pa.int64()).fill_null(0).to_numpy()
    except pa.ArrowInvalid:
        return rounded
