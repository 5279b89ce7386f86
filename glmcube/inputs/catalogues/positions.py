"""Latitude and longitude: signed, with a hemisphere, sexagesimal, or as a point geometry."""

import re
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import Column, flags, floats, matches
from glmcube.formats.tables.headers import words_of
from glmcube.formats.tables.table import Table, column_option

_SIDES = {"lat": ("n(?:orth)?", "s(?:outh)?"), "lon": ("e(?:ast)?", "w(?:est)?")}
_WORDS = {"lat": "latitude", "lon": "longitude"}
_PART = r"\d+(?:[.,]\d+)?"
_SEXAGESIMAL = (
    rf"^(?P<sign>[+-]?)(?P<degrees>\d+) ?[°d: ] ?(?P<minutes>{_PART}) ?['′’m:]?"
    rf"(?: ?(?P<seconds>{_PART}) ?(?:[\"”]|['′’]{{2}})?)?$"
)
_NO_POSITION = (-999, -999.9, -999.99, -9999, -99999, 999, 9999, 99999)
_LATITUDE = re.compile(r"(geo|[a-z])?lat(it\w*|[a-df-z]?|beg\w*|end|\d+)|coord\w*|northing|latl\w+")
# With a hemisphere or a degree sign, or as a pair in one cell.
_WRITTEN = r"^([\d.,]+ ?[NS]|[NS] ?[\d.,]+)($|\W)|^[+-]?[\d.,]+ ?°[^CF]|-?\d\.\d+[,; ]+-?\d+\.\d"
_OTHER_QUANTITY = re.compile(
    r"(?i)dur|energ|mag|bright|speed|vel|alt|height|mass|score|conf|frac|hour|solar|\b(km|kt|s)\b"
)


def read_positions(
    table: Table, *, optional: bool
) -> tuple[np.ndarray, np.ndarray, dict[str, Column]]:
    """Latitude and longitude in degrees, NaN where unknown, and the columns that gave them."""
    for axis in _SIDES:
        sides = table.candidates.get(f"{axis}_side", [None])[0]
        table.meanings[axis] = partial(_degrees, sides=sides, axis=axis)
    if "lat" in table or "lon" in table:
        for have, lack in (("lat", "lon"), ("lon", "lat")):
            if lack not in table:
                raise InputError(
                    f"{table.name}: {table[have].header!r} is the {_WORDS[have]}, but there is no "
                    f"{_WORDS[lack]} among {table.listing()}. Name it with "
                    f"{column_option(lack, 'HEADER')}."
                )
        roles = ("lat", "lat_side", "lon", "lon_side")
        used = {role: table[role] for role in roles if role in table}
    elif "geometry" in table:
        return *_from_geometry(table), {"lat": table["geometry"], "lon": table["geometry"]}
    elif "x" in table and "y" in table:
        used = {"lat": table["y"], "lon": table["x"]}
    else:
        if not optional:
            _require_no_other_positions(table)
        return np.full(table.rows, np.nan), np.full(table.rows, np.nan), {}
    lat, lon = (_degrees(used[axis], used.get(f"{axis}_side"), axis) for axis in ("lat", "lon"))
    return *_checked(lat, lon, used["lat"], used["lon"]), used


def _require_no_other_positions(table: Table) -> None:
    """Positions under unknown names must not pass for no positions."""
    used = [column for columns in table.candidates.values() for column in columns]
    others = [column for column in table.columns if column not in used]
    suspects = [c for c in others if any(map(_LATITUDE.fullmatch, words_of(c.header)))]
    suspects = suspects or [c for c in others if c.is_text and c.holds(_WRITTEN)]
    if not suspects and len(angles := [c for c in others if _could_be_degrees(c)]) > 1:
        suspects = angles
    if headers := [c.header for c in suspects if "sigma" not in c.header]:
        raise InputError(
            f"{table.name}: no column has a usual name for the position, but "
            f"{' or '.join(map(repr, headers[:6]))} may hold it. If so, name a column for each of "
            f"lat and lon, as in {column_option('lat', headers[0])}; if not, say "
            f"{column_option('lat', '')}."
        )


def _could_be_degrees(column: Column) -> bool:
    if _OTHER_QUANTITY.search(column.header) or not (column.is_text or column.is_numeric):
        return False
    cells = column.text.drop_null()[:1000]
    small = matches(cells, r"^[+−-]?[0-3]?\d?\d([.,]\d+)?$")
    return 2 * small.sum() >= len(cells) and bool(matches(cells, r"^[−-]|[.,]0*[1-9]")[small].any())


def _checked(
    lat: np.ndarray, lon: np.ndarray, lats: Column, lons: Column
) -> tuple[np.ndarray, np.ndarray]:
    lats.refuse(
        np.abs(lat) > 90,
        "is not a latitude from -90 to 90. Correct it; are latitude and longitude swapped?",
    )
    lons.refuse(np.abs(lon) > 360, "is not a longitude from -360 to 360. Correct it.")
    outside = (lon < -180) | (lon >= 180)
    # Rounded, so that 231.2 gives the very number that -128.8 does.
    wrapped = np.round((lon[outside] + 180) % 360 - 180, 12)
    lon[outside] = np.where(wrapped == 180, -180, wrapped)
    return lat + 0.0, lon + 0.0  # no negative zero


def _degrees(column: Column, sides: Column | None, axis: str) -> np.ndarray:
    degrees, has_side = _signed(column, axis)
    degrees[np.isin(degrees, _NO_POSITION)] = np.nan
    positive, negative = _SIDES[axis]
    if re.search(r"(?i)\brad", column.unit):
        degrees = np.degrees(degrees)
    if sides is not None:
        known = ~np.isnan(degrees)
        flipped = matches(sides.text, f"(?i)^{negative}$")
        sides.refuse(
            known & ~flipped & ~matches(sides.text, f"(?i)^{positive}$"),
            f"is not {positive[0].upper()} or {negative[0].upper()}. Correct it.",
        )
        column.refuse(
            (degrees < 0) & ~flipped,
            f"is negative, against the hemisphere in {sides.header!r}. Correct one of them.",
        )
        return np.where(flipped, -np.abs(degrees), degrees)
    if re.fullmatch(
        rf"(?i)(°|deg(rees?)?)?[ _]*(positive |\+)?{negative}( positive| deg)?", column.unit
    ):
        column.refuse(
            (degrees < 0) & ~has_side,
            f"is negative under the unit {column.unit!r}, so its hemisphere is unclear. Remove the "
            "unit if north and east are positive.",
        )
        return np.where(has_side, degrees, -degrees)
    return degrees


def _signed(column: Column, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """The degrees in each cell, and whether the cell named its hemisphere."""
    plain = np.zeros(len(column.cells), bool)
    if column.is_numeric:
        return column.numbers(), plain
    with suppress(pa.ArrowInvalid):
        return floats(column.plain_text()), plain
    text = pc.replace_substring_regex(column.text, r"(\dm ?[\d.]+)s", r'\1"')
    other = "|".join(_SIDES["lon" if axis == "lat" else "lat"])
    column.refuse(
        matches(text, rf"(?i)^({other}) ?\d|[\d°'\" ]({other})$"),
        f"is not a {_WORDS[axis]}. Are latitude and longitude swapped?",
    )
    either = "|".join(_SIDES[axis])
    side = rf"(?i)^(?:{either}) ?([\d.+−-].*)$|^(.*[\d°'′’\"”. ])(?:{either})$"
    has_side = matches(text, side)
    flipped = has_side & matches(text, rf"(?i)(^|[^a-z]){_SIDES[axis][1]}($|[^a-z])")
    text = pc.replace_substring_regex(text, side, r"\1\2")
    text = pc.replace_substring_regex(text, r"(?i) ?deg(rees?|s)?\.?", "°")
    text = pc.utf8_rtrim(pc.replace_substring(text, "−", "-"), "° ")
    degrees = _sexagesimal(column, text)
    column.refuse(has_side & (degrees < 0), "has both a minus sign and a hemisphere. Keep one.")
    return np.where(flipped, -degrees, degrees), has_side


def _sexagesimal(column: Column, text: pa.Array) -> np.ndarray:
    parts = pc.extract_regex(text, _SEXAGESIMAL)
    whole = column.parse(pc.coalesce(pc.struct_field(parts, "degrees"), text), small=True)
    if parts.null_count == len(parts):
        return whole
    minutes, seconds = (
        column.parse(pc.utf8_lpad(pc.struct_field(parts, name).fill_null(""), 1, "0"), small=True)
        for name in ("minutes", "seconds")
    )
    column.refuse(
        (minutes >= 60) | (seconds >= 60), "has 60 or more minutes or seconds. Correct it."
    )
    sign = np.where(flags(pc.equal(pc.struct_field(parts, "sign"), "-")), -1, 1)
    return sign * (whole + minutes / 60 + seconds / 3600)


def _from_geometry(table: Table) -> tuple[np.ndarray, np.ndarray]:
    import pyproj
    import shapely

    column = table["geometry"]
    binary = pa.types.is_binary(column.cells.type) or pa.types.is_large_binary(column.cells.type)
    cells = column.cells if binary else column.text
    read = shapely.from_wkb if binary else shapely.from_wkt
    points = read(cells.to_numpy(zero_copy_only=False), on_invalid="ignore")
    column.refuse(
        flags(cells.is_valid()) & (shapely.get_type_id(points) != shapely.GeometryType.POINT),
        "is not a point. Write POINT (longitude latitude), or give each of the two a column.",
    )
    points[shapely.is_empty(points)] = None
    lon, lat = shapely.get_x(points), shapely.get_y(points)
    if table.crs is not None:
        try:
            to_degrees = pyproj.Transformer.from_crs(table.crs, "EPSG:4326", always_xy=True)
        except (pyproj.exceptions.ProjError, UnicodeError):
            raise InputError(
                f"{table.name}: unknown coordinate system {str(table.crs)[:60]!r}. "
                "Save the points in EPSG:4326."
            ) from None
        known = ~np.isnan(lon + lat)
        lon[known], lat[known] = to_degrees.transform(lon[known].tolist(), lat[known].tolist())
    return _checked(lat, lon, column, column)
