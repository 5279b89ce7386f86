"""Rasters as text: NASA NEO's global grids, grids with labelled edges, and lists of pixels."""

import csv
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from glmcube.base.errors import InputError, choices
from glmcube.formats import decoding
from glmcube.formats.tables.columns import Column, decimal_mark, tidy
from glmcube.formats.tables.headers import Names
from glmcube.formats.tables.rows import is_note
from glmcube.formats.tables.table import read_table
from glmcube.inputs.rasters.grids import require_few_pixels

NEO_FILL = 99999.0
_AXES = {"lat": ("latitude", "y"), "lon": ("longitude", "long", "lng", "x")}
_CELL = re.compile(r"""[\s"(]*[+−-]?[.,]?\d[\d.,eE+-]*[\s")]*""")
_CORNER = re.compile(r"(?i)lat|lon|y.x")


def read_text_grid(path: str, data: bytes, variable: str | None) -> xr.DataArray:
    content, _ = decoding.decode(data, path)
    decoding.require_content(content, path)
    lines = [
        (number, line)
        for number, line in enumerate(content.split("\n"), 1)
        if re.search(r'[^\s,;"]', line)
        and not re.match(r"\s*(#(?![A-Z/0]+\b[!?]?[,;\t])|```)", line)
    ]
    sample = lines[len(lines) // 2][1].strip() if lines else ""
    delimiter = next((mark for mark in "\t;," if mark in sample), " ")
    if any(_is_pixel_header(_cells(line, delimiter)) for _, line in lines[:20]):
        return _from_pixel_list(path, variable)
    if variable is not None:
        raise InputError(f"{path}: a grid has no variables. Leave out ':{variable}'.")
    require_few_pixels(content.count(delimiter), path)
    width = len(_cells(sample, delimiter))
    for end in (0, -1):
        while lines and _is_remark(_cells(lines[end][1], delimiter), width):
            del lines[end]
    if len(lines) < 2:
        raise InputError(f"{path}: no grid of numbers. Give a GeoTIFF, NetCDF or NEO CSV file.")
    labelled = bool(_CORNER.search(_cells(lines[0][1], delimiter)[0]))
    grid = _numbers(lines, delimiter, path, labelled)
    return _located(grid, f"{path}, line {lines[0][0]}" if labelled else path, labelled)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.replace('"', "").split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _is_pixel_header(cells: Sequence[str]) -> bool:
    return len(cells) < 100 and Names(_AXES).score([cell.strip('" ') for cell in cells]) == 2


def _is_remark(cells: Sequence[str], width: int) -> bool:
    """Whether a line above or below the grid is a title or a note."""
    filled = tidy(pa.array([cell.strip('" ') for cell in cells], pa.large_string())).drop_null()
    words = sum(not _CELL.fullmatch(cell) for cell in filled.to_pylist())
    mostly_words = 2 * words > width or 2 * words >= len(filled) <= width / 2
    return words > 0 and (is_note(cells) or mostly_words)


def _numbers(
    lines: Sequence[tuple[int, str]], delimiter: str, path: str, labelled: bool
) -> np.ndarray:
    texts = [line for _, line in lines]
    if delimiter == " " or any('"' in line for line in texts):
        split = pa.array([_cells(line, delimiter) for line in texts], pa.list_(pa.large_string()))
    else:
        split = pc.split_pattern(pa.array(texts, pa.large_string()), delimiter)
    widths = pc.list_value_length(split).to_numpy()
    width = int(np.bincount(widths).argmax())
    if (widths != width).any():
        row = int((widths != width).argmax())
        raise InputError(
            f"{path}, line {lines[row][0]}: {widths[row]} cells where the other rows have {width}. "
            "Correct the row; if the file is cut off, download it again."
        )
    cells = split.flatten()
    if labelled:
        cells = pa.concat_arrays([pa.array([""], cells.type), cells[1:]])
    mark = decimal_mark(tidy(cells[:: 1 + len(cells) // 10_000]))

    def place(cell: int) -> str:
        return f"{path}, line {lines[cell // width][0]}, cell {cell % width + 1}"

    return Column("", cells, place, decimal=mark).numbers().reshape(-1, width)


def _located(grid: np.ndarray, path: str, labelled: bool) -> xr.DataArray:
    # A delimiter at the end of each line makes an empty column.
    trimmed = grid[:, :-1] if np.isnan(grid[:, -1]).all() else grid
    lon, lat, inner = trimmed[0, 1:], trimmed[1:, 0], trimmed[1:, 1:]
    if labelled and not np.isfinite(np.r_[lon, lat]).all():
        raise InputError(
            f"{path}: a longitude in this row, or a latitude in the first column, is missing. "
            "Fill it in."
        )
    if labelled or (np.isnan(grid[0, 0]) and _is_axis(lon) and _is_axis(lat)):
        # pandas numbers the rows and columns of a bare array from 0.
        if labelled or not all(np.array_equal(axis, range(len(axis))) for axis in (lat, lon)):
            return _map(inner, lat, lon)
        grid = inner
    elif grid.shape[1] != 2 * len(grid):
        grid = trimmed
    height, width = grid.shape
    if width != 2 * height:
        raise InputError(
            f"{path}: {height} rows of {width} numbers. A grid without coordinates must cover the "
            "globe as NASA NEO's do, with twice as many columns as rows. If it is cut off, "
            "download it again; if not, put longitudes in the first row and latitudes in the first "
            "column."
        )
    centres = (np.arange(width) + 0.5) * 360 / width
    return _map(grid, 90 - centres[:height], centres - 180)


def _is_axis(labels: np.ndarray) -> bool:
    if len(labels) < 2 or not np.isfinite(labels).all():
        return False
    steps = np.diff(labels) % 360
    return steps[0] != 0 and np.allclose(steps, steps[0], atol=0.02)


def _map(values: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> xr.DataArray:
    coords = {"lat": lat, "lon": lon}
    return xr.DataArray(values, coords, ("lat", "lon"), attrs={"nodata": NEO_FILL})


def _from_pixel_list(path: str, variable: str | None) -> xr.DataArray:
    table = read_table(path, _AXES, required=("lat", "lon"))
    places = table["lat"], table["lon"]
    others = {each.header: each for each in table.columns if each.header and each not in places}
    if not table.rows or not others:
        raise InputError(f"{path}: no values. List each pixel's latitude, longitude and value.")
    numeric = [header for header, column in others.items() if column.numbers_or_none() is not None]
    if variable is None and len(numeric or others) == 1:
        variable = next(iter(numeric or others))
    if variable not in others:
        raise InputError(
            f"{path}: name the column of values, as in {path}:NAME. {choices(variable, others)}"
        )
    axes, indices = [], []
    for role in ("lat", "lon"):
        degrees = table.numbers(role, small=True)
        table[role].refuse(~np.isfinite(degrees), "is not a coordinate. Correct it.")
        axis, index = np.unique(degrees, return_inverse=True)
        axes.append(axis)
        indices.append(index)
    pixel = indices[0] * len(axes[1]) + indices[1]
    if len(axes[0]) * len(axes[1]) != table.rows or len(np.unique(pixel)) != table.rows:
        raise InputError(
            f"{path}: {table.rows:,} rows do not fill a grid of {len(axes[0]):,} latitudes by "
            f"{len(axes[1]):,} longitudes. List every pixel once, with an empty value if missing."
        )
    values = others[variable].numbers()[np.argsort(pixel)].reshape(len(axes[0]), -1)
    return _map(values, axes[0], axes[1]).assign_attrs(units=others[variable].unit)
