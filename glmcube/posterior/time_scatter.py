"""How much more than Poisson counts a fit's own weeks and years scatter about it.

Each result is the variance of a factor on the rate, whose mean is 1. A shower that the fit takes to
be the same each year is measured by its years, and all other time by spans of the wanted length.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from glmcube.cube.periods import name_of, sources_of
from glmcube.cube.record import Record

_DAY = np.timedelta64(1, "D")
# A longer span than this share of the window is measured as so many shorter, independent ones.
_LONGEST = 1 / 8
# The prior of the spread of a shower's log between years: 0, or as likely half-normal with scale
# 0.5.
_SPREADS = np.concatenate(
    [np.zeros(100), stats.halfnorm.ppf((np.arange(100) + 0.5) / 100, scale=0.5)]
)


def showers_in_steps(attrs: Mapping[Any, Any], record: Record) -> list[str]:
    """The showers that a fit gives one rate throughout their periods."""
    if any("source_period" in (attrs.get(part) or "") for part in ("formula", "bias", "rate")):
        return list(record.showers)
    return [] if attrs.get("sources") else attrs["showers"]


class TimeScatter:
    """From one seed's constant data, which must have `seen_by_day`."""

    def __init__(self, attrs: Mapping[Any, Any], record: Record, data: xr.Dataset) -> None:
        self._stepped, (days, period) = {*showers_in_steps(attrs, record)}, record.days
        names = np.array([name_of(label) for label in record.periods])[period]
        steady = ~np.array([self.is_by_year(name) for name in names])
        counts = np.array(
            [data[k].transpose(..., "day") for k in ("seen_by_day", "expected_by_day")], float
        )
        counts, date = counts.reshape(2, -1, len(days)), (days[:, 0] - days[0, 0]) // _DAY
        # (Seen, expected) × satellite × date.
        self._daily = np.apply_along_axis(lambda each: np.bincount(date, each * steady), 2, counts)
        # Two satellites' counts of a year vary together by their pairs.
        self._inflation = 1 + record.pairs["paired"] / record.pairs["rows"] if record.pairs else 1.0
        table = pd.DataFrame(counts.sum(axis=1).T, columns=["seen", "expected"]).assign(
            name=names, date=date
        )
        table = table[~steady & (table["expected"] > 0)]
        year = (table.groupby("name")["date"].diff() > 100).groupby(table["name"]).cumsum()
        self._years = table.groupby(["name", year])[["seen", "expected"]].sum()

    def is_by_year(self, period: str) -> bool:
        """Whether a period is that of a shower which is measured by its years."""
        return bool(self._stepped & {*sources_of(period)})

    def of_span(self, days: float) -> float:
        """The variance for so many days of ordinary time."""
        total = self._daily.shape[2]
        length = int(np.clip(round(days), 1, max(total * _LONGEST, 1)))
        seen, expected = sliding_window_view(self._daily, length, axis=2).sum(axis=3)
        # The fitted rate has taken up this share of each span's own scatter.
        left = max(1 - length / total, _LONGEST)
        excess = np.sum((seen - expected) ** 2 / left - expected) / max(np.sum(expected**2), 1e-300)
        return max(excess, 0.0) * min(length / days, 1.0)

    def years_of(self, period: str) -> pd.DataFrame:
        """The detections that were `seen` and `expected` in each year of a shower's period."""
        name = name_of(period)
        return self._years[self._years.index.get_level_values("name") == name]

    def of_a_year(self, period: str, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the variance for one year of a shower, about the mean of those seen."""
        seen, expected = self.years_of(period).to_numpy().T + 0.5
        precision = 1 / (_SPREADS[:, None] ** 2 + self._inflation / expected)
        gap, chance = np.log(seen / expected), np.ones(len(_SPREADS))
        if len(seen) > 1:
            # The likelihood of each spread, whatever the mean of the years.
            gap = gap - np.average(gap * np.ones_like(precision), 1, precision, keepdims=True)
            logs = np.sum(np.log(precision) - precision * gap**2, 1) - np.log(precision.sum(axis=1))
            chance = np.exp((logs - logs.max()) / 2)
        spread = rng.choice(_SPREADS, draws, p=chance / chance.sum())
        of_log = spread**2 * (1 + 1 / max(len(seen), 1))
        # That of a gamma factor whose log has about this variance.
        return of_log / (1 + of_log / 2)

    def weekly(self) -> tuple[float, float]:
        """The χ² of a satellite's week of ordinary time, and its standard deviation by chance."""
        weeks = np.arange(0, self._daily.shape[2], 7)
        seen, expected = np.add.reduceat(self._daily, weeks, axis=2)
        total = max(expected.sum(), 1e-300)
        spread = np.sqrt(self._inflation * np.sum(2 * expected**2 + expected)) / total
        return np.sum((seen - expected) ** 2) / total, spread

    def yearly(self) -> tuple[float, int]:
        """The χ² of the showers' years about each shower's own mean, and its degrees of freedom."""
        sums = self._years.groupby("name").transform("sum")
        expected = self._years["expected"] * sums["seen"] / sums["expected"]
        squares = (self._years["seen"] - expected) ** 2 / (self._inflation * expected)
        return squares.sum(), len(self._years) - self._years.index.unique("name").size
