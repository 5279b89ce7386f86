"""Polygons in longitude and latitude, as GeoJSON (RFC 7946) and GeoParquet 1.1."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
import xarray as xr

from glmcube.cube.outlines import plane_polygons
from glmcube.geometry import projections

# Edges are straight in the equal-area plane and curve in degrees: follow them in these steps.
_STEP_KM = 50


def ground_polygons(cube: xr.Dataset, satellite: str, seed: int) -> np.ndarray:
    """A slice's polygons in degrees, anticlockwise, and cut in two at the date line."""
    nadir = cube.attrs["satellites"][satellite]["longitude"]

    def unwrapped(xy: np.ndarray) -> np.ndarray:
        if nadir is None:
            # The whole globe's plane is a cylinder, whose edge at 180° E must not wrap to 180° W.
            right, top = projections.to_plane(90.0, 180.0, np.nan)
            lat = projections.from_plane(0.0, np.clip(xy[:, 1], -top, top), np.nan)[0]
            return np.column_stack([np.clip(180 * xy[:, 0] / right, -180, 180), lat])
        lat, east = projections.from_plane(xy[:, 0], xy[:, 1], 0.0)
        return np.column_stack([nadir + east, lat])

    plane = shapely.segmentize(plane_polygons(cube, satellite, seed), _STEP_KM)
    shapes = shapely.transform(plane, unwrapped)
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero((west < -180) | (east > 180) | ~shapely.is_valid(shapes)):
        whole, parts = shapely.make_valid(shapes[row]), []
        for turn in (-360, 0, 360):
            moved = shapely.transform(whole, lambda xy, turn=turn: xy + np.array([turn, 0]))
            pieces = shapely.get_parts(shapely.intersection(moved, shapely.box(-180, -90, 180, 90)))
            parts += [piece for piece in shapely.get_parts(pieces) if piece.area > 0]
        shapes[row] = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return shapely.orient_polygons(shapes)


def geojson_bytes(table: pd.DataFrame, shapes: np.ndarray, about: Mapping[str, Any]) -> bytes:
    """A feature for each row. `about` is the foreign member `glmcube`, and NaN is null."""
    rows = table.astype(object).where(table.notna() & ~table.isin([np.inf, -np.inf]), None)
    features = [
        f'{{"type":"Feature","geometry":{shape},"properties":{json.dumps(row)}}}'
        for shape, row in zip(shapely.to_geojson(shapes), rows.to_dict("records"), strict=True)
    ]
    head = f'{{"type":"FeatureCollection","glmcube":{json.dumps(about)},"features":[\n'
    return (head + ",\n".join(features) + "\n]}\n").encode()


def parquet_bytes(
    table: pd.DataFrame, shapes: np.ndarray | None, about: Mapping[str, Any]
) -> bytes:
    """Parquet, or with shapes GeoParquet, whose default CRS is longitude and latitude on WGS84."""
    arrow, metadata = pa.Table.from_pandas(table, preserve_index=False), {"glmcube": about}
    if shapes is not None:
        arrow = arrow.append_column("geometry", pa.array(shapely.to_wkb(shapes), pa.binary()))
        column = {
            "encoding": "WKB",
            "geometry_types": sorted({shape.geom_type for shape in shapes}),
            "orientation": "counterclockwise",
        }
        geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
        metadata["geo"] = geo
    content = io.BytesIO()
    stamped = arrow.replace_schema_metadata({k: json.dumps(v) for k, v in metadata.items()})
    pq.write_table(stamped, content)
    return content.getvalue()
