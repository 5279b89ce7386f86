"""Histograms of simulated impacts."""

import numpy as np
import xarray as xr

from glmcube.base.errors import InputError, choices
from glmcube.theory.impacts import VARIABLES

# The range, the usual number of bins, and the unit of the density.
_AXES = {
    "solar_hour": (0, 24, 48, "h-1"),
    "solar_altitude": (-90, 90, 45, "degree-1"),
    "lat": (-90, 90, 45, "1"),
    "lon": (-180, 180, 36, "degree-1"),
    "speed": (0, 100, 100, "s km-1"),
}


def impact_density(impacts: xr.Dataset, variable: str, *, bins: int | None = None) -> xr.DataArray:
    """The probability density of one variable of simulated impacts.

    Parameters
    ----------
    impacts
        A result of `simulate_impacts`.
    variable
        "solar_hour", "solar_altitude", "lat", "lon" or "speed". "lat" is per unit area: each band's
        exact area divides it, and 1 is the mean over the globe.
    bins
        How many even bins to use.

    Returns
    -------
    A DataArray. Its coordinate `standard_error` is the Monte Carlo's, and leaves out the sampling
    of orbits.
    """
    if variable not in _AXES:
        raise InputError(f"No density over {variable!r}. {choices(variable, _AXES)}")
    low, high, usual, units = _AXES[variable]
    if bins is not None and not (isinstance(bins, int | np.integer) and 1 <= bins <= 100_000):
        raise InputError(f"bins is {bins!r}. Give a whole number from 1 to 100,000.")
    values = impacts[variable].values
    if not values.size:
        raise InputError("There are no impacts to count. Select fewer out, or simulate more.")
    counts, edges = np.histogram(values, bins or usual, (low, max(high, values.max())))
    axis = VARIABLES[variable]
    if variable == "lat":
        sizes = np.diff(np.sin(np.radians(edges))) / 2
        meaning = "flux per unit area, relative to the mean over the globe"
    else:
        sizes, meaning = np.diff(edges), "probability density"
    share = counts / values.size
    error = np.sqrt(share * (1 - share) / values.size) / sizes
    return xr.DataArray(
        share / sizes,
        {
            variable: (variable, (edges[:-1] + edges[1:]) / 2, axis),
            "standard_error": (variable, error, {"units": units, "long_name": "standard error"}),
        },
        variable,
        name="density",
        attrs={**impacts.attrs, "units": units, "long_name": meaning, "impacts": values.size},
    )
