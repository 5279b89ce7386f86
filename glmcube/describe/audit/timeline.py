"""A catalogue in quarter hours: what each satellite listed, and how long it watched."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcube.base.intervals import elapsed
from glmcube.describe.audit.statistics import daily_cycle
from glmcube.geometry.stereo import partners


def paired(frame: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The rows in order of time, with the columns that tell bolides from rows.

    `sensor` is the place in `labels`, and `partner` that of the other satellite of a stereo pair,
    or the row's own. `first` marks one row of each bolide.
    """
    rows = frame[["time", "lat", "lon", "satellite"]].sort_values("time", kind="stable")
    sensor, other_row = pd.Index(labels).get_indexer(rows["satellite"]), partners(rows)
    partner = np.where(other_row >= 0, sensor[other_row], sensor)
    rows = rows.assign(sensor=sensor, partner=partner, first=sensor <= partner)
    return rows.reset_index(drop=True)


STEP = np.timedelta64(15, "m")
PER_HOUR, PER_DAY = 4, 96


@dataclass(frozen=True)
class Timeline:
    """Whole days from `origin`. Arrays are satellite × bin, and `on` is the share watched."""

    origin: np.datetime64
    on: np.ndarray
    rows: pd.DataFrame

    @classmethod
    def of(cls, rows: pd.DataFrame, duties: list[np.ndarray]) -> "Timeline":
        """From the result of `paired`, and each satellite's intervals on duty."""
        every = np.concatenate(duties)
        origin = every.min().astype("M8[D]").astype("M8[ns]")
        days = int(np.ceil((every.max() - origin) / STEP / PER_DAY))
        edges = np.arange(days * PER_DAY + 1)
        on = np.array([np.diff(elapsed((duty - origin) / STEP, edges)) for duty in duties])
        position = (rows["time"].to_numpy() - origin) / STEP
        return cls(origin, on.round(9), rows.assign(position=position, bin=position.astype(int)))

    def time(self, position: float) -> np.datetime64:
        """The time so many bins from the origin, to the minute."""
        return self.origin + np.timedelta64(round(position * 15), "m")

    def counts(self, chosen: pd.Series) -> np.ndarray:
        """The chosen rows of each satellite in each bin."""
        rows = self.rows[chosen]
        flat = rows["sensor"].to_numpy() * self.on.shape[1] + rows["bin"].to_numpy()
        return np.bincount(flat, minlength=self.on.size).reshape(self.on.shape)

    def share(self, spans: np.ndarray) -> np.ndarray:
        """The share of each bin that lies in these intervals of positions."""
        return np.diff(elapsed(spans, np.arange(self.on.shape[1] + 1))).round(9)


def by_day(values: np.ndarray) -> np.ndarray:
    """With the last axis split into days and their bins."""
    return values.reshape(*values.shape[:-1], -1, PER_DAY)


def cycles(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Each satellite's daily cycle in every bin, from the bins that have exposure."""
    folded = (by_day(each).sum(axis=1) for each in (counts * (exposure > 0), exposure))
    shapes = np.array([daily_cycle(*pair) for pair in zip(*folded, strict=True)])
    return np.tile(shapes, counts.shape[1] // PER_DAY)
