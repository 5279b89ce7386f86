"""GLM puts a flash where its line of sight meets the cloud tops, but a bolide burns higher."""

import numpy as np
from numpy.typing import ArrayLike

from glmcube.geometry import sphere
from glmcube.geometry.projections import HEIGHT
from glmcube.geometry.sphere import EARTH_RADIUS_KM

# The heights at which two reports of one event may meet. 0 serves a position already corrected.
HEIGHTS_KM = np.arange(0.0, 121, 10)


def _along(nadir: float, point: np.ndarray, km: ArrayLike) -> np.ndarray:
    """The place below where the line of sight to a point comes down to a height; NaN if never."""
    satellite = sphere.vectors(0, nadir) * (1 + HEIGHT / 1000 / EARTH_RADIUS_KM)
    radius = 1 + np.asarray(km)[..., None] / EARTH_RADIUS_KM
    sight = point - satellite
    sight = sight / np.linalg.norm(sight, axis=-1, keepdims=True)
    nearest = -(sight @ satellite)[..., None]
    with np.errstate(invalid="ignore"):
        reach = nearest - np.sqrt(nearest**2 - satellite @ satellite + radius**2)
    # A point behind the limb is hidden, wherever its line of sight leads.
    in_sight = (point @ satellite > 1)[..., None]
    return np.where(in_sight, (satellite + reach * sight) / radius, np.nan)


def apparent(nadir: float, place: np.ndarray, km: np.ndarray) -> np.ndarray:
    """Where a satellite reports an event that is so high above a place."""
    return _along(nadir, place * (1 + km[:, None] / EARTH_RADIUS_KM), 0.0)


def beneath(nadir: float, reported: np.ndarray, km: ArrayLike) -> np.ndarray:
    """The inverse of `apparent`."""
    return _along(nadir, reported, km)


def track(nadir: float, reported: np.ndarray) -> np.ndarray:
    """Event × height × xyz: the places that a report could mean. With NaN for `nadir`, itself."""
    if np.isnan(nadir):
        return np.broadcast_to(reported[:, None], (len(reported), len(HEIGHTS_KM), 3))
    return beneath(nadir, reported[:, None], HEIGHTS_KM)


def separation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The kilometres between two tracks, at the height where they are closest."""
    return sphere.kilometres(first, second).min(axis=-1)
