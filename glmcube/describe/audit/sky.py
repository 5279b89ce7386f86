"""What a stream from each of many radiants would look like to the satellites.

Directions are fixed to the Sun: declination, and right ascension east of the Sun's. A place's
zenith is then its latitude and solar hour, and a radiant stays nearly still for days.
"""

from functools import cache

import erfa
import numpy as np

from glmcube.geometry import sphere, sun
from glmcube.geometry.showers import Shower
from glmcube.theory.patterns import stream

# What is not known of a stream, and is averaged over: its speed in km/s with its entry-angle
# exponent γ, and the factor on efficiency while the Sun is up.
_STREAMS = ((60.0, 1.0), (25.0, 1.5), (60.0, 2.2))
_DAYLIGHT = np.array([1.3, 0.9, 0.6, 0.35], np.float32)
# The share of an excess that may lie anywhere, such as rows with a wrong position.
STRAY = 0.03
_SAMPLES = 4096
BANDS, SECTORS = 24, 36

# About 4° apart.
RADIANTS = sphere.vectors(*sphere.lattice(2500))
HOURS = (np.arange(SECTORS) + 0.5) * 24 / SECTORS


def zeniths(lat: np.ndarray, solar_hour: np.ndarray) -> np.ndarray:
    """Unit vectors of places."""
    return sphere.vectors(lat, 15 * (solar_hour - 12))


LATITUDES = (np.arange(BANDS)[:, None] + 0.5) * 180 / BANDS - 90
_CELLS = zeniths(LATITUDES, HOURS).reshape(-1, 3)


def ground_map(lat: np.ndarray, lon: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Places counted in bands of latitude and in sectors east of Greenwich."""
    edges = [(-90, 90), (0, 360)]
    return np.histogram2d(lat, lon % 360, (BANDS, SECTORS), edges, weights=weights)[0]


def turns(times: np.ndarray) -> np.ndarray:
    """By how many sectors the ground has turned since midnight at Greenwich."""
    return np.round(sun.solar_hour(times, 0.0) * SECTORS / 24).astype(int) % SECTORS


def turned(ground: np.ndarray) -> np.ndarray:
    """Turn × band × solar hour: where a map of the ground lies at each turn."""
    return np.array([np.roll(ground, turn, axis=1) for turn in range(SECTORS)], np.float32)


@cache
def _profiles() -> np.ndarray:
    """Stream × cos ψ: the flux per unit area, with a mean of 1 over the globe."""
    cosine, profiles = np.linspace(-1, 1, _SAMPLES + 1), []
    for speed, exponent in _STREAMS:
        density, log_sine = stream(cosine, speed)
        flux = density * np.exp((exponent - 1) * log_sine)
        profiles.append((1 - STRAY) * flux / flux.mean() + STRAY)
    return np.array(profiles, np.float32)


def _geometry(zenith: np.ndarray) -> np.ndarray:
    return _profiles()[:, ((zenith @ RADIANTS.T + 1) * (_SAMPLES / 2) + 0.5).astype(np.int16)]


@cache
def _cell_geometry() -> np.ndarray:
    return np.ascontiguousarray(_geometry(_CELLS))


def _sun(time: np.datetime64) -> tuple[float, float]:
    """The Sun's right ascension and declination (J2000)."""
    ra, dec = erfa.eceq06(erfa.DJ00, 0.0, np.radians(sun.solar_longitude([time])[0]), 0.0)
    return float(np.degrees(ra)), float(np.degrees(dec))


def _light(zenith: np.ndarray, time: np.datetime64) -> np.ndarray:
    """Daylight factor × place. The terminator is 10° wide, as a cell is."""
    day = np.clip(0.5 + zenith @ sphere.vectors(_sun(time)[1], 0) / np.radians(10), 0, 1)
    return 1 + (_DAYLIGHT[:, None] - 1) * day.astype(np.float32)


def flux_at(zenith: np.ndarray, time: np.datetime64) -> np.ndarray:
    """Daylight factor × stream × place × radiant: the detections to expect at places."""
    return _light(zenith, time)[:, None, :, None] * _geometry(zenith)


def flux_over(maps: np.ndarray, time: np.datetime64) -> np.ndarray:
    """The same, summed over each of several maps of band × solar hour."""
    flat = maps.reshape(len(maps), -1)
    used = flat.any(axis=0)
    return (_light(_CELLS[used], time)[:, None, None] * flat[:, used]) @ _cell_geometry()[:, used]


def equatorial(direction: np.ndarray, time: np.datetime64) -> tuple[float, float]:
    """The right ascension and declination (J2000) of a direction at that date."""
    dec, east = sphere.angles(direction)
    return float((east + _sun(time)[0]) % 360), float(dec)


def direction_of(shower: Shower, time: np.datetime64) -> np.ndarray:
    """A shower's radiant at that date, if it drifts along the ecliptic with the Sun."""
    lon = shower.ecliptic_lon + sun.solar_longitude([time])[0]
    ra, dec = np.degrees(erfa.eceq06(erfa.DJ00, 0.0, *np.radians([lon, shower.ecliptic_lat])))
    return sphere.vectors(dec, ra - _sun(time)[0])
