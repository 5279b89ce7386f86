"""Covariate maps: GeoTIFF, NetCDF and text grids, in any CRS and longitude convention."""

import glob
import hashlib
import itertools
import numbers
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from glmcube.base import limits
from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.formats import decoding
from glmcube.inputs.rasters.axes import Axis, read_axes
from glmcube.inputs.rasters.grids import Raster, require_few_pixels
from glmcube.inputs.rasters.opening import chosen_map, opened
from glmcube.inputs.rasters.packing import Decoder, Reading

KEPT_WHOLE = 1_000_000
_MOST_KEPT = 16_000_000
_STRIP = 4_000_000
_SUFFIX = re.compile(r"(?i)\.(tiff?|nc4?|cdf|csv|tsv|asc)(\.(gz|bz2|xz|zip))?$")
_TIME_NAME = r"(?i)time|month|day|year|season|hour|week|minute|(?<![a-z])date|^t$"
_DATE = r"(?i)(jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*|djf|mam|jja|son|"
_DATE += r"(19[5-9]|20\d)\d([-/.]?(0|0[1-9]|1[0-2])([-/.\d].*)?)?"


def load(data: xr.DataArray, name: str, reading: Reading) -> Raster:
    """Read `data` a strip at a time into a `Raster`, whose checksum is left empty."""
    require_few_pixels(data.size, name)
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


def read_raster(
    spec: PathLike | xr.DataArray | Raster, *, fill: float | None = None, keep_zeros: bool = False
) -> Raster:
    """Read a map into memory. Fill values become NaN, and fine maps are averaged to about 0.1°.

    Parameters
    ----------
    spec
        A file, `file.nc:variable`, `file.nc:group/variable`, `file.tif:band`, a folder or glob
        whose rasters are averaged wherever they have a value, or a DataArray.
    fill
        A further value that means missing, as it is stored or after scaling.
    keep_zeros
        Read a declared fill value of 0 as a real zero. Maps of lightning often declare one.

    Returns
    -------
    The map, which `build_cube` takes as a covariate and whose `sample(lat, lon)` gives its value at
    points.

    Examples
    --------
    >>> import glmcube
    >>> import xarray as xr
    >>> rain = xr.DataArray([[1, 2], [3, -1]], {"lat": [-45, 45], "lon": [-90, 90]})
    >>> glmcube.read_raster(rain, fill=-1).sample(lat=10, lon=[-75, 75]).tolist()
    [3.0, nan]
    """
    if not isinstance(fill, numbers.Real | None) or not isinstance(keep_zeros, bool):
        raise InputError("Give fill as one number, and keep_zeros as True or False.")
    if isinstance(spec, Raster):
        return spec
    if isinstance(spec, xr.Dataset | xr.DataTree):
        groups = spec.to_dict() if isinstance(spec, xr.DataTree) else {"/": spec}
        spec = chosen_map(groups, None, type(spec).__name__)
    reading = Reading(fill, keep_zeros, from_files=not isinstance(spec, xr.DataArray))
    with limits.within_memory(spec, "Coarsen it to about 0.1°"):
        if isinstance(spec, xr.DataArray):
            name = "DataArray" if spec.name is None else str(spec.name)
            raster = load(spec, name, reading)
            arrays = (raster.values, raster.x_edges, raster.y_edges)
            sums = [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]
            sums += [str(raster.crs), raster.units]
        elif isinstance(spec, str | os.PathLike):
            name, files, variable = _files(os.fspath(spec))
            raster = _average(files, variable, reading)
            sums = sorted(map(decoding.checksum, files))
            sums += [str(x) for x in (variable, fill, keep_zeros or None) if x is not None]
        else:
            raise InputError(f"Cannot read a {type(spec).__name__}. Give a path or a DataArray.")
    for doubt in reading.doubts.values():
        warnings.warn(doubt, GlmcubeWarning, stacklevel=2)
    if np.isnan(raster.values).all():
        raise InputError(f"{name}: every pixel is missing. Check the variable and its fill value.")
    digest = sums[0] if len(sums) == 1 else hashlib.sha256(" ".join(sums).encode()).hexdigest()
    return replace(raster, source=name, sha256=digest)


def _files(spec: str) -> tuple[str, list[str], str | None]:
    """The name to record, the files that `spec` stands for, and the variable after its colon."""
    stem, _, variable = spec.rpartition(":")
    named = len(stem) > 1 and variable and not re.search(r"\\|^//", variable)
    for pattern, chosen in [(spec, None), *([(stem, variable)] if named else [])]:
        path = Path(os.path.expanduser(pattern))  # noqa: PTH111
        if os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
            files = [path]
        elif os.path.isdir(path):  # noqa: PTH112
            files = [file for file in path.iterdir() if _SUFFIX.search(file.name)]
            if not (files := [file for file in files if not file.name.startswith((".", "~$"))]):
                raise InputError(
                    f"{pattern}: the folder holds no .tif, .nc or .csv file. Put the rasters in "
                    "it, or give a pattern such as 'folder/*.txt'."
                )
        else:
            files = [Path(file) for file in glob.glob(str(path), recursive=True)]  # noqa: PTH207
            files = [f for f in files if f.is_file() and not f.name.endswith((".aux.xml", ".ovr"))]
        if files:
            name = path.resolve().name if path.is_dir() else path.name
            return name + (f":{chosen}" if chosen else ""), sorted(map(str, files)), chosen
    if re.search(r"[*?]", spec):
        raise InputError(f"{spec}: no file matches. Check the pattern and the working folder.")
    raise InputError(f"{decoding.existing_file(stem if named else spec)}: not a regular file.")


def _average(files: Sequence[str], variable: str | None, reading: Reading) -> Raster:
    def read(file: str) -> Raster:
        with opened(file, variable) as data:
            return load(data, file, reading)

    first = read(files[0])
    if len(files) == 1:
        return first
    total, count = np.zeros(first.values.shape), np.zeros(first.values.shape, np.int32)
    for file in files:
        raster = first if file == files[0] else read(file)
        _require_alike(first, raster)
        known = ~np.isnan(raster.values)
        total += np.where(known, raster.values, 0)
        count += known
    return replace(first, values=compact(mean(total, count), total.size))


def _require_alike(first: Raster, other: Raster) -> None:
    edges = ((first.x_edges, other.x_edges), (first.y_edges, other.y_edges))
    same = first.crs == other.crs and first.values.shape == other.values.shape
    if not (same and all(np.abs(a - b).max() < np.diff(a).min() / 100 for a, b in edges)):
        raise InputError(
            f"{other.source} ({' × '.join(map(str, other.values.shape))} pixels) is not on the "
            f"grid of {first.source} ({' × '.join(map(str, first.values.shape))}), so they cannot "
            "be averaged. Keep the files of one grid, or merge tiles with `gdalwarp`."
        )
    if first.units != other.units and "1" not in (first.units, other.units):
        raise InputError(
            f"{other.source} is in {other.units!r} and {first.source} in {first.units!r}, so they "
            "cannot be averaged. Keep the files of one quantity."
        )
