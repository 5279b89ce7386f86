"""Making the record of a table or a cube: which rows count, and over what time."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster, intervals
from glmcube.base.arguments import PathLike, Time
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.base.origin import is_simulated
from glmcube.cube import counts, soundness
from glmcube.cube.coverage_warnings import unwatched_time
from glmcube.cube.exposure import is_masked, period_intervals
from glmcube.cube.outlines import cube_satellites
from glmcube.cube.record import Record, losses_text
from glmcube.cube.store import open_cube
from glmcube.cube.variables import GROUND, polygon_variables, with_all_dims
from glmcube.formats.times.parsing import parse_instant
from glmcube.geometry.satellite import WHOLE_GLOBE, Satellite, load_satellites
from glmcube.geometry.showers import Shower
from glmcube.inputs.catalogues.detections import read_detections

CubeOrTable: TypeAlias = xr.Dataset | pd.DataFrame | PathLike
_WHOLE_VIEWS = (
    "This analysis covers whole fields of view, and the slice lacks polygons or masks them. "
    "Slice by satellite or source period only."
)


def is_cube(source: object) -> bool:
    """Whether it is to be taken as a cube, open or stored."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).rstrip("/").endswith(".zarr")
    return isinstance(source, xr.Dataset)


def opened(source: CubeOrTable) -> CubeOrTable:
    """The cube in place of its path."""
    return (
        open_cube(source) if isinstance(source, str | os.PathLike) and is_cube(source) else source
    )


def select(
    source: CubeOrTable,
    min_confidence: float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    table: Mapping[str, Satellite] | None = None,
) -> Record:
    """The record of a whole cube, a table or a file, at its threshold and inside its window.

    A cube knows its satellites. Those of a table are looked up in `table`, by default the shipped.
    """
    source = opened(source)
    if not isinstance(source, xr.Dataset):
        frame = read_detections(source)
        record = of_table(frame, table or load_satellites())
        threshold = counts.usual_threshold(min_confidence, frame["confidence"].notna().any())
        passes = counts.passes_threshold(frame["confidence"].to_numpy(), threshold)
        record = record.keep(passes, f"confidence below {threshold} or missing")
        record = replace(record, min_confidence=threshold)
    else:
        cube = with_all_dims(source)
        masked = "count" in cube and cube["count"].dtype.kind == "f"
        if masked or cube.sizes["polygon"] < cube.attrs["polygons"]:
            raise InputError(_WHOLE_VIEWS)
        counts.require_detections(cube)
        record = of_cube(cube if min_confidence is None else counts.recount(cube, min_confidence))
    timed = record.frame["time"].notna().any()
    if start is None and end is None and (record.start or not timed):
        return record
    if record.start and not timed:
        raise InputError(f"{record.source} has no times to cut by. Leave start and end out.")
    start, end = start or record.start or None, end or record.end or None
    return record.during(choose_window(record.frame, start, end, record.source))


def require_whole(cube: xr.Dataset) -> None:
    """Refuse a cube whose first seed has a mask, or counts that are not those of its rows."""
    first = cluster.load(with_all_dims(cube).isel(seed=[0]))
    if is_masked(first):
        raise InputError(_WHOLE_VIEWS)
    cells = of_cube(first, further=False).cells
    assert cells is not None
    soundness.require_sound(cells.isel(seed=0))


def of_table(frame: pd.DataFrame, table: Mapping[str, Satellite]) -> Record:
    """The record of every row that `read_detections` gave. `table` has the known satellites."""
    attrs = frame.attrs
    return Record(
        source=attrs["source"],
        sha256=attrs["sha256"],
        simulated=is_simulated(attrs),
        extent=extent_of(frame),
        left_out=Counter(attrs["left_out"]),
        satellites={label: table.get(label) for label in sorted(frame["satellite"].unique())},
        # pandas copies the attributes, deeply, in every operation.
        frame=pd.DataFrame(frame),
    )


def extent_of(frame: pd.DataFrame) -> tuple[str, str, int] | None:
    """The first and the last time of these rows, and how many have one."""
    times = frame["time"].dropna().to_numpy()
    return (
        (intervals.iso(times.min()), intervals.iso(times.max()), len(times)) if len(times) else None
    )


def of_cube(cube: xr.Dataset, further: bool = True) -> Record:
    """The record of a cube or a slice, with its doubts, and the catalogue's `further` columns.

    Its cells are lazy if the cube is. Pass each seed through `soundness.require_sound`.
    """
    cube = with_all_dims(cube)
    attrs, names = cube.attrs, ["count", "exposure", *polygon_variables(cube), *GROUND]
    cells = cube[[name for name in names if name in cube]].reset_coords(drop=True)
    if "era" in cube.coords:
        cells["era"] = cube["era"].variable.to_base_variable()
    record = Record(
        source=attrs["catalogue"]["source"],
        sha256=attrs["catalogue"]["sha256"],
        simulated=is_simulated(attrs),
        min_confidence=attrs["min_confidence"],
        where=counts.cuts_of(cube),
        left_out=Counter(counts.lasting_losses(cube)),
        start=attrs["start"],
        end=attrs["end"],
        periods=period_intervals(cube),
        eras=list(attrs.get("eras", [])),
        showers={code: Shower(**shower) for code, shower in attrs["showers"].items()},
        shower_days=attrs["shower_days"],
        satellites=cube_satellites(cube),
        exclude=list(attrs.get("exclude", [])),
        maps=attrs["rasters"],
        tessellation={k: attrs[k] for k in ("polygons", "iterations", "covariate_method")},
    )
    record = replace(record, cells=cells.assign({soundness.FAULT: soundness.faults(cube, record)}))
    if not counts.has_detections(cube):
        return record
    held = counts.held_detections(cube, further)
    frame = counts.counted_among(held, cube)
    failing = counts.uncounted(held, record.min_confidence)
    losses = Counter({reason.removesuffix(counts.KEPT): n for reason, n in failing.items()})
    losses["not counted in this cube or slice"] = len(held) - len(frame) - losses.total()
    extent = attrs.get("extent") or extent_of(held)
    record = replace(record, frame=frame, left_out=record.left_out + losses, extent=extent)
    return replace(record, doubts=[*soundness.sliced_away(cube), *unwatched_time(record)])


def of_recounted(cube: xr.Dataset, origin: xr.Dataset, again: bool = False) -> Record:
    """The record of what became of `origin`, with the faults that counting it again would hide.

    `again` says that its rows are going to be counted, even if the cube has not changed.
    """
    record, keys = of_cube(cube, further=False), ("fingerprint", "min_confidence", "where")
    if again or any(cube.attrs.get(key) != origin.attrs.get(key) for key in keys):
        origin = with_all_dims(origin).sel(satellite=list(record.satellites))
        before, after = (each.cells for each in (of_cube(origin, further=False), record))
        assert before is not None and after is not None
        name = soundness.FAULT
        after[name] = soundness.after_counting(before[name].variable, after[name].variable)
    return record


def choose_window(
    detections: pd.DataFrame, start: Time | None, end: Time | None, source: str
) -> np.ndarray:
    """The window as one interval. By default, the whole days that the catalogue spans."""
    times = detections["time"].dropna().to_numpy()
    if (start is None or end is None) and not len(times):
        raise InputError(
            f"{source} has no times, so the window must be given: the dates between which it was "
            "collected, as --start and --end (start=, end=)."
        )
    return window_between(
        times.min().astype("M8[D]") if start is None else start,
        times.max().astype("M8[D]") + np.timedelta64(1, "D") if end is None else end,
    )


def window_between(start: Time, end: Time) -> np.ndarray:
    """Two dates as one interval."""
    first, last = parse_instant(start, "start"), parse_instant(end, "end")
    if last <= first:
        raise InputError(
            f"The window ends ({intervals.iso(last)}) no later than it starts "
            f"({intervals.iso(first)}). Give a later end; the end itself is not included."
        )
    return intervals.as_intervals([first, last])


def with_whole_globe(
    table: dict[str, Satellite], wanted: list[str], detections: pd.DataFrame, source: str
) -> tuple[dict[str, Satellite], list[str] | None]:
    """The table and the wanted satellites, once CNEOS's sensor is allowed for.

    A cube is of that sensor or of imagers, never of both: one model could not hold the two.
    """
    label, asked = WHOLE_GLOBE.label, set(wanted or detections["satellite"].unique())
    if label in table:
        return table, wanted or None
    if label in asked and len(asked) > 1 and wanted:
        raise InputError(
            f"{label} sees the whole globe, and needs a cube of its own. Name it alone."
        )
    if label in asked:
        message = (
            f"{source}: {label} is taken to see the whole globe evenly, throughout the window. "
            "That evenness is assumed: the sensors' coverage is not published."
            if len(asked) == 1
            else f"{source}: the detections by {label} are left out, as a sensor of the whole "
            f"globe needs a cube of its own. Build that with --satellite {label}."
        )
        warnings.warn(message, GlmcubeWarning, stacklevel=3)
    if not wanted and label not in asked:
        return table, None
    return table | {label: WHOLE_GLOBE}, wanted or ([label] if len(asked) == 1 else list(table))


def choose_satellites(
    table: Mapping[str, Satellite], wanted: Sequence[str] | None, window: np.ndarray
) -> list[str]:
    """The wanted satellites, or all, that have time in the window."""
    for label in wanted or ():
        if label not in table:
            raise InputError(f"No satellite is called {label!r}. {choices(label, table)}")
    labels = [
        label
        for label, satellite in table.items()
        if (wanted is None or label in wanted) and sum(satellite.hours(window).values()) > 0
    ]
    if not labels:
        start, end = map(intervals.iso, window[0])
        raise InputError(
            f"None of {', '.join(wanted or table)} was in service from {start} to {end}. "
            "Choose another window, or give a satellite table that covers it."
        )
    return labels


def in_sight(record: Record, table: Mapping[str, Satellite], labels: list[str]) -> Record:
    """The rows that these satellites of the table had in view. The record must have its window."""
    if len(record.frame) and record.frame["lat"].isna().all():
        raise InputError(
            f"{record.source} has no positions. A cube needs latitudes and longitudes."
        )
    for label in sorted(record.satellites.keys() - table.keys()):
        if rows := int(record.of(label).sum()):
            warnings.warn(
                f"{record.source}: {rows:,} detections by {label!r} are left out, as the satellite "
                f"table has only {', '.join(table)}. Add it with --satellite-table.",
                GlmcubeWarning,
                stacklevel=3,
            )
        record = record.keep(~record.of(label), f"unknown satellite {label}")
    record = record.in_service()
    for label in sorted(record.satellites.keys() - {*labels}):
        record = record.keep(~record.of(label), f"{label} not chosen")
    return replace(record, satellites={label: table[label] for label in labels}).in_view()


def require_detections(in_window: Record, held: Record) -> None:
    """Refuse a cube that holds no detection, unless nothing was listed in its window.

    The catalogue must then reach over the window, or have no rows at all.
    """
    extent, lost = held.extent, held.left_out.keys() - {"removed after reading"}
    covers = extent[0] < held.start and held.end < extent[1] if extent else not lost
    if held.frame.empty and not (in_window.frame.empty and covers):
        raise InputError(
            f"{held.source} has no detection that a cube could hold (left out: "
            f"{losses_text(held.left_out)}). Check the window, the satellites and the exclusions, "
            "and see what `glmcube inspect` makes of the catalogue."
        )
