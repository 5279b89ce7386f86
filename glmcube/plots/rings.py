"""Thousands of HoloViews polygons, drawn in a fraction of a second.

HoloViews' own interface wraps every polygon in a Dataset for each question that a plot asks,
which takes ten seconds for one tessellation. This one answers those questions directly.
"""

from typing import Any

import holoviews as hv
import numpy as np
import shapely
from holoviews.core.data import Interface, MultiInterface

_NAME = "glmcube_rings"


class _Rings(MultiInterface):
    """Dicts of one closed ring each, with a single number for every value dimension."""

    @classmethod
    def init(cls, eltype: Any, data: Any, kdims: Any, vdims: Any) -> Any:
        if not isinstance(data, list) or not all(isinstance(row, dict) for row in data):
            raise ValueError("Rings are a list of dicts.")
        return data, {"kdims": kdims or eltype.kdims, "vdims": vdims or eltype.vdims}, {}

    @classmethod
    def validate(cls, dataset: Any, vdims: bool = True) -> None:
        """`polygons` makes them valid."""

    @classmethod
    def _column(cls, dataset: Any, dimension: Any) -> list[Any]:
        name = dataset.get_dimension(dimension, strict=True).name
        return [row[name] for row in dataset.data]

    @classmethod
    def range(cls, dataset: Any, dim: Any) -> tuple[float, float]:
        values = np.hstack([np.nan, *cls._column(dataset, dim)])
        return np.fmin.reduce(values), np.fmax.reduce(values)

    @classmethod
    def isscalar(cls, dataset: Any, dim: Any, per_geom: bool = False) -> bool:
        return (per_geom and dim in dataset.vdims) or super().isscalar(dataset, dim, per_geom)

    @classmethod
    def values(
        cls, dataset: Any, dimension: Any, expanded: bool = True, *more: Any, **options: Any
    ) -> Any:
        if expanded:
            return super().values(dataset, dimension, expanded, *more, **options)
        column = cls._column(dataset, dimension)
        return np.array(column) if dimension in dataset.vdims else np.fromiter(column, object)

    @classmethod
    def split(cls, dataset: Any, start: Any, end: Any, datatype: Any, **options: Any) -> Any:
        if datatype != "array" or options != {"dimensions": dataset.kdims}:
            return super().split(dataset, start, end, datatype, **options)
        x, y = (cls._column(dataset, dim)[start:end] for dim in dataset.kdims)
        return [np.column_stack(ring) for ring in zip(x, y, strict=True)]

    @classmethod
    def has_holes(cls, dataset: Any) -> bool:
        return False

    @classmethod
    def holes(cls, dataset: Any) -> list[Any]:
        return [[[]] for _ in dataset.data]


# Not `Interface.register`: a clone keeps its data only if `datatype` stays "multitabular".
Interface.interfaces[_NAME] = _Rings


def polygons(shapes: np.ndarray, **values: np.ndarray) -> hv.Polygons:
    """Shapely polygons, each with its values. A polygon in several parts has a row for each."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    rings = shapely.get_exterior_ring(parts)
    corners = shapely.get_coordinates(rings).astype(np.float32)
    pieces = np.split(corners, np.cumsum(shapely.get_num_coordinates(rings))[:-1])
    rows = [
        {"x": piece[:, 0], "y": piece[:, 1]} | {name: each[k] for name, each in values.items()}
        for piece, k in zip(pieces, owner, strict=True)
    ]
    return hv.Polygons(rows, vdims=list(values), datatype=[_NAME, "multitabular"])
