"""Counts through the year and through the day: the paper's evidence for a bias to speed."""

from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.describe.bins import bin_count, scaled
from glmcube.describe.catalogue import Catalogue, Source, select
from glmcube.describe.confidence import ONE_SIGMA, ratio_interval
from glmcube.geometry import sun

# The paper's seasons are the quarters of solar longitude centred on 0°, 90°, 180° and 270°.
SEASONS = ("spring", "summer", "fall", "winter")
AXES = {
    "solar_longitude": {"long_name": "solar longitude (J2000)", "units": "degree"},
    "solar_hour": {"long_name": "local solar time", "units": "h"},
    "solar_altitude": {"long_name": "altitude of the Sun", "units": "degree"},
}


def solar_longitude_histogram(
    source: Source,
    *,
    width: float = 1.0,
    prob: float = ONE_SIGMA,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """Counts through the year, in bins of the Sun's longitude.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    width
        The width of a bin in degrees.
    prob
        The confidence level of the limits.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.

    Returns
    -------
    A Dataset over `solar_longitude` of `count`, and its `rate` per satellite per day in service.
    `exposure` makes up for a window that holds some dates more often than others, for satellites
    that come and go, and for Earth's changing speed. A sensor with no schedule is always on.
    """
    bins = bin_count(width, 360, "degrees")
    chosen = select(source, min_confidence, start, end).in_service().having("time")
    place = (sun.solar_longitude(chosen.frame["time"].to_numpy()) // width).astype(int) % bins
    centres = width * (np.arange(bins) + 0.5)
    axis = {"solar_longitude": ("solar_longitude", centres, AXES["solar_longitude"])}
    count = xr.DataArray(np.bincount(place, minlength=bins), axis, "solar_longitude")
    exposure = count.copy(data=_days_watched(chosen, width, bins))
    exposure.attrs = {"long_name": "time in service, summed over satellites", "units": "day"}
    result = scaled("rate", count, exposure, prob, "detections per satellite", "day-1")
    return result.assign(exposure=exposure).assign_attrs(chosen.attrs, width=width)


def _days_watched(chosen: Catalogue, width: float, bins: int) -> np.ndarray:
    assert chosen.spans is not None
    first, day = chosen.spans.min(), np.timedelta64(1, "D")
    # Between points six hours apart, the Sun's longitude is linear to under a second.
    grid = np.arange(first, chosen.spans.max() + day, 6 * intervals.HOUR)
    longitude = np.unwrap(sun.solar_longitude(grid), period=360)
    steps = np.arange(longitude[0] // width, longitude[-1] // width + 2)
    edges = np.interp(steps * width, longitude, (grid - first) / day)
    watched = np.zeros(len(edges))
    for sensor in chosen.sensors.values():
        for on in [chosen.spans] if sensor is None else sensor.schedule.values():
            for begins, ends in (intervals.common(chosen.spans, on) - first) / day:
                watched += np.clip(edges, begins, ends) - begins
    return np.bincount(steps[:-1].astype(int) % bins, np.diff(watched), bins)


def _by_season(chosen: Catalogue, place: np.ndarray, name: str, centres: Any) -> xr.DataArray:
    season = ((sun.solar_longitude(chosen.frame["time"].to_numpy()) + 45) // 90).astype(int) % 4
    counts = np.bincount(season * len(centres) + place, minlength=4 * len(centres)).reshape(4, -1)
    coords = {"season": np.array(["all", *SEASONS], object), name: (name, centres, AXES[name])}
    return xr.DataArray(np.vstack([counts.sum(axis=0), counts]), coords, ("season", name))


def _density(count: xr.DataArray, width: float, prob: float, units: str) -> xr.Dataset:
    total = count.sum([count.dims[1]]) * width
    result = scaled("density", count, total, prob, "share of detections", units)
    return result.assign_attrs(width=width)


def solar_hour_histogram(
    source: Source,
    *,
    width: float = 1.0,
    prob: float = ONE_SIGMA,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """Counts through the day, in bins of local solar time.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    width
        The width of a bin in hours. One is centred on midnight.
    prob
        The confidence level of the limits.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.

    Returns
    -------
    A Dataset over `season` ("all" first) and `solar_hour` of `count`, and `density` between `lower`
    and `upper`.
    """
    bins = bin_count(width, 24, "hours")
    chosen = select(source, min_confidence, start, end).having("time", "position")
    hour = sun.solar_hour(chosen.frame["time"].to_numpy(), chosen.frame["lon"])
    place = np.floor(hour / width + 0.5).astype(int) % bins
    count = _by_season(chosen, place, "solar_hour", width * np.arange(bins, dtype=float))
    return _density(count, width, prob, "h-1").assign_attrs(chosen.attrs)


def solar_altitude_histogram(
    source: Source,
    *,
    width: float = 10.0,
    prob: float = ONE_SIGMA,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """Counts by the height of the Sun above the horizon.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    width
        The width of a bin in degrees.
    prob
        The confidence level of the limits.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.

    Returns
    -------
    A Dataset over `season` ("all" first) and `solar_altitude` of `count`, and `density` between
    `lower` and `upper`.
    """
    bins = bin_count(width, 180, "degrees")
    chosen = select(source, min_confidence, start, end).having("time", "position")
    altitude = sun.solar_altitude(*(chosen.frame[k].to_numpy() for k in ("time", "lat", "lon")))
    place = np.minimum((altitude + 90) // width, bins - 1).astype(int)
    count = _by_season(chosen, place, "solar_altitude", width * (np.arange(bins) + 0.5) - 90)
    return _density(count, width, prob, "degree-1").assign_attrs(chosen.attrs)


def dawn_dusk_ratio(
    source: Source,
    *,
    width: float = 1.0,
    prob: float = 0.9,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """How many more detections there are at 06:00 than at 18:00, local solar time.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    width
        How many hours around each are counted.
    prob
        The confidence level of the limits.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.

    Returns
    -------
    A Dataset over `season` of the counts `dawn` and `dusk`. Their `ratio` has the exact interval
    `lower` to `upper`, which is infinite with none at dusk.
    """
    bin_count(width, 12, "hours")
    chosen = select(source, min_confidence, start, end).having("time", "position")
    hour = sun.solar_hour(chosen.frame["time"].to_numpy(), chosen.frame["lon"])
    near = [(hour >= centre - width / 2) & (hour < centre + width / 2) for centre in (6, 18)]
    counts = _by_season(chosen, np.select(near, [0, 1], 2), "solar_hour", [6, 18, np.nan])
    dawn, dusk, _ = counts.values.T
    lower, upper = ratio_interval(dawn, dusk, prob)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            "dawn": (dawn, "detections around 06:00"),
            "dusk": (dusk, "detections around 18:00"),
            "ratio": (dawn / dusk, "ratio of 06:00 to 18:00"),
            "lower": (lower, "lower limit of the ratio"),
            "upper": (upper, "upper limit of the ratio"),
        }
    return xr.Dataset(
        {k: ("season", v, {"long_name": about, "units": "1"}) for k, (v, about) in found.items()},
        {"season": counts["season"]},
        chosen.attrs | {"prob": prob, "width": width},
    )
