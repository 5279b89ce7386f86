"""A raster's values: fill made NaN, times averaged, and fine pixels averaged in blocks."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyproj
import xarray as xr

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.inputs.rasters.axes import Axis, read_axes
from glmcube.inputs.rasters.grids import Raster
from glmcube.inputs.rasters.packing import Decoder, Reading

KEPT_WHOLE = 1_000_000
_MOST_KEPT = 16_000_000
_STRIP = 4_000_000
_TIME_NAME = r"(?i)time|month|day|year|season|hour|week|minute|(?<![a-z])date|^t$"
_DATE = r"(?i)(jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*|djf|mam|jja|son|"
_DATE += r"(19[5-9]|20\d)\d([-/.]?(0|0[1-9]|1[0-2])([-/.\d].*)?)?"


def load(data: xr.DataArray, name: str, reading: Reading) -> Raster:
    """Read `data` a strip at a time into a `Raster`, whose checksum is left empty."""
    limits.require_at_most(
        data.size, limits.RASTER_PIXELS, f"{name}: pixels", "Coarsen it; 0.1° is fine enough."
    )
    if data.dtype.kind not in "fiub":
        raise InputError(f"{name}: holds {data.dtype}, not numbers. Choose another variable.")
    x, y, crs = read_axes(data, name)
    layers = list(_layers(data, x, y, name))
    across, up = _block(x, y, crs)
    strip = up * max(1, _STRIP // (up * len(x.order)))
    decode = Decoder(data, name, reading)
    pieces = []
    for start in range(0, len(y.order), strip):
        rows = y.order[start : start + strip]
        window = slice(rows.min(), rows.max() + 1)
        total, count = np.zeros(1), np.zeros(1)
        for layer in layers:
            stored = layer.isel({y.dimension: window}).load().transpose(y.dimension, x.dimension)
            values = decode(stored)[np.ix_(rows - window.start, x.order)]
            known = ~np.isnan(values)
            total = total + _block_sums(np.where(known, values, 0), up, across)
            count = count + _block_sums(known, up, across)
        pieces.append(compact(mean(total, count), len(x.order) * len(y.order)))
    edges = [np.r_[axis.edges[:-1:step], axis.edges[-1]] for axis, step in ((x, across), (y, up))]
    units = str(data.attrs.get("units") or data.attrs.get("unit") or "").strip() or "1"
    return Raster(np.concatenate(pieces), edges[0], edges[1], crs, units, name, "")


def mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)


def compact(values: np.ndarray, pixels: int) -> np.ndarray:
    """Seven digits are plenty for a large raster, which every worker gets a copy of."""
    return values.astype(np.float32) if pixels > KEPT_WHOLE else values


def _layers(data: xr.DataArray, x: Axis, y: Axis, name: str) -> Iterator[xr.Variable]:
    """The maps to average: one for each time."""
    others = [str(d) for d in data.dims if d not in (x.dimension, y.dimension)]
    for dimension in others:
        is_time = _is_time(data[dimension])
        if not data.sizes[dimension] or (data.sizes[dimension] > 1 and not is_time):
            raise InputError(
                f"{name}: {data.sizes[dimension]} maps along {dimension!r}, and only times are "
                "averaged. Select one in xarray, and pass that DataArray or save it."
            )
    for index in itertools.product(*(range(data.sizes[dimension]) for dimension in others)):
        yield data.variable.isel(dict(zip(others, index, strict=True)))


def _is_time(axis: xr.DataArray) -> bool:
    """By its name, by its attributes, or by dates along it."""
    if re.search(_TIME_NAME, str(axis.name)) or axis.attrs.get("axis") == "T":
        return True
    return any(
        along.dtype.kind in "Mm"
        or along.attrs.get("standard_name") == "time"
        or re.match(r"\w+ since |(day|hour|month|year)s?$", str(along.attrs.get("units")))
        or all(re.fullmatch(_DATE, str(label)) for label in along.to_numpy())
        for along in axis.coords.values()
        if along.ndim
    )


def _block(x: Axis, y: Axis, crs: str | None) -> tuple[int, int]:
    """How many pixels across and up make about 0.1° or 10 km."""
    if len(x.order) * len(y.order) <= KEPT_WHOLE:
        return 1, 1
    size = 0.1
    if crs and (system := pyproj.CRS(crs)).is_projected:
        size = 10_000 / system.axis_info[0].unit_conversion_factor
    across, up = (max(1, round(size * len(a.order) / np.ptp(a.edges))) for a in (x, y))
    while (len(x.order) / across) * (len(y.order) / up) > _MOST_KEPT:
        across, up = across + 1, up + 1
    return across, up


def _block_sums(values: np.ndarray, up: int, across: int) -> np.ndarray:
    for axis, step in ((1, across), (0, up)):
        if step > 1:
            starts = np.arange(0, values.shape[axis], step)
            values = np.add.reduceat(values, starts, axis=axis, dtype=np.float64)
    return values
