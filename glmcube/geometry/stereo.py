"""Stereo pairs: the rows that two satellites listed of one bolide."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from glmcube.geometry import sphere

SECONDS = 2.0
# Parallax parts a pair by up to 600 km near the limb, and rough positions part it by much more.
KILOMETRES = 4000.0
_SAME_POSITION_KM = 1e-4


def partners(detections: pd.DataFrame) -> np.ndarray:
    """For each row, the position of the other row of its stereo pair, or −1.

    A pair is two rows of different satellites within `SECONDS` and `KILOMETRES`. Without times, it
    is two rows at the very same position, and without positions the times decide alone. A row has
    one partner at most, and closer ones go first.
    """
    place = sphere.vectors(detections["lat"].to_numpy(), detections["lon"].to_numpy())
    seconds = (detections["time"] - detections["time"].min()).dt.total_seconds().to_numpy()
    reach = KILOMETRES
    if np.isnan(place).any():
        place = np.zeros_like(place)
    if np.isnan(seconds).any():
        seconds, reach = np.zeros(len(place)), _SAME_POSITION_KM
    # In these units both limits are 1. The margin is for the rounding of the seconds.
    points = np.column_stack([seconds / SECONDS, place * sphere.EARTH_RADIUS_KM / reach])
    first, second = KDTree(points).query_pairs(1 + 1e-6, p=np.inf, output_type="ndarray").T
    satellite = detections["satellite"].to_numpy()
    apart = sphere.kilometres(place[first], place[second]) / reach
    possible = np.flatnonzero((satellite[first] != satellite[second]) & (apart <= 1))
    misfit = np.hypot(points[first, 0] - points[second, 0], apart)
    pairs = possible[closest_first(first[possible], second[possible], misfit[possible])]
    partner = np.full(len(place), -1)
    partner[first[pairs]], partner[second[pairs]] = second[pairs], first[pairs]
    return partner


def closest_first(first: np.ndarray, second: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Which of these candidate pairs of rows are made, if each row is in one pair at most."""
    taken: set[int] = set()
    made = []
    for pair in np.argsort(misfit, kind="stable"):
        if taken.isdisjoint(rows := (first[pair], second[pair])):
            taken.update(rows)
            made.append(pair)
    return np.array(made, int)
