"""Warnings that a cube's counts and its exposure may not stand for the same time."""

import warnings
from math import exp, lgamma
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster, intervals
from glmcube.base.errors import GlmcubeWarning
from glmcube.cube.exclusions import ExcludedTime
from glmcube.geometry.satellite import Satellite
from glmcube.inputs.catalogues.layouts import UNREVIEWED_FROM

_DAY = np.timedelta64(1, "D")
# A gap is glaring if it is this long, and the mean rate would put this many detections in it.
_GAP_HOURS = 7 * 24
_GAP_DETECTIONS = 30


def warn_of_false_zeros(
    time: np.ndarray,
    place: np.ndarray,
    satellites: list[Satellite],
    window: np.ndarray,
    source: str,
) -> None:
    """Warn of watched time that the catalogue seems not to cover, as it reads as a low rate."""
    doubts = []
    watched = [intervals.common(window, np.concatenate([*s.schedule.values()])) for s in satellites]
    timed = not np.isnat(time).all()
    first, last = window[0]
    idle_ends = [
        gap
        for gap in (_gaps(time, intervals.common(window, np.concatenate(watched))) if timed else ())
        if gap[0] < time.min() or gap[1] > time.max()
    ]
    if idle_ends:
        first, last = time.min(), time.max()
        dates = " to ".join(intervals.iso(each.astype("M8[D]")) for each in (first, last))
        doubts.append(
            f"runs from {dates} only, and the rest of the window counts as watched and empty. "
            "If it was not, narrow the window with --start and --end"
        )
    for number, (satellite, spans) in enumerate(zip(satellites, watched, strict=True)):
        label, times = satellite.label, time[place == number]
        if len(spans) and not len(times):
            doubts.append(
                f"has no detection by {label}, which was in service, so its exposure counts as "
                "watched and empty. If the catalogue does not cover it, name those that it does "
                "with --satellite"
            )
        elif timed and len(spans):
            gaps = _gaps(times, intervals.common(spans, intervals.as_intervals([first, last])))
            if gaps:
                days = sum(intervals.overlap_hours(spans, np.array([gap])) for gap in gaps) / 24
                flags = " ".join(f'--exclude "{ExcludedTime(label, *gap)}"' for gap in gaps)
                doubts.append(
                    f"has no detection by {label} during {days:,.0f} days that count as watched, "
                    f"which is far too long for chance. If it was blind then, add {flags}"
                )
    for doubt in doubts:
        warnings.warn(f"{source} {doubt}.", GlmcubeWarning, stacklevel=3)


def _gaps(time: np.ndarray, watched: np.ndarray) -> list[np.ndarray]:
    """The glaring gaps between detections, in whole hours. `glmcube audit` finds lesser ones."""
    if not len(watched):
        return []
    edges = np.sort(np.concatenate([watched[:1, 0], time, watched[-1:, 1]]))
    on_duty, seen = ((times - edges[0]) / intervals.HOUR for times in (watched, edges))
    length = np.diff(intervals.elapsed(on_duty, seen))
    glaring = (length > _GAP_HOURS) & (len(time) * length / length.sum() > _GAP_DETECTIONS)
    starts, ends = edges[:-1][glaring], edges[1:][glaring]
    starts = np.where(np.isin(starts, time), starts.astype("M8[h]") + intervals.HOUR, starts)
    ends = np.where(np.isin(ends, time), ends.astype("M8[h]"), ends)
    return list(intervals.as_intervals(np.column_stack([starts, ends])))


def warn_of_two_regimes(
    detections: pd.DataFrame, window: np.ndarray, eras: list[str], source: str
) -> None:
    """Warn if the site's list spans the date from which not every event was reviewed."""
    date = intervals.iso(UNREVIEWED_FROM)
    spans = window[0, 0] < UNREVIEWED_FROM < window[0, 1]
    if "reviewed" in detections and spans and date not in eras:
        warnings.warn(
            f"{source} holds two regimes: people reviewed every event until {date}, and since then "
            f"the site also publishes without review. Tell them apart with --eras {date} and a "
            f"term in `era`, or keep the first with --end {date}.",
            GlmcubeWarning,
            stacklevel=3,
        )


def warn_of_an_uneven_cut(cube: xr.Dataset, where: xr.DataArray) -> None:
    """Warn if a cut empties a span of time or a region, since its exposure stays."""
    names = [f"detection_{name}" for name in ("time", "lat", "lon", "satellite")]
    held = cluster.load(cube[names].assign(kept=where.variable))
    time, lat, lon, satellite, kept = (held[name].values for name in (*names, "kept"))
    if kept.all():
        return

    def empties(values: np.ndarray, least: Any) -> bool:
        by_satellite = (satellite == code for code in np.unique(satellite))
        return any(_empties(values[rows], kept[rows], least) for rows in by_satellite)

    if not np.isnat(time).all() and (where.name == "detection_time" or empties(time, _DAY)):
        warnings.warn(
            "This `where=` cut takes out whole spells of time, and their exposure stays, so fitted "
            "rates will be too low. To cut counts and exposure alike, use "
            "glmcube.narrow(cube, start=, end=) or its exclude=.",
            GlmcubeWarning,
            stacklevel=3,
        )
    # In the last order, a box of 15° is one run.
    elif any(
        empties(values, 1)
        for values in (lat, lon, 1000 * (lat // 15) + lon, 1000 * (lon // 15) + lat)
    ):
        warnings.warn(
            "This `where=` cut takes out whole regions, and their exposure stays, so a fit will "
            "take them for empty. To cut counts and exposure alike, mask the polygons, as in "
            "cube.where(cube.lat > 0), or use glmcube.narrow(cube, exclude=).",
            GlmcubeWarning,
            stacklevel=3,
        )


def _empties(values: np.ndarray, kept: np.ndarray, least: Any) -> bool:
    """Whether the cut removes a run of detections that spans `least`, and not by chance."""
    order = np.argsort(values)
    total, number = len(values), int(kept.sum())
    edges = np.concatenate([[-1], np.flatnonzero(kept[order]), [total]])
    longest = np.diff(edges).argmax()
    run = values[order[edges[longest] + 1 : edges[longest + 1]]]
    if not len(run) or run[-1] - run[0] < least:
        return False
    # If k of n are kept at random, one of the k + 1 runs between them reaches a length L with a
    # chance of at most (k + 1) C(n − L, k) / C(n, k).
    rest = total - len(run)
    chance = exp(_log_choose(rest, number) - _log_choose(total, number))
    return (number + 1) * chance < 1e-4


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
