"""The dates over which impacts are spread."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcube.base import intervals
from glmcube.base.errors import InputError
from glmcube.formats.times.parsing import parse_instant
from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.showers import Shower
from glmcube.geometry.sun import times_of_solar_longitude

Times = NDArray[np.datetime64]

# A whole year that is no leap year, inside the paper's window.
_DEFAULT = ("2021-01-01", "2022-01-01")
_EPHEMERIS = (np.datetime64("1901-01-01"), np.datetime64("2099-01-01"))


def window(start: Any, end: Any) -> Times:
    """[start, end) as one row of intervals; with neither, one whole year."""
    if (start is None) != (end is None):
        raise InputError("Give both start and end, or neither for a whole year.")
    if start is None:
        start, end = _DEFAULT
    first, last = parse_instant(start, "start"), parse_instant(end, "end")
    if not _EPHEMERIS[0] <= first < last <= _EPHEMERIS[1]:
        raise InputError(
            f"The dates {start} to {end} cannot be used. Give a start before the end, "
            "both from 1901 to 2098, which the ephemeris covers."
        )
    return intervals.as_intervals([first, last])


def around_peaks(shower: Shower, days: float, within: Times) -> Times:
    """The intervals of `within` that are at most `days` from one of the shower's peaks."""
    if not 0 < days < 180:
        raise InputError(f"shower_days is {days}. Give a number of days above 0 and under 180.")
    margin, (start, end) = np.timedelta64(round(days * 86400e9), "ns"), within[0]
    peaks = times_of_solar_longitude(shower.solar_longitude, start - margin, end + margin)
    spans = np.column_stack([np.maximum(peaks - margin, start), np.minimum(peaks + margin, end)])
    if not (spans[:, 0] < spans[:, 1]).any():
        raise InputError(
            f"{shower.code} has no peak within {days:g} days of {intervals.iso(start)} to "
            f"{intervals.iso(end)}. Change the dates, or raise shower_days."
        )
    return spans


def times_at(shares: Floats, spans: Times) -> Times:
    """The instants by which these shares, from 0 up to 1, of the intervals' length have passed."""
    lengths = (spans[:, 1] - spans[:, 0]).astype(np.int64)
    ends = np.cumsum(lengths)
    passed = np.minimum((shares * ends[-1]).astype(np.int64), ends[-1] - 1)
    span = np.searchsorted(ends, passed, "right")
    return spans[span, 1] - (ends[span] - passed).astype("timedelta64[ns]")
