"""A fit's own maps, which its posterior holds as the values of its polygons."""

from collections.abc import Collection

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from glmcube.cube.record import Record
from glmcube.cube.variables import VARIABLES, polygon_variables
from glmcube.geometry import sphere
from glmcube.models.rows import Rows
from glmcube.prediction.cells import NOTABLE

# Two maps are taken to be in other units if their means at the same places differ by this factor.
_MOST_RATIO = 1.5
# Fewer polygons, or a fringe of the fitted view, can differ so much from their neighbours by
# chance.
_FEW = 10


def with_maps(
    cells: xr.Dataset,
    other: Record,
    fitted: Rows,
    fit: Record,
    used: Collection[str],
    notes: list[str],
) -> xr.Dataset:
    """The cells with each map that they lack from the fit. Those that are `used` get notes."""
    names = [name for name in polygon_variables(fitted.cells) if name not in VARIABLES]
    if not names:
        return cells
    nearest, is_near = _nearest(cells, other, fitted, fit)
    exposure = cells["exposure"].sum("source_period").values
    shared, unknown = is_near & (exposure > 0), np.average(~is_near, weights=exposure)
    for name in names:
        old = fitted.values_of(name)
        is_number, values = old.dtype.kind == "f", old[nearest]
        if name not in cells:
            filled = np.where(is_near, values, np.nanmean(old)) if is_number else values
            cells = cells.assign({name: (("satellite", "polygon"), filled)})
            if name in used and unknown > NOTABLE:
                notes.append(
                    f"The fit has no value of {name} over {unknown:.0%} of this view, where its "
                    "mean stands in. To use the map itself, give a cube that has it."
                )
        elif name in used and is_number and shared.sum() >= _FEW and unknown < 0.5:
            own = np.broadcast_to(cells[name].values, shared.shape)
            ratio = abs(own[shared]).mean() / max(abs(values[shared]).mean(), 1e-300)
            if not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
                notes.append(
                    f"The cube's {name} is {ratio:.2g} times the fit's at the same places. If it "
                    "is in other units, this prediction is wrong: give the fit's own map, or no "
                    "cube."
                )
    return cells


def _nearest(
    cells: xr.Dataset, other: Record, fitted: Rows, fit: Record
) -> tuple[np.ndarray, np.ndarray]:
    """Satellite × polygon: the nearest fitted row, and whether that is a neighbour.

    A polygon of the satellite at the same longitude goes before one of another.
    """
    old = sphere.vectors(fitted.values_of("lat"), fitted.values_of("lon"))
    new = np.nan_to_num(sphere.vectors(cells["lat"].values.ravel(), cells["lon"].values.ravel()))
    distinct = np.unique(old, axis=0)
    spacing = min(np.quantile(KDTree(distinct).query(distinct, [2])[0], 0.75, method="lower"), 1.0)

    def with_nadir(places: np.ndarray, labels: np.ndarray, record: Record) -> np.ndarray:
        nadir = {label: sensor.longitude for label, sensor in record.sensors.items()}
        # 60° between two satellites count as much as one polygon between two places.
        apart = np.nan_to_num([nadir.get(label, 0.0) for label in labels]) / 60 * spacing
        return np.column_stack([places, apart])

    labels = cells["satellite"].values.repeat(cells.sizes["polygon"])
    tree = KDTree(with_nadir(old, fitted.values_of("satellite"), fit))
    nearest = tree.query(with_nadir(new, labels, other))[1]
    is_near = np.linalg.norm(new - old[nearest], axis=1) < 1.5 * spacing
    return nearest.reshape(cells["lat"].shape), is_near.reshape(cells["lat"].shape)
