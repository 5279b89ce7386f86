"""Which reference events one satellite listed, and how many it would seem to by chance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from glmcube.base import intervals, limits
from glmcube.describe.completeness.parallax import separation
from glmcube.geometry.stereo import closest_first

_SECOND, _DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")
# The rate of unrelated detections is that at the same hours in the week on either side.
_DAYS, _REACH = np.arange(-7, 8), np.timedelta64(90, "m")
_MOST_PAIRS, _TRIAL_PAIRS, _AT_ONCE = 20_000_000, 200_000, 50_000
_TRIED_EVENTS = 200


@dataclass(frozen=True)
class Reports:
    """Times in order, and for each the places that its position could mean, or NaN."""

    times: np.ndarray
    tracks: np.ndarray


def _distances(events: Reports, one: np.ndarray, listed: Reports, other: np.ndarray) -> np.ndarray:
    parts = (slice(k, k + _AT_ONCE) for k in range(0, len(one) + 1, _AT_ONCE))
    distances = [separation(events.tracks[one[k]], listed.tracks[other[k]]) for k in parts]
    return np.concatenate(distances)


def _candidates(events: Reports, listed: Reports, seconds: float) -> tuple[np.ndarray, ...]:
    """For each pair within `seconds`: its event, its detection, their offset and their distance."""
    reach = np.timedelta64(round(seconds * 1e9), "ns")
    low = np.searchsorted(listed.times, events.times - reach)
    number = np.searchsorted(listed.times, events.times + reach, "right") - low
    limits.require_at_most(number.sum(), _MOST_PAIRS, "Pairs to compare", "Allow fewer seconds.")
    one = np.repeat(np.arange(len(low)), number)
    other = np.arange(len(one)) - np.repeat(np.cumsum(number) - number - low, number)
    offset = (listed.times[other] - events.times[one]) / _SECOND
    return one, other, offset, _distances(events, one, listed, other)


def common_offset(events: Reports, listed: Reports, seconds: float, km: float) -> tuple[float, int]:
    """The offset at which most events agree in place, and how many do, or 0 if by chance."""
    step = len(events.times) // _TRIED_EVENTS + 1
    events, reach = Reports(events.times[::step], events.tracks[::step]), 26 * 3600
    _, _, offset, distance = _candidates(events, listed, reach)
    offset = np.sort(offset[~(distance > km)])
    if not len(offset):
        return 0.0, 0
    alike = np.searchsorted(offset, offset + 2 * seconds, "right") - np.arange(len(offset))
    first, most = alike.argmax(), int(alike.max())
    by_chance = len(offset) * stats.poisson.sf(most - 2, len(offset) * seconds / reach)
    clear = most >= max(3, len(events.times) / 5) and by_chance < 1e-3
    return float(np.median(offset[first : first + most])), most * step if clear else 0


def match(events: Reports, listed: Reports, seconds: float, km: float) -> pd.DataFrame:
    """For each event, whether it was `detected`, and the `offset` and `distance` of its match.

    Each detection serves one event, the closest. An event with only distant ones is `too_far`.
    """
    one, other, offset, distance = _candidates(events, listed, seconds)
    number = np.bincount(one, minlength=len(events.times))

    near = np.flatnonzero(~(distance > km))
    misfit = np.hypot(offset / max(seconds, 1e-9), np.nan_to_num(distance) / km)
    pairs = near[closest_first(one[near], len(number) + other[near], misfit[near])]
    matched = np.full(len(number), -1)
    matched[one[pairs]] = pairs
    return pd.DataFrame(
        {
            "detected": matched >= 0,
            "offset": np.r_[offset, np.nan][matched],
            "distance": np.r_[distance, np.nan][matched],
            "too_far": (number > 0) & (np.bincount(one[near], minlength=len(number)) == 0),
        }
    )


def chance_in_time(
    events: Reports, listed: Reports, detected: np.ndarray, duty: np.ndarray, seconds: float
) -> np.ndarray:
    """For each event, how many unrelated detections to expect within `seconds` of it."""
    middles = events.times[:, None] + _DAYS * _DAY
    around = np.diff(np.searchsorted(listed.times, [middles - _REACH, middles + _REACH]), axis=0)[0]
    watched = intervals.contains(duty, middles)
    rate = (np.sum(around * watched, axis=1) - detected).clip(0) / watched.sum(axis=1).clip(1)
    return rate * seconds / (_REACH / _SECOND)


def chance_in_place(events: Reports, listed: Reports, km: float) -> np.ndarray:
    """For each event, the share of the satellite's detections that are near enough to it."""
    if not len(listed.times) or not len(events.times) or np.isnan(listed.tracks).all():
        return np.ones(len(events.times))
    tries = int(np.clip(_TRIAL_PAIRS // len(events.times), 1, len(listed.times)))
    one = np.repeat(np.arange(len(events.times)), tries)
    other = np.resize(np.random.default_rng(0).permutation(len(listed.times)), len(one))
    return np.mean(~(_distances(events, one, listed, other) > km).reshape(-1, tries), axis=1)
