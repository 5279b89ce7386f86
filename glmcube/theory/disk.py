"""The impact disk: where a parallel stream lands on a spherical Earth that bends its paths.

ψ is the angle at Earth's centre from the radiant to the impact, b the impact parameter in Earth
radii, and k = GM / (R v²) for a geocentric speed v in km/s.
"""

import numpy as np
from numpy.typing import ArrayLike

from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.sphere import EARTH_RADIUS_KM

ESCAPE_SPEED = (2 * 398600.4418 / EARTH_RADIUS_KM) ** 0.5


def _bending(speed: ArrayLike) -> Floats:
    return 0.5 * (ESCAPE_SPEED / np.asarray(speed, float)) ** 2


def focusing_factor(speed: ArrayLike) -> Floats:
    """The area of the impact disk over Earth's cross-section (Öpik 1951)."""
    return 1 + 2 * _bending(speed)


def grazing_cosine(speed: ArrayLike) -> Floats:
    """cos ψ of the path that just touches Earth. It is negative: some impacts are far-side."""
    k = _bending(speed)
    return -k / (1 + k)


def impact_cosine(share: ArrayLike, speed: ArrayLike) -> Floats:
    """cos ψ of the path whose impact parameter encloses this share of the disk's area."""
    k, share = _bending(speed), np.asarray(share, float)
    b_squared = share * (1 + 2 * k)
    # The inbound root of the hyperbola at r = 1: b² = b sin ψ + k (1 − cos ψ).
    root = np.sqrt((1 + 2 * k) * (1 - share))
    return np.clip((k * (k - b_squared) + b_squared * root) / (b_squared + k**2), -1, 1)


def surface_density(cosine: ArrayLike, speed: ArrayLike) -> Floats:
    """The probability density of cos ψ, which is proportional to the flux per unit area."""
    k = _bending(speed)
    c = np.maximum(cosine, grazing_cosine(speed))
    near, far = np.sqrt(1 + c), np.sqrt(1 + c + 4 * k)
    # −d(b²)/d(cos ψ), from the same hyperbola solved for b² = (1 − c)(near + far)² / 4.
    slope = (near + far) ** 2 / 4 * (1 - (1 - c) / (near * far))
    return np.where(c > grazing_cosine(speed), np.maximum(slope, 0), 0) / (1 + 2 * k)
