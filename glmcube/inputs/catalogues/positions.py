"""Latitude and longitude: signed, with a hemisphere, sexagesimal, or as a point geometry."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import Column, flags, floats, matches, option
from glmcube.formats.tables.headers import words_of
from glmcube.formats.tables.table import Table, column_option, refuse_suspects

_SIDES = {"lat": ("n(?:orth)?", "s(?:outh)?"), "lon": ("e(?:ast)?", "w(?:est)?")}
_WORDS = {"lat": "latitude", "lon": "longitude"}
_SYMBOLS = {"lat": ("y", "φ", "lat", "latitude"), "lon": ("x", "λ", "lon", "long", "longitude")}
_PART = r"\d+(?:[.,]\d+)?"
_SEXAGESIMAL = (
    rf"^(?P<sign>[+-]?)(?P<degrees>\d+) ?[°d: ] ?(?P<minutes>{_PART}) ?['′’m:]?"
    rf"(?: ?(?P<seconds>{_PART}) ?(?:[\"”]|['′’]{{2}})?)?$"
)
_NO_POSITION = (-999, -999.9, -999.99, -9999, -99999, 999, 9999, 99999)
_LATITUDE = re.compile(
    r"(geo|rec|[a-z])?lat(it\w*|[a-df-z]?|beg\w*|end|\d+)|coord\w*|northing|latl\w+"
)
_IN_THE_SKY = re.compile(
    r"(?i)radiant|galac|helio|(^|[\W_])(ecl|sun|sol|(el(at|ng|on)|ra|dec?|az|beta)([\W_]|$))"
)
# What the unit of an angle may hold besides a hemisphere and radians.
_IN_A_UNIT = re.compile(
    r"d|dd|dms|degs?|degr[eé]e?s?|grad(os?|i)?|graus|de[cz](imal\w*)?|wgs\d*|epsg|geodetic"
    r"|geographic|signed|in|to|positive|negative|\d+"
)
# With a hemisphere or a degree sign, or as a pair in one cell.
_WRITTEN = r"^([\d.,]+ ?[NS]|[NS] ?[\d.,]+)($|\W)|^[+-]?[\d.,]+ ?°[^CF]|-?\d\.\d+[,; ]+-?\d+\.\d"
_OTHER_QUANTITY = re.compile(
    r"(?i)dur|energ|mag|bright|speed|vel|alt|height|mass|score|conf|frac|hour|solar|\b(km|kt|s)\b"
)


def read_positions(
    table: Table, chosen: Collection[str], unit: str | None, positive: str | None
) -> tuple[np.ndarray, np.ndarray, dict[str, Column]]:
    """Latitude and longitude in degrees, NaN where unknown, and the columns that gave them."""
    if unit not in (None, "deg", "rad") or not re.fullmatch("(?i)[NS]?[EW]?", positive or ""):
        remedy = 'Give position_unit as "deg" or "rad", and positive as "NE", "SW" or the like.'
        raise InputError(remedy)
    degrees = partial(_degrees, unit=unit, positive=positive)
    for axis in _SIDES:
        sides = {"side": table.candidates[f"{axis}_side"][0]} if f"{axis}_side" in table else {}
        table.meanings[axis] = partial(degrees, parts=sides, axis=axis)
    if "lat" in table or "lon" in table:
        for have, lack in (("lat", "lon"), ("lon", "lat")):
            if lack not in table:
                raise InputError(
                    f"{table.name}: {table[have].header!r} is the {_WORDS[have]}, but there is no "
                    f"{_WORDS[lack]} among {table.listing()}. Name it with "
                    f"{column_option(lack, 'HEADER')}."
                )
        used = {axis: table[axis] for axis in _SIDES}
    elif "geometry" in table:
        return *_from_geometry(table), {"lat": table["geometry"], "lon": table["geometry"]}
    elif "x" in table and "y" in table:
        used = {"lat": table["y"], "lon": table["x"]}
    else:
        if "lat" not in chosen and table.candidates:
            _require_no_other_positions(table)
        return np.full(table.rows, np.nan), np.full(table.rows, np.nan), {}
    parts = {axis: _parts(table, used[axis], axis, chosen) for axis in _SIDES}
    lat, lon = (degrees(used[axis], parts[axis], axis) for axis in _SIDES)
    used |= {f"{axis}_{part}": column for axis in _SIDES for part, column in parts[axis].items()}
    return *_checked(lat, lon, used["lat"], used["lon"]), used


def _parts(table: Table, degrees: Column, axis: str, chosen: Collection[str]) -> dict[str, Column]:
    """The columns of minutes, seconds and hemisphere: those with such roles, or the next ones."""
    parts, following = {}, table.columns[table.columns.index(degrees) + 1 :]
    for part in ("minutes", "seconds", "side"):
        if f"{axis}_{part}" in table:
            parts[part] = table[f"{axis}_{part}"]
        elif f"{axis}_{part}" not in chosen and following:
            column = following[0]
            if part == "side":
                sides = f"(?i)^({'|'.join(_SIDES[axis])})$"
                fits = column.is_text and column.holds_only(sides)
            else:
                name = rf"({axis}[a-z]*?)?({part[0]}|{part[:3]}s?|{part[:-1]}s?|arc{part[:3]})"
                fits = bool(re.fullmatch(name, column.key))
                fits &= part == "minutes" or "minutes" in parts
                # Beside degrees with a fraction, lat_min is rather the edge of a box.
                fits = fits and not degrees.holds(r"[.,]0*[1-9]|\d\D+\d+\D")
            parts |= {part: column} if fits else {}
        following = following[1:] if parts.get(part) in following[:1] else following
    return parts


def _require_no_other_positions(table: Table) -> None:
    """Positions under unknown names must not pass for no positions."""
    used = [column for columns in table.candidates.values() for column in columns]
    others = [c for c in table.columns if c not in used and not _IN_THE_SKY.search(c.header)]
    suspects = [c for c in others if any(map(_LATITUDE.fullmatch, words_of(c.header)))]
    suspects = suspects or [c for c in others if c.is_text and c.holds(_WRITTEN)]
    if not suspects and len(angles := [c for c in others if _could_be_degrees(c)]) > 1:
        suspects = angles
    if headers := [c.header for c in suspects if "sigma" not in c.header]:
        refuse_suspects(table, headers[:6], "lat", "the position")


def _could_be_degrees(column: Column) -> bool:
    if _OTHER_QUANTITY.search(column.header) or not (column.is_text or column.is_numeric):
        return False
    cells = column.text.drop_null()[:1000]
    small = matches(cells, r"^[+−-]?[0-3]?\d?\d([.,]\d+)?$")
    return 2 * small.sum() >= len(cells) and bool(matches(cells, r"^[−-]|[.,]0*[1-9]")[small].any())


def _checked(
    lat: np.ndarray, lon: np.ndarray, lats: Column, lons: Column
) -> tuple[np.ndarray, np.ndarray]:
    remedy = "Correct it; are latitude and longitude swapped?"
    lats.refuse(np.abs(lat) > 90, f"is not a latitude from -90 to 90. {remedy}")
    lons.refuse(np.abs(lon) > 360, "is not a longitude from -360 to 360. Correct it.")
    outside = (lon < -180) | (lon >= 180)
    # Rounded, so that 231.2 gives the very number that -128.8 does.
    wrapped = np.round((lon[outside] + 180) % 360 - 180, 12)
    lon[outside] = np.where(wrapped == 180, -180, wrapped)
    return lat + 0.0, lon + 0.0  # no negative zero


def _stated(column: Column, axis: str, unit: str | None, positive: str | None) -> tuple[bool, bool]:
    """Whether the numbers are radians, and whether south or west is positive. Options come first.

    Every word of the column's unit is understood, or else refused.
    """
    label, signs, radians = column.unit.casefold().replace("−", "-"), set(), False
    for word in (k for k in re.findall(r"[^\W_]+", label) if k not in _SYMBOLS[axis]):
        side = [k for k, form in enumerate(_SIDES[axis]) if re.fullmatch(f"(deg)?{form}", word)]
        if side:
            negated = rf"(-|negative|neg) ?{word}\b|\b{word} ?(negative|neg|-)(?!\w)"
            signs.add(bool(side[0]) != bool(re.search(negated, label)))
        elif word in ("rad", "radian", "radians"):
            radians = True
        elif not (_IN_A_UNIT.fullmatch(word) or unit or positive):
            hint = "O is west in Spanish, and east in German. " if word == "o" else ""
            ways = f"{option('position_unit', 'deg')} and {option('positive', '…')}"
            sides = "NE if north and east are positive, NW if north and west are, or SE or SW"
            column.refuse_word(word, f"{hint}Say what the numbers are with {ways}: {sides}.")
    # A header that names both hemispheres, as N/S does, leaves the sign to the cells.
    flipped = signs == {True} if not positive else _SIDES[axis][1][0] in positive.lower()
    return radians if unit is None else unit == "rad", flipped


def _degrees(
    column: Column, parts: Mapping[str, Column], axis: str, unit: str | None, positive: str | None
) -> np.ndarray:
    degrees, has_side = _signed(column, axis)
    degrees[np.isin(degrees, _NO_POSITION)] = np.nan
    stated_outright = positive is not None
    radians, is_flipped = _stated(column, axis, unit, positive)
    sides, (positive, negative) = parts.get("side"), _SIDES[axis]
    if radians:
        degrees = np.degrees(degrees)
    for part, size in (("minutes", 60), ("seconds", 3600)):
        if part in parts:
            values = parts[part].numbers(small=True)
            wrong = (abs(values) >= 60) | ((values < 0) & (degrees > 0))
            parts[part].refuse(wrong, f"is not 0 to 60 {part}. Correct it.")
            # Under one degree, the sign is that of −0, or else of the minutes.
            south = np.signbit(degrees) | (values < 0)
            degrees = degrees + np.where(south, -1, 1) * abs(values) / size
    if sides is not None:
        flipped = matches(sides.text, f"(?i)^{negative}$")
        wrong = ~np.isnan(degrees) & ~flipped & ~matches(sides.text, f"(?i)^{positive}$")
        sides.refuse(wrong, f"is not {positive[0].upper()} or {negative[0].upper()}. Correct it.")
        problem = f"is negative, against the hemisphere in {sides.header!r}"
        column.refuse((degrees < 0) & ~flipped, f"{problem}. Correct one of them.")
        return np.where(flipped, -np.abs(degrees), degrees)
    if is_flipped:
        wrong = (degrees < 0) & ~has_side & (not stated_outright)
        problem = f"is negative under the unit {column.unit!r}, so its hemisphere is unclear"
        column.refuse(wrong, f"{problem}. Remove the unit if north and east are positive.")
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
    swapped = matches(text, rf"(?i)^({other}) ?\d|[\d°'\" ]({other})$")
    column.refuse(swapped, f"is not a {_WORDS[axis]}. Are latitude and longitude swapped?")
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
    fields = (pc.struct_field(parts, name).fill_null("") for name in ("minutes", "seconds"))
    minutes, seconds = (column.parse(pc.utf8_lpad(cells, 1, "0"), small=True) for cells in fields)
    column.refuse(np.fmax(minutes, seconds) >= 60, "has 60 or more minutes or seconds. Correct it.")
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
    wrong = flags(cells.is_valid()) & (shapely.get_type_id(points) != shapely.GeometryType.POINT)
    remedy = "Write POINT (longitude latitude), or give each of the two a column."
    column.refuse(wrong, f"is not a point. {remedy}")
    points[shapely.is_empty(points)] = None
    lon, lat = shapely.get_x(points), shapely.get_y(points)
    if table.crs is not None:
        try:
            to_degrees = pyproj.Transformer.from_crs(table.crs, "EPSG:4326", always_xy=True)
        except (pyproj.exceptions.ProjError, UnicodeError):
            problem = f"unknown coordinate system {str(table.crs)[:60]!r}"
            raise InputError(f"{table.name}: {problem}. Save the points in EPSG:4326.") from None
        known = ~np.isnan(lon + lat)
        lon[known], lat[known] = to_degrees.transform(lon[known].tolist(), lat[known].tolist())
    return _checked(lat, lon, column, column)
