"""Tables that are not delimited text: workbooks, Parquet and DataFrames."""

import io
import json
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pandas as pd
import pyarrow as pa

from glmcube.base.errors import InputError, choices
from glmcube.formats.tables import rows
from glmcube.formats.tables.columns import as_text, option
from glmcube.formats.tables.headers import Names
from glmcube.formats.tables.rows import Grid, Row


def from_frame(frame: pd.DataFrame, name: str) -> Grid:
    rows.require_few_rows(len(frame), name)
    headers = [str(header).strip() for header in frame.columns]
    cells = [frame.iloc[:, i] for i in range(frame.shape[1])]
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        label = "time" if label is None and isinstance(index, pd.DatetimeIndex) else label
        if label is not None and str(label) not in headers:
            headers.append(str(label))
            cells.append(pd.Series(index))
    grid = Grid(headers, cells, {"format": "DataFrame"}, "position", range(len(frame)))
    for position, column in enumerate(cells):
        active = getattr(frame, "active_geometry_name", "geometry")
        if column.dtype.name == "geometry" and column.name == active:
            headers[position], grid.crs = "geometry", column.array.crs
    return grid


def from_parquet(data: bytes, name: str) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        rows.require_few_rows(about.num_rows, name)
        groups = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        # Constant columns take no room in the file, but eight bytes a cell in memory.
        rows.require_room(max(groups, 8 * about.num_rows * about.num_columns), name)
        table = file.read()
        geo = json.loads((table.schema.metadata or {}).get(b"geo", "{}"))
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, OSError, json.JSONDecodeError) as error:
        raise InputError(f"{name}: damaged Parquet file ({error}). Write it again.") from None
    grid = Grid(table.column_names, table.columns, {"format": "Parquet"})
    for position, header in enumerate(grid.headers):
        if header == geo.get("primary_column"):
            grid.headers[position], grid.crs = "geometry", geo["columns"][header].get("crs")
        elif header.startswith("__index_level_"):
            is_time = pa.types.is_timestamp(table.schema.types[position])
            grid.headers[position] = "time" if is_time and "time" not in grid.headers else ""
    return grid


def from_workbook(
    data: bytes, name: str, names: Names, sheet: str | None, headerless: Sequence[str]
) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _choose_sheet({page.title: page for page in book.worksheets}, sheet, name, names)
            body = _sheet_rows(page)
            head = list(islice(body, rows.HEAD_ROWS))
            if not any(any(cells) for _, cells in head):
                raise InputError(f"{name}: sheet {page.title!r} is empty. Save the table in it.")
            score, position = rows.find_header(head, names)
            if not score:
                position = max(range(len(head)), key=lambda i: sum(map(bool, head[i][1])))
            grid = Grid([], [], {"format": "xlsx", "sheet": page.title})
            above, first = head[: position + 1], head[position][1]
            if headerless and not score and rows.is_data(first):
                grid.headers = rows.assumed_headers(headerless, len(first))
                above.pop()
            else:
                position = rows.read_header(head, position, grid, names)
            rows.require_no_data_above(above, grid, name)
            return rows.collect(chain(head[position:], body), grid, names, name, padded=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and its XML parser through
        problem = f"not a readable xlsx workbook ({error})"
        raise InputError(f"{name}: {problem}. Save it again, as xlsx or CSV.") from None


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        yield number, [as_text(value) or "" for value in values]


def _choose_sheet(pages: dict[str, Any], sheet: str | None, name: str, names: Names) -> Any:
    if sheet is not None:
        if sheet not in pages:
            raise InputError(f"{name}: no sheet {sheet!r}. {choices(sheet, pages)}")
        return pages[sheet]
    heads = {k: list(islice(_sheet_rows(page), rows.HEAD_ROWS)) for k, page in pages.items()}
    scores = {title: rows.find_header(head, names)[0] for title, head in heads.items()}
    tables = [title for title, score in scores.items() if score > 1]
    if len(tables) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, tables))} each hold a table. "
            f"Keep one, or choose it with {option('sheet', tables[0])}."
        )
    return pages[max(scores, key=scores.__getitem__)]
