"""A raster's values: fill made NaN, times averaged, and fine pixels averaged in blocks."""

import itertools
import re
import warnings
from collections.abc import Iterator

import numpy as np
import pyproj
import xarray as xr

from glmcube.base import limits
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.inputs.rasters.axes import Axis, read_axes
from glmcube.inputs.rasters.grids import Raster

KEPT_WHOLE = 1_000_000
_MOST_KEPT = 16_000_000
_STRIP = 4_000_000
_USUAL_FILLS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0, 9999.0, 99999.0)
_FILL_NAMES = ("nodata", "nodatavals", "fill_value", "FillValue", "MissingValue", "missing")


def load(data: xr.DataArray, name: str, fill: float | None) -> Raster:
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
    fills = _Fills(data, fill)
    pieces = []
    for start in range(0, len(y.order), strip):
        rows = y.order[start : start + strip]
        window = slice(rows.min(), rows.max() + 1)
        total, count = np.zeros(1), np.zeros(1)
        for layer in layers:
            stored = layer.isel({y.dimension: window}).load().transpose(y.dimension, x.dimension)
            values = fills.masked(stored)[np.ix_(rows - window.start, x.order)]
            known = ~np.isnan(values)
            total = total + _block_sums(np.where(known, values, 0), up, across)
            count = count + _block_sums(known, up, across)
        pieces.append(compact(mean(total, count), len(x.order) * len(y.order)))
    if fills.undeclared:
        warnings.warn(
            f"{name}: {', '.join(f'{value:g}' for value in sorted(fills.undeclared))} lies far "
            "from all other values and is read as missing, though the file declares no such fill.",
            GlmcubeWarning,
            stacklevel=4,
        )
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
        units = str(data[dimension].attrs.get("units"))
        is_time = re.search("(?i)time|month|day|year|season|^t$", dimension) or " since " in units
        if not data.sizes[dimension] or (data.sizes[dimension] > 1 and not is_time):
            raise InputError(
                f"{name}: {data.sizes[dimension]} maps along {dimension!r}, and only times are "
                "averaged. Select one in xarray, and pass that DataArray or save it."
            )
    for index in itertools.product(*(range(data.sizes[dimension]) for dimension in others)):
        yield data.variable.isel(dict(zip(others, index, strict=True)))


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


class _Fills:
    """What counts as missing in one raster, and the undeclared fill values met so far."""

    def __init__(self, data: xr.DataArray, fill: float | None) -> None:
        self.undeclared: set[float] = set()
        stated = [data.attrs[key] for key in _FILL_NAMES if key in data.attrs] + [fill]
        flat = [value for values in stated for value in np.ravel(values)]
        self.declared = [float(value) for value in flat if isinstance(value, np.number)]
        # CF states the valid range in stored numbers, before the scale and the offset.
        packing = data.encoding | data.attrs
        scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
        ends = np.ravel(data.attrs.get("valid_range", []))
        if len(ends) != 2:
            ends = np.array([packing.get("valid_min", -np.inf), packing.get("valid_max", np.inf)])
        self.low, self.high = -np.inf, np.inf
        if ends.dtype.kind in "fiu" and ends[0] < ends[1]:
            keys = ("valid_range", "valid_min", "valid_max")
            whole = all(np.asarray(packing[k]).dtype.kind in "iu" for k in keys if k in packing)
            ends = np.sort(ends * float(scale) + float(offset)) if whole else ends.astype(float)
            slack = 1e-6 * np.abs(ends[np.isfinite(ends)]).max(initial=0)
            self.low, self.high = ends[0] - slack, ends[1] + slack

    def masked(self, stored: xr.Variable) -> np.ndarray:
        # A DataArray that was opened undecoded still has its fill, scale and offset to apply.
        decoded = xr.decode_cf(
            xr.Dataset({"map": stored}),
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        )["map"].to_numpy()
        values = decoded.astype(np.float64)
        values[(values < self.low) | (values > self.high) | (np.abs(values) >= 1e20)] = np.nan
        for fill in self.declared:
            values[_equals(values, fill)] = np.nan
        extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        for fill in _USUAL_FILLS:
            if any(_equals(extreme, fill) for extreme in extremes):
                here = _equals(values, fill)
                # An ocean depth of -999 m has neighbours of its size; a fill value has none.
                if not (values[~here] / fill > 0.5).any():
                    values[here] = np.nan
                    self.undeclared.add(fill)
        return values


def _equals(values: np.ndarray, fill: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (values == fill) | (values == float(np.float32(fill)))
