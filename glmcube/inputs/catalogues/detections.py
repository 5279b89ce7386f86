"""A catalogue in any of the usual layouts, as one row for each detection by each satellite."""

import copy
import hashlib
import numbers
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcube.base import limits
from glmcube.base.arguments import PathLike, keyword_options
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.base.origin import is_simulated
from glmcube.formats.tables.columns import Column, option
from glmcube.formats.tables.table import Table, column_option, read_table
from glmcube.formats.times.parsing import read_times
from glmcube.inputs.catalogues import energies, layouts, repeats
from glmcube.inputs.catalogues.positions import read_positions
from glmcube.inputs.catalogues.sensors import read_sensors, spelled_alike
from glmcube.inputs.catalogues.time_columns import require_no_further_part, time_column

COLUMNS = ("time", "lat", "lon", "satellite", "confidence")
_WORDS = ("detected_by", "time_format", "timezone", "time_scale", "position_unit", "positive")


def read_detections(
    source: PathLike | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    detected_by: str | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    time_scale: str | None = None,
    position_unit: str | None = None,
    positive: str | None = None,
    repeat_seconds: float | None = None,
    repeat_km: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a catalogue of bolides. No threshold and no window is applied.

    Parameters
    ----------
    source
        A CSV, TSV, JSON, GeoJSON, Parquet, xlsx, ECSV, FITS, VOTable, MRT or IPAC file, perhaps
        compressed, or a DataFrame or an Astropy table.
    columns
        Your own header for any of time, date, lat, lon, satellite, confidence, rating and energy.
        Parts have roles too: year, month, day, doy, hour, minute, second, millisecond, and
        lat_minutes, lat_seconds and lat_side, with their like for lon. An empty header means that
        the catalogue has no such column.
    detected_by
        The satellite of every row, for a catalogue with no column that says.
    time_format
        "dmy", "mdy" or "ymd"; "unix", "unix_ms", "unix_us", "unix_ns", "jd", "mjd", "gps" or
        "excel";
        "seconds since 2000-01-01 12:00" or the like; or a `strptime` pattern.
    timezone
        The zone of times that state none, such as "America/Chicago" or "-06:00". Default: UTC.
    time_scale
        "utc", "tai", "tt", "tdb" or "gps", for times whose header does not say.
    position_unit
        "deg" or "rad", in place of what the headers of the position say.
    positive
        The hemispheres in which numbers are positive, such as "NE" or "SW", in place of what the
        headers say.
    repeat_seconds
        Leave out a row this soon before or after a better one of its satellite. Default: 5 for the
        pipeline's layouts and any catalogue with scores. 0 keeps every row.
    repeat_km
        Leave such a row out only if it is also this close. Default: 500.
    encoding
        The code page of a file that is not Unicode.
    decimal
        The decimal mark, "." or ",", where the numbers do not show which.
    sheet
        The worksheet, where several hold a table.

    Returns
    -------
    The columns `time` (naive UTC), `lat`, `lon`, `satellite` and `confidence`, then the
    catalogue's other columns of numbers. The site's list gains `reviewed`: 0 for an event that
    was published without review, else 1. `attrs` holds `source`, `sha256`, `rows` (read),
    `left_out` (a count for each reason) and `understood` (what `glmcube inspect` shows).
    It gains `energies` if the file says more of them than their columns' names do.

    Examples
    --------
    >>> import glmcube, pandas as pd
    >>> row = {"Date": "2020-11-17 09:30", "Latitude": "21.5S", "Longitude": "70W"}
    >>> events = glmcube.read_detections(pd.DataFrame([row]), detected_by="GOES-16")
    >>> events.loc[0, ["lat", "lon", "satellite"]].tolist()
    [np.float64(-21.5), np.float64(-70.0), 'G16']
    """
    words = {"detected_by": detected_by, "time_format": time_format, "timezone": timezone}
    words |= {"time_scale": time_scale, "position_unit": position_unit, "positive": positive}
    saving = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    return _read(source, columns, repeat_seconds, repeat_km, False, **words, **saving)


def read_reference(source: PathLike | pd.DataFrame, **reading: Any) -> pd.DataFrame:
    """A catalogue to compare with, read with the options of `read_detections`.

    It need name no sensor, a meteor is placed where it began, and columns of text are kept.
    """
    known = keyword_options(read_detections)
    for key in reading.keys() - known.keys():
        raise InputError(f"Unknown option {key!r}. {choices(key, known)}")
    return _read(source, **reading, is_reference=True)


def _read(
    source: PathLike | pd.DataFrame,
    columns: Mapping[str, str] | None = None,
    repeat_seconds: float | None = None,
    repeat_km: float | None = None,
    is_reference: bool = False,
    **texts: Any,
) -> pd.DataFrame:
    _check_options(texts, {"repeat_seconds": repeat_seconds, "repeat_km": repeat_km})
    words = {key: texts.pop(key, None) for key in _WORDS}
    chosen, earlier = _chosen(columns), None
    energy = chosen.pop("energy", "")
    if isinstance(source, pd.DataFrame) and was_read(source):
        earlier = copy.deepcopy(source.attrs)
        rule = earlier["understood"]["repeats"]
        repeat_seconds = rule["seconds"] if repeat_seconds is None else repeat_seconds
        repeat_km = rule["km"] if repeat_km is None else repeat_km
        if not columns and set(COLUMNS) <= set(source.columns):
            same = (repeat_seconds, repeat_km) == (rule["seconds"], rule["km"])
            same &= not any(words.values())
            if same and digest(source) == earlier["understood"]["content"]:
                return source.reset_index(drop=True)
            # What was passed over the first time must not be picked up now.
            own = {role: role for role in (*COLUMNS, "rating") if role in source.columns}
            chosen = dict.fromkeys(layouts.HEADERS, "") | own
    with limits.within_memory(source, "Keep only the rows and columns that are needed"):
        table = read_table(source, layouts.HEADERS, columns=chosen, **texts)
        understood: dict[str, Any] = {**table.form, "columns": {}, "notes": []}
        left_out = Counter(table.skipped)
        values, labels = _values(table, chosen, words, understood, left_out, is_reference)
    stated = (earlier or {}).get("energies", {}) | energies.beyond_names(table)
    if energy:
        if (name := layouts.plain_name(energy)) not in values:
            for column in (c for c in table.columns if layouts.plain_name(c.header) == name):
                column.numbers()  # which names the cell that is none
            lacking = f"{table.name} has no column of numbers {energy!r}"
            raise InputError(f"{lacking}. It has {table.listing()}.")
        values[energies.CHOSEN + name] = values.pop(name)
    if repeat_seconds is None:
        scored = not np.isnan(values["confidence"]).all()
        repeat_seconds = repeats.SECONDS if scored or layouts.is_pipeline(table) else 0.0
    repeat_km = repeats.KILOMETRES if repeat_km is None else repeat_km
    # Half the way round the Earth is any distance, and unlike infinity it is valid JSON.
    kilometres = min(float(repeat_km), 20_100.0)
    understood["repeats"] = {"seconds": float(repeat_seconds), "km": kilometres}
    values = _without_repeats(values, table.name, understood, left_out)
    values["satellite"] = pd.Index(labels, dtype=str).take(values["satellite"]).array
    frame = pd.DataFrame(values, copy=False)
    understood["content"] = digest(frame)
    frame.attrs = {
        "source": Path(table.name).name,
        "sha256": table.sha256 or understood["content"],
        "rows": table.rows + sum(table.skipped.values()),
        "left_out": {reason: count for reason, count in left_out.items() if count},
        "understood": understood,
    } | ({"energies": stated} if stated else {})
    if isinstance(source, pd.DataFrame) and is_simulated(source.attrs):
        frame.attrs["simulated"] = 1
    if earlier:
        carry_over(earlier, frame.attrs, table.rows)
    elif not table.rows and table.sha256:
        warnings.warn(f"{table.name} holds no rows.", GlmcubeWarning, stacklevel=3)
    return frame


def _check_options(words: Mapping[str, Any], sizes: Mapping[str, Any]) -> None:
    for name, value in words.items():
        if value is not None and not isinstance(value, str):
            raise InputError(f"{name} is {value!r}. Give it as text, in quotes.")
    for name, value in sizes.items():
        most = 86_400 if name == "repeat_seconds" else np.inf
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if value is not None and not (is_number and 0 <= value <= most):
            raise InputError(f"{name} is {value!r}. Give a number from 0 to {most:,}.")


def _chosen(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The user's headers by role, with "" for each role that they overrule."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f'columns is {columns!r}. Give a mapping such as {{"lat": "Breite"}}.')
    chosen: dict[str, str] = {}
    for key, header in (columns or {}).items():
        role = {"latitude": "lat", "longitude": "lon", "datetime": "time"}.get(key, key)
        if role not in layouts.CHOICES:
            raise InputError(
                f"columns: {key!r} is not something to read. The role comes first and your header "
                f"second. {choices(key, layouts.CHOICES)}"
            )
        chosen[role] = "" if header is None else str(header).strip()
    twice = [header for header, n in Counter(chosen.values()).items() if header and n > 1]
    if twice:
        raise InputError(f"columns: {twice[0]!r} is given for two roles. Give each its own.")
    overruled = [other for role in chosen for other in layouts.CHOICES[role]]
    return dict.fromkeys(overruled, "") | chosen


def _values(
    table: Table,
    chosen: Mapping[str, str],
    words: Mapping[str, str | None],
    understood: dict[str, Any],
    left_out: Counter[str],
    is_reference: bool,
) -> tuple[dict[str, Any], list[str]]:
    """The columns of the result, with satellites as indices into the labels that follow."""
    timing = {key: words[key] for key in ("time_format", "timezone", "time_scale")}
    clocks = ("datetime", "time", "date", "timestamp")
    table.meanings = dict.fromkeys(clocks, lambda column: read_times(column, **timing)[0])
    table.meanings |= dict.fromkeys(("satellite", "platform", "sensor"), spelled_alike)
    usual = {k: v for k, v in layouts.beginning(table).items() if k not in chosen}
    table.candidates = usual | table.candidates
    layouts.heed_explanations(table)
    lat, lon, placed = read_positions(table, chosen, words["position_unit"], words["positive"])
    clock, timed = time_column(table, chosen)
    if table.columns and not placed and not timed:
        raise InputError(
            f"{table.name}: no latitude, longitude or time among {table.listing()}. Add a header "
            f"line if there is none, or name your columns, as in {column_option('lat', 'HEADER')}."
        )
    times = np.full(table.rows, "NaT", "datetime64[ns]")
    if clock is not None:
        times, understood["times"] = read_times(clock, **timing)
        require_no_further_part(table, timed, times, chosen)
    sensors = _sensors(table, words["detected_by"], "reference" if is_reference else None)
    rows, which, labels = read_sensors(sensors, times)
    confidence, scored = layouts.read_confidence(table)
    rating, rated = layouts.read_rating(table)
    sources = {"time": timed}
    sources |= {k: [placed[role] for role in placed if role.startswith(k)] for k in ("lat", "lon")}
    sources |= {"satellite": [sensors], "confidence": scored, "rating": rated}
    understood["columns"] = {k: [c.header for c in used] for k, used in sources.items() if used}
    # The pipeline's two scores are each worth keeping beside the confidence made of them.
    spent = [c for used in sources.values() for c in used if len(scored) < 2 or c not in scored]
    further, understood["ignored"] = layouts.further_columns(table, spent, is_reference)
    if not (scored or "confidence" in chosen or is_reference):
        _warn_of_unread_scores(table, further)
    further = layouts.read_reviewed(table) | further

    # A column that is empty throughout is one that the catalogue does not have.
    lacking = {
        "no time": np.isnat(times) & ~np.isnat(times).all(),
        "no position": np.isnan(lat + lon) & ~(np.isnan(lat) & np.isnan(lon)).all(),
        "no satellite": np.bincount(rows, minlength=table.rows) == 0,
    }
    kept = np.ones(table.rows, bool)
    for reason, lacks in lacking.items():
        left_out[reason] = int((kept & lacks).sum())
        kept &= ~lacks
    rows, which = rows[kept[rows]], which[kept[rows]]
    understood["stereo"] = len(rows) - int(kept.sum())
    first = {"time": times, "lat": lat, "lon": lon, "satellite": None, "confidence": confidence}
    further = {name: cells[rows] for name, cells in further.items()}
    layouts.own_brightness(further, which, labels)
    values = {name: which if cells is None else cells[rows] for name, cells in first.items()}
    return values | ({"rating": rating[rows]} if rated else {}) | further, labels


def _sensors(table: Table, satellite: str | None, default: str | None) -> Column:
    column = layouts.sensor_column(table)
    if column is not None and satellite:
        raise InputError(
            f"{table.name}: the column {column.header!r} names each row's satellite, and so does "
            f"detected_by. Drop that option, or add {column_option('satellite', '')}."
        )
    if column is not None:
        return column
    satellite = satellite or layouts.network(table) or default
    if not satellite and table.columns:
        raise InputError(
            f"{table.name}: no column among {table.listing()} says which satellite detected each "
            f"event. Name it with {column_option('satellite', 'HEADER')}, or give one for all "
            f"rows with {option('detected_by', 'G16')}."
        )
    label = pa.scalar(satellite or "none", pa.large_string())
    return Column(f"({label} for every row)", pa.repeat(label, table.rows), lambda _: table.name)


def _warn_of_unread_scores(table: Table, further: Mapping[str, np.ndarray]) -> None:
    for name in further:
        # Only the site's newer events have an assessmentScore, so a cut would drop the older.
        if re.search("(?i)^(?!assessment).*(conf|score|prob)", name):
            doubt = f"{table.name}: {name!r} is not read as the confidence, so no threshold applies"
            remedy = f"If it is, say {column_option('confidence', name)}."
            warnings.warn(f"{doubt} to it. {remedy}", GlmcubeWarning, stacklevel=5)


def _without_repeats(
    values: dict[str, Any], name: str, understood: dict[str, Any], left_out: Counter[str]
) -> dict[str, Any]:
    seconds, km = understood["repeats"]["seconds"], understood["repeats"]["km"]
    times = values["time"]
    if not len(times) or np.isnat(times).all():
        return values
    if not (times.view(np.int64) % (86_400 * 10**9)).any():
        understood["notes"].append("The dates have no time of day, so no row is taken as a repeat.")
        return values
    if not seconds:
        return values
    try:
        repeated = repeats.find_repeats(values, seconds, km)
    except repeats.TooDenseError:
        raise InputError(
            f"{name}: too many rows fall within {seconds:g} s of each other to look for repeats. "
            "Check the times, or keep every row with --repeat-seconds 0 (repeat_seconds=0)."
        ) from None
    left_out[f"repeat within {seconds:g} s"] = int(repeated.sum())
    return {k: cells[~repeated] for k, cells in values.items()} if repeated.any() else values


def was_read(frame: pd.DataFrame) -> bool:
    understood = frame.attrs.get("understood")
    return isinstance(understood, dict) and {"content", "repeats", "stereo"} <= set(understood)


def digest(frame: pd.DataFrame) -> str:
    """A checksum of the names, types and values of the columns."""
    digest = hashlib.sha256()
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mf":
            cells = np.ascontiguousarray(column.to_numpy())
            digest.update(f"{name!r} {cells.dtype} {len(cells)}".encode())
        else:
            cells, labels = pd.factorize(column.astype(str))
            digest.update(f"{name!r} {list(labels)!r}".encode())
        digest.update(cells.view(np.uint8).data)
    return digest.hexdigest()


def carry_over(earlier: dict[str, Any], attrs: dict[str, Any], rows: int) -> None:
    """Keep the account of a catalogue that was read, changed by the user and passed back."""
    had = earlier["rows"] + earlier["understood"]["stereo"] - sum(earlier["left_out"].values())
    if rows > had:
        return  # rows from elsewhere were added, and the first account no longer adds up
    removed = Counter({"removed after reading": had - rows})
    attrs["left_out"] = dict(Counter(earlier["left_out"]) + removed + Counter(attrs["left_out"]))
    attrs["source"] = earlier["source"].removesuffix(" (changed)") + " (changed)"
    attrs["rows"] = earlier["rows"]
    attrs["understood"]["stereo"] += earlier["understood"]["stereo"]
