"""Spans of time and circles on the ground that a cube leaves out of counts and exposure alike."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmcube.base import intervals
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.formats.times.parsing import parse_instant
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite, inside

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_TIME = re.compile(r"(?i)(?:(\S+) )?from (.+) to (.+)")
_CIRCLE = re.compile(
    rf"(?i)(?:(\S+) )?within ({_NUMBER}) ?km of "
    rf"({_NUMBER}) ?°? ?([NS]?)[ ,]+({_NUMBER}) ?°? ?([EW]?)"
)


@dataclass(frozen=True)
class ExcludedTime:
    """The time [start, end) of one satellite, or with None of all."""

    satellite: str | None
    start: np.datetime64
    end: np.datetime64

    def __str__(self) -> str:
        start, end = map(intervals.iso, self._times[0])
        return f"{self.satellite or ''} from {start} to {end}".strip()

    @property
    def _times(self) -> np.ndarray:
        return intervals.as_intervals([self.start, self.end])

    def taken_from(self, satellite: Satellite) -> Satellite:
        """The satellite, off duty during the spell."""
        on = {k: intervals.without(times, self._times) for k, times in satellite.schedule.items()}
        return replace(satellite, schedule=on)

    def touches(self, satellite: Satellite, window: np.ndarray) -> bool:
        """Whether the satellite is on duty in any of the spell, inside the window."""
        return any(satellite.hours(intervals.common(window, self._times)).values())

    def holds(self, satellite: Satellite, rows: pd.DataFrame) -> np.ndarray:
        """Whether each of the satellite's detections is inside."""
        return intervals.contains(self._times, rows["time"].to_numpy())


@dataclass(frozen=True)
class Circle:
    """The ground within `km` of a point, along geodesics, for one satellite or with None all."""

    satellite: str | None
    lat: float
    lon: float
    km: float

    def __str__(self) -> str:
        lon = float(projections.wrap_longitude(self.lon))
        km, north, east = (
            np.format_float_positional(abs(x), 6, trim="-") for x in (self.km, self.lat, lon)
        )
        place = f"{north}{'S' if self.lat < 0 else 'N'} {east}{'W' if lon < 0 else 'E'}"
        return f"{self.satellite or ''} within {km} km of {place}".strip()

    @property
    def _hole(self) -> tuple[float, float, float]:
        return self.lat, self.lon, self.km

    def taken_from(self, satellite: Satellite) -> Satellite:
        """The satellite, blind inside the circle."""
        return replace(satellite, holes=tuple(sorted({*satellite.holes, self._hole})))

    def touches(self, satellite: Satellite, window: np.ndarray) -> bool:
        """Whether the satellite sees any of the circle."""
        return satellite.region.intersects(projections.circle(*self._hole, satellite.longitude))

    def holds(self, satellite: Satellite, rows: pd.DataFrame) -> np.ndarray:
        """Whether each of the satellite's detections is inside."""
        lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
        xy = projections.to_plane(lat, lon, satellite.longitude)
        return inside(projections.circle(*self._hole, satellite.longitude), *xy)


Exclusion = ExcludedTime | Circle


def read_exclusions(texts: str | Iterable[str] | None, known: Iterable[str]) -> list[Exclusion]:
    """Each exclusion once. `known` are the satellites that they may name."""
    listed = [texts] if isinstance(texts, str) else texts or ()
    # Through its own text, an exclusion is exactly what the cube's attributes record.
    rules = list(dict.fromkeys(_read(str(_read(" ".join(str(text).split())))) for text in listed))
    for rule in rules:
        if rule.satellite not in (None, *known):
            raise InputError(
                f'exclude "{rule}": no satellite here is called {rule.satellite!r}. '
                + choices(rule.satellite, known)
            )
    return rules


def recorded(texts: Iterable[str]) -> list[Exclusion]:
    """The exclusions that a record lists."""
    return [_read(text) for text in texts]


def _read(text: str) -> Exclusion:
    if match := _TIME.fullmatch(text):
        start, end = (parse_instant(word, f'exclude "{text}"') for word in match.groups()[1:])
        if end <= start:
            raise InputError(f'exclude "{text}": give a later end. The end itself is not included.')
        return ExcludedTime(match[1], start, end)
    if match := _CIRCLE.fullmatch(text):
        km, lat, lon = float(match[2]), _degrees(match[3], match[4]), _degrees(match[5], match[6])
        if not (
            0.001 <= km <= projections.LARGEST_CIRCLE_KM and abs(lat) <= 90 and abs(lon) <= 360
        ):
            raise InputError(
                f'exclude "{text}": give a radius of up to {projections.LARGEST_CIRCLE_KM:,} km, '
                "then the latitude, then the longitude, each with a sign or a letter but not both."
            )
        return Circle(match[1], lat, lon, km)
    raise InputError(
        f'exclude "{text}" is neither a spell, such as "G17 from 2019-07-01 to 2019-10-01", nor a '
        'circle, such as "G16 within 150 km of 12.5N 70.2W". Without a satellite, it holds for all.'
    )


def _degrees(number: str, letter: str) -> float:
    if letter and number.startswith("-"):
        return np.nan
    return -float(number) if letter.upper() in ("S", "W") else float(number)


def without(satellites: Mapping[str, Satellite], rules: list[Exclusion]) -> dict[str, Satellite]:
    """The satellites as they are with the exclusions."""
    left = dict(satellites)
    for rule in rules:
        left |= {k: rule.taken_from(v) for k, v in left.items() if rule.satellite in (None, k)}
    return left


def warn_of_doubtful(
    rules: list[Exclusion], satellites: Mapping[str, Satellite], window: np.ndarray, timed: bool
) -> None:
    """Warn of an exclusion that removes nothing, since it is most likely mistyped."""
    for rule in rules:
        meant = [each for label, each in satellites.items() if rule.satellite in (None, label)]
        if not any(rule.touches(each, window) for each in meant):
            doubt = "lies outside what the cube covers, and so changes nothing"
        elif isinstance(rule, ExcludedTime) and not timed:
            doubt = (
                "cuts the exposure only, as the catalogue has no times. That is right only if it "
                "holds no detection from that spell"
            )
        else:
            continue
        warnings.warn(f'exclude "{rule}" {doubt}.', GlmcubeWarning, stacklevel=3)
