"""A shower's activity against solar longitude: straight lines between heights that are fitted."""

import numpy as np
import pandas as pd

from glmcube.geometry.ephemeris import days_since_j2000
from glmcube.geometry.showers import Shower
from glmcube.geometry.sun import SIDEREAL_YEAR_DAYS
from glmcube.models.model import DAYLIGHT

# Degrees of solar longitude from the listed peak. Activity is 0 at the first and the last.
KNOTS = np.array([-14, -8, -4.5, -2, -0.75, 0, 0.75, 2, 4.5, 8, 14])
OFFSETS = KNOTS[1:-1]
# Each height scales a hat function that reaches to the neighbouring knots. Their centroids:
CENTROIDS = (KNOTS[:-2] + OFFSETS + KNOTS[2:]) / 3
PEAK = len(OFFSETS) // 2

# The prior: away from the peak, the log of the height is a random walk that falls by 1 in 3°, and
# whose spread is 0.8 after 1°. Log heights are USUAL + steps @ WALK, for standard normal steps.
USUAL = -np.abs(OFFSETS) / 3
_OUTER = np.delete(OFFSETS, PEAK)[:, None]
WALK = 0.8 * np.sqrt(np.diff(OFFSETS))[:, None] * (OFFSETS / _OUTER >= 1)
STEPS = [f"step {number}" for number in range(len(WALK))]


def components(years: list[int]) -> pd.DataFrame:
    """A shower's components: for each year and each hat function, its night and its day."""
    year, hat, daylight = np.indices((len(years), len(OFFSETS), 2)).reshape(3, -1)
    table = {"strength": year, "year": np.take(years, year), "log_height": USUAL[hat]}
    return pd.DataFrame(table | {DAYLIGHT: daylight} | dict(zip(STEPS, WALK[:, hat], strict=True)))


def from_peak(shower: Shower, solar_longitude: np.ndarray) -> np.ndarray:
    """Degrees past the shower's peak, from −180 to 180."""
    return (solar_longitude - shower.solar_longitude + 180) % 360 - 180


def peak_year(shower: Shower, time: np.ndarray) -> np.ndarray:
    """The calendar year of the peak that is nearest to each time."""
    # The year 2000 began at a solar longitude of 280°.
    first_peak = (shower.solar_longitude - 280) % 360 / 360
    return 2000 + np.rint(days_since_j2000(time) / SIDEREAL_YEAR_DAYS - first_peak).astype(int)


def hats(offset: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first of the two neighbouring hats that hold each offset, and the values of both."""
    first = np.clip(np.searchsorted(OFFSETS, offset) - 1, 0, len(OFFSETS) - 2)
    place = np.interp(offset, KNOTS, np.arange(len(KNOTS)) - 1.0)
    return first, np.maximum(1 - abs(place - first), 0), np.maximum(1 - abs(place - first - 1), 0)
