"""The audit of a catalogue or cube."""

from typing import Any

import numpy as np
import pandas as pd

from glmcube.base.arguments import PathLike, Time
from glmcube.base.errors import InputError
from glmcube.base.intervals import overlap_hours
from glmcube.cube.record import Record
from glmcube.cube.selection import CubeOrTable, is_cube, select
from glmcube.describe.audit import series
from glmcube.describe.audit.hot_spots import View, find_hot_spots
from glmcube.describe.audit.result import Audit, table
from glmcube.describe.audit.timeline import Timeline, paired
from glmcube.describe.catalogue import without_repeats
from glmcube.geometry.satellite import every_sensor

# Three times the longest burst that is searched for.
_LEAST_DAYS = 30


def audit(
    source: CubeOrTable,
    *,
    start: Time | None = None,
    end: Time | None = None,
    min_confidence: float | None = None,
    false_alarm: float = 0.01,
    satellite_table: PathLike | None = None,
) -> Audit:
    """Search a catalogue for gaps, steps in its rate, hot spots and bursts.

    Hot spots need positions, and the rest times. A burst's radiant needs both.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads. What a cube excludes is not
        searched.
    start
        The start of the window, in UTC; by default a cube's, or the first day with a detection.
    end
        The end of the window, which is not included; by default a cube's, or after the last day
        with a detection.
    min_confidence
        The least score that counts; by default a cube's own, or 0.7 for a table with scores.
    false_alarm
        The largest p-value that is listed. It bounds the chance that a clean catalogue gets any
        finding of one kind.
    satellite_table
        A TOML table that extends or replaces the shipped satellites. A cube has its own.

    Returns
    -------
    An object with the DataFrames `gaps`, `steps`, `hot_spots` and `bursts`, most significant first,
    and the lists `exclude` and `eras` for `build_cube`. Print it for a summary. docs/audit.md lists
    the columns.

    Examples
    --------
    >>> import glmcube
    >>> events = glmcube.simulate({"showers": {}}, start="2020-01-01", end="2021-01-01").machine
    >>> lost = (events["satellite"] == "G17") & (events["time"].dt.month == 6)
    >>> glmcube.audit(events[~lost]).gaps["satellite"].tolist()
    ['G17']
    """
    if isinstance(false_alarm, bool | str) or not 0 < false_alarm <= 1:
        raise InputError(f"false_alarm is {false_alarm!r}. Give a chance above 0, such as 0.01.")
    known = every_sensor(satellite_table)
    catalogue = select(source, min_confidence, start, end, known).in_service().having()
    dated = catalogue.frame["time"].notna().any()
    placed = catalogue.frame["lat"].notna().any()
    times = catalogue.frame["time"].to_numpy()
    timed = dated and (times != times.astype("M8[D]")).any()
    if timed:
        catalogue = without_repeats(catalogue)
    notes = _notes(catalogue, timed, dated, placed)
    if not is_cube(source) and catalogue.spans is not None:
        notes += [
            f"There is no detection by {label}, which was in service. A cube would count it as "
            "watching, unless --satellite (satellites=) names the others."
            for label, sensor in known.items()
            if not (label in catalogue.satellites or sensor.whole_globe)
            and any(sensor.hours(catalogue.spans).values())
            and any(not each.whole_globe for each in catalogue.sensors.values())
        ]
    views = {
        label: View.of(sensor, catalogue.spans)
        for label, sensor in catalogue.sensors.items()
        if catalogue.spans is None or len(catalogue.duty(label))
    }

    frame, found = catalogue.frame, dict[str, list[dict[str, Any]]](hot_spots=[])
    spotted = np.zeros(len(frame), bool)
    for label, view in views.items() if placed else ():
        own = (frame["satellite"] == label).to_numpy()
        days = overlap_hours(*[catalogue.duty(label)] * 2) / 24 if dated else 0.0
        spots, spotted[own] = find_hot_spots(frame[own], view, days, false_alarm, len(views))
        found["hot_spots"] += [spot | {"satellite": label} for spot in spots]

    daily = None
    # A hot spot that fires for some weeks is one finding, and not a burst or a step as well.
    if timed and not spotted.all():
        labels = [label for label in catalogue.satellites if len(catalogue.duty(label))]
        timeline = Timeline.of(paired(frame[~spotted], labels), list(map(catalogue.duty, labels)))
        result = series.search(timeline, labels, false_alarm)
        found |= {"gaps": result.gap_rows(), "steps": result.step_rows()}
        found["bursts"], daily = result.burst_rows(views), result.daily()
    tables: dict[str, pd.DataFrame] = {
        name: table(name, found.get(name, [])) for name in ("gaps", "steps", "hot_spots", "bursts")
    }
    return Audit(**tables, daily=daily, notes=notes, false_alarm=false_alarm, catalogue=catalogue)


def _notes(catalogue: Record, timed: bool, dated: bool, placed: bool) -> list[str]:
    """What could not be searched, since no finding would pass for a clean result."""
    notes = []
    if not timed:
        lack = "The dates have no time of day" if dated else "There are no times"
        notes.append(f"{lack}, so gaps, steps and bursts were not searched for.")
    elif catalogue.spans is not None and np.ptp(catalogue.spans) < np.timedelta64(_LEAST_DAYS, "D"):
        notes.append(
            f"The window is under {_LEAST_DAYS} days, so it has no baseline: a burst or a gap that "
            "fills much of it passes for normal. Audit the whole catalogue, or hold the window "
            "against a fit of the rest with `glmcube predict`."
        )
    if not placed:
        notes.append(
            "There are no positions, so hot spots were not searched for. Bursts have no radiant, "
            "and a shower's name rests on the date and the hours alone."
        )
    if placed and (unknown := [k for k, sensor in catalogue.satellites.items() if sensor is None]):
        notes.append(
            f"The view of {', '.join(unknown)} is unknown, so it was not searched for hot spots. "
            "Give it with --satellite-table (satellite_table=)."
        )
    return notes
