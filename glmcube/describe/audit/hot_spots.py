"""Hot spots: circles on the ground that hold too many of one satellite's rows for their ring."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal, spatial, special

from glmcube.describe.audit.statistics import excess_p, log_ratio
from glmcube.geometry import projections, sphere
from glmcube.geometry.satellite import Satellite
from glmcube.geometry.sphere import EARTH_RADIUS_KM

_RADII_KM = (12.5, 25.0, 50.0, 100.0, 200.0, 400.0)
_CELL_KM = 50
# Land, cloud and the edge of the view change the rate by up to this factor within a ring.
_TOLERANCE = 1.5


@dataclass(frozen=True)
class View:
    """A satellite's view in cells of its equal-area plane, with the share of time for each."""

    sensor: Satellite
    corner: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, sensor: Satellite, spans: np.ndarray | None) -> "View":
        """The view during the intervals, or else over the whole schedule."""
        spans = np.concatenate([*sensor.schedule.values()]) if spans is None else spans
        hours = sensor.hours(spans)
        west, south, east, north = sensor.region.bounds
        across, up = np.arange(west, east, _CELL_KM), np.arange(south, north, _CELL_KM)
        x, y = np.meshgrid(across + _CELL_KM / 2, up + _CELL_KM / 2, indexing="ij")
        lat, lon = projections.from_plane(x, y, sensor.longitude)
        weight = np.sum([hours[k] * seen for k, seen in sensor.covers(lat, lon).items()], axis=0)
        return cls(sensor, np.array([west, south]), lat, lon, weight / sum(hours.values()))

    def cells(self, xy: np.ndarray) -> tuple[np.ndarray, ...]:
        """The indices of the cell nearest to each point of the plane."""
        index = np.floor((xy - self.corner) / _CELL_KM).astype(int)
        return tuple(np.clip(index, 0, np.array(self.weight.shape) - 1).T)


def find_hot_spots(
    rows: pd.DataFrame, view: View, days: float, level: float, searches: int
) -> tuple[list[dict[str, Any]], np.ndarray]:
    """The hot spots among one satellite's rows over so many days, and which rows lie in them."""
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    place, times = sphere.vectors(lat, lon), rows["time"].to_numpy()
    xy = np.column_stack(projections.to_plane(lat, lon, view.sensor.longitude))
    # Rounded positions pile up on their own grid.
    radii = [km for km in _RADII_KM if km >= sphere.rounding_km(lat, lon)]
    seen = view.sensor.in_view(lat, lon)
    free, weight, cells = seen.copy(), view.weight.copy(), sphere.vectors(view.lat, view.lon)
    spots: list[dict[str, Any]] = []
    while free.any():
        left, before = np.flatnonzero(free), len(spots)
        tree = spatial.KDTree(place[left])
        circles = []
        for km in radii:
            # Bonferroni's bound over a lattice of centres half a radius apart.
            centres = np.count_nonzero(view.weight) * (2 * _CELL_KM / km) ** 2
            trials = centres * len(radii) * searches
            for centre, expected, p in _scan(xy[left], tree, view, weight, km, level / trials):
                inside = left[tree.query_ball_point(centre, km / EARTH_RADIUS_KM)]
                again = _recurrence_p(times[inside], _TOLERANCE * expected, days) if days else 0.0
                rank = trials * max(p, again), -log_ratio(len(inside), expected)
                circles.append((rank, centre, km, expected / (np.pi * km**2), inside))
        for (p_value, _), centre, km, density, inside in sorted(circles, key=lambda each: each[0]):
            taken = not free[inside].all() or any(_touch(k, centre, km) for k in spots[before:])
            if taken or p_value > level:
                continue
            middle = [round(float(each), 2) for each in sphere.angles(place[inside].mean(axis=0))]
            centre = sphere.vectors(*middle)
            distance = np.where(free, sphere.kilometres(place, centre), np.inf)
            km = _extent(distance, distance[inside].max(), density)
            inside = np.flatnonzero(distance <= km)
            found = {"lat": middle[0], "lon": middle[1], "km": km, "count": len(inside)}
            found |= {"expected": density * np.pi * km**2, "p_value": p_value}
            spots.append(found | (_when(times[inside]) if days else {}))
            free[inside], weight[sphere.kilometres(cells, centre) <= km] = False, 0
        if len(spots) == before:
            break
    return spots, seen & ~free


def _scan(
    xy: np.ndarray, tree: spatial.KDTree, view: View, weight: np.ndarray, km: float, level: float
) -> list[tuple[np.ndarray, float, float]]:
    """The centre, expected count and plain p-value of each significant circle of one radius."""
    lattice = pd.unique(np.round(xy * 2 / km) @ [1, 1j]) * km / 2
    lat, lon = projections.from_plane(lattice.real, lattice.imag, view.sensor.longitude)
    centres = sphere.vectors(lat, lon)
    usable = np.isfinite(centres[:, 0])
    centres, at = centres[usable], view.cells(np.column_stack([lattice.real, lattice.imag])[usable])
    count = tree.query_ball_point(centres, km / EARTH_RADIUS_KM, return_length=True)

    inner = 1.5 * km + 2 * _CELL_KM
    # An odd number of cells, or the convolutions would be off centre.
    half = int(inner + 800) // _CELL_KM
    reach = np.arange(-half, half + 1) * _CELL_KM
    apart = np.hypot(reach[:, None], reach)
    ring, disk = (apart > inner) & (apart <= reach[-1]), apart <= km
    binned = np.zeros(weight.shape)
    np.add.at(binned, view.cells(xy), 1)
    # Widened, so that the cells' coarse edge never makes a circle look less watched than it was.
    widened = ndimage.maximum_filter(view.weight, 3)
    around, cells, share = (
        signal.fftconvolve(values, kernel, "same")[at].clip(1e-6)
        for values, kernel in ((binned, ring), (weight, ring), (widened, disk / disk.sum()))
    )
    area, its_area = share * np.pi * km**2, cells * _CELL_KM**2
    expected = area * (around + 0.5) / its_area
    k = np.flatnonzero((count >= 3) & (count > _TOLERANCE * expected))
    p_value = excess_p(count[k], _TOLERANCE * area[k], around[k], its_area[k])
    return [(centres[i], expected[i], p) for i, p in zip(k, p_value, strict=True) if p <= level]


def _touch(spot: dict[str, Any], centre: np.ndarray, km: float) -> bool:
    apart = sphere.kilometres(sphere.vectors(spot["lat"], spot["lon"]), centre)
    return bool(apart < spot["km"] + km)


def _recurrence_p(times: np.ndarray, expected: float, days: float) -> float:
    """The chance of rows on so many different days. One storm is a burst, and no hot spot."""
    fired = len(np.unique(times.astype("M8[D]")))
    return special.bdtrc(fired - 1, max(int(np.ceil(days)), fired), -np.expm1(-expected / days))


def _extent(distance: np.ndarray, least: float, density: float) -> float:
    """The radius out to which the rows are likelier to be three times too dense than usual."""
    reach = np.sort(distance[distance <= 3 * least + 25])
    gain = np.arange(len(reach)) * np.log(3) - 2 * density * np.pi * reach**2
    # With a margin, since the circle that is left out is drawn on the ellipsoid.
    return float(5 * np.ceil((1.01 * reach[gain.argmax()] + 1) / 5))


def _when(times: np.ndarray) -> dict[str, Any]:
    """The dates of a spot, and the shortest stretch of the UTC day that holds 80% of its rows."""
    dates = times.astype("M8[D]")
    hours = np.sort((times - dates) / np.timedelta64(1, "h"))
    ends = np.r_[hours, hours + 24][int(np.ceil(0.8 * len(hours))) - 1 :][: len(hours)]
    best = np.argmin(ends - hours)
    found = {"hour_from": hours[best], "hour_to": ends[best] % 24}
    return found | {"days": len(np.unique(dates)), "first": times.min(), "last": times.max()}
