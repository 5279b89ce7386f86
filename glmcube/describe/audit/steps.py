"""Steps: lasting changes in one satellite's rate that no season or slow drift explains."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from glmcube.describe.audit.statistics import log_ratio, regression, running, waves
from glmcube.geometry.showers import BUILT_IN
from glmcube.geometry.sun import times_of_solar_longitude

# The prior of what is no step: the spread of each annual harmonic, and of the drift in a year.
_SEASONS = np.repeat(0.2 / np.arange(1, 9) ** 1.5, 2)
_DRIFT = 0.05
# Nor is a return of these showers, even one too weak to be found as a burst.
_SHOWERS, _SHOWER_DAYS, _SHOWER = ("ETA", "PER", "ORI", "LEO", "GEM"), 5.0, 0.7
# A smaller change is not reported, however many rows show it.
_LEAST_RATIO = 1.2
_MOST_CUTS, _MOST_STEPS = 200, 30


class Step(NamedTuple):
    """`day` is the first at the new rate, and lies from `earliest` to `latest`."""

    day: int
    earliest: int
    latest: int
    ratio: float
    p_value: float


@dataclass(frozen=True)
class _Series:
    """The days with exposure. A cut is the place of the first day after a step."""

    days: np.ndarray
    count: np.ndarray
    exposure: np.ndarray
    showers: np.ndarray

    def fit(self, cuts: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The columns, of which the steps come last, the mode, its covariance and the means."""
        years = (self.days - self.days.mean()) / 365.25
        after = np.arange(len(years))[:, None] >= np.array(cuts, int)
        seasons = waves(years, 8)
        columns = np.column_stack([np.ones(len(years)), years, seasons, self.showers, after])
        spreads = np.r_[10, _DRIFT, _SEASONS, [_SHOWER] * self.showers.shape[1], [3] * len(cuts)]
        mode, covariance = regression(columns, spreads, self.count, self.exposure)
        return columns, mode, covariance, self.exposure * np.exp(columns @ mode)

    def scores(self, cuts: list[int], low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The χ² of a further change of rate in each stretch [low, high), by a score test."""
        columns, _, covariance, mean = self.fit(cuts)
        sums = map(running, (self.count, mean, columns * mean[:, None]))
        n, e, overlap = (each[high] - each[low] for each in sums)
        deviance = 2 * (log_ratio(n, e) + log_ratio(self.count.sum() - n, mean.sum() - e))
        # The fit has absorbed a part of any step, so what is left of it counts for more.
        whole, left = e * (1 - e / mean.sum()), e - np.sum(overlap @ covariance * overlap, axis=1)
        squares = np.maximum(deviance, 0) * whole / np.maximum(left, 0.01 * whole)
        return squares / _dispersion(self.count, mean)

    def strongest(self, cuts: list[int]) -> tuple[list[int], float]:
        """The one or two further cuts that explain most, and their p-value."""
        size = len(self.days)
        grid = np.linspace(0, size, min(size // 7, _MOST_CUTS) + 1).astype(int)[1:-1]
        # Stretches that reach the end need one cut. The rest need two, and last two weeks or more.
        low, high = (grid[k] for k in np.triu_indices(len(grid), 2))
        trials = 2 * np.repeat([len(grid), len(low)], [len(grid), len(low)])
        low, high = np.r_[grid, low], np.r_[np.full(len(grid), size), high]
        log_p = stats.norm.logsf(np.sqrt(self.scores(cuts, low, high))) + np.log(2 * trials)
        best = np.argmin(log_p)
        new = [int(cut) for cut in (low[best], high[best]) if cut not in (*cuts, size)]
        return new, float(np.exp(log_p[best]))

    def profile(self, cuts: list[int], cut: int) -> np.ndarray:
        """The χ² of one of the cuts, if it were at each place between its neighbours."""
        others, size = [each for each in cuts if each != cut], len(self.days)
        low = max([0, *(each for each in others if each < cut)])
        high = min([size, *(each for each in others if each > cut)])
        at, found = np.arange(low + 1, high), np.full(size, -np.inf)
        found[at] = self.scores(others, at, np.full(len(at), size))
        return found


def _dispersion(count: np.ndarray, expected: np.ndarray) -> float:
    """How much more than Poisson counts neighbouring weeks differ, as weak showers make them."""
    weeks = np.arange(len(count)) // 7
    count, expected = np.bincount(weeks, count), np.bincount(weeks, expected)
    squares = np.diff((count - expected) / np.sqrt(expected)) ** 2 / 2
    # Capped, as the step itself is among the differences.
    return max(1.0, float(np.minimum(squares, 15 * np.median(squares)).mean()))


def _returns(days: np.ndarray, origin: np.datetime64) -> np.ndarray:
    """Day × return of a shower: a bell about its peak."""
    span = origin + (days[[0, -1]] + [-10, 10]).astype("m8[D]")
    peaks = [times_of_solar_longitude(BUILT_IN[code].solar_longitude, *span) for code in _SHOWERS]
    apart = days[:, None] + 0.5 - (np.concatenate(peaks) - origin) / np.timedelta64(1, "D")
    return np.exp(-((apart / _SHOWER_DAYS) ** 2) / 2)


def find_steps(
    count: np.ndarray, exposure: np.ndarray, origin: np.datetime64, level: float, searches: int
) -> list[Step]:
    """The steps in daily counts from the date `origin`, in order of time."""
    days = np.flatnonzero(exposure > 0)
    if len(days) < 28 or count[days].sum() < 20:
        return []
    series = _Series(days, count[days], exposure[days], _returns(days, origin))
    p_values: dict[int, float] = {}
    for _ in range(_MOST_STEPS):
        new, p_value = series.strongest(sorted(p_values))
        if not new or p_value * searches > level:
            break
        p_values |= dict.fromkeys(new, p_value * searches)
        for cut in sorted(p_values):
            day = int(series.profile(list(p_values), cut).argmax())
            p_values[day] = p_values.pop(cut)
    while cuts := sorted(p_values):
        _, mode, covariance, _ = series.fit(cuts)
        sizes, errors = mode[-len(cuts) :], np.sqrt(np.diag(covariance))[-len(cuts) :]
        # Later cuts can leave an earlier one with nothing to explain.
        merit = np.abs(sizes) / np.maximum(3 * errors, np.log(_LEAST_RATIO))
        if merit.min() >= 1:
            break
        del p_values[cuts[merit.argmin()]]
    steps = []
    for number, cut in enumerate(cuts):
        profile = series.profile(cuts, cut)
        # 95% for a change point (Siegmund 1988).
        likely = np.r_[cut, np.flatnonzero(profile >= profile.max() - 7.35)]
        earliest, latest = days[likely.min() - 1] + 1, days[likely.max()]
        steps.append(Step(days[cut], earliest, latest, np.exp(sizes[number]), p_values[cut]))
    return steps


def levels(steps: list[Step], count: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Each day's rate: the mean between the steps on either side of it."""
    stretch = np.searchsorted([step.day for step in steps], np.arange(len(count)), "right")
    total, watched = np.bincount(stretch, count), np.bincount(stretch, exposure)
    return ((total + 0.5) / np.maximum(watched, 1))[stretch]
