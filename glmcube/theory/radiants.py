"""The radiant distribution as users hold it: its bins, its labels, and the one that is shipped."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from glmcube.geometry.ephemeris import Floats

SHIPPED = Path(__file__).parent / "data" / "granvik_radiants.nc"

# Nothing bound to the Sun meets Earth at more than 73 km/s.
SPEED_BINS = 80
ANGLE_STEP = 2.0
SHAPE = (SPEED_BINS, int(180 / ANGLE_STEP), int(360 / ANGLE_STEP))

RADIANT_AXES = {
    "speed": {"units": "km s-1", "long_name": "geocentric speed"},
    "ecliptic_lat": {"units": "degree", "long_name": "ecliptic latitude of the radiant"},
    "ecliptic_lon": {"units": "degree", "long_name": "Sun-centred ecliptic longitude"},
}


def labelled(weights: Floats, attrs: dict[str, Any]) -> xr.DataArray:
    """Weights in bins of 1 km/s from 0, and even bins of the whole sky, scaled to sum to 1.

    Without a third dimension, the longitudes are unknown.
    """
    starts, spans = (0, -90, 0), (len(weights), 180, 360)
    coords = {
        name: (name, start + (np.arange(size) + 0.5) * span / size, RADIANT_AXES[name])
        for name, start, span, size in zip(RADIANT_AXES, starts, spans, weights.shape, strict=False)
    }
    about = {"units": "1", "long_name": "share of impacts in the bin", "focusing": 0, **attrs}
    return xr.DataArray(weights / weights.sum(), coords, list(coords), "radiants", about)


def with_sample_size(radiants: xr.DataArray, squares: Floats) -> xr.DataArray:
    """Record what the effective number of orbits of any range of speeds follows from.

    `squares` sums, over the orbits, the square of each one's share from a speed bin upward. It is
    stored by its steps, so that slicing or rescaling the array leaves it right.
    """
    share = radiants.sum(["ecliptic_lat", "ecliptic_lon"]).values
    steps = np.maximum(-np.diff(squares, append=0), 0)
    return radiants.assign_coords(
        share=("speed", share, {"units": "1", "long_name": "share of impacts at this speed"}),
        share_variance=("speed", steps, {"units": "1", "long_name": "its sampling variance"}),
    ).assign_attrs(effective_orbits=float(1 / squares[0]))


@cache
def _shipped() -> xr.DataArray:
    return xr.load_dataarray(SHIPPED, engine="netcdf4").astype(float).drop_encoding()


def granvik_radiants() -> xr.DataArray:
    """The radiant distribution of 9,970 orbits from Granvik et al. 2018, without focusing.

    Returns
    -------
    A DataArray of shares over `speed`, `ecliptic_lat` and Sun-centred `ecliptic_lon`.
    """
    return _shipped().copy()
