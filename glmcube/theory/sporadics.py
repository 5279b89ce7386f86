"""The built-in sources of sporadic bolides, as radiant distributions."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from glmcube.base.errors import InputError, choices
from glmcube.geometry.sphere import unit_vectors
from glmcube.theory.disk import focusing_factor
from glmcube.theory.radiants import RADIANT_AXES, SHAPE, granvik_radiants, labelled


class _Spots(NamedTuple):
    """Two Gaussian spots, at a Sun-centred longitude and ± a latitude. Degrees and km/s."""

    lon: float
    lat: float
    width: float
    speed: float


# Round figures for the sources that meteor radars and cameras see.
_SPOTS = {
    "fast": _Spots(270, 15, 18, 62),
    "apex": _Spots(270, 15, 18, 62),
    "toroidal": _Spots(270, 58, 15, 38),
    "helion": _Spots(340, 0, 15, 31),
    "antihelion": _Spots(200, 0, 15, 31),
    "antapex": _Spots(90, 0, 30, 8),
}
_TOP_OF_SLOW = 40.0
SPORADICS = ("slow", *_SPOTS)


def source_radiants(
    name: str, *, width: float | None = None, speed: float | None = None
) -> xr.DataArray:
    """The radiants of a built-in source, as they are or with another width or speed.

    Parameters
    ----------
    name
        "slow" is the Granvik radiants under 40 km/s, with gravitational focusing. "fast" (or
        "apex"), "toroidal", "helion", "antihelion" and "antapex" are Gaussian spots on the sky.
    width
        A spot's standard deviation in degrees.
    speed
        A spot's geocentric speed in km/s, or the top speed of "slow".

    Returns
    -------
    A DataArray of shares over `speed`, `ecliptic_lat` and Sun-centred `ecliptic_lon`, which
    `glmcube.fit` takes as a source.

    Examples
    --------
    >>> from glmcube import theory
    >>> theory.source_radiants("fast", width=25)["speed"].item()
    62.0
    """
    if name not in SPORADICS:
        raise InputError(f"No built-in source is called {name!r}. {choices(name, SPORADICS)}")
    if speed is not None and not 2 <= speed <= 80:
        raise InputError(f"speed is {speed}. Give from 2 to 80 km/s.")
    if width is not None and (name == "slow" or not 2 <= width <= 180):
        raise InputError(f"width is {width}. Give from 2 to 180°, for any source but slow.")
    if name == "slow":
        orbits = granvik_radiants().sel(speed=slice(speed or _TOP_OF_SLOW)).reset_coords(drop=True)
        weights = orbits.values * focusing_factor(orbits["speed"].values)[:, None, None]
        return labelled(weights, {"source": name, "focusing": 1})
    spots, sky = _SPOTS[name], labelled(np.ones((1, *SHAPE[1:])), {"source": name, "focusing": 1})
    lat = np.radians(sky["ecliptic_lat"].values)[:, None]
    directions = unit_vectors(np.sin(lat), sky["ecliptic_lon"].values)
    centres = unit_vectors(np.sin(np.radians([spots.lat, -spots.lat])), np.array(spots.lon))
    apart = np.degrees(np.arccos(np.tensordot(centres, directions, (0, 0)).clip(-1, 1)))
    weights = np.cos(lat) * np.exp(-((apart / (width or spots.width)) ** 2) / 2).sum(axis=0)
    at_speed = ("speed", [float(speed or spots.speed)], RADIANT_AXES["speed"])
    return sky.copy(data=weights[None] / weights.sum()).assign_coords(speed=at_speed)
