"""All that the header of a time says: its scale, how its numbers count, and its unit.

Every word in a header's unit is understood here, or is refused by name.
"""

import re
from typing import NamedTuple

import numpy as np

from glmcube.formats.tables.astronomy import as_utc

TIME_SCALES = ("utc", "tai", "tt", "tdb", "gps", "tcg", "tcb")
# Each unit's other spellings, and its nanoseconds.
UNITS = {
    "Julian years": ("a|yr", 31_557_600 * 10**9),
    "days": ("d|days?", 86_400 * 10**9),
    "hours": ("h|hrs?|hours?", 3_600 * 10**9),
    "minutes": ("mins?|minutes?", 60 * 10**9),
    "seconds": ("s|secs?|seconds?|sod", 10**9),
    "milliseconds": ("ms|msec|millis(?:econds?)?", 10**6),
    "microseconds": ("[uμ]s|microseconds?", 10**3),
    "nanoseconds": ("ns|nanoseconds?", 1),
}
SINCE = re.compile(
    rf"(?<![^\W_])({'|'.join(form for form, _ in UNITS.values())}) since "
    r"(\d{4}-\d\d?-\d\d?(?:[ T]\d[\d:.]*)?|MJD -?[\d.]+)(.*)"
)
# A Julian date less a number.
REDUCED = re.compile(r"(?i)(?<![a-z])(m?jd) ?[-−] ?(\d+(?:\.\d+)?)")
_COUNTS = ("jd", "mjd", "tai93", "excel")
# TT is also the day in TT.MM.JJJJ, the hour in tt:mm, and AM or PM after a clock.
_TT_IN_A_PATTERN = re.compile(r"(?i:tt[\W_]?mm|jj[\W_]?mm[\W_]?tt|mm[./_-]tt)|(?<=mm |ss )tt")
# Words that say nothing of the unit, or of any other reading of the cells.
_FILLER = re.compile(
    r"date|time|datetime|zone|unix|epoch|posix|julian|modified|utc?|ut1|gmt|tuc?|z|zulu|weltzeit"
    r"|universal|coordinated|of|the|in|and|since|from|after|midnight|1970|\d\d?|dec(imal)?|frac\w*"
)
# Words that only repeat what the cells show, such as a pattern for a date.
_PATTERN = re.compile(r"[ymdhsftzj]+|aa+|gg|isot?|8601|mon|year|month|24h|12h|am|pm")


class Stated(NamedTuple):
    """`counting` is a `time_format` for numbers, and `unknown` holds the words not understood."""

    scale: str | None
    counting: str | None
    unit: str | None
    unknown: list[str]


def unit_named(word: str) -> str | None:
    """The one of the `UNITS` that a word spells."""
    return next((name for name, (form, _) in UNITS.items() if re.fullmatch(form, word)), None)


def sole_unit(label: str) -> str | None:
    """The unit of a label that names one and no more, as "UT sec of day" does and "h.mm" not."""
    words = [k for k in _words(label) if not (_FILLER.fullmatch(k) or k in TIME_SCALES)]
    # A zone may follow the unit, and so may the day that it is a part of.
    rest = [k for k in words[1:] if k != "day" and not re.fullmatch("local|[a-z]{2,3}t", k)]
    return unit_named(words[0]) if words and not rest else None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", _TT_IN_A_PATTERN.sub("d", text).casefold().replace("tdt", "tt"))


def stated_in(header: str, unit: str) -> Stated:
    """What a header and its unit say, but for a time zone."""
    label = f"{header} {unit}"
    words = _words(label)
    scale = next((word for word in words if word in TIME_SCALES[1:]), None)
    if counted := SINCE.search(unit) or SINCE.search(header) or REDUCED.search(label):
        count: str | None = counted[0].rstrip(" )]")
    else:
        julian = ("mjd" if "modified" in words else "jd") if "julian" in words else None
        count = next((word for word in words if word in _COUNTS), julian)
    known = {*TIME_SCALES, *_COUNTS, *_words(count or "")}
    rest = [word for word in _words(unit) if word not in known and not unit_named(word)]
    unknown = [word for word in rest if not (_FILLER.fullmatch(word) or _PATTERN.fullmatch(word))]
    # Heliocentric dates are up to eight minutes from Earth's.
    unknown += [word for word in words if word in ("hjd", "bjd")]
    return Stated(scale, count, sole_unit(unit) or sole_unit(header), unknown)


def to_utc(times: np.ndarray, scale: str) -> np.ndarray:
    """Readings of a clock on one of the `TIME_SCALES`, as UTC."""
    from astropy.time import Time

    known, result = ~np.isnat(times), times.copy()
    # GPS time runs 19 s behind TAI.
    clock = times[known] + np.timedelta64(19 if scale == "gps" else 0, "s")
    days, rest = np.divmod(clock.astype("M8[ns]").astype(np.int64), 86_400 * 10**9)
    own = "tai" if scale == "gps" else scale
    result[known] = as_utc(Time(days + 2_440_587.5, rest / 86_400e9, format="jd", scale=own))
    return result
