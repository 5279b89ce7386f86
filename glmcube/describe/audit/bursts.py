"""Bursts: windows of an hour to ten days that hold too many bolides for the rate on either side."""

from typing import NamedTuple

import numpy as np

from glmcube.describe.audit.statistics import excess_p, flanks, log_ratio, running
from glmcube.describe.audit.timeline import PER_DAY, PER_HOUR

_WIDTHS = np.geomspace(PER_HOUR, 10 * PER_DAY, 14).round().astype(int)
# A flank is this long, or longer if it would hold too few events.
_FLANK_DAYS, _FLANK_EVENTS = 45, 300
# The top of a season stands about this far above both its flanks.
_TOLERANCE = 1.05


class Burst(NamedTuple):
    """`bins` are in order, and lack those of any stronger burst among them."""

    bins: np.ndarray
    expected: float
    p_value: float


def find_bursts(count: np.ndarray, rate: np.ndarray, level: float) -> list[Burst]:
    """The bursts in binned counts. `rate` is what each bin expects, up to a slow factor."""
    free, found = rate > 0, []
    while windows := _scan(count * free, rate * free, level):
        taken = np.zeros(len(count), bool)
        for first, last, background, p_value in windows:
            if taken[first:last].any():
                continue
            bins = _trimmed(count * free, background * rate * free, first, last)
            bins = bins[free[bins]]
            found.append(Burst(bins, background * rate[bins].sum(), p_value))
            taken[bins], free[bins] = True, False
    return found


def _scan(count: np.ndarray, rate: np.ndarray, level: float) -> list[tuple[int, int, float, float]]:
    """The significant windows, strongest first, with the slow factor around each."""
    watched = rate > 0
    if not count.any():
        return []
    place = running(watched).astype(int)
    counts, rates = running(count[watched]), running(rate[watched])
    size = int(max(_FLANK_DAYS * PER_DAY, _FLANK_EVENTS * place[-1] / counts[-1]))
    found: list[tuple[float, int, int, float, float]] = []
    for width in _WIDTHS:
        first = np.arange(0, len(count), width // 4)
        last = np.minimum(first + width, len(count))
        n = counts[place[last]] - counts[place[first]]
        # Bonferroni's bound, with an equal part of the level for each width.
        trials = np.count_nonzero(place[last] > place[first]) * len(_WIDTHS)
        worth = (n >= 2) & (2 * (place[last] - place[first]) <= place[-1])
        first, last, n = first[worth], last[worth], n[worth]
        e = rates[place[last]] - rates[place[first]]
        around, its = (flanks(sums, place[first], place[last], size) for sums in (counts, rates))
        # The busier side decides, so a step or a season is no burst.
        most = e * ((around + 0.5) / its).max(axis=0)
        k = np.flatnonzero(n > most + 2 * np.sqrt(most))
        p_value = trials * excess_p(n[k], _TOLERANCE * e[k], around[:, k], its[:, k]).max(axis=0)
        k, p_value = k[p_value <= level], p_value[p_value <= level]
        background = (around[:, k].sum(axis=0) + 0.5) / its[:, k].sum(axis=0)
        found += zip(-log_ratio(n[k], most[k]), first[k], last[k], background, p_value, strict=True)
    return [window[1:] for window in sorted(found)]


def _trimmed(count: np.ndarray, expected: np.ndarray, first: int, last: int) -> np.ndarray:
    """The bins of the likeliest start and end, if the rate between them is that of the window."""
    ratio = count[first:last].sum() / expected[first:last].sum()
    reach = (last - first) // 2
    low, high = max(first - reach, 0), min(last + reach, len(count))
    gain = running(count[low:high] * np.log(ratio) - (ratio - 1) * expected[low:high])
    end = np.argmax(gain - np.minimum.accumulate(gain))
    return np.arange(low + np.argmin(gain[:end]), low + end)
