"""A source's pattern: its flux per unit area against the direction of the zenith.

Directions are in Sun-centred ecliptic axes. Steep entries are brighter, so an impact at the entry
angle h counts (sin h)^(γ − 1) times, where the exponent γ is 1 for pure geometry.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import special

from glmcube.geometry.ephemeris import Floats
from glmcube.theory.disk import focusing_factor, grazing_cosine, surface_density
from glmcube.theory.selection import select

# Harmonics up to this degree are tabulated on a grid of 180° / _DEGREE.
_DEGREE = 90


def stream(cosine: ArrayLike, speed: ArrayLike) -> tuple[Floats, Floats]:
    """One radiant's pattern for γ = 1, whose mean over the globe is 1, and log sin h.

    `cosine` is that of the angle ψ from the zenith to the radiant.
    """
    disk, c = focusing_factor(speed), np.clip(cosine, -1, 1)
    # The impact parameter: b = [sin ψ + √(sin²ψ + 4κ(1 − cos ψ))] / 2, where 1 + 2κ is the disk.
    b = (np.sqrt(1 - c**2) + np.sqrt(1 - c**2 + 2 * (disk - 1) * (1 - c))) / 2
    return 2 * surface_density(c, speed), np.log(np.maximum(1 - b**2 / disk, 1e-12)) / 2


@dataclass(frozen=True, eq=False)
class Pattern:
    """`table` is latitude × longitude × exponent, with a mean of 1 over the globe for each.

    `speeds` are the radiants' geocentric speeds, and `weights` their shares of the impacts.
    """

    table: np.ndarray
    speeds: Floats
    weights: Floats

    def at(self, zenith: Floats) -> np.ndarray:
        """The pattern at unit vectors (x, y and z first), with the exponents along a last axis."""
        x, y, z = zenith
        row = (np.arcsin(np.clip(z, -1, 1)) / np.pi + 0.5) * _DEGREE
        column = np.arctan2(y, x) / np.pi * _DEGREE
        i, j = np.minimum(row.astype(int), _DEGREE - 1), np.floor(column).astype(int)
        north, east = (part.astype(np.float32)[..., None] for part in (row - i, column - j))
        left, right = (
            (1 - north) * self.table[i, k] + north * self.table[i + 1, k] for k in (j, j + 1)
        )
        return (1 - east) * left + east * right


def source_pattern(radiants: xr.DataArray, exponents: Floats) -> Pattern:
    """The pattern of a distribution of radiants, at each of the exponents.

    It is the radiants convolved with a stream's pattern, which is a product of their spherical
    harmonics (the Funk–Hecke theorem).
    """
    chosen = select(radiants, 0, None, None)
    speeds, orders = chosen.speed.mean(axis=1), np.arange(_DEGREE + 1)
    waves = np.exp(-1j * np.outer(np.radians(chosen.lon.mean(axis=1)), orders))
    by_order = (chosen.weights @ waves).transpose(2, 1, 0)
    of_radiants = _legendre(chosen.lat.mean(axis=1)) @ by_order
    product = np.einsum("mlv,vlg->mlg", of_radiants, _stream_harmonics(speeds, exponents))
    grid = _legendre(np.linspace(-90, 90, _DEGREE + 1)).transpose(0, 2, 1)
    table = np.fft.irfft(grid @ product, axis=0, norm="forward").transpose(1, 0, 2)
    table /= product[0, 0].real * grid[0, 0, 0]
    # Where nothing lands, the cut-off series ripples about 0.
    return Pattern(np.maximum(table, 0).astype(np.float32), speeds, chosen.weights.sum(axis=(1, 2)))


def _legendre(lat: Floats) -> Floats:
    """Order × degree × latitude: the spherical harmonics without their waves in longitude."""
    (values,) = special.sph_legendre_p_all(_DEGREE, _DEGREE, np.radians(90 - lat))
    return values[:, : _DEGREE + 1].transpose(1, 0, 2)


def _stream_harmonics(speeds: Floats, exponents: Floats) -> Floats:
    """Speed × degree × exponent: the Legendre coefficients of a stream's pattern."""
    nodes, weights = special.roots_legendre(2 * _DEGREE)
    reach = (1 - grazing_cosine(speeds))[:, None] / 2
    cosine = 1 - reach * (1 + nodes)
    density, log_sine = stream(cosine, speeds[:, None])
    shares = (reach * weights * density)[..., None] * np.exp(log_sine[..., None] * (exponents - 1))
    return legendre.legvander(cosine, _DEGREE).transpose(0, 2, 1) @ shares
