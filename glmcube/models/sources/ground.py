"""One seed's exposure as patches of ground, each with the time for which it was watched."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

from glmcube.base import intervals
from glmcube.cube.record import Record
from glmcube.geometry import projections
from glmcube.models.rows import Rows
from glmcube.theory.dates import times_at

# Three points of a triangle, whose mean is exact for any quadratic (Strang and Fix 1973).
_RULE = (1 + 3 * np.eye(3)) / 6


@dataclass(frozen=True)
class Triangles:
    """A satellite's polygons cut into triangles: triangle × corner × (x, y) in its plane.

    `polygon` is each one's place in the slice, and `share` its signed part of that polygon's area.
    """

    nadir: float
    corners: np.ndarray
    polygon: np.ndarray
    share: np.ndarray

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Triangle × 3 latitudes and longitudes, over which to average."""
        points = _RULE @ self.corners
        return projections.from_plane(points[..., 0], points[..., 1], self.nadir)


@dataclass(frozen=True)
class View:
    """During `spans`, a satellite watched `area` km² of each polygon, which counts in its `row`."""

    satellite: str
    triangles: Triangles
    spans: np.ndarray
    row: np.ndarray
    area: np.ndarray

    @property
    def hours(self) -> float:
        """The length of the spans."""
        return intervals.hours(self.spans)


def find_views(rows: Rows, record: Record) -> list[View]:
    """Views that add up to each cell's exposure, also where a user has masked or scaled it."""
    views: list[View] = []
    for number, (label, sensor) in enumerate(record.sensors.items()):
        cells = rows.cells.isel(satellite=number)
        triangles, shares = triangles_of(cells), cells["fov_mask"].fillna(0)
        for place, period in enumerate(record.periods.values()):
            row = rows.of_cells[number, :, place]
            parts = [
                View(label, triangles, spans, row, shares.sel(orientation=orientation).values)
                for orientation, on in sensor.schedule.items()
                if len(spans := intervals.common(period, on))
            ]
            hours = sum((part.area * part.hours for part in parts), np.zeros(len(row)))
            exposure = cells["exposure"].values[:, place]
            area = np.divide(exposure, hours, out=np.zeros(len(row)), where=hours > 0)
            for part in parts:
                _add(views, replace(part, area=part.area * area))
    return [view for view in views if view.area.any()]


def _add(views: list[View], new: View) -> None:
    """Views that differ in their time alone become one, which spares work."""
    for number, old in enumerate(views):
        same_rows = old.satellite == new.satellite and np.array_equal(old.row, new.row)
        if same_rows and np.allclose(old.area, new.area, rtol=1e-6):
            views[number] = replace(old, spans=np.sort(np.vstack([old.spans, new.spans]), axis=0))
            return
    views.append(new)


def triangles_of(cells: xr.Dataset) -> Triangles:
    """Those of one satellite and seed."""
    xy = np.column_stack([cells["outline_x"], cells["outline_y"]])
    polygon = cells.indexes["polygon"].get_indexer(cells["outline_polygon"].values)
    first = np.flatnonzero((polygon[:-1] >= 0) & (polygon[:-1] == polygon[1:]))
    polygon = polygon[first]
    centre = pd.DataFrame(xy[first]).groupby(polygon).transform("mean").to_numpy()
    (ax, ay), (bx, by) = (xy[first] - centre).T, (xy[first + 1] - centre).T
    area = ax * by - ay * bx
    corners = np.stack([centre, xy[first], xy[first + 1]], axis=1)
    share = area / np.bincount(polygon, area)[polygon]
    return Triangles(float(cells["satellite_lon"]), corners, polygon, share)


def even_points(views: list[View], number: int) -> Iterator[pd.DataFrame]:
    """About `number` points that fill the exposure evenly, with their `row` and `exposure`."""
    total = sum(view.area.sum() * view.hours for view in views)
    sequence = qmc.Halton(4, rng=0)
    for view in views:
        triangles = view.triangles
        size = view.area[triangles.polygon] * triangles.share * view.hours
        running, batches = np.cumsum(abs(size)), 1 + int(number * size.sum() / total / 50_000)
        per_batch = 1 + int(number * size.sum() / total / batches)
        for _ in range(batches):
            when, which, out, across = sequence.random(per_batch).T
            triangle = np.searchsorted(running, which * running[-1], "right")
            mix = np.sqrt(out) * np.array([np.zeros(per_batch), across, 1 - across])
            mix[0] = 1 - np.sqrt(out)
            x, y = np.einsum("cn,ncd->dn", mix, triangles.corners[triangle])
            lat, lon = projections.from_plane(x, y, triangles.nadir)
            columns = {"time": times_at(when, view.spans), "lat": lat, "lon": lon, "period": 0}
            columns["row"] = view.row[triangles.polygon[triangle]]
            columns["exposure"] = np.sign(size[triangle]) * running[-1] / (per_batch * batches)
            yield pd.DataFrame(columns).dropna()
