"""Every fit's check of itself: whether the counts scatter about it as its own predictions do.

Two statistics of the polygons' Pearson residuals are worked out for the real counts and for counts
drawn from the fit (Gelman, Meng and Stern 1996). Their mean square shows misfit at any scale. The
correlation of neighbours shows a regional one, also where counts are too few for the first.
"""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from glmcube.geometry import sphere
from glmcube.models.assembly import Assembly
from glmcube.models.model import Values, in_batches
from glmcube.posterior.variables import declared

_DRAWS, _NEIGHBOURS = 100, 6


def scatter(assembly: Assembly, values: Values) -> xr.Dataset:
    """The variables `scatter`, `scatter_expected` and `scatter_sd` of the diagnostics."""
    model, rng = assembly.model, np.random.default_rng(0)
    cells = assembly.cells["count"].isel(source_period=0, drop=True)
    numbers = cells.copy(data=np.arange(cells.size).reshape(cells.shape))
    # The rows of one polygon follow each other.
    polygon, first_row = np.unique(assembly.rows.values_of(numbers), return_index=True)
    one, other = _neighbours(assembly.cells, polygon)

    def of_polygons(counts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.einsum("...p->...", counts), first_row, axis=-1)

    batches = []
    for intensity in in_batches(model, values, _DRAWS):
        mu, family, scalars = intensity.expected().clip(1e-12), model.family, intensity.scalars
        mean, variance = (
            of_polygons(family.mean(mu, scalars)),
            of_polygons(family.variance(mu, scalars)),
        )
        counts = np.broadcast_arrays(
            of_polygons(model.count), of_polygons(family.draw(mu, scalars, rng))
        )
        residual = (np.array(counts) - mean) / np.sqrt(variance)
        square = np.mean(residual**2, axis=2)
        product = np.sum(residual[..., one] * residual[..., other], axis=2) / max(len(one), 1)
        batches.append(np.stack([square, product / square], axis=2))
    real, drawn = np.concatenate(batches, axis=1)
    results = {
        "scatter": np.median(real, axis=0),
        "scatter_expected": np.median(drawn, axis=0),
        "scatter_sd": np.std(real - drawn, axis=0),
    }
    return xr.Dataset(
        {name: declared(name, each) for name, each in results.items()},
        {"statistic": ["chi_square", "neighbours"]},
    )


def _neighbours(cells: xr.Dataset, polygon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of places in `polygon`. Each is of one satellite, since two can list one bolide."""
    if "lon" not in cells:
        return polygon[:0], polygon[:0]
    lat, lon = (
        cells[k].transpose("satellite", "polygon").values.ravel()[polygon] for k in ("lat", "lon")
    )
    satellite = polygon // cells.sizes["polygon"]
    # A fourth axis keeps the satellites further apart than the sphere is wide.
    places = np.column_stack([np.nan_to_num(sphere.vectors(lat, lon)), 10 * satellite])
    _, near = KDTree(places).query(places, range(2, _NEIGHBOURS + 2), distance_upper_bound=3)
    one, rank = np.nonzero(near < len(places))
    return one, near[one, rank]
