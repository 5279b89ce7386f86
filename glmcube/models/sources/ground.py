"""One seed's exposure as patches of ground, each with the time for which it was watched."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

from glmcube.base import intervals
from glmcube.geometry import projections
from glmcube.models.rows import Rows
from glmcube.theory.dates import times_at

# Three points of a triangle, whose mean is exact for any quadratic (Strang and Fix 1973).
_RULE = (1 + 3 * np.eye(3)) / 6


@dataclass(frozen=True)
class Triangles:
    """A satellite's polygons as fans of triangles: triangle × corner × (x, y) in its plane.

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
class Spell:
    """During `spans`, a satellite watched `area` km² of each polygon, which counts in its `row`."""

    satellite: str
    triangles: Triangles
    spans: np.ndarray
    row: np.ndarray
    area: np.ndarray

    @property
    def hours(self) -> float:
        """The length of the spans."""
        return float(np.sum(np.diff(self.spans) / intervals.HOUR))


def find_spells(
    cells: xr.Dataset, rows: Rows, watched: Mapping[tuple[str, str, str], np.ndarray]
) -> list[Spell]:
    """Spells that add up to each cell's exposure, also where a user has masked or scaled it."""
    spells: list[Spell] = []
    for number, label in enumerate(cells["satellite"].values):
        own = cells.sel(satellite=label)
        triangles = _triangles(own)
        for place, period in enumerate(cells["source_period"].values):
            row = np.broadcast_to(rows.of_cells, cells["count"].shape)[number, :, place]
            parts = [
                Spell(label, triangles, spans, row, own["fov_mask"].sel(orientation=key[1]).values)
                for key, spans in watched.items()
                if key[::2] == (label, period) and len(spans)
            ]
            hours = sum(
                (np.nan_to_num(part.area) * part.hours for part in parts), np.zeros(len(row))
            )
            exposure = own["exposure"].values[:, place]
            area = np.divide(exposure, hours, out=np.zeros(len(row)), where=hours > 0)
            for part in parts:
                _add(spells, replace(part, area=np.nan_to_num(part.area) * area))
    return [spell for spell in spells if spell.area.any()]


def _add(spells: list[Spell], new: Spell) -> None:
    """Spells that differ in their time alone become one, which spares work."""
    for number, old in enumerate(spells):
        same_rows = old.satellite == new.satellite and np.array_equal(old.row, new.row)
        if same_rows and np.allclose(old.area, new.area, rtol=1e-6):
            spells[number] = replace(old, spans=np.sort(np.vstack([old.spans, new.spans]), axis=0))
            return
    spells.append(new)


def _triangles(own: xr.Dataset) -> Triangles:
    xy = np.column_stack([own["outline_x"], own["outline_y"]])
    polygon = own.indexes["polygon"].get_indexer(own["outline_polygon"].values)
    first = np.flatnonzero((polygon[:-1] >= 0) & (polygon[:-1] == polygon[1:]))
    polygon = polygon[first]
    centre = pd.DataFrame(xy[first]).groupby(polygon).transform("mean").to_numpy()
    (ax, ay), (bx, by) = (xy[first] - centre).T, (xy[first + 1] - centre).T
    area = ax * by - ay * bx
    corners = np.stack([centre, xy[first], xy[first + 1]], axis=1)
    share = area / np.bincount(polygon, area)[polygon]
    return Triangles(float(own["satellite_lon"]), corners, polygon, share)


def even_points(spells: list[Spell], number: int) -> Iterator[pd.DataFrame]:
    """About `number` points that fill the exposure evenly, with their `row` and `exposure`."""
    total = sum(spell.area.sum() * spell.hours for spell in spells)
    sequence = qmc.Halton(4, rng=0)
    for spell in spells:
        triangles = spell.triangles
        size = spell.area[triangles.polygon] * triangles.share * spell.hours
        running, batches = np.cumsum(abs(size)), 1 + int(number * size.sum() / total / 50_000)
        each = 1 + int(number * size.sum() / total / batches)
        for _ in range(batches):
            when, which, out, across = sequence.random(each).T
            chosen = np.searchsorted(running, which * running[-1], "right")
            mix = np.sqrt(out) * np.array([np.zeros(each), across, 1 - across])
            mix[0] = 1 - np.sqrt(out)
            x, y = np.einsum("cn,ncd->dn", mix, triangles.corners[chosen])
            lat, lon = projections.from_plane(x, y, triangles.nadir)
            found = {"time": times_at(when, spell.spans), "lat": lat, "lon": lon}
            found["row"] = spell.row[triangles.polygon[chosen]]
            found["exposure"] = np.sign(size[chosen]) * running[-1] / (each * batches)
            yield pd.DataFrame(found).dropna()
