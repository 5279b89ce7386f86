"""The latitude axis that every flux curve shares, and how a curve is finished."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from glmcube.base.errors import InputError
from glmcube.geometry.ephemeris import Floats


def flux_curve(
    flux_at: Callable[[Floats], Floats],
    latitude: ArrayLike | None,
    folded: bool,
    attrs: dict[str, Any],
) -> xr.DataArray:
    """Label `flux_at` (a function of latitude in radians), scaled to 1 at the equator."""
    if latitude is None:
        latitude = np.arange(0 if folded else -90, 90.25, 0.5)
    degrees = np.atleast_1d(np.asarray(latitude, float))
    if degrees.ndim != 1 or not (np.abs(degrees) <= 90).all():
        raise InputError("latitude: give a flat list of degrees from -90 to 90.")
    phi = np.radians(degrees)
    flux = (flux_at(phi) + flux_at(-phi)) / 2 if folded else flux_at(phi)
    label = "absolute latitude" if folded else "latitude"
    return xr.DataArray(
        flux / flux_at(np.zeros(1)),
        {"latitude": ("latitude", degrees, {"units": "degrees_north", "long_name": label})},
        "latitude",
        name="flux",
        attrs={"units": "1", "long_name": "flux per unit area, relative to the equator", **attrs},
    )
