"""Every fit's check of itself: whether the counts scatter about it as its own predictions do.

Two statistics of the polygons' Pearson residuals are worked out for the real counts and for counts
drawn from the fit (Gelman, Meng and Stern 1996). Their mean square shows misfit at any scale. The
correlation of neighbours shows a regional one, also where counts are too few for the first.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from glmcube.geometry import sphere
from glmcube.models.model import Model, Values, in_batches
from glmcube.models.rows import Rows
from glmcube.posterior.variables import declared

_DRAWS, _NEIGHBOURS = 100, 6


class Totals(NamedTuple):
    """Counts in each polygon with exposure. All but `observed` have a first axis of draws."""

    observed: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    replicated: np.ndarray

    @classmethod
    def of(
        cls,
        rows: Rows,
        model: Model,
        values: Values,
        rng: np.random.Generator,
        most: int | None = None,
    ) -> "Totals":
        """At all draws, or at `most` evenly spaced ones."""
        family, batches = model.family, []
        for intensity in in_batches(model, values, most):
            mu, scalars = intensity.expected().clip(0), intensity.scalars
            moments = family.mean(mu, scalars), family.variance(mu, scalars)
            batches.append([rows.by_polygon(k) for k in (*moments, family.draw(mu, scalars, rng))])
        return cls(rows.by_polygon(model.count), *map(np.concatenate, zip(*batches, strict=True)))

    @property
    def pearson(self) -> np.ndarray:
        """(Real, replicated) × draw × polygon: the residuals, in standard deviations."""
        counts = np.array(np.broadcast_arrays(self.observed, self.replicated))
        return (counts - self.mean) / np.sqrt(self.variance.clip(1e-12))


def scatter(rows: Rows, model: Model, values: Values) -> xr.Dataset:
    """The variables `scatter`, `scatter_expected` and `scatter_sd` of the diagnostics."""
    residual = Totals.of(rows, model, values, np.random.default_rng(0), _DRAWS).pearson
    one, other = _neighbours(rows)
    square = np.mean(residual**2, axis=2)
    # A draw at a time, since the pairs are six times as many as the polygons.
    product = np.apply_along_axis(lambda each: each[one] @ each[other], 2, residual) / max(
        len(one), 1
    )
    real, drawn = np.stack([square, product / square], axis=2)
    results = {
        "scatter": np.median(real, axis=0),
        "scatter_expected": np.median(drawn, axis=0),
        "scatter_sd": np.std(real - drawn, axis=0),
    }
    return xr.Dataset(
        {name: declared(name, each) for name, each in results.items()},
        {"statistic": ["chi_square", "neighbours"]},
    )


def _neighbours(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of polygons with exposure. Each is of one satellite, since two can list one bolide."""
    polygon, first_rows = np.unique(rows.polygon, return_index=True)
    if "lon" not in rows.cells:
        return polygon[:0], polygon[:0]
    lat, lon = (rows.values_of(name)[first_rows] for name in ("lat", "lon"))
    satellite = polygon // rows.cells.sizes["polygon"]
    # A fourth axis keeps the satellites further apart than the sphere is wide.
    places = np.column_stack([np.nan_to_num(sphere.vectors(lat, lon)), 10 * satellite])
    _, near = KDTree(places).query(places, range(2, _NEIGHBOURS + 2), distance_upper_bound=3)
    one, rank = np.nonzero(near < len(places))
    return one, near[one, rank]
