"""Counts by latitude, through the year and through the day, with their Poisson intervals."""

from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from glmcube.base import intervals
from glmcube.base.errors import InputError
from glmcube.cube.record import Record
from glmcube.cube.selection import CubeOrTable, select
from glmcube.geometry import projections, sun
from glmcube.geometry.satellite import Satellite

ONE_SIGMA = 0.6827


def _tail(prob: float) -> float:
    if not 0 < prob < 1:
        raise InputError(f"prob is {prob}. Give the interval's probability, such as 0.9.")
    return (1 - prob) / 2


def poisson_interval(count: ArrayLike, prob: float = ONE_SIGMA) -> tuple[np.ndarray, np.ndarray]:
    """Exact limits on the Poisson mean behind each count (Garwood 1936).

    Parameters
    ----------
    count
        A count, or an array of them.
    prob
        The confidence level; by default one standard deviation's.

    Returns
    -------
    The lower and the upper limits, as two arrays.

    Examples
    --------
    >>> from glmcube.describe import poisson_interval
    >>> [round(float(limit), 2) for limit in poisson_interval(10, 0.95)]
    [4.8, 18.39]
    """
    tail, n = _tail(prob), np.asarray(count, float)
    if not (n >= 0).all():
        raise InputError("A count is negative or missing. Give counts of zero or more.")
    return np.where(n > 0, special.gammaincinv(n, tail), 0), special.gammaincinv(n + 1, 1 - tail)


def ratio_interval(a: np.ndarray, b: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits on the ratio of two Poisson means: given a + b, a is binomial (Clopper–Pearson)."""
    tail = _tail(prob)
    lower = np.where(a > 0, special.betaincinv(a, b + 1, tail), 0)
    upper = np.where(b > 0, special.betaincinv(a + 1, b, 1 - tail), 1)
    with np.errstate(divide="ignore"):
        return lower / (1 - lower), upper / (1 - upper)


def bin_count(width: float, span: float, unit: str) -> int:
    """How many bins of this width fill the span."""
    bins = round(span / width) if width > 0 else 0
    if not 2 <= bins <= 36_000 or abs(bins * width - span) > 1e-9 * span:
        raise InputError(
            f"width is {width}. Give one that divides {span:g} {unit} into 2 to 36,000 bins."
        )
    return bins


def scaled(
    name: str, count: xr.DataArray, divisor: xr.DataArray, prob: float, meaning: str, units: str
) -> xr.Dataset:
    """`count`, count / divisor under `name`, and the exact limits `lower` and `upper` of that."""
    lower, upper = (count.copy(data=limit) for limit in poisson_interval(count, prob))
    divisor = divisor.where(divisor > 0)
    result = xr.Dataset({"count": count})
    result["count"].attrs = {"long_name": "detections", "units": "1"}
    for key, values in {name: count, "lower": lower, "upper": upper}.items():
        result[key] = (values / divisor).transpose(*divisor.dims, ...)
        about = meaning if key == name else f"{key} limit of the exact Poisson interval"
        result[key].attrs = {"long_name": about, "units": units}
    return result.assign_attrs(prob=prob)


def latitude_histogram(
    source: CubeOrTable,
    *,
    width: float = 2.0,
    prob: float = ONE_SIGMA,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """Counts in bands of latitude, raw and adjusted for the area and time that were watched.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    width
        The width of a band in degrees. One is centred on the equator.
    prob
        The confidence level of the limits.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.

    Returns
    -------
    A Dataset over `latitude` and `adjustment`. `relative` is count / `factor`, scaled to 1 at the
    equator, between `lower` and `upper`. The factors are "raw" (1), "cosine" (the band's share of a
    sphere) and "field_of_view": the `exposure`, from the outlines and the dated schedule. Sensors
    with no outline lack the last. The limits are each band's own, and leave out the error of the
    equator's count.
    """
    reach = bin_count(width, 180, "degrees") // 2
    chosen = select(source, min_confidence, start, end).in_service().having("position")
    centres = width * np.arange(-reach, reach + 1.0)
    edges = np.clip(width * (np.arange(-reach, reach + 2) - 0.5), -90, 90)
    axis = {"latitude": ("latitude", centres, {"long_name": "latitude", "units": "degrees_north"})}
    count = xr.DataArray(np.histogram(chosen.frame["lat"], edges)[0], axis, "latitude")
    if not count[reach]:
        raise InputError(
            f"{chosen.source} has no detection within {width / 2:g}° of the equator, to which "
            "the counts are scaled. Give a larger width."
        )
    sizes = {"raw": np.ones(len(centres)), "cosine": np.diff(np.sin(np.radians(edges)))}
    exposure = _exposure(chosen, edges)
    if exposure is not None:
        sizes["field_of_view"] = exposure
    factor = xr.DataArray(
        [size / size[reach] for size in sizes.values()],
        {"adjustment": np.array(list(sizes), object), **axis},
        ("adjustment", "latitude"),
        attrs={"long_name": "adjustment, relative to the equator", "units": "1"},
    )
    meaning = "adjusted count, relative to the equator"
    result = scaled("relative", count, factor * int(count[reach]), prob, meaning, "1")
    result["factor"] = factor
    if exposure is not None:
        about = {"long_name": "area times hours in view", "units": "km2 h"}
        result["exposure"] = ("latitude", exposure, about)
    return result.assign_attrs(chosen.attrs, width=width)


def _exposure(chosen: Record, edges: np.ndarray) -> np.ndarray | None:
    total = np.zeros(len(edges) - 1)
    for sensor in chosen.satellites.values():
        if sensor is None:
            return None
        if chosen.spans is None:
            raise InputError(
                f"{chosen.source} has no times, so give the dates between which it was collected "
                "as start= and end=. The field of view depends on them."
            )
        for orientation, hours in sensor.hours(chosen.spans).items():
            total += hours * _band_areas(sensor, orientation, edges)
    return total if total.any() else None


def _band_areas(sensor: Satellite, orientation: str, edges: np.ndarray) -> np.ndarray:
    """In the cylindrical equal-area projection the bands are rectangles."""

    def unrolled(xy: np.ndarray) -> np.ndarray:
        lat, east = projections.from_plane(xy[:, 0], xy[:, 1], 0.0)
        return np.column_stack(projections.to_plane(lat, east, np.nan))

    # The plane of a sensor of the whole globe is that projection already.
    field = sensor.fields[orientation]
    field = field if sensor.whole_globe else shapely.transform(field, unrolled)
    y = projections.to_plane(edges, 0.0, np.nan)[1]
    left, _, right, _ = field.bounds
    return shapely.area(shapely.intersection(field, shapely.box(left, y[:-1], right, y[1:])))


# The paper's seasons are the quarters of solar longitude centred on 0°, 90°, 180° and 270°.
SEASONS = ("spring", "summer", "fall", "winter")
SOLAR_AXES = {
    "solar_longitude": {"long_name": "solar longitude (J2000)", "units": "degree"},
    "solar_hour": {"long_name": "local solar time", "units": "h"},
    "solar_altitude": {"long_name": "altitude of the Sun", "units": "degree"},
}


def solar_longitude_histogram(
    source: CubeOrTable,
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
    axis = {"solar_longitude": ("solar_longitude", centres, SOLAR_AXES["solar_longitude"])}
    count = xr.DataArray(np.bincount(place, minlength=bins), axis, "solar_longitude")
    exposure = count.copy(data=_days_watched(chosen, width, bins))
    exposure.attrs = {"long_name": "time in service, summed over satellites", "units": "day"}
    result = scaled("rate", count, exposure, prob, "detections per satellite", "day-1")
    return result.assign(exposure=exposure).assign_attrs(chosen.attrs, width=width)


def _days_watched(chosen: Record, width: float, bins: int) -> np.ndarray:
    assert chosen.spans is not None
    first, day = chosen.spans.min(), np.timedelta64(1, "D")
    # Between points six hours apart, the Sun's longitude is linear to under a second.
    grid = np.arange(first, chosen.spans.max() + day, 6 * intervals.HOUR)
    longitude = np.unwrap(sun.solar_longitude(grid), period=360)
    steps = np.arange(longitude[0] // width, longitude[-1] // width + 2)
    edges = np.interp(steps * width, longitude, (grid - first) / day)
    duties = ((chosen.duty(label) - first) / day for label in chosen.satellites)
    watched = sum(intervals.elapsed(duty, edges) for duty in duties)
    return np.bincount(steps[:-1].astype(int) % bins, np.diff(watched), bins)


def _by_season(chosen: Record, place: np.ndarray, name: str, centres: Any) -> xr.DataArray:
    season = ((sun.solar_longitude(chosen.frame["time"].to_numpy()) + 45) // 90).astype(int) % 4
    counts = np.bincount(season * len(centres) + place, minlength=4 * len(centres)).reshape(4, -1)
    coords = {
        "season": np.array(["all", *SEASONS], object),
        name: (name, centres, SOLAR_AXES[name]),
    }
    return xr.DataArray(np.vstack([counts.sum(axis=0), counts]), coords, ("season", name))


def _density(count: xr.DataArray, width: float, prob: float, units: str) -> xr.Dataset:
    total = count.sum([count.dims[1]]) * width
    result = scaled("density", count, total, prob, "share of detections", units)
    return result.assign_attrs(width=width)


def solar_hour_histogram(
    source: CubeOrTable,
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
    source: CubeOrTable,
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
    source: CubeOrTable,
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
