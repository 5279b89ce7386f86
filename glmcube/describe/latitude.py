"""Counts by latitude, and the area and time that were watched in each band (Figure 3)."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.describe.bins import bin_count, scaled
from glmcube.describe.catalogue import Catalogue, Source, select
from glmcube.describe.confidence import ONE_SIGMA
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite


def latitude_histogram(
    source: Source,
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


def _exposure(chosen: Catalogue, edges: np.ndarray) -> np.ndarray | None:
    total = np.zeros(len(edges) - 1)
    for sensor in chosen.sensors.values():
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
