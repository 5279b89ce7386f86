"""Tables that are not delimited text: workbooks, Parquet, JSON, GeoJSON and DataFrames."""

import io
import json
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pandas as pd
import pyarrow as pa

from glmcube.base import limits
from glmcube.base.errors import InputError, choices
from glmcube.formats.tables import rows
from glmcube.formats.tables.columns import as_text, option
from glmcube.formats.tables.headers import Names
from glmcube.formats.tables.rows import Grid, Row

_MOST_KEYS = 10_000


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
        limits.require_at_most(
            # Constant columns take no room in the file, but eight bytes a cell in memory.
            max(groups, 8 * about.num_rows * about.num_columns),
            limits.DECOMPRESSED_BYTES,
            f"{name}: decompressed size in bytes",
            "Keep only the columns that are needed.",
        )
        table = file.read()
        geo = json.loads((table.schema.metadata or {}).get(b"geo", "{}"))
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
            headers = rows.header_of(head[position][1])
            if headerless and not score and rows.is_data(headers):
                headers, position = rows.assumed_headers(headerless, len(headers)), position - 1
            grid = Grid(headers, [], {"format": "xlsx", "sheet": page.title})
            rows.require_no_data_above(head[: position + 1], grid, name)
            return rows.collect(chain(head[position + 1 :], body), grid, names, name, padded=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and its XML parser through
        raise InputError(
            f"{name}: not a readable xlsx workbook ({error}). Save it again, as xlsx or CSV."
        ) from None


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        yield number, [as_text(value) or "" for value in values]


def _choose_sheet(pages: dict[str, Any], sheet: str | None, name: str, names: Names) -> Any:
    if sheet is not None:
        if sheet not in pages:
            raise InputError(f"{name}: no sheet {sheet!r}. {choices(sheet, pages)}")
        return pages[sheet]
    scores = {
        title: rows.find_header(list(islice(_sheet_rows(page), rows.HEAD_ROWS)), names)[0]
        for title, page in pages.items()
    }
    tables = [title for title, score in scores.items() if score > 1]
    if len(tables) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, tables))} each hold a table. "
            f"Keep one, or choose it with {option('sheet', tables[0])}."
        )
    return pages[max(scores, key=scores.__getitem__)]


def from_json(value: Any, name: str) -> Grid:
    """A list of records, alone or under one key; fields and rows; GeoJSON; a column a key."""
    form, crs = "JSON", None
    if isinstance(value, dict) and _is_feature(value):
        value = [value]
    if isinstance(value, dict) and isinstance(value.get("features"), list):
        crs = _nested(value, "crs", "properties", "name")
        value = value.get("features")
    records = _records(value, name)
    rows.require_few_rows(len(records), name)
    columns: dict[str, list[str | None]] = {}
    for position, record in enumerate(records):
        if not isinstance(record, dict):
            raise InputError(
                f"{name}, record {position + 1}: {str(record)[:40]!r} is not an object with "
                "named values. Write each row as {...}."
            )
        if _is_feature(record):
            form, record = "GeoJSON", _feature(record, f"{name}, feature {position + 1}")
        for key, cell in _flatten(record):
            if key not in columns:
                limits.require_at_most(
                    len(columns), _MOST_KEYS, f"{name}: keys", "Give all records the same keys."
                )
                columns[key] = [None] * len(records)
            columns[key][position] = cell
    cells = [pa.array(column, pa.large_string()) for column in columns.values()]
    return Grid(list(columns), cells, {"format": form}, "record", crs=crs)


def _is_feature(record: dict[str, Any]) -> bool:
    return record.get("type") == "Feature" or {"properties", "geometry"} <= set(record)


def _nested(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _records(value: Any, name: str) -> list[Any]:
    if isinstance(value, list):
        is_array = value and all(isinstance(row, list) for row in value)
        return _zipped(value[0], value[1:], name) if is_array else value
    if isinstance(value, dict):
        fields, data = value.get("fields", value.get("columns")), value.get("data")
        if isinstance(fields, list) and isinstance(data, list):
            return _zipped(fields, data, name)
        if isinstance(data, list | dict):
            return _records(data, name)
        if str(value.get("count")) == "0":  # how the CNEOS service says "no fireballs"
            return []
        items = list(value.values())
        lists = [i for i in items if isinstance(i, list) and i and isinstance(i[0], dict)]
        if len(lists) == 1:
            return lists[0]
        if items and all(isinstance(item, list) for item in items) and not lists:
            if len({len(item) for item in items}) == 1:
                return _zipped(list(value), [list(row) for row in zip(*items, strict=True)], name)
        elif items and all(isinstance(item, dict) for item in items):
            if not all(key.isdecimal() for key in items[0]):
                return items
            # pandas writes {column: {row number: cell}}.
            return [{key: cells.get(row) for key, cells in value.items()} for row in items[0]]
        elif len(items) > 2 and not lists:
            return [value]
    raise InputError(
        f"{name}: this JSON holds no single list of records: {json.dumps(value)[:120]}. "
        'Give a list of objects, alone or under "data".'
    )


def _zipped(fields: list[Any], data: list[Any], name: str) -> list[Any]:
    for number, row in enumerate(data, 1):
        if isinstance(row, list) and len(row) != len(fields):
            raise InputError(
                f"{name}, record {number}: {len(row)} values for {len(fields)} fields. "
                "Write null for a missing value."
            )
    keys = [str(field) for field in fields]
    return [dict(zip(keys, row, strict=True)) if isinstance(row, list) else row for row in data]


def _feature(feature: dict[str, Any], place: str) -> dict[str, Any]:
    properties = feature.get("properties")
    record = dict(properties) if isinstance(properties, dict) else {}
    point = _nested(feature, "geometry", "coordinates")
    if point is None or point == []:
        return record | {"geometry": None}
    if _nested(feature, "geometry", "type") not in ("Point", None) or not isinstance(point, list):
        raise InputError(f"{place}: the geometry is not a point. Give each detection a Point.")
    return record | {"geometry": None if None in point[:2] else f"POINT ({_pair(point)})"}


def _pair(point: list[Any]) -> str:
    return " ".join(str(coordinate) for coordinate in point[:2])


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str | None]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
            text = as_text(value)
            yield prefix + key, text and text.encode(errors="replace").decode()
