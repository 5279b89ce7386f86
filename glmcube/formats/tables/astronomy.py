"""The tables that Astropy reads: ECSV, FITS, VOTable, MRT, IPAC, its Parquet, and a `Table`."""

import io
import math
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import as_text
from glmcube.formats.tables.rows import Grid, require_few_rows

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.time import Time

# Each format, by what its first bytes hold.
_MARKS = {
    "FITS": rb"\ASIMPLE  =",
    "ECSV": rb"\A(\xef\xbb\xbf)?# %ECSV",
    "VOTable": rb"(?s)\A(\xef\xbb\xbf)?\s*<.*<(\w+:)?VOTABLE\b",
    "MRT": rb"(?m)^Byte-by-byte Description of file",
    "IPAC": rb"(?im)^(\\.*\n\s*\|.*\|\s*$|\|.*\|\s*\n(\|[ -]*"
    rb"(char|int|long|double|float|real|date)[ -]*)+\|)",
}
_ORIGINS = {"MJD-origin": "MJD", "JD-origin": "JD", 2400000.5: "MJD", 0.0: "JD"}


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
        raise InputError(
            f"{name}: damaged {kind} file ({reason}). Write or copy it again."
        ) from None
    return from_table(table, name, kind, notes)


def _the_one(tables: list[Any], name: str) -> Any:
    if len(tables) != 1:
        raise InputError(f"{name} holds {len(tables)} tables. Save the wanted one by itself.")
    return tables[0]


def _require_room(size: int, name: str) -> None:
    remedy = "Keep only the rows and columns that are needed."
    limits.require_at_most(size, limits.DECOMPRESSED_BYTES, f"{name}: size in memory", remedy)


def _read_fits(data: bytes, name: str) -> tuple["Table", dict[str, str]]:
    """The table, and by column what the file's header says of its time scale."""
    from astropy.io import fits
    from astropy.table import Table

    with fits.open(io.BytesIO(data)) as units:
        unit = _the_one(
            [each for each in units if isinstance(each, fits.BinTableHDU | fits.TableHDU)], name
        )
        require_few_rows(unit.header["NAXIS2"], name)
        _require_room(unit.header["NAXIS1"] * unit.header["NAXIS2"], name)
        table = Table.read(unit, astropy_native=True, character_as_bytes=False)
        scale = unit.header.get("TIMESYS") or units[0].header.get("TIMESYS", "")
    return table, {k: scale for k in table.colnames if re.search("(?i)time|date|jd|epoch", k)}


def _read_votable(data: bytes, name: str) -> tuple["Table", dict[str, str]]:
    """The table, and by column what its TIMESYS says."""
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
    _require_room(8 * rows * sum(math.prod(map(int, re.findall(rb"\d+", k))) for k in sizes), name)
    document = votable.parse(io.BytesIO(data), verify="ignore")
    table, notes = _the_one(list(document.iter_tables()), name), {}
    systems = {system.ID: system for system in document.iter_timesys()}
    for field in (field for field in table.fields if field.ref in systems):
        system = systems[field.ref]
        origin = (
            ""
            if system.timeorigin is None
            else _ORIGINS.get(system.timeorigin, f"JD-{system.timeorigin}")
        )
        notes[field.name] = f"{origin} {system.timescale}"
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

    def add(header: str, cells: pa.Array, unit: object = "") -> None:
        grid.headers.append(header)
        grid.cells.append(cells)
        grid.units.append(str(unit))

    for header, column in table.columns.items():
        unit = getattr(column, "unit", None)
        if isinstance(column, Time) and column.ndim == 1:
            # A column's class says what it is, whatever its name.
            alone = sum(isinstance(each, Time) for each in table.itercols()) == 1
            add(
                "datetime" if alone else header,
                pa.array(as_utc(column), pa.timestamp("ns", "UTC"), from_pandas=True),
            )
        elif isinstance(column, EarthLocation):
            lon, lat, height = column.to_geodetic("WGS84")
            for label, values in (
                ("lat", lat.deg),
                ("lon", lon.deg),
                ("altitude", height.to_value("km")),
            ):
                add(label, pa.array(values, from_pandas=True))
        elif not isinstance(column, np.ndarray) or column.ndim > 1:
            add(header, pa.array([f"({as_text(cell)})" for cell in column], pa.large_string()))
        else:
            mask, values = (
                np.broadcast_to(getattr(column, "mask", False), len(column)),
                np.asarray(column),
            )
            if (
                unit is not None
                and values.dtype.kind in "fiu"
                and unit.is_equivalent(units.deg)
                and unit != units.deg
            ):
                values, unit = values * unit.to(units.deg), units.deg
            if values.dtype.kind in "SO":
                values = np.array(
                    [k.decode() if isinstance(k, bytes) else as_text(k) for k in values], object
                )
            native = values.astype(values.dtype.newbyteorder("="))
            add(
                header,
                pa.array(native, mask=np.array(mask)),
                f"{unit or ''} {(notes or {}).get(header, '')}".strip(),
            )
    return grid


def as_utc(time: "Time") -> np.ndarray:
    """An Astropy time to the microsecond, NaT where masked, from the leap seconds that it ships."""
    from astropy.utils import iers

    known, times = ~np.broadcast_to(time.mask, time.shape), np.full(time.shape, "NaT", "M8[ns]")
    if not known.any():
        return times
    offline = iers.conf.set_temp("auto_download", False)
    # It warns of years past the end of that table.
    with offline, warnings.catch_warnings(action="ignore"):
        time = time[known].unmasked
        # UT1 is within a second of UTC, and telling them apart would need the network.
        parts = pd.DataFrame((time if time.scale in ("ut1", "local") else time.utc).ymdhms)
    minutes = pd.to_datetime(parts.drop(columns="second")).to_numpy("M8[ns]")
    times[known] = minutes + np.round(parts["second"].to_numpy() * 1e6).astype("m8[us]")
    return times
