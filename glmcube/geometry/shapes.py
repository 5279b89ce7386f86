"""Areas on the ground, from GeoJSON (RFC 7946, or that of 2008) or anything that can give it."""

import os
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely

from glmcube.base.errors import InputError, warn_of
from glmcube.formats.decoding import read_json
from glmcube.geometry.projections import enclosed, repeated

_REMEDY = "Give GeoJSON polygons in degrees of longitude and latitude, or state their crs."
# An edge of more than the first, in degrees of longitude, may be meant to cross the date line.
# One of more than the second probably is, and one of more than the third is a whole parallel.
_HALF_WAY, _MOST_OF_THE_WAY, _ALL_THE_WAY = 180, 270, 359.9
# Edges are straight in the system that they are written in. They are followed in these steps.
_STEP_METRES, _STEP_DEGREES = 20_000, 45
_transformer = lru_cache(4)(pyproj.Transformer.from_crs)


def read_shape(given: Any, name: str) -> shapely.Geometry:
    """The union of the polygons of a GeoJSON file, a dict, or an object with `__geo_interface__`.

    It is in degrees, and is repeated from −540° to 540° of longitude, so that any view finds it in
    one piece. Heights, points, lines and null geometries add nothing. Messages begin with `name`.
    """
    value = read_json(given) if isinstance(given, str | os.PathLike) else given
    areas, planar = [], isinstance(given, shapely.Geometry)
    for place, polygons, crs in _polygons(value, name, None):
        try:
            system = pyproj.CRS(crs or "EPSG:4326")
            for rings in filter(len, polygons):
                shell, *holes = (_area(ring, system, place, planar) for ring in rings)
                areas.append(shell ^ shapely.union_all(holes))
        except pyproj.exceptions.ProjError:
            raise InputError(f"{place}: unknown crs {str(crs)[:60]}. {_REMEDY}") from None
        except InputError:
            raise
        except (TypeError, ValueError, LookupError, OverflowError):
            raise InputError(f"{place}: its coordinates do not form rings. {_REMEDY}") from None
    if not (shape := shapely.union_all(areas)).area:
        raise InputError(f"{name}: it has no area. {_REMEDY}")
    return shapely.union_all(repeated(shape, 1))


def _polygons(value: Any, place: str, crs: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each geometry's place, its polygons as lists of rings, and the system that holds for it."""
    crs, value = getattr(value, "crs", crs), getattr(value, "__geo_interface__", value)
    match value:
        case {"crs": {"properties": {"name": stated} | {"code": stated}} | stated}:
            crs = stated or crs
    match value:
        case {"features": [*members]} | {"geometries": [*members]} | [*members]:
            for number, member in enumerate(members, 1):
                yield from _polygons(member, f"{place}, item {number}", crs)
        case {"geometry": geometry}:
            yield from _polygons(geometry, place, crs)
        case {"type": "Polygon" | "MultiPolygon" as kind, "coordinates": coordinates}:
            yield place, [coordinates] if kind == "Polygon" else coordinates, crs
        case None | {"type": "Point" | "MultiPoint" | "LineString" | "MultiLineString"}:
            pass
        case _:
            raise InputError(f"{place}: {str(value)[:60]!r} is not a polygon. {_REMEDY}")


def _area(positions: Any, system: pyproj.CRS, place: str, planar: bool) -> shapely.Geometry:
    """What one ring encloses, whichever way it runs."""

    def in_degrees(xy: np.ndarray) -> np.ndarray:
        # Rounding takes back what arithmetic has pushed over a pole or the date line.
        degrees = np.round(_transformer(system, "EPSG:4326", always_xy=True).transform(*xy.T), 9)
        # Longitudes run from −360 to 540. A cylinder would wrap any number of metres round.
        known = (abs(degrees.T - [90, 0]) <= [450, 90]).all(axis=1) & (abs(xy) < 1e9).all(axis=1)
        if not known.all():
            raise InputError(f"{place}: {xy[~known][0].tolist()} is not on the Earth. {_REMEDY}")
        return degrees

    xy = np.array([(x, y) for x, y, *_ in [*positions, positions[0]]], float)
    corners, unit = in_degrees(xy), system.axis_info[0].unit_conversion_factor
    step = _STEP_METRES / unit if system.is_projected else _STEP_DEGREES
    ring = shapely.LinearRing(xy)
    drawn = in_degrees(shapely.get_coordinates(ring.segmentize(max(step, ring.length / 1e5))))
    # A map that is not cut at the date line can draw an edge across it, and leaves no doubt.
    uncut = abs(np.diff(drawn[0])).max() > _HALF_WAY
    return enclosed(*(drawn if uncut or not _crosses(corners, place, planar) else corners))


def _crosses(corners: np.ndarray, place: str, planar: bool) -> bool:
    """Whether a ring's longest edges go the short way, where the longitudes start again.

    The standard says that they never do, and that rings run anticlockwise. Files break both rules,
    so only a clockwise ring that would go most of the way round is taken to cross. Any other long
    edge warns, and so does each of Shapely's, which are `planar`.
    """
    (lon, lat), ring = corners, shapely.LinearRing(corners.T)
    spans, west_side = abs(np.diff(lon)), np.ptp(lat[lon == lon.min()]) > 0
    if spans.max() <= _HALF_WAY or not ring.is_simple:
        return spans.max() > _HALF_WAY
    if spans.max() > _ALL_THE_WAY and west_side:
        return False
    # A ring that crosses once goes round a pole, so it has no winding here, and no side.
    once, narrow = (spans > _HALF_WAY).sum() % 2, spans.max() > _MOST_OF_THE_WAY
    crosses = narrow and not (west_side if once else ring.is_ccw)
    doubt = (
        f"{place}: an edge spans {spans.max():g}° of longitude. If it crosses the date line, let "
        "the longitudes run on, as in 170 to 200. If it does not, add a corner halfway along it."
    )
    if planar or not crosses:
        warn_of([f"{doubt} It is taken to go the {'short' if crosses else 'long'} way round."])
    return crosses
