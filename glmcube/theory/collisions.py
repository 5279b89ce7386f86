"""From a table of orbits to collision probabilities and radiants, in chunks through Dask."""

import warnings
from dataclasses import dataclass

import dask
import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.base.progress import log
from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.sphere import EARTH_RADIUS_KM
from glmcube.theory import encounters, radiants
from glmcube.theory.disk import ESCAPE_SPEED
from glmcube.theory.orbits import ELEMENTS, Orbits, read_orbits

# A fixed size, so that sums are taken in the same order on any scheduler.
CHUNK_ORBITS = 20_000
_JUPITER_AU = 5.2


@dataclass(frozen=True)
class Target:
    """The body that is hit; by default Earth.

    Parameters
    ----------
    a, e
        The semimajor axis in au, and the eccentricity, of its orbit.
    radius_km
        It only matters to orbits that are coplanar or tangent to within it.
    escape_speed
        In km/s. It only matters with focusing.
    """

    a: float = 1.00000011
    e: float = 0.01671022
    radius_km: float = EARTH_RADIUS_KM
    escape_speed: float = ESCAPE_SPEED

    def __post_init__(self) -> None:
        small = 0 < self.radius_km < 0.01 * self.a * encounters.AU_KM < np.inf
        if not (small and 0 <= self.e < 1 and 0 <= self.escape_speed < np.inf):
            raise InputError(
                f"{self} is not possible. Give a > 0 in au, 0 ≤ e < 1, a radius in km above 0 "
                "and under 1% of a, and an escape speed in km/s of 0 or more."
            )


def _in_kernel_units(target: Target, focusing: bool) -> Floats:
    escape_speed = target.escape_speed / encounters.KM_PER_S if focusing else 0.0
    return np.array([target.a, target.e, target.radius_km / encounters.AU_KM, escape_speed], float)


def _elements(table: pd.DataFrame) -> Floats:
    if outside := int((table["a"] >= _JUPITER_AU).sum()):
        warnings.warn(
            f"{outside:,} of {len(table):,} orbits have a ≥ {_JUPITER_AU} au. The Lidov–Kozai "
            "cycle used here assumes an orbit inside Jupiter's, so their results are rough.",
            GlmcubeWarning,
            stacklevel=3,
        )
    if len(table) > CHUNK_ORBITS:
        log.info("following the cycles of %s orbits", f"{len(table):,}")
    elements = np.array(table[list(ELEMENTS)], float, order="C")
    elements[:, 2:] = np.radians(elements[:, 2:])
    return elements


def _chunks(values: Floats) -> list[Floats]:
    return np.split(values, range(CHUNK_ORBITS, len(values), CHUNK_ORBITS))


# Plain functions, so that a worker loads its own compiled kernels and is not sent ours.
def _chunk_means(elements: Floats, target: Floats) -> Floats:
    return encounters.orbit_means(elements, target)


def _chunk_sums(elements: Floats, weights: Floats, target: Floats) -> tuple[Floats, Floats]:
    return encounters.radiant_sums(elements, weights, target, radiants.SHAPE)


def _add(*parts: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return np.sum([part[0] for part in parts], 0), np.sum([part[1] for part in parts], 0)


def collision_probability(
    orbits: Orbits, *, target: Target | None = None, focusing: bool = False
) -> xr.Dataset:
    """Each orbit's intrinsic collision probability, averaged over its Lidov–Kozai cycle.

    Parameters
    ----------
    orbits
        Anything that `read_orbits` takes.
    target
        The body that is hit; by default Earth.
    focusing
        Whether gravity enlarges the target, so that slow bodies count more.

    Returns
    -------
    A Dataset with a row per orbit. `probability` times the square of the target's radius in au is
    collisions a year. `mean_speed` and `mean_abs_ecliptic_lat` are weighted by it, and are NaN for
    an orbit that never hits.
    """
    table, target = read_orbits(orbits), target or Target()
    body = _in_kernel_units(target, focusing)
    tasks = [dask.delayed(_chunk_means)(chunk, body) for chunk in _chunks(_elements(table))]
    means = np.concatenate(dask.compute(*tasks))
    results = {
        "probability": ("au-2 yr-1", "intrinsic collision probability"),
        "mean_speed": ("km s-1", "mean speed before the target's gravity acts"),
        "mean_abs_ecliptic_lat": ("degree", "mean absolute ecliptic latitude of the radiant"),
    }
    labels = np.arange(len(table)) if table.index.nlevels > 1 else table.index.to_numpy()
    found = xr.Dataset()
    for (name, (units, meaning)), values in zip(results.items(), means.T, strict=True):
        found[name] = ("orbit", values, {"units": units, "long_name": meaning})
    found.coords["orbit"] = labels
    for name in table:
        found.coords[name] = ("orbit", table[name].to_numpy(), ELEMENTS.get(name, {"units": "1"}))
    return found.assign_attrs(target_a=target.a, target_e=target.e, focusing=int(focusing))


def radiant_distribution(orbits: Orbits, *, focusing: bool = False) -> xr.DataArray:
    """The speeds and directions from which a set of orbits hits Earth.

    Each orbit counts by its collision probability, times its `weight` if the table has that column.

    Parameters
    ----------
    orbits
        Anything that `read_orbits` takes.
    focusing
        Whether gravity enlarges the target, so that slow bodies count more.

    Returns
    -------
    A DataArray of shares over `speed`, `ecliptic_lat` and Sun-centred `ecliptic_lon`, in bins of 1
    km/s by 2° by 2°. Longitude 0 is the Sun and 270 the apex.
    """
    table = read_orbits(orbits)
    weights = np.array(table.get("weight", np.ones(len(table))), float)
    # Only ratios matter, and this keeps the squares of any weights in range.
    weights /= weights.max() or 1
    body = _in_kernel_units(Target(), focusing)
    parts = [
        dask.delayed(_chunk_sums)(*chunk, body)
        for chunk in zip(_chunks(_elements(table)), _chunks(weights), strict=True)
    ]
    # Adding in a tree holds few of the 10 MB partial sums at a time.
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[start : start + 4]) for start in range(0, len(parts), 4)]
    sums, squares = parts[0].compute()
    total = sums.sum()
    if not total > 0:
        raise InputError(
            f"None of the {len(table):,} orbits ever meets Earth's with a weight above 0. "
            "Check that a is in au and the angles in degrees."
        )
    attrs = {
        "source": str(table.attrs.get("source", "orbits")),
        "orbits": len(table),
        "mean_probability": float(total / weights.sum()),
        "focusing": int(focusing),
    }
    return radiants.with_sample_size(radiants.labelled(sums, attrs), squares / total**2)
