"""When each satellite watched, and the exposure that follows from it."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.outlines import cube_satellites
from glmcube.cube.periods import active_sources, source_periods, with_labels
from glmcube.cube.variables import CELL, declared
from glmcube.geometry.satellite import Satellite
from glmcube.geometry.showers import Shower


def window_of(attrs: Mapping[Any, Any]) -> np.ndarray:
    """A cube's window, as one interval."""
    return intervals.as_intervals([attrs["start"], attrs["end"]])


def all_periods(attrs: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """The intervals of every source period of a cube's window, also of those sliced away."""
    showers = [Shower(**record) for record in attrs["showers"].values()]
    eras = attrs.get("eras", ())
    return source_periods(showers, window_of(attrs), attrs["shower_days"], eras, attrs["start"])


def period_intervals(cube: xr.Dataset) -> dict[str, np.ndarray]:
    """The intervals of each of a slice's source periods."""
    periods = all_periods(cube.attrs)
    return {label: periods[label] for label in np.atleast_1d(cube["source_period"].values)}


def full_exposure(cube: xr.Dataset) -> xr.DataArray:
    """The exposure before any mask or weight that the user has put on it."""
    return cube["area"] * cube["duration_weight"] * cube["period_hours"]


def is_masked(cube: xr.Dataset) -> bool:
    """Whether the user has masked or weighted the cells of a cube that is in memory."""
    if cube["count"].dtype.kind == "f" or {"area", "duration_weight", "period_hours"} - {*cube}:
        return True
    full = full_exposure(cube).transpose(*cube["exposure"].dims)
    return not np.allclose(cube["exposure"], full, rtol=1e-9, equal_nan=True)


def hours_on_duty(
    sensors: Collection[Satellite], orientations: xr.DataArray, periods: Iterable[np.ndarray]
) -> xr.Variable:
    """The hours that each satellite spent in each orientation during each period.

    A cell's exposure is its `area` times the sum, over orientations, of `fov_mask` times these.
    Excluded spells are not among them, and excluded circles not in `fov_mask`.
    """
    hours = [
        [[each.hours(times).get(name, 0.0) for name in orientations.values] for each in sensors]
        for times in periods
    ]
    return xr.Variable(("source_period", "satellite", "orientation"), hours)


def with_exposure(cube: xr.Dataset) -> xr.Dataset:
    """The cube with its exposure, and all else that follows from its periods and schedule."""
    periods = period_intervals(cube)
    hours = hours_on_duty(cube_satellites(cube).values(), cube["orientation"], periods.values())
    length = declared("period_hours", [intervals.overlap_hours(t, t) for t in periods.values()])
    share = hours / length
    weight = (cube["fov_mask"].variable * share).sum("orientation", skipna=False).clip(max=1.0)
    exposure = cube["area"].variable * weight * length
    return with_labels(cube.drop_vars("era", errors="ignore")).assign(
        active=declared("active", active_sources(list(periods), list(cube["source"].values))),
        period_hours=length,
        duration_weight=declared("duration_weight", weight.transpose(*CELL).data),
        exposure=declared("exposure", exposure.transpose(*CELL).data),
    )
