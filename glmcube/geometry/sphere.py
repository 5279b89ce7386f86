"""Places as unit vectors on a spherical Earth, which is good to 0.5% of a distance."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def vectors(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Unit vectors, with x, y and z along a last axis."""
    phi = np.radians(lat)
    return np.stack(_components(np.sin(phi), np.cos(phi), lon), axis=-1)


def unit_vectors(sin_lat: np.ndarray, lon: ArrayLike) -> np.ndarray:
    """The same from the sine of latitude, which grids of equal area have, along a first axis."""
    return np.array(_components(sin_lat, np.sqrt(1 - sin_lat**2), lon))


def _components(sin_lat: np.ndarray, cos_lat: np.ndarray, lon: ArrayLike) -> tuple[np.ndarray, ...]:
    angle = np.radians(lon)
    return np.broadcast_arrays(cos_lat * np.cos(angle), cos_lat * np.sin(angle), sin_lat)


def angles(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of vectors of any length."""
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def kilometres(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The distance along the ground between unit vectors."""
    half_chord = np.linalg.norm(first - second, axis=-1) / 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(half_chord, 1))


def rounding_km(lat: ArrayLike, lon: ArrayLike) -> float:
    """The step to which a catalogue's positions were rounded, or 0 if it is under 0.1°."""
    values = np.concatenate([lat, lon])
    values = values[np.isfinite(values)]
    for step in (1, 0.5, 0.25, 0.1) if len(values) else ():
        if np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-4):
            return float(np.radians(step) * EARTH_RADIUS_KM)
    return 0.0


def lattice(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes of a Fibonacci lattice, whose points stand for equal areas."""
    index = np.arange(count) + 0.5
    return np.degrees(np.arcsin(2 * index / count - 1)), (index * 137.50776405 + 180) % 360 - 180
