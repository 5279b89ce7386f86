"""Curves and numbers with their intervals, and how two of them are compared."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.posterior.findings import interval_text
from glmcube.posterior.summary import SAMPLE

# Enough for a probability to within 0.01, and few enough to compare at every click.
_KEPT = 4000
_LEVELS = (0.5, 0.05, 0.95)


class Estimate(NamedTuple):
    """Medians and 90% intervals at the points `x`, which are numbers or names.

    `draws` is point × draw. A curve that is known exactly has one draw.
    """

    x: np.ndarray
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    draws: np.ndarray
    # Of a difference, the probability that it is above zero.
    above: np.ndarray | None = None

    @classmethod
    def of(cls, draws: xr.DataArray, seed: int) -> "Estimate":
        """The summary of all draws, and a sample of them.

        Two fits with one random seed have draws that move together, so each shuffles its own.
        """
        (dim,) = (dim for dim in draws.dims if dim not in SAMPLE)
        values = np.ascontiguousarray(draws.transpose(dim, ...)).reshape(draws.sizes[dim], -1)
        chosen = np.resize(np.random.default_rng(seed).permutation(values.shape[1]), _KEPT)
        return cls(
            draws[dim].values, *_quantiles(values), values.take(chosen, axis=1).astype(np.float32)
        )

    @classmethod
    def exact(cls, curve: xr.DataArray) -> "Estimate":
        """A curve of theory, or a simulation's truth."""
        x, y = curve[curve.dims[0]].values, curve.values
        return cls(x, y, y, y, y[:, None].astype(np.float32))

    def at(self, *points: Any) -> "Estimate":
        """Only these points, or those of them that it has."""
        held = np.isin(self.x, points)
        if held.all():
            return self
        return Estimate(*(None if each is None else each[held] for each in self))  # type: ignore[arg-type]

    def text(self, point: object) -> str:
        """One point, as in 0.62 (0.55 to 0.70)."""
        return interval_text(*(each.item() for each in self.at(point)[1:4]))  # type: ignore[union-attr]

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference at the points that both have, taking the two as independent."""
        own, theirs = self.at(*other.x), other.at(*self.x)
        gaps = own.draws - theirs.draws[pd.Index(theirs.x).get_indexer(own.x)]
        above = np.where(gaps.any(axis=1), (gaps > 0).mean(axis=1), np.nan)
        return Estimate(own.x, *_quantiles(gaps), gaps, above)

    def table(self) -> pd.DataFrame:
        """A row for each point."""
        columns = {"at": self.x, "median": self.median, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns | ({} if self.above is None else {"p_above_0": self.above}))


def _quantiles(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of np.quantile. Sorting is vectorised, and several times quicker than its search."""
    ordered, place = np.sort(values), np.multiply(_LEVELS, values.shape[1] - 1)
    low, high = (ordered[:, whole(place).astype(int)] for whole in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        median, lower, upper = (low + (high - low) * (place % 1)).T
    return median, lower, upper


def disagreement(first: Estimate, second: Estimate) -> tuple[float, float]:
    """The p-value that two curves of flux differ anywhere up to 50°, and where they differ most.

    The largest gap between their logs, in standard deviations, is held against the largest that
    each draw has from the mean. That is the test of a simultaneous credible band (Ruppert, Wand
    and Carroll 2003, section 6.5), and it allows for the many latitudes that are looked at.
    """
    points = [x for x in first.x if 0 < abs(x) <= 50 and x % 5 == 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.log(first.at(*points).draws / second.at(*points).draws)
        mean, spread = gaps.mean(axis=1, keepdims=True), gaps.std(axis=1, keepdims=True)
        seen, chance = np.nan_to_num(abs(mean) / spread), np.nan_to_num(abs(gaps - mean) / spread)
    return float(np.mean(chance.max(axis=0) >= seen.max())), float(points[seen.argmax()])
