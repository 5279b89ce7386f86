"""Flux against latitude, of a shower or of a population.

A population's is the mean of the Monte Carlo, by quadrature. Impacts are the radiants convolved
with the impact disk's pattern, which is symmetric about each radiant. So each Legendre coefficient
of the flux is the product of the pattern's and of the declinations' (the Funk–Hecke theorem).
Nothing is smoothed or divided by cos(latitude).
"""

from collections.abc import Callable
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import interpolate, sparse, special

from glmcube.base.errors import InputError
from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.showers import Shower, get_shower
from glmcube.geometry.sphere import unit_vectors
from glmcube.geometry.sun import earth_axis
from glmcube.theory import dates
from glmcube.theory.disk import grazing_cosine, surface_density
from glmcube.theory.radiants import SHIPPED
from glmcube.theory.selection import Selection, select, speed_range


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


CURVES = SHIPPED.with_name("granvik_curves.nc")
_DEGREE = 160
_DECLINATIONS = np.linspace(-90, 90, 721)
_SEASONS = 72


def _pattern_coefficients(speed: Floats) -> Floats:
    nodes, weights = special.roots_legendre(_DEGREE)
    reach = (1 - grazing_cosine(speed))[:, None] / 2
    cosine = 1 - reach * (1 + nodes)
    shares = reach * weights * surface_density(cosine, speed[:, None])
    return np.einsum("vn,vnl->vl", shares, legendre.legvander(cosine, _DEGREE))


def _seasons(spans: dates.Times) -> tuple[Floats, Floats]:
    """Directions of Earth's axis in the Sun-centred frame, and the share of the time at each."""
    days = (spans[0, 1] - spans[0, 0]) / np.timedelta64(1, "D")
    count = max(int(days), _SEASONS)
    axis = earth_axis(dates.times_at((np.arange(count) + 0.5) / count, spans))
    season = (np.arctan2(axis[1], axis[0]) / (2 * np.pi) % 1 * _SEASONS).astype(int)
    counts = np.bincount(season)
    sums = np.array([np.bincount(season, part) for part in axis])[:, counts > 0]
    return sums / np.linalg.norm(sums, axis=0), counts[counts > 0] / count


def _declination_coefficients(chosen: Selection, spans: dates.Times) -> Floats:
    axes, shares = _seasons(spans)
    sin_lat = np.sin(np.radians(chosen.lat.mean(axis=1)))
    directions = unit_vectors(sin_lat[:, None], chosen.lon.mean(axis=1)).reshape(3, -1)
    declination = np.degrees(np.arcsin(np.clip(directions.T @ axes, -1, 1)))
    nearest = np.rint((declination + 90) / 180 * (len(_DECLINATIONS) - 1)).astype(int)
    rows, seasons = np.indices(nearest.shape).reshape(2, -1)
    shape = len(nearest), len(_DECLINATIONS)
    time_at = sparse.csr_array((shares[seasons], (rows, nearest.ravel())), shape)
    by_declination = chosen.weights.reshape(len(chosen.speed), -1) @ time_at
    return by_declination @ legendre.legvander(np.sin(np.radians(_DECLINATIONS)), _DEGREE)


def series_by_speed(chosen: Selection, spans: dates.Times) -> Floats:
    """For each speed, the Legendre series of its flux in sin(latitude). Their sum has mean 1."""
    products = _pattern_coefficients(chosen.speed.mean(axis=1))
    products *= _declination_coefficients(chosen, spans)
    return (2 * np.arange(_DEGREE + 1) + 1) * products


@cache
def _shipped_curves() -> xr.DataArray:
    """The flux from each km/s of the whole Granvik model, as tools/derive_data.py computes it."""
    return xr.load_dataarray(CURVES, engine="netcdf4").astype(float)


def latitude_flux(
    radiants: xr.DataArray | None = None,
    *,
    min_speed: float = 0,
    max_speed: float | None = None,
    start: Any = None,
    end: Any = None,
    latitude: ArrayLike | None = None,
    folded: bool = False,
    focusing: bool | None = None,
) -> xr.DataArray:
    """A population's impacts per unit area against latitude, averaged over longitude and time.

    Parameters
    ----------
    radiants
        A radiant distribution. By default, all 802,000 orbits of Granvik et al. 2018; or, with
        dates, which need the radiants' longitudes, the sample in `granvik_radiants()`.
    min_speed, max_speed
        Keep the geocentric speeds in [min_speed, max_speed), in km/s.
    start, end
        The dates [start, end) in UTC; by default a whole year.
    latitude
        Degrees at which to give the flux; by default every 0.5°.
    folded
        Whether to take the mean of north and south.
    focusing
        Whether slow radiants count more for Earth's pull. By default they stay as `radiants` has
        them. Paths are always bent.

    Returns
    -------
    A DataArray over `latitude`, which is 1 at the equator.

    Examples
    --------
    >>> from glmcube import theory
    >>> round(theory.latitude_flux(latitude=90).item(), 2)
    1.09
    """
    if radiants is None and start is None and end is None:
        curves = _shipped_curves()
        factors, _, attrs = speed_range(curves, min_speed, max_speed, focusing)
        curve = interpolate.PchipInterpolator(np.radians(curves["latitude"]), factors @ curves.data)
        return flux_curve(curve, latitude, folded, attrs)
    spans = dates.window(start, end)
    chosen = select(radiants, min_speed, max_speed, focusing)
    series = series_by_speed(chosen, spans).sum(axis=0)

    def flux_at(phi: Floats) -> Floats:
        # Where nothing lands, the cut-off series ripples about 0.
        return np.maximum(legendre.legval(np.sin(phi), series), 0)

    return flux_curve(flux_at, latitude, folded, chosen.attrs)
