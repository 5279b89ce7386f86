"""Radiant distributions from files and tables."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import limits
from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.formats import decoding
from glmcube.formats.tables.astronomy import is_table
from glmcube.formats.tables.table import Table, read_table
from glmcube.theory import mem
from glmcube.theory.columns import angles, measured, weights
from glmcube.theory.radiants import ANGLE_STEP, SHAPE, SPEED_BINS, labelled
from glmcube.theory.selection import checked

_NAMES = {
    "speed": ("vg", "geocentric speed", "geocentric velocity"),
    "ecliptic_lat": ("ecliptic latitude", "beta", "LaR"),
    "ecliptic_lon": ("sun-centred longitude", "sun-centered longitude", "S_LoR"),
    "weight": ("flux", "probability", "radiants"),
}
# The paper's pvi2018.dat has no header: its rows are 1° of latitude and its columns 1 km/s.
_MATRIX = (180, 100)
_MATRIX_COLUMNS = [f"{speed} km/s" for speed in range(_MATRIX[1])]


def _from_netcdf(path: Path) -> xr.DataArray:
    try:
        with xr.open_dataset(path, engine="netcdf4") as dataset:
            names = [k for k in dataset if {"speed", "ecliptic_lat"} <= set(dataset[k].dims)]
            if len(names) != 1:
                raise InputError(
                    f"{path}: {len(names)} variables lie over speed and ecliptic_lat. Keep exactly "
                    "one, as `glmcube theory radiants` writes it."
                )
            radiants = dataset[names[0]]
            limits.require_at_most(radiants.size, limits.ROWS, f"{path}: bins", "Use wider bins.")
            radiants = checked(radiants.load().drop_encoding(), str(path)).astype(float)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: not readable as NetCDF ({error}). Copy it again.") from None
    return radiants.assign_attrs(source=radiants.attrs.get("source", path.name))


def _from_matrix(table: Table) -> np.ndarray:
    if (table.rows, len(table.columns)) != _MATRIX:
        raise InputError(
            f"{table.name}: {table.rows} rows of {len(table.columns)} numbers and no header. Only "
            "180 latitudes by 100 speeds is known by position. Name the columns speed, "
            "ecliptic_lat, ecliptic_lon and weight."
        )
    return np.array([weights(column) for column in table.columns])


def _from_rows(table: Table) -> np.ndarray:
    for role in ("speed", "ecliptic_lat", "ecliptic_lon"):
        if role not in table:
            raise InputError(
                f"{table.name}: no column for {role} among {table.listing()}. Name the columns "
                "speed, ecliptic_lat, ecliptic_lon (Sun-centred) and, if you have it, weight."
            )
    speed = measured(table["speed"], "km/s", "km s-1", "km/sec", "kms")
    table["speed"].refuse((speed <= 0) | (speed >= 100), "is not a speed between 0 and 100 km/s.")
    lat = (angles(table["ecliptic_lat"], -90, 90) + 90) / ANGLE_STEP - 0.5
    lon = angles(table["ecliptic_lon"], -360, 360) / ANGLE_STEP - 0.5
    weight = weights(table["weight"]) if "weight" in table else np.ones(table.rows)
    if "weight" not in table and len(table.columns) == 4:
        warnings.warn(
            f"{table.name}: every row counts the same. If one of {table.listing()} holds their "
            "weights, name it 'weight'.",
            GlmcubeWarning,
            stacklevel=3,
        )
    sums = np.zeros((max(SPEED_BINS, int(speed.max(initial=0)) + 1), *SHAPE[1:]))
    # Shared among the four nearest bins, so that round angles, which lie on edges, do not shift.
    for up, east in itertools.product((0, 1), (0, 1)):
        row, column = np.floor(lat) + up, np.floor(lon) + east
        share = (1 - np.abs(lat - row)) * (1 - np.abs(lon - column))
        bins = np.array([speed, np.clip(row, 0, SHAPE[1] - 1), column % SHAPE[2]], int)
        np.add.at(sums, tuple(bins), weight * share)
    return sums


def read_radiants(
    source: PathLike | pd.DataFrame, *, mem_sun_azimuth: float | None = None
) -> xr.DataArray:
    """Read a radiant distribution, whose kind is known by its content.

    Parameters
    ----------
    source
        A NetCDF file, such as `glmcube theory radiants` writes; the folder of a MEM 3 run, or one
        igloo_avg.txt or flux_avg.txt; a table or DataFrame of `speed`, `ecliptic_lat`, Sun-centred
        `ecliptic_lon` and perhaps `weight`, which is binned; or 180 latitudes by 100 speeds without
        a header, as in the paper's pvi2018.dat.
    mem_sun_azimuth
        For a MEM run with ecliptic axes, the Sun's azimuth in degrees. Otherwise its axes are taken
        as body-fixed.

    Returns
    -------
    A DataArray of shares over `speed`, `ecliptic_lat` and Sun-centred `ecliptic_lon`, if the source
    has longitudes.
    """
    name = "DataFrame"
    if not isinstance(source, pd.DataFrame) and not is_table(source):
        path = Path(source).expanduser()
        if path.is_dir():
            return mem.read_mem(path, mem_sun_azimuth)
        name, data = path.name, decoding.unpack(source, table=True)[0]
        if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
            return _from_netcdf(path)
        # Only MEM's ASCII header is looked for, so no decoding but UTF-16's padding matters.
        head = data[:20_000].replace(b"\0", b"").decode("latin-1")
        if mem.HEADER.search(head):
            return mem.read_mem(path, mem_sun_azimuth)
    if mem_sun_azimuth is not None:
        raise InputError(f"{name} is no MEM 3 file. Leave mem_sun_azimuth out.")
    table = read_table(source, _NAMES, headerless=_MATRIX_COLUMNS)
    by_position = bool(table.columns) and table.columns[0].header == _MATRIX_COLUMNS[0]
    sums = _from_matrix(table) if by_position else _from_rows(table)
    if not sums.any():
        raise InputError(f"{table.name}: no radiant has a weight above 0. Give at least one.")
    return labelled(sums, {"source": name})
