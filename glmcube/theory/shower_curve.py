"""A shower's flux against latitude."""

from os import PathLike

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.showers import Shower, get_shower
from glmcube.theory.disk import grazing_cosine, surface_density
from glmcube.theory.latitudes import flux_curve


def shower_flux(
    shower: str | Shower,
    *,
    latitude: ArrayLike | None = None,
    folded: bool = False,
    iau_list: str | PathLike[str] | None = None,
) -> xr.DataArray:
    """A shower's impacts per unit area against latitude.

    The radiant stays where it is at the peak, and the flux is the mean over one turn of Earth, by
    quadrature. It is exactly 0 at latitudes that no path reaches, even when gravity bends it.

    Parameters
    ----------
    shower
        An IAU code or name, or a `Shower`.
    latitude
        Degrees at which to give the flux; by default every 0.5°.
    folded
        Whether to take the mean of north and south.
    iau_list
        The IAU Meteor Data Center's list, for showers that are not built in.

    Returns
    -------
    A DataArray over `latitude`, which is 1 at the equator.

    Examples
    --------
    >>> from glmcube import theory
    >>> theory.shower_flux("PER", latitude=[-60, 0]).values.round(3).tolist()
    [0.0, 1.0]
    """
    stream = get_shower(shower, iau_list)
    delta = np.radians(stream.declination)
    nodes, weights = np.polynomial.legendre.leggauss(32)

    def flux_at(phi: Floats) -> Floats:
        steady, turning = np.sin(phi) * np.sin(delta), np.cos(phi) * np.cos(delta)
        # Integrating only over the hour angles with impacts keeps the integrand smooth.
        last = np.arccos(np.clip((grazing_cosine(stream.speed) - steady) / turning, -1, 1))
        cosine = steady + turning * np.cos(np.outer((nodes + 1) / 2, last))
        return last * (weights @ surface_density(cosine, stream.speed))

    return flux_curve(flux_at, latitude, folded, {"source": stream.code})
