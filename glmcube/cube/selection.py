"""Which satellites and detections a cube holds, and why the other rows are left out."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcube.base import intervals
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.formats.times.parsing import parse_instant
from glmcube.geometry.satellite import Satellite


def choose_window(detections: pd.DataFrame, start: Any, end: Any, source: str) -> np.ndarray:
    """The window as one interval. By default, the whole days that the catalogue spans."""
    times = detections["time"].dropna().to_numpy()
    if (start is None or end is None) and not len(times):
        raise InputError(
            f"{source} has no times, so the window must be given: the dates between which it was "
            "collected, as --start and --end (start=, end=)."
        )
    first = times.min().astype("M8[D]") if start is None else parse_instant(start, "start")
    day = np.timedelta64(1, "D")
    last = times.max().astype("M8[D]") + day if end is None else parse_instant(end, "end")
    if last <= first:
        raise InputError(
            f"The window ends ({intervals.iso(last)}) no later than it starts "
            f"({intervals.iso(first)}). Give a later end; the end itself is not included."
        )
    return intervals.as_intervals([first, last])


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


def select_detections(
    detections: pd.DataFrame,
    table: Mapping[str, Satellite],
    labels: list[str],
    window: np.ndarray,
    source: str,
) -> tuple[np.ndarray, dict[str, int]]:
    """Each row's place in `labels` (−1 if left out), and the rows left out by first reason."""
    time, lat, lon = (detections[name].to_numpy() for name in ("time", "lat", "lon"))
    if len(lat) and np.isnan(lat).all():
        raise InputError(f"{source} has no positions. A cube needs latitudes and longitudes.")
    timed = not np.isnat(time).all()
    place = np.full(len(time), -1, np.int16)
    left_out: dict[str, int] = {}

    def keep(rows: np.ndarray, passes: Any, reason: str) -> np.ndarray:
        passes = np.broadcast_to(passes, rows.shape)
        if not passes.all():
            left_out[reason] = left_out.get(reason, 0) + int(np.sum(~passes))
        return rows[passes]

    codes, names = pd.factorize(detections["satellite"], use_na_sentinel=False)
    for code, label in enumerate(names):
        rows = np.flatnonzero(codes == code)
        if label not in table:
            keep(rows, False, f"unknown satellite {label}")
            warnings.warn(
                f"{source}: {len(rows):,} detections by {label!r} are left out, as the satellite "
                f"table has only {', '.join(table)}. Add it with --satellite-table.",
                GlmcubeWarning,
                stacklevel=3,
            )
            continue
        satellite = table[label]
        rows = keep(rows, np.isfinite(lat[rows] + lon[rows]), "no position")
        hours = satellite.hours(window)
        if timed:
            rows = keep(rows, ~np.isnat(time[rows]), "no time")
            rows = keep(rows, intervals.contains(window, time[rows]), "outside the window")
        serving = satellite.in_service(time[rows]) if timed else sum(hours.values()) > 0
        rows = keep(rows, serving, f"{label} not in service")
        rows = keep(rows, label in labels, f"{label} not chosen")
        if timed:
            seen = satellite.in_view(lat[rows], lon[rows], time[rows])
        else:
            covers = satellite.covers(lat[rows], lon[rows])
            seen = np.any([covers[name] for name in covers if hours[name] > 0], axis=0)
        if len(rows := keep(rows, seen, f"outside the field of view of {label}")):
            place[rows] = labels.index(label)
    return place, left_out


def warn_of_false_zeros(
    kept: pd.DataFrame, place: np.ndarray, labels: list[str], window: np.ndarray, source: str
) -> None:
    """Exposure with which the catalogue never had anything to do reads as a low rate."""
    doubts = [
        f"has no detection by {label}, which was in service, so its exposure counts as watched and "
        "empty. If the catalogue does not cover it, name those that it does with --satellite"
        for number, label in enumerate(labels)
        if not np.any(place == number)
    ]
    times = kept["time"].dropna().to_numpy()
    if len(times):
        idle = max(times.min() - window[0, 0], window[0, 1] - times.max())
        expected = len(times) * (idle / (window[0, 1] - window[0, 0]))
        if expected > 30 and idle > np.timedelta64(14, "D"):
            first, last = (intervals.iso(t.astype("M8[D]")) for t in (times.min(), times.max()))
            doubts.append(
                f"runs from {first} to {last} only, and the rest of the window counts as watched "
                "and empty. If it was not, narrow the window with --start and --end"
            )
    for doubt in doubts:
        warnings.warn(f"{source} {doubt}.", GlmcubeWarning, stacklevel=3)
