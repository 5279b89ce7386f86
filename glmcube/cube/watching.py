"""When each satellite watched: the time that stands behind a cube's exposure."""

import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.outlines import cube_satellites
from glmcube.cube.periods import source_periods
from glmcube.geometry.showers import Shower


def period_intervals(cube: xr.Dataset) -> dict[str, np.ndarray]:
    """The intervals of each of a slice's source periods."""
    window = intervals.as_intervals([cube.attrs["start"], cube.attrs["end"]])
    showers = [Shower(**record) for record in cube.attrs["showers"].values()]
    periods = source_periods(showers, window, cube.attrs["shower_days"])
    return {label: periods[label] for label in np.atleast_1d(cube["source_period"].values)}


def watched_intervals(cube: xr.Dataset) -> dict[tuple[str, str, str], np.ndarray]:
    """The intervals on duty, by satellite, orientation and source period.

    A cell's exposure is its `area` times the sum, over orientations, of `fov_mask` times these
    intervals' hours.
    """
    periods = period_intervals(cube)
    return {
        (label, orientation, period): intervals.common(spans, on)
        for label, satellite in cube_satellites(cube).items()
        for orientation, on in satellite.schedule.items()
        for period, spans in periods.items()
    }
