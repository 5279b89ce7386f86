"""The three searches in time. Each needs what the others find, so they are run twice."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.describe.audit.background import Background
from glmcube.describe.audit.bursts import Burst, find_bursts
from glmcube.describe.audit.causes import ARTEFACT, Excess, explain
from glmcube.describe.audit.gaps import Gap, find_gaps
from glmcube.describe.audit.hot_spots import View
from glmcube.describe.audit.steps import Step, find_steps, levels
from glmcube.describe.audit.timeline import PER_DAY, PER_HOUR, STEP, Timeline, by_day, cycles

_MINUTE, _DAY = np.timedelta64(1, "m"), np.timedelta64(1, "D")


@dataclass(frozen=True)
class Series:
    """What was found. `on` leaves out the gaps, and `rate` is the rows that each bin expects."""

    timeline: Timeline
    labels: list[str]
    gaps: list[list[Gap]]
    steps: list[list[Step]]
    bursts: list[Burst]
    on: np.ndarray
    rate: np.ndarray
    quiet: np.ndarray

    def gap_rows(self) -> list[dict[str, Any]]:
        """Whole minutes that hold neither of the rows at the ends, nor a repeat of one."""
        found = []
        for label, gaps in zip(self.labels, self.gaps, strict=True):
            times = self.timeline.rows.loc[self.timeline.rows["satellite"] == label, "position"]
            for gap in gaps:
                start, end = (self.timeline.time(position) for position in gap[:2])
                start += _MINUTE if times.eq(gap.first).any() else 0 * _MINUTE
                end -= _MINUTE if times.eq(gap.last).any() else 0 * _MINUTE
                when = {"start": start, "end": end, "days": (end - start) / _DAY}
                found.append({"satellite": label} | when | gap._asdict())
        return found

    def step_rows(self) -> list[dict[str, Any]]:
        """With dates for days."""
        return [
            step._asdict()
            | {"satellite": label, "time": self.timeline.origin + step.day * _DAY}
            | {k: self.timeline.origin + getattr(step, k) * _DAY for k in ("earliest", "latest")}
            for label, steps in zip(self.labels, self.steps, strict=True)
            for step in steps
        ]

    def burst_rows(self, views: dict[str, View]) -> list[dict[str, Any]]:
        """Each with its cause. Parts of one shower, such as its peak and wings, become one."""
        events = self.timeline.rows[self.timeline.rows["first"]]
        if not self.bursts:
            return []
        calm = ~events["bin"].isin(np.concatenate([burst.bins for burst in self.bursts]))
        background = Background(events[calm] if calm.any() else events, self.labels, views)

        def described(burst: Burst) -> dict[str, Any]:
            own = events[events["bin"].isin(burst.bins)]
            times = self.timeline.origin + burst.bins * STEP
            cause = explain(Excess(own, burst.expected, times, self.on[:, burst.bins]), background)
            stereo = int((own["sensor"] != own["partner"]).sum())
            found = {"start": times[0], "end": times[-1] + STEP, "count": len(own)}
            return found | {"stereo": stereo} | burst._asdict() | cause

        parts = [described(burst) for burst in sorted(self.bursts, key=lambda each: each.bins[0])]
        false = [part for part in parts if part["kind"] == ARTEFACT]
        # A radiant sets for the satellites each day, so a shower can pause for most of one.
        groups = _chains([part for part in parts if part["kind"] != ARTEFACT], PER_DAY)
        for label in dict.fromkeys(part.get("satellite") for part in false):
            groups += _chains([part for part in false if part.get("satellite") == label], PER_HOUR)
        return [described(_joined(group)) if group[1:] else group[0] for group in groups]

    def daily(self) -> xr.Dataset:
        """Each day's rows, and those expected with no gap and no burst."""
        counts = by_day(self.timeline.counts(self.timeline.rows["bin"] >= 0)).sum(axis=-1)
        dims, days = ("satellite", "day"), self.timeline.origin + np.arange(counts.shape[1]) * _DAY
        variables = {
            "count": (dims, counts, {"long_name": "detections"}),
            "expected": (dims, by_day(self.rate).sum(axis=-1), {"long_name": "background"}),
        }
        return xr.Dataset(variables, {"satellite": self.labels, "day": days})


def _chains(parts: list[dict[str, Any]], pause: int) -> list[list[dict[str, Any]]]:
    """Sorted parts in runs with no longer pause, and no two showers, in any."""
    chains: list[list[dict[str, Any]]] = []
    for part in parts:
        last = chains[-1] if chains else []
        close = any(part["bins"][0] <= each["bins"][-1] + pause for each in last)
        if close and len({each["shower"] for each in [*last, part] if "shower" in each}) < 2:
            last.append(part)
        else:
            chains.append([part])
    return chains


def _joined(parts: list[dict[str, Any]]) -> Burst:
    bins, expected, p_values = ([part[name] for part in parts] for name in Burst._fields)
    return Burst(np.sort(np.concatenate(bins)), sum(expected), min(p_values))


def search(timeline: Timeline, labels: list[str], level: float) -> Series:
    """Gaps, then bursts in the time that is left, then steps in the time that is left of that."""
    rows, searches = timeline.rows, len(labels)
    counts, events = timeline.counts(rows["bin"] >= 0), timeline.counts(rows["first"])
    positions = [rows.loc[rows["sensor"] == k, "position"].to_numpy() for k in range(searches)]
    on, quiet = timeline.on, np.ones(counts.shape[1], bool)
    steps: list[list[Step]] = [[] for _ in labels]

    def rates() -> np.ndarray:
        daily = zip(steps, *_days(counts, on * cycle * quiet), strict=True)
        return cycle * np.repeat([levels(*each) for each in daily], PER_DAY, axis=1)

    for _ in range(2):
        cycle = cycles(counts, on * quiet)
        gaps = [
            find_gaps(own, exposure, quiet, level, searches)
            for own, exposure in zip(positions, timeline.on * cycle, strict=True)
        ]
        gaps = _with_silent(gaps, counts, timeline.on, level)
        blind = [timeline.share(np.array([gap[:2] for gap in each])) for each in gaps]
        # The rows at a gap's ends go with it. Between two gaps, one would look like a vast rate.
        on = np.where(np.array(blind) > 0, 0, timeline.on)
        bursts = find_bursts(events.sum(axis=0), _bolides(on * rates(), on, rows), level)
        quiet = _outside(bursts, on.max(axis=0) > 0)
        daily = zip(*_days(counts, on * cycle * quiet), strict=True)
        steps = [find_steps(n, e, timeline.origin, level, searches) for n, e in daily]
    return Series(timeline, labels, gaps, steps, bursts, on, timeline.on * rates(), quiet)


def _days(counts: np.ndarray, exposure: np.ndarray) -> list[np.ndarray]:
    return [by_day(each).sum(axis=-1) for each in (counts * (exposure > 0), exposure)]


def _with_silent(
    gaps: list[list[Gap]], counts: np.ndarray, on: np.ndarray, level: float
) -> list[list[Gap]]:
    """A satellite with no row at all has no rate of its own, so it is held to the others'."""
    heard = counts.any(axis=1)
    for sensor in np.flatnonzero(~heard & on.any(axis=1)) if heard.any() else ():
        expected = on[sensor].sum() * counts.sum() / on[heard].sum()
        watched, p_value = np.flatnonzero(on[sensor]), len(on) * np.exp(-expected)
        whole = Gap(watched[0], watched[-1] + 1, expected, p_value)
        gaps[sensor] = [whole] if p_value <= level else []
    return gaps


def _bolides(rate: np.ndarray, on: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """The bolides that each bin expects: the rows, less the second of each stereo pair."""
    total = rate.sum(axis=0)
    seconds = rows[~rows["first"]]
    for (sensor, partner), pairs in seconds.groupby(["sensor", "partner"]).size().items():
        both = on[partner] * rate[sensor]
        listed = np.sum((rows["sensor"] == sensor) & (on[partner, rows["bin"]] > 0))
        total = total - both * pairs / max(listed, 1)
    return np.where(on.any(axis=0), np.maximum(total, 1e-12), 0)


def _outside(bursts: list[Burst], watched: np.ndarray) -> np.ndarray:
    """The bins that show the usual rate: clear of bursts and, if there is room, of their wings."""
    core, wings = np.ones((2, len(watched)), bool)
    for burst in bursts:
        core[burst.bins] = False
        reach = len(burst.bins) // 2
        wings[max(burst.bins[0] - reach, 0) : burst.bins[-1] + reach + 1] = False
    return wings if 2 * np.sum(wings & watched) > watched.sum() else core
