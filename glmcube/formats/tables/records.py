"""Tables in JSON and GeoJSON, however the records are laid out."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.formats.tables import rows
from glmcube.formats.tables.columns import as_text
from glmcube.formats.tables.headers import Names
from glmcube.formats.tables.rows import Grid

_MOST_KEYS = 10_000


def from_json(value: Any, name: str, names: Names) -> Grid:
    """Records in a list or by identifier; rows and their names; GeoJSON; a column a key."""
    form, crs = "JSON", None
    if isinstance(value, dict) and _is_feature(value):
        value = [value]
    if isinstance(value, dict) and isinstance(value.get("features"), list):
        crs = _nested(value, "crs", "properties", "name")
        value = value.get("features")
    records = _records(value, name, names)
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
                remedy = "Give all records the same keys."
                limits.require_at_most(len(columns), _MOST_KEYS, f"{name}: keys", remedy)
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


def _records(whole: Any, name: str, names: Names) -> list[Any]:
    """The one list of records that names wanted columns, wherever in `whole` it is."""

    def score(records: list[Any]) -> int:
        first = [record for record in records[:100] if isinstance(record, dict)]
        return names.score(list({key: 0 for record in first for key, _ in _flatten(record)}))

    def tables(value: Any) -> Iterator[list[Any]]:
        if records := _as_records(value, whole, name):
            yield records
        if isinstance(value, dict) and not (records and score(records) > 1):
            for inner in value.values():
                yield from tables(inner)

    value = whole
    while isinstance(value, dict) and isinstance(value.get("data"), list | dict):
        value = value["data"]
    found = list(tables(value))
    scores = [score(records) for records in found]
    if isinstance(value, dict) and max(scores, default=0) < 2:
        if str(value.get("count")) == "0":  # how the CNEOS service says "no fireballs"
            return []
        if score([value]) > 2 or (len(value) > 2 and not found):
            return [value]
    if found and sum(each > 1 for each in scores) < 2:
        return max(found, key=lambda records: (score(records), len(records)))
    if isinstance(value, list):
        return value
    problem = f"this JSON holds no single list of records: {json.dumps(value)[:120]}"
    raise InputError(f'{name}: {problem}. Give a list of objects, alone or under "data".')


def _as_records(value: Any, whole: Any, name: str) -> list[Any] | None:
    """`value` as a list of records, if it has the shape of a table."""
    items = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(items, list) or not items:
        return None
    if isinstance(value, list):
        if not isinstance(items[0], list):
            return items if isinstance(items[0], dict) else None
        if fields := sorted(_fields(whole), key=lambda each: len(each) != len(items[0])):
            return _zipped(fields[0], items, name)
        is_header = all(isinstance(cell, str) for cell in items[0])
        return _zipped(items[0], items[1:], name) if is_header else None
    if all(isinstance(item, list) and len(item) == len(items[0]) for item in items):
        return [dict(zip(value, row, strict=True)) for row in zip(*items, strict=True)]
    if not all(isinstance(item, dict) for item in items) or not items[0].keys() & items[-1].keys():
        return None
    if all(key.isdecimal() for key in items[0]):  # pandas writes {column: {row number: cell}}
        return [{key: cells.get(row) for key, cells in value.items()} for row in items[0]]
    return items


def _fields(value: Any) -> Iterator[list[Any]]:
    """Each list of column names in `value`, be they plain or in objects that describe them."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        if isinstance(inner, list) and re.search("(?i)field|col|head|meta", key):
            labels = [_nested(each, "name") or _nested(each, "label") or each for each in inner]
            if labels and not any(isinstance(label, list | dict) for label in labels):
                yield labels
        yield from _fields(inner)


def _zipped(fields: list[Any], data: list[Any], name: str) -> list[Any]:
    for number, row in enumerate(data, 1):
        if isinstance(row, list) and len(row) != len(fields):
            problem = f"record {number}: {len(row)} values for {len(fields)} fields"
            raise InputError(f"{name}, {problem}. Write null for a missing value.")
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
