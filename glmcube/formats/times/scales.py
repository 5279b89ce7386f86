"""All that the header of a time says: its scale, how its numbers count, and its unit.

Every word in a header's unit is understood here, or is refused by name.
"""

import re
from typing import NamedTuple

import numpy as np

from glmcube.formats.tables.astronomy import as_utc

TIME_SCALES = ("utc", "tai", "tt", "tdb", "gps")
SINCE = re.compile(
    r"(days|hours|minutes|(?:milli|micro|nano)?seconds) since "
    r"(\d{4}-\d\d?-\d\d?(?:[ T]\d[\d:.]*)?)(.*)"
)
# A Julian date less a number.
REDUCED = re.compile(r"(?i)(?<![a-z])(m?jd) ?[-−] ?(\d+(?:\.\d+)?)")
_COUNTS = {"jd": "jd", "mjd": "mjd", "tai93": "tai93", "excel": "excel"}
_UNITS = {
    "days": "d|days?",
    "seconds": "s|secs?|seconds?",
    "milliseconds": "ms|msec|millis(econds?)?",
    "microseconds": "[uμ]s|microseconds?",
    "nanoseconds": "ns|nanoseconds?",
}
# Words that only repeat what the cells show, such as a pattern for a date.
_HARMLESS = re.compile(
    r"[ymdhsftzj]+|iso|isot|8601|date|time|datetime|zone|unix|epoch|posix|julian|modified|utc?|ut1|gmt"
    r"|min|mon|yr|year|month|hours?|hr|24h?|12h?|\d\d?|of|and|am|pm|since|1970"
)


class Stated(NamedTuple):
    """`counting` is a `time_format` for numbers, and `unknown` holds the words not understood."""

    scale: str | None
    counting: str | None
    unit: str | None
    unknown: list[str]


def stated_in(header: str, unit: str) -> Stated:
    """What a header and its unit say, but for a time zone."""
    label = f"{header} {unit}"
    counted = SINCE.search(unit) or SINCE.search(header) or REDUCED.search(label)
    words, of_unit = (re.findall(r"[^\W_]+", text.casefold()) for text in (label, unit))
    scale = next(({"tdt": "tt"}.get(k, k) for k in words if k in (*TIME_SCALES[1:], "tdt")), None)
    count = (
        counted[0].rstrip(" )]")
        if counted
        else next((_COUNTS[k] for k in words if k in _COUNTS), None)
    )
    if "julian" in words:
        count = count or ("mjd" if "modified" in words else "jd")
    units = {
        word: name for word in of_unit for name, form in _UNITS.items() if re.fullmatch(form, word)
    }
    known = {
        *TIME_SCALES,
        "tdt",
        *_COUNTS,
        *units,
        *re.findall(r"[^\W_]+", (count or "").casefold()),
    }
    unknown = [word for word in of_unit if word not in known and not _HARMLESS.fullmatch(word)]
    # Heliocentric dates are up to eight minutes from Earth's.
    unknown += [word for word in words if word in ("hjd", "bjd", "tcb", "tcg")]
    return Stated(
        scale, count, next(iter(units.values())) if len(of_unit) == 1 and units else None, unknown
    )


def to_utc(times: np.ndarray, scale: str) -> np.ndarray:
    """Readings of a clock on one of the `TIME_SCALES`, as UTC."""
    if scale == "utc":
        return times
    from astropy.time import Time

    known, result = ~np.isnat(times), times.copy()
    # GPS time runs 19 s behind TAI.
    clock = times[known] + np.timedelta64(19 if scale == "gps" else 0, "s")
    days, rest = np.divmod(clock.astype("M8[ns]").astype(np.int64), 86_400 * 10**9)
    own = "tai" if scale == "gps" else scale
    result[known] = as_utc(Time(days + 2_440_587.5, rest / 86_400e9, format="jd", scale=own))
    return result
