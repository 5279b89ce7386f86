"""The bolides outside bursts: where they fell, which satellites saw them, and at what hour.

Densities are relative to where these fell, so the bias across the view needs no model.
"""

import numpy as np
import pandas as pd

from glmcube.describe.audit import sky
from glmcube.describe.audit.hot_spots import View
from glmcube.describe.audit.statistics import daily_cycle
from glmcube.geometry import sphere, sun
from glmcube.geometry.sphere import EARTH_RADIUS_KM

# The widths of a patch of false positives: a storm, and a weather system or a path of glint.
_PATCH_KM = (150, 600)
_SAMPLE = 1500
_MOST_LEAN = 1.5


class Background:
    """Without positions, each bolide is taken to lie anywhere in its satellite's view."""

    def __init__(self, events: pd.DataFrame, labels: list[str], views: dict[str, View]) -> None:
        self.events, self.labels = events, labels
        self.placed = bool(events["lat"].notna().any())
        nadirs = [views[k].sensor.longitude if k in views else 0 for k in labels]
        self.nadirs = np.nan_to_num(nadirs)
        self.views = [sky.turned(_even(views.get(label))) for label in labels]
        self.maps = {
            pair: sky.turned(sky.ground_map(rows["lat"].to_numpy(), rows["lon"].to_numpy()))
            if self.placed
            else len(rows) * self.views[pair[0]]
            for pair, rows in events.groupby(["sensor", "partner"])
        }
        by_hour = np.histogram(self.hours(events), sky.SECTORS, (0, 24))[0]
        self.cycle = daily_cycle(by_hour, np.ones(sky.SECTORS))
        self.to_efficiency, self.swing = np.ones(sky.BANDS), 0.0
        if self.placed:
            self.to_efficiency, self.swing = _to_efficiency(events, self.views), _swing(events)

    def hours(self, events: pd.DataFrame) -> np.ndarray:
        """Solar hours, below the satellite where there is no position."""
        lon = events["lon"].to_numpy() if self.placed else self.nadirs[events["sensor"]]
        return sun.solar_hour(events["time"].to_numpy(), lon)

    def watched(self, on: np.ndarray) -> np.ndarray:
        """The turning map of the bolides that the satellites on duty would list."""
        seen = sum(each for (one, other), each in self.maps.items() if on[one] or on[other])
        # One bolide spread over each view, for a satellite that has none outside bursts.
        return seen + np.sum(self.views, axis=0, where=on[:, None, None, None])

    def sporadic(self, lat: np.ndarray, hour: np.ndarray, time: np.datetime64) -> np.ndarray:
        """The density of sporadic bolides."""
        lean = self.swing * _apex(np.array([time])) * np.sin(np.radians(np.nan_to_num(lat)))
        return np.exp(lean) * np.interp(hour, sky.HOURS, self.cycle, period=24)

    def sporadic_sum(self, maps: np.ndarray, states: np.ndarray, time: np.datetime64) -> np.ndarray:
        """Its sum over each map, whose state is the turn and whether each satellite was on duty."""
        if self.placed:
            return np.sum(maps * self.sporadic(sky.LATITUDES, sky.HOURS, time), axis=(1, 2))
        hours = states[:, :1] * 24 / sky.SECTORS + self.nadirs / 15
        share = states[:, 1:] * (1 + np.bincount(self.events["sensor"], minlength=len(self.labels)))
        return maps.sum(axis=(1, 2)) * np.average(self.sporadic(0 * hours, hours, time), 1, share)

    def faults(self, events: pd.DataFrame, on: np.ndarray) -> np.ndarray:
        """Event × kind of false positives: everywhere, by each satellite alone, and in patches."""
        usual = self.events[on[self.events["sensor"]] | on[self.events["partner"]]]
        densities = [np.ones(len(events))]
        for sensor in range(len(self.labels)):
            alone, usually = (_alone(rows, sensor, on) for rows in (events, usual))
            densities.append(alone * (len(usual) + 1) / (usually.sum() + 1))
        if self.placed and len(usual):
            sample = thinned(usual)
            here = sphere.vectors(events["lat"].to_numpy(), events["lon"].to_numpy())
            there = sphere.vectors(sample["lat"].to_numpy(), sample["lon"].to_numpy())
            # Each event counts itself, which keeps the bias above 0.
            wide = max(_PATCH_KM)
            itself = _kernel(here[0], here[0], wide)
            bias = (_kernel(here, there, wide).sum(axis=1) + itself) / len(there)
            for km in _PATCH_KM:
                # A kernel density from the other events, each kernel scaled by the bias under it.
                near = _kernel(here, here, km) / bias
                np.fill_diagonal(near, 0)
                densities.append(near.sum(axis=1) / max(len(here) - 1, 1))
        return (1 - sky.STRAY) * np.column_stack(densities) + sky.STRAY


def thinned(events: pd.DataFrame) -> pd.DataFrame:
    """Evenly fewer. More would add time, and no precision that the grid of radiants could hold."""
    return events.iloc[:: -(-len(events) // _SAMPLE)]


def _apex(times: np.ndarray) -> np.ndarray:
    """The declination of Earth's apex, from −1 to 1."""
    return -np.cos(np.radians(sun.solar_longitude(times)))


def _swing(events: pd.DataFrame) -> float:
    """How far the sporadics follow the apex north and south: one Newton step, with a unit prior."""
    north, apex = np.sin(np.radians(events["lat"].to_numpy())), _apex(events["time"].to_numpy())
    product = (north - np.nanmean(north)) * (apex - apex.mean())
    return float(np.nansum(product) / (np.nansum(product**2) + 1))


def _to_efficiency(events: pd.DataFrame, views: list[np.ndarray]) -> np.ndarray:
    """By band of latitude, the factor that takes the background's map to the sensors' efficiency.

    The background can lean north or south, with its false positives and its own radiants. A sensor
    above the equator does not, so its efficiency is the mean of the two hemispheres. A lean past
    the limits is that of the ground which the catalogue covers.
    """
    watched = np.sum(views, axis=0)[0].sum(axis=1)
    count = sky.ground_map(events["lat"].to_numpy(), events["lon"].to_numpy()).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = (count + count[::-1]) / (watched + watched[::-1]) * watched / count
    return np.nan_to_num(factor, nan=1.0).clip(1 / _MOST_LEAN, _MOST_LEAN).astype(np.float32)


def _alone(events: pd.DataFrame, sensor: int, on: np.ndarray) -> np.ndarray:
    """Which events this satellite listed, and no other that is on duty."""
    seers = events[["sensor", "partner"]].to_numpy()
    return (seers == sensor).any(axis=1) & ((seers == sensor) | ~on[seers]).all(axis=1)


def _even(view: View | None) -> np.ndarray:
    """A map of the ground that is even over a view, or over the globe, and sums to 1."""
    if view is None:
        band = np.diff(np.sin(np.linspace(-np.pi / 2, np.pi / 2, sky.BANDS + 1)))
        ground = np.outer(band, np.ones(sky.SECTORS))
    else:
        seen = view.weight > 0
        ground = sky.ground_map(view.lat[seen], view.lon[seen], view.weight[seen])
    return ground / ground.sum()


def _kernel(first: np.ndarray, second: np.ndarray, km: float) -> np.ndarray:
    """The von Mises–Fisher density, per steradian."""
    sharpness = (EARTH_RADIUS_KM / km) ** 2
    return sharpness / (2 * np.pi) * np.exp(np.maximum(sharpness * (first @ second.T - 1), -50))
