"""A random field on the sphere, as a few hundred smooth functions with independent coefficients.

The field is Matérn 3/2: at a distance r its correlation is (1 + √3 r/ℓ) exp(−√3 r/ℓ), where ℓ is
its range. The functions are the leading eigenvectors of that correlation among knots that fill the
view, for one long range. Like a thin-plate regression spline (Wood 2003), they are free at the edge
of the view. Each has nearly one wavenumber, so for any other range its variance follows from the
Matérn spectrum, as in a Hilbert-space Gaussian process (Solin and Särkkä 2020).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy import linalg, sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from glmcube.base.sampler import one_blas_thread
from glmcube.cube.record import Record
from glmcube.geometry import sphere
from glmcube.geometry.sphere import EARTH_RADIUS_KM

_REFERENCE_KM = 2500.0
_GLOBE_KM2 = 4 * np.pi * EARTH_RADIUS_KM**2
# About so many knots lie in the view, unless that would put them closer than this.
_KNOTS, _LEAST_SPACING_KM = 1000, 400.0
# Finer eigenvectors than this share would show the lattice.
_SHARE_KEPT = 0.4
_WAVES = 32
# A place's value follows from so many knots, so a gradient need not read every function there.
_NEIGHBOURS = 12


@dataclass(frozen=True)
class Basis:
    """The functions, smoothest first, by their `values` at the knots (knot × function).

    The coefficients that make a field of them have the standard deviations of `priors.spectrum` at
    their `wavenumber`, in radians per km. A posterior does not store that.
    """

    lat: np.ndarray
    lon: np.ndarray
    values: np.ndarray
    wavenumber: np.ndarray | None = None

    @classmethod
    def stored(cls, data: xr.Dataset) -> "Basis":
        """That of a posterior, from one seed's constant data."""
        return cls(data["knot_lat"].values, data["knot_lon"].values, data["field_basis"].values)

    def weights(self, lat: np.ndarray, lon: np.ndarray) -> sparse.csr_array:
        """Place × knot, for kriging between the nearest knots. It holds only inside the view."""
        knots, places = self._knots, sphere.vectors(lat, lon)
        number = min(_NEIGHBOURS, len(knots))
        distance, nearest = KDTree(knots).query(places, range(1, number + 1))
        among = _correlation(cdist(knots, knots))[nearest[:, :, None], nearest[:, None, :]]
        weights = np.linalg.solve(among, _correlation(distance)[:, :, None])
        starts = number * np.arange(len(places) + 1)
        return sparse.csr_array(
            (weights.ravel(), nearest.ravel(), starts), (len(places), len(knots))
        )

    def at(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Place × function."""
        return self.weights(lat, lon) @ self.values.astype(float)

    def covers(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Whether each place is as near to a knot as the knots are to each other."""
        spacing = np.median(np.partition(cdist(self._knots, self._knots), 1)[:, 1])
        return cdist(sphere.vectors(lat, lon), self._knots).min(axis=1) <= spacing

    @property
    def _knots(self) -> np.ndarray:
        return sphere.vectors(self.lat, self.lon)


def from_the_prior(places: np.ndarray, km: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw × place: fields of unit variance with these ranges, as sums of random plane waves."""
    waves = rng.normal(size=(len(km), 3, _WAVES)) * EARTH_RADIUS_KM / km[:, None, None]
    waves /= np.sqrt(rng.chisquare(3, (len(km), 1, _WAVES)) / 3)
    phases = rng.uniform(0, 2 * np.pi, (len(km), 1, _WAVES))
    return np.sqrt(2 / _WAVES) * np.cos((places @ waves + phases).astype(np.float32)).sum(axis=2)


def _correlation(chord: np.ndarray) -> np.ndarray:
    """At the reference range. Distance is a chord of the unit sphere, which keeps it valid."""
    scaled = np.sqrt(3) * EARTH_RADIUS_KM / _REFERENCE_KM * chord
    return (1 + scaled) * np.exp(-scaled)


def basis_for(record: Record) -> Basis:
    """The basis for a slice. It does not depend on its polygons' seed, so all seeds share it."""
    satellites = record.sensors.values()

    def in_view(size: int) -> np.ndarray:
        covers = [each.covers(*sphere.lattice(size)).values() for each in satellites]
        return np.flatnonzero(np.any([seen for of_one in covers for seen in of_one], axis=0))

    finest = round(_GLOBE_KM2 / _LEAST_SPACING_KM**2)
    size = min(finest, round(finest * _KNOTS / max(len(in_view(finest)), 1)))
    points, polygons = in_view(size), record.tessellation["polygons"] * len(satellites)
    functions = max(min(round(_SHARE_KEPT * len(points)), polygons // 2), 1)
    with one_blas_thread():
        return _eigenfunctions(size, tuple(points.tolist()), functions)


@lru_cache(2)
def _eigenfunctions(lattice: int, points: tuple[int, ...], functions: int) -> Basis:
    """So many functions, on these points of a lattice of that size."""
    lat, lon = (angles[list(points)] for angles in sphere.lattice(lattice))
    places, area = sphere.vectors(lat, lon), _GLOBE_KM2 / lattice
    variances, vectors = linalg.eigh(_correlation(cdist(places, places)))
    variances, vectors = variances[::-1][:functions], vectors[:, ::-1][:, :functions]
    # An eigenvalue is the spectrum 2πℓ² (1 + ℓ²ω²/3)^(−5/2) over the area of a knot.
    ratio = np.minimum(variances * area / (2 * np.pi * _REFERENCE_KM**2), 1)
    wavenumber = np.sqrt(3 * (ratio**-0.4 - 1)) / _REFERENCE_KM
    return Basis(lat, lon, (vectors * np.sqrt(2 * np.pi / area)).astype(np.float32), wavenumber)
