"""Rasters as text: NASA NEO's global grids, grids with labelled edges, and lists of pixels."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from glmcube import limits
from glmcube.errors import InputError, choices
from glmcube.inputs import text
from glmcube.inputs.columns import Column, decimal_mark, tidy
from glmcube.inputs.headers import Names
from glmcube.inputs.tables import read_table

NEO_FILL = 99999.0
_AXES = {"lat": ("latitude", "y"), "lon": ("longitude", "long", "lng", "x")}
_CELL = re.compile(r"""[\s"(]*[+−-]?[.,]?\d[\d.,eE+-]*[\s")]*""")
_SMALLER = "Coarsen it; 0.1° is fine enough."


def read_text_grid(path: str, data: bytes, variable: str | None) -> xr.DataArray:
    content, _ = text.decode(data, path)
    text.require_content(content, path)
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
    limits.require_at_most(
        content.count(delimiter), limits.RASTER_PIXELS, f"{path}: pixels", _SMALLER
    )
    width = len(_cells(sample, delimiter))
    for end in (0, -1):
        while lines and _is_remark(_cells(lines[end][1], delimiter), width):
            del lines[end]
    if len(lines) < 2:
        raise InputError(f"{path}: no grid of numbers. Give a GeoTIFF, NetCDF or NEO CSV file.")
    return _located(_numbers(lines, delimiter, path), path)


def _cells(line: str, delimiter: str) -> list[str]:
    return line.split() if delimiter == " " else line.split(delimiter)


def _is_pixel_header(cells: Sequence[str]) -> bool:
    return len(cells) < 100 and Names(_AXES).score([cell.strip('" ') for cell in cells]) == 2


def _is_remark(cells: Sequence[str], width: int) -> bool:
    """Whether a line above or below the grid is a title or a note."""
    filled = tidy(pa.array([cell.strip('" ') for cell in cells], pa.large_string())).drop_null()
    words = sum(not _CELL.fullmatch(cell) for cell in filled.to_pylist())
    return words > 0 and (2 * words > width or 2 * words >= len(filled) < width / 2 + 1)


def _numbers(lines: Sequence[tuple[int, str]], delimiter: str, path: str) -> np.ndarray:
    rows = pa.array([line for _, line in lines], pa.large_string())
    if delimiter == "," and any('"' in line for _, line in lines):
        rows = pc.replace_substring_regex(rows, r'("[+-]?\d*),(\d+")', r"\1.\2")
    rows = pc.replace_substring(rows, '"', "")
    if delimiter == " ":
        split = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(rows))
    else:
        split = pc.split_pattern(rows, delimiter)
    widths = pc.list_value_length(split).to_numpy()
    width = int(np.bincount(widths).argmax())
    if (widths != width).any():
        row = int((widths != width).argmax())
        raise InputError(
            f"{path}, line {lines[row][0]}: {widths[row]} cells where the other rows have {width}. "
            "Correct the row; if the file is cut off, download it again."
        )
    cells = split.flatten()
    if not _CELL.fullmatch(cells[0].as_py()):  # the corner of a labelled grid: "lat/lon"
        corner = "" if re.search("(?i)lat|lon|y.x", cells[0].as_py()) else cells[0].as_py()
        cells = pa.concat_arrays([pa.array([corner], cells.type), cells[1:]])
    mark = "." if delimiter == "," else decimal_mark(tidy(cells[:: 1 + len(cells) // 10_000]))

    def place(cell: int) -> str:
        return f"{path}, line {lines[cell // width][0]}, cell {cell % width + 1}"

    grid = Column("", cells, place, decimal=mark).numbers().reshape(-1, width)
    # A delimiter at the end of each line makes an empty column.
    trailing = np.isnan(grid[:, -1]).all() and width != 2 * len(grid)
    return grid[:, :-1] if trailing else grid


def _located(grid: np.ndarray, path: str) -> xr.DataArray:
    lon, lat, inner = grid[0, 1:], grid[1:, 0], grid[1:, 1:]
    if np.isnan(grid[0, 0]) and _is_axis(lon) and _is_axis(lat):
        # pandas numbers the rows and columns of a bare array from 0.
        if not (np.array_equal(lon, range(len(lon))) and np.array_equal(lat, range(len(lat)))):
            return _map(inner, lat, lon)
        grid = inner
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
    steps = np.diff(labels)
    return len(steps) > 0 and steps[0] != 0 and np.allclose(steps % 360, steps[0] % 360, atol=0.02)


def _map(values: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> xr.DataArray:
    return xr.DataArray(
        values, {"lat": lat, "lon": lon}, ("lat", "lon"), attrs={"nodata": NEO_FILL}
    )


def _from_pixel_list(path: str, variable: str | None) -> xr.DataArray:
    table = read_table(path, _AXES, required=("lat", "lon"))
    others = {
        c.header: c for c in table.columns if c.header and c not in (table["lat"], table["lon"])
    }
    if variable is None and len(others) == 1:
        variable = next(iter(others))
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
