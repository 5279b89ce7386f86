"""A fit's detections day by day, beside what it expects. `posterior.time_scatter` reads them."""

import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.record import Record
from glmcube.models.model import Intensity
from glmcube.models.rows import Rows
from glmcube.posterior.variables import declared


def spread_over_days(record: Record, rows: Rows, mean: Intensity) -> np.ndarray:
    """Satellite × day: the counts that sources expect which are even in each period."""
    of_cells = rows.in_cells(mean.model.family.mean(mean.expected(), mean.scalars)[0])
    exposure = rows.cells["exposure"].values
    if of_cells.size < exposure.size:
        of_cells = of_cells * exposure / exposure.sum(axis=2, keepdims=True).clip(1e-300)
    totals, (days, period) = of_cells.reshape(exposure.shape).sum(axis=1), record.days
    hours = np.array([_hours_within(days, record.duty(label)) for label in record.satellites])
    of_periods = hours @ np.eye(totals.shape[1])[period]
    return hours * (totals / of_periods.clip(1e-300))[:, period]


def _hours_within(days: np.ndarray, duty: np.ndarray) -> np.ndarray:
    since = ((each - days[0, 0]) / intervals.HOUR for each in (duty, days.ravel()))
    return np.diff(intervals.elapsed(*since).reshape(-1, 2))[:, 0]


def by_day(record: Record, rows: Rows, expected: np.ndarray) -> dict[str, xr.Variable]:
    """`seen_by_day` and `expected_by_day`, or nothing if the detections have no times."""
    if rows.detections is None or rows.detections["time"].isna().any():
        return {}
    fitted, seen = (
        rows.detections[rows.detections["row"] >= 0],
        np.zeros(expected.shape, np.float32),
    )
    np.add.at(seen, (fitted["satellite"], record.day_of(fitted["time"].to_numpy())), 1)
    return {
        "seen_by_day": declared("seen_by_day", seen),
        "expected_by_day": declared("expected_by_day", expected.astype(np.float32)),
    }
