"""Which satellites and detections a cube holds, and why the other rows are left out."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from glmcube.base import intervals
from glmcube.base.arguments import Time
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.formats.times.parsing import parse_instant
from glmcube.geometry.satellite import WHOLE_GLOBE, Satellite


def lost(passes: np.ndarray, reason: str) -> Counter[str]:
    """The rows that do not pass, counted under their reason. Such counts add up with +."""
    return +Counter({reason: int(np.sum(~passes))})


def losses_text(left_out: Mapping[str, int]) -> str:
    """Rows that were left out, with their reasons, or "" if there are none."""
    return "; ".join(f"{rows:,} {reason}" for reason, rows in left_out.items() if rows)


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


def select_detections(
    detections: pd.DataFrame,
    table: Mapping[str, Satellite],
    labels: list[str],
    window: np.ndarray,
    source: str,
) -> tuple[np.ndarray, Counter[str]]:
    """Each row's place in `labels` (−1 if left out), and the rows left out by first reason."""
    time, lat, lon = (detections[name].to_numpy() for name in ("time", "lat", "lon"))
    if len(lat) and np.isnan(lat).all():
        raise InputError(f"{source} has no positions. A cube needs latitudes and longitudes.")
    timed = not np.isnat(time).all()
    place = np.full(len(time), -1, np.int16)
    left_out: Counter[str] = Counter()

    def keep(rows: np.ndarray, passes: np.ndarray | bool, reason: str) -> np.ndarray:
        passes = np.broadcast_to(passes, rows.shape)
        left_out.update(lost(passes, reason))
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


def require_detections(number: int, left_out: Mapping[str, int], source: str) -> None:
    """A cube of no detections is never what was meant."""
    if not number:
        reasons = losses_text(left_out)
        raise InputError(
            f"{source} has no detection that a cube could hold (left out: {reasons or 'nothing'}). "
            "Check the window, the satellites and the exclusions, and see what `glmcube inspect` "
            "makes of the catalogue."
        )
