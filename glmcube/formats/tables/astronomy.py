"""The tables that Astropy reads: ECSV, FITS, VOTable, MRT, IPAC, its Parquet, and a `Table`."""

import io
import math
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import as_text
from glmcube.formats.tables.rows import Grid, require_few_rows, require_room

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.time import Time

# Each format, by what its first bytes hold.
_MARKS = {
    "FITS": rb"\ASIMPLE  =",
    "ECSV": rb"\A(\xef\xbb\xbf)?# %ECSV",
    "VOTable": rb"(?s)\A(\xef\xbb\xbf)?\s*(<.*)?<(\w+:)?VOTABLE\b",
    "MRT": rb"(?m)^Byte-by-byte Description of file",
    "IPAC": rb"(?im)^(\\.*\n\s*\|.*\|\s*$|\|.*\|\s*\n(\|[ -]*"
    rb"(char|int|long|double|float|real|date)[ -]*)+\|)",
}
_MJD_OF_JD_ZERO, _MJD_OF_1970, _MJD_OF_1972 = -2_400_000.5, 40_587, 41_317
_SCALES = {"ET": "TT", "TDT": "TT", "IAT": "TAI", "GMT": "UTC", "UT": "UTC", "UT1": "UTC"}
# Light takes up to eight minutes to reach any other place for which a time may be given.
_ON_EARTH = ("TOP", "GEO", "EMB", "LOC", "UNK")
_TIME_KEYWORDS = {"MJDREF", "MJDREFI", "JDREF", "JDREFI", "DATEREF", "TIMESYS"}
_OF_TIME = re.compile(r"(?i)time|date|jd|epoch|year|^t(_|$)|^met$")
# FITS's reference time is not for a column whose name says how it counts.
_COUNTS_ALONE = re.compile(r"(?i)jd|unix|epoch|stamp|gps|tai93|date|year|day")


def format_of(data: bytes) -> str | None:
    """Which of Astropy's formats this is, if any."""
    if data.startswith(b"PAR1"):
        return "Parquet" if b"table_meta_yaml" in data[-(2**20) :] else None
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, data[: 2**14])), None)


def is_table(source: object) -> bool:
    """Whether it is an Astropy table, without importing Astropy to ask."""
    return any(kind.__module__ == "astropy.table.table" for kind in type(source).__mro__)


def from_bytes(data: bytes, name: str, kind: str) -> Grid:
    """The one table of a file."""
    from astropy.table import Table

    try:
        # Its remarks are on units and on the standards' small print. Units are checked where used.
        with warnings.catch_warnings(action="ignore"):
            if kind in ("FITS", "VOTable"):
                table, notes = (_read_fits if kind == "FITS" else _read_votable)(data, name)
            elif kind == "Parquet":
                table, notes = Table.read(io.BytesIO(data), format="parquet"), {}
            else:
                lines = data.decode("utf-8-sig").splitlines()
                table, notes = Table.read(lines, format=f"ascii.{kind.lower()}", guess=False), {}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Astropy's readers have no common error
        reason = str(error).strip().split("\n")[0][:200]
        message = f"{name}: damaged {kind} file ({reason}). Write or copy it again."
        raise InputError(message) from None
    return from_table(table, name, kind, notes)


def _the_one(tables: list[Any], name: str) -> Any:
    if len(tables) != 1:
        raise InputError(f"{name} holds {len(tables)} tables. Save the wanted one by itself.")
    return tables[0]


def _read_fits(data: bytes, name: str) -> tuple["Table", dict[str, str]]:
    """The table, and by column all that the header says of its numbers, as a unit."""
    from astropy.io import fits
    from astropy.table import MaskedColumn, Table

    with fits.open(io.BytesIO(data)) as units:
        tables = [each for each in units if isinstance(each, fits.BinTableHDU | fits.TableHDU)]
        unit = _the_one(tables, name)
        require_few_rows(unit.header["NAXIS2"], name)
        require_room(unit.header["NAXIS1"] * unit.header["NAXIS2"], name)
        keywords, notes = dict(units[0].header) | dict(unit.header), {}
        stored, is_text = np.array(unit.data), isinstance(unit, fits.TableHDU)
        table = Table(unit.data) if is_text else Table.read(unit)
        for number, column in enumerate(unit.columns, 1):
            header, cells = column.name, stored[column.name]
            if not isinstance(table.columns.get(header), np.ndarray):
                continue  # a part of one of Astropy's own objects
            # A null is a value as it is stored. Astropy looks for it after scaling, as it writes
            # unsigned integers.
            if is_text:
                null = np.isin(np.char.strip(cells), [b"", str(column.null).strip().encode()])
                table[header] = MaskedColumn(table[header], mask=null, unit=column.unit)
            elif column.null is not None:
                unsigned = table[header].mask & (table[header].dtype.kind == "u")
                table[header].mask = unsigned | (cells == column.null)
            notes[header] = _fits_unit(table, header, number, keywords)
    return table, notes


def _fits_unit(table: "Table", header: str, number: int, keywords: dict[str, Any]) -> str:
    """A column's unit, such as "s since MJD 51910.0 TT" for a time (Rots et al. 2015).

    A keyword that is not applied stands in it by name, for the column's reader to refuse.
    """
    from astropy.time import Time
    from astropy.units import Unit
    from erfa import dat, jd2cal

    column, kind = table[header], keywords.get(f"TCTYP{number}", "").partition("(")[0].upper()
    unit = keywords.get(f"TCUNI{number}") or str(column.unit or "")
    neutral = {f"TCRVL{number}": 0, f"TCRPX{number}": 0, f"TCDLT{number}": 1}
    unread = [key for key, value in neutral.items() if keywords.get(key, value) != value]
    is_typed = kind.lower() in (*Time.SCALES, "gps", "time") or kind in _SCALES
    if not (is_typed or _OF_TIME.search(header)):
        return " ".join(unread)
    scale = kind if is_typed and kind != "TIME" else keywords.get("TIMESYS", "UTC")
    scale = scale.partition("(")[0].upper()
    scale = _SCALES.get(scale, scale)
    places = (keywords.get(key) for key in (f"TRPOS{number}", "TREFPOS", "TIMEREF"))
    unread += _elsewhere(next(filter(None, places), None))
    origin, usual = _fits_origin(keywords), keywords.get("TIMEUNIT", "s")
    offsets = [k for k in ("TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS") if keywords.get(k)]
    is_count = column.dtype.kind in "fiu" and (is_typed or not _COUNTS_ALONE.search(header))
    if is_count and origin is None and unit == "d" and (column < 1e6).any():
        origin = 0  # the standard's default, which for seconds would mean 1858
    if is_count and origin is not None:
        origin += sum(keywords[key] for key in offsets) * Unit(usual).to("d") if offsets else 0
        if scale == "UTC" and origin >= _MJD_OF_1972:  # the count includes leap seconds
            origin, scale = origin + dat(*jd2cal(-_MJD_OF_JD_ZERO, origin)) / 86_400, "TAI"
        unit = f"{unit or usual} since MJD {origin:.12f}"
    elif column.dtype.kind in "fiu":
        unread += offsets
    if is_count and column.shape[1:] == (2,):  # a whole number and a fraction
        if origin == _MJD_OF_JD_ZERO and unit[0] == "d" and scale.lower() in Time.SCALES:
            days = np.ma.masked_invalid(np.asarray(column)).T  # as Astropy writes a Time
            table[header] = Time(*days, format="jd", scale=scale.lower())
            return " ".join(unread)
        table[header] = column.sum(axis=1)
    table[header].unit = None
    table[header].meta = {"is_time": True} if is_typed and header.upper() != "TIME" else {}
    return " ".join([*unread, unit, "" if scale == "UTC" else scale])


def _fits_origin(keywords: dict[str, Any]) -> float | None:
    """The modified Julian date from which a file's times count, if it states one."""
    for key, zero in (("MJDREF", 0), ("JDREF", _MJD_OF_JD_ZERO)):
        if f"{key}I" in keywords:
            return keywords[f"{key}I"] + zero + keywords.get(f"{key}F", 0)
        if key in keywords:
            return keywords[key] + zero
    if "DATEREF" not in keywords:
        return None
    return _MJD_OF_1970 + pd.Timestamp(keywords["DATEREF"]).timestamp() / 86_400


def _elsewhere(place: str | None) -> list[str]:
    return [place] if place and not place.upper().startswith(_ON_EARTH) else []


def _read_votable(data: bytes, name: str) -> tuple["Table", dict[str, str]]:
    """The table, and by column what its TIMESYS says, as a unit."""
    from astropy.io import votable

    if re.search(rb"<!ENTITY|<!DOCTYPE[^>]*\[|<[\w:]*STREAM[^>]*\shref", data):
        raise InputError(
            f"{name}: this VOTable declares entities or points to data elsewhere, and neither is "
            "followed. Save it with its data inside."
        )
    # Astropy sets the room aside that the file declares, whatever it holds.
    rows = max(map(int, re.findall(rb"nrows\s*=\s*.\s*(\d+)", data)), default=0)
    rows = max(rows, len(re.findall(rb"<(?:\w+:)?TR\b", data)), 256)
    require_few_rows(rows, name)
    sizes = re.findall(rb"arraysize\s*=\s*.\s*([\dx]+)", data)
    require_room(8 * rows * sum(math.prod(map(int, re.findall(rb"\d+", k))) for k in sizes), name)
    document = votable.parse(io.BytesIO(data), verify="ignore")
    table, notes = _the_one(list(document.iter_tables()), name), {}
    systems = {system.ID: system for system in document.iter_timesys()}
    for field in (field for field in table.fields if field.ref in systems):
        system, unit, field.unit = systems[field.ref], str(field.unit or ""), None
        if (origin := system.timeorigin) is not None:
            julian = {"MJD-origin": -_MJD_OF_JD_ZERO, "JD-origin": 0}.get(origin, origin)
            unit = f"{unit or 'd'} since MJD {float(julian) + _MJD_OF_JD_ZERO:.12f}"
        scale = _SCALES.get(system.timescale, system.timescale or "")
        notes[field.name] = " ".join([*_elsewhere(system.refposition), unit, scale])
    return table.to_table(use_names_over_ids=True), notes


def from_table(
    table: "Table", name: str, kind: str = "Table", notes: dict[str, str] | None = None
) -> Grid:
    """Times become UTC, angles degrees, and a place its latitude, longitude and altitude."""
    from astropy import units
    from astropy.coordinates import EarthLocation
    from astropy.time import Time

    require_few_rows(len(table), name)
    grid = Grid([], [], {"format": kind})
    if not notes and table.meta.keys() & _TIME_KEYWORDS:  # as of a FITS file that Astropy read
        table = table.copy()
        plain = [name for name, each in table.columns.items() if isinstance(each, np.ndarray)]
        notes = {name: _fits_unit(table, name, 0, dict(table.meta)) for name in plain}

    def add(header: str, cells: pa.Array, unit: object = "") -> None:
        grid.headers.append("datetime" if times == [header] else header)
        grid.cells.append(cells)
        grid.units.append(f"{unit or ''} {(notes or {}).get(header, '')}".strip())

    # A column's class or type says that it is the time, whatever its name.
    typed = [k for k, column in table.columns.items() if "is_time" in (column.info.meta or ())]
    times = typed + [k for k, column in table.columns.items() if isinstance(column, Time)]
    for header, column in table.columns.items():
        unit: Any = getattr(column, "unit", None)
        grid.explanations[header] = column.info.description or ""
        if isinstance(column, Time) and column.ndim == 1:
            add(header, pa.array(as_utc(column), pa.timestamp("us", "UTC"), from_pandas=True))
        elif isinstance(column, EarthLocation):
            lon, lat, height = column.to_geodetic("WGS84")
            place = {"lat": lat.deg, "lon": lon.deg, "altitude": height.to_value("km")}
            for label, values in place.items():
                add(label, pa.array(values, from_pandas=True))
        elif not isinstance(column, np.ndarray) or column.ndim > 1:
            add(header, pa.array([f"({as_text(cell)})" for cell in column], pa.large_string()))
        else:
            values = np.asarray(column)
            mask = np.array(np.broadcast_to(getattr(column, "mask", False), len(column)))
            is_angle = values.dtype.kind in "fiu" and (unit or units.one).is_equivalent(units.deg)
            if values.dtype.kind in "SO":
                texts = [k.decode() if isinstance(k, bytes) else as_text(k) for k in values]
                values = np.array(texts, object)
            elif is_angle and unit != units.deg:
                values, unit = values * unit.to(units.deg), units.deg
            add(header, pa.array(values.astype(values.dtype.newbyteorder("=")), mask=mask), unit)
    return grid


def as_utc(time: "Time") -> np.ndarray:
    """An Astropy time to the microsecond, NaT where masked, from the leap seconds that it ships."""
    from astropy.utils import iers

    known, times = ~np.broadcast_to(time.mask, time.shape), np.full(time.shape, "NaT", "M8[us]")
    if not known.any():
        return times
    offline = iers.conf.set_temp("auto_download", False)
    # It warns of years past the end of that table.
    with offline, warnings.catch_warnings(action="ignore"):
        time = time[known].unmasked
        # UT1 is within a second of UTC, and telling them apart would need the network.
        parts = (time if time.scale in ("ut1", "local") else time.utc).ymdhms
    months = (12 * (parts["year"] - 1970) + parts["month"] - 1).astype("M8[M]")
    minutes = 60 * (24 * (parts["day"] - 1) + parts["hour"]) + parts["minute"]
    times[known] = months + np.round((60 * minutes + parts["second"]) * 1e6).astype("m8[us]")
    return times
