"""The pipeline can report one bolide several times, a few seconds apart."""

from collections.abc import Mapping

import numpy as np

from glmcube.geometry import sphere

SECONDS = 5.0
# The fastest meteoroid, at 72 km/s, covers 360 km in 5 s.
KILOMETRES = 500.0


class TooDenseError(Exception):
    """So many rows share their seconds that comparing them would take quadratic time."""


def find_repeats(rows: Mapping[str, np.ndarray], seconds: float, kilometres: float) -> np.ndarray:
    """Which rows have a better row of the same satellite within `seconds` and `kilometres`.

    Better is a higher confidence, then an earlier time, then an earlier row. Only better rows
    matter, so a confidence threshold gives the same rows whether it is applied before or after.
    """
    times, satellite = rows["time"], rows["satellite"]
    repeats = np.zeros(len(times), bool)
    clock, reach = times.view(np.int64), round(seconds * 1e9)
    by_time = np.argsort(clock, kind="stable")
    order = by_time[np.argsort(satellite[by_time], kind="stable")]
    clock, satellite = clock[order], satellite[order]
    near = np.flatnonzero((np.diff(clock) <= reach) & (np.diff(satellite) == 0))
    budget, lag = 30 * len(times) + 10**7, 1
    lat, lon = rows["lat"][order], rows["lon"][order]
    score = np.nan_to_num(rows["confidence"][order], nan=-1.0)
    while len(near):
        if (budget := budget - len(near)) < 0:
            raise TooDenseError
        apart = sphere.kilometres(*(sphere.vectors(lat[k], lon[k]) for k in (near, near + lag)))
        # Unknown positions count as close.
        first = near[~(apart > kilometres)]
        repeats[order[np.where(score[first + lag] > score[first], first, first + lag)]] = True
        lag += 1
        near = near[: np.searchsorted(near, len(order) - lag)]
        near = near[(clock[near + lag] - clock[near] <= reach)]
        near = near[satellite[near + lag] == satellite[near]]
    return repeats
