"""Doubts that a record's rows and its time watched belong together."""

import warnings

import numpy as np

from glmcube.base import intervals
from glmcube.base.errors import GlmcubeWarning
from glmcube.cube.exclusions import ExcludedTime
from glmcube.cube.record import Record
from glmcube.inputs.catalogues.layouts import UNREVIEWED_FROM

# A gap is glaring if it is this long, and the mean rate would put this many detections in it.
_GAP_HOURS, _GAP_DETECTIONS = 7 * 24, 30
# Time beyond a catalogue's ends is doubted if it is this long, and empty with less than this
# chance.
_BEYOND_HOURS, _BEYOND_CHANCE = 24, 1e-3


def unwatched_time(record: Record) -> list[str]:
    """Doubts about time that counts as watched, and that the rows seem not to cover."""
    if record.spans is None or not record.sha256:
        return []
    doubts, covered = [], intervals.as_intervals([record.start, record.end])
    if record.extent and _runs_beyond(record, *record.extent):
        covered = intervals.as_intervals(record.extent[:2])
        doubts.append(
            f"runs from {record.extent[0][:10]} to {record.extent[1][:10]} only, and the rest of "
            "the window counts as watched and empty. If it was not, narrow the window with "
            "--start and --end (start=, end=)"
        )
    for label in record.sensors:
        duty, times = record.duty(label), record.frame["time"].to_numpy()[record.of(label)]
        if not len(times) and _would_have_rows(record, duty):
            doubts.append(
                f"has no detection by {label}, which was in service, so its exposure counts as "
                "watched and empty. If the catalogue does not cover it, name those that it does "
                "with --satellite"
            )
        elif len(gaps := _gaps(times, intervals.common(duty, covered))):
            flags = " ".join(f'--exclude "{ExcludedTime(label, *gap)}"' for gap in gaps)
            doubts.append(
                f"has no detection by {label} during "
                f"{intervals.overlap_hours(duty, gaps) / 24:,.0f} days that count as watched, "
                f"which is far too long for chance. If it was blind then, add {flags}"
            )
    return [f"{record.source} {doubt}." for doubt in doubts]


def _would_have_rows(record: Record, duty: np.ndarray) -> bool:
    """Whether a satellite is hardly empty by chance in this time, at the catalogue's mean rate."""
    if not record.extent or not len(duty):
        return bool(len(duty))
    hours = max(intervals.hours(intervals.as_intervals(record.extent[:2])), intervals.hours(duty))
    return np.exp(-record.extent[2] * intervals.hours(duty) / hours) < _BEYOND_CHANCE


def _runs_beyond(record: Record, first: str, last: str, rows: int) -> bool:
    """Whether so much was watched before or after the catalogue that some rows would lie there."""
    extent = intervals.as_intervals([first, last])
    sides = intervals.as_intervals([[record.start, first], [last, record.end]])
    sides = sides[sides[:, 0] < sides[:, 1], None]
    outside = [
        intervals.overlap_hours(record.duty(k), side) for k in record.sensors for side in sides
    ]
    beyond, within = max(outside, default=0.0), intervals.hours(extent)
    # Two of the rows only mark the ends.
    chance = (within / max(within + beyond, 1e-9)) ** max(rows - 2, 0)
    return beyond > _BEYOND_HOURS and chance < _BEYOND_CHANCE


def _gaps(time: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """The glaring gaps between detections, in whole hours. `glmcube audit` finds lesser ones."""
    if not len(watched) or np.isnat(time).any():
        return watched[:0]
    edges = np.sort(np.concatenate([watched[:1, 0], time, watched[-1:, 1]]))
    on_duty, seen = ((times - edges[0]) / intervals.HOUR for times in (watched, edges))
    length = np.diff(intervals.elapsed(on_duty, seen))
    glaring = (length > _GAP_HOURS) & (len(time) * length / length.sum() > _GAP_DETECTIONS)
    starts, ends = edges[:-1][glaring], edges[1:][glaring]
    starts = np.where(np.isin(starts, time), starts.astype("M8[h]") + intervals.HOUR, starts)
    ends = np.where(np.isin(ends, time), ends.astype("M8[h]"), ends)
    return intervals.as_intervals(np.column_stack([starts, ends]))


def warn_of_two_regimes(record: Record, eras: list[str]) -> None:
    """Warn if the site's list spans the date from which not every event was reviewed."""
    date = intervals.iso(UNREVIEWED_FROM)
    if "reviewed" in record.frame and record.start < date < record.end and date not in eras:
        warnings.warn(
            f"{record.source} holds two regimes: people reviewed every event until {date}, and "
            "since then the site also publishes without review. Tell them apart with --eras "
            f"{date} and a term in `era`, or keep the first with --end {date}.",
            GlmcubeWarning,
            stacklevel=3,
        )
