"""Which detections two catalogues share (the paper's Table 1)."""

import heapq
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube.record import Record
from glmcube.cube.selection import CubeOrTable, select

_VARIABLES = {
    "time": {"long_name": "time of the detection, UTC"},
    "lat": {"long_name": "latitude", "units": "degrees_north"},
    "lon": {"long_name": "longitude", "units": "degrees_east"},
    "satellite": {"long_name": "satellite"},
    "first_row": {"long_name": "row in the first catalogue, or -1", "units": "1"},
    "second_row": {"long_name": "row in the second catalogue, or -1", "units": "1"},
    "offset": {"long_name": "second catalogue's time less the first's", "units": "s"},
}


def cross_match(
    first: CubeOrTable,
    second: CubeOrTable,
    *,
    names: tuple[str, str] = ("machine", "human"),
    seconds: float = 5.0,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """Pair the detections of two catalogues by satellite and time: one to one, closest first.

    Parameters
    ----------
    first, second
        Each a cube or slice, or anything that `read_detections` reads. A cube's window and
        satellites bound both.
    names
        What to call the two.
    seconds
        How far apart in time a pair may be.
    min_confidence
        The threshold of the first catalogue; by default a cube's own, or 0.7 for a table with
        scores.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.

    Returns
    -------
    A Dataset whose `table` counts the detections over `in_first` and `in_second`; how many are in
    neither is unknown. Along `detection` is each pair or lone detection, with its `first_row` and
    `second_row` (as `read_detections` numbers them, or along a cube's `detection`).
    """
    if not 0 <= seconds <= 86_400:
        raise InputError(f"seconds is {seconds}. Give a number from 0 to 86,400.")
    sides = [select(first, min_confidence, start, end), select(second, None, start, end)]
    if isinstance(first, xr.Dataset):
        sides[1] = _where_watched(sides[1].having("time"), sides[0])
    if isinstance(second, xr.Dataset):
        sides[0] = _where_watched(sides[0].having("time"), sides[1])
    sides = [side.having("time") for side in sides]
    columns = ["time", "lat", "lon", "satellite"]
    rows = pd.concat([side.frame[columns] for side in sides])
    is_second = np.arange(len(rows)) >= len(sides[0].frame)
    clock = rows["time"].to_numpy().astype("datetime64[ns]").view(np.int64)
    partner = _partners(clock, pd.factorize(rows["satellite"])[0], is_second, round(seconds * 1e9))

    paired, label = partner >= 0, rows.index.to_numpy()
    listed = rows.assign(
        first_row=np.where(is_second, -1, label),
        second_row=np.where(is_second, label, np.where(paired, label[partner], -1)),
        offset=np.where(paired, (clock[partner] - clock) / 1e9, np.nan),
    )[~(is_second & paired)].sort_values("time", kind="stable")
    table = [
        [np.sum(paired & is_second), np.sum(~paired & ~is_second)],
        [np.sum(~paired & is_second), np.nan],
    ]
    attrs = {"first": names[0], "second": names[1], "seconds": float(seconds)}
    for prefix, side in zip(("first", "second"), sides, strict=True):
        attrs |= {f"{prefix}_{key}": value for key, value in side.attrs.items()}
    return xr.Dataset(
        {"table": (("in_first", "in_second"), table, {"long_name": "detections", "units": "1"})}
        | {k: ("detection", listed[k].to_numpy(), about) for k, about in _VARIABLES.items()},
        {"in_first": [True, False], "in_second": [True, False]},
        attrs | {"simulated": int(any(side.simulated for side in sides))},
    )


def _where_watched(side: Record, cube: Record) -> Record:
    """What a cube could not have held is no disagreement with it."""
    assert cube.spans is not None
    side = side.during(cube.spans, f"outside the window of {cube.source}")
    known = side.frame["satellite"].isin(list(cube.satellites)).to_numpy()
    return side.keep(known, f"by a satellite that {cube.source} lacks")


def _partners(clock: np.ndarray, group: np.ndarray, side: np.ndarray, reach: int) -> np.ndarray:
    """For each row the row of the other side that it is paired with, or −1."""
    order = np.lexsort((clock, group))
    clock, side = clock[order], side[order]
    linked = (np.diff(clock) <= reach) & (np.diff(group[order]) == 0)
    run = np.cumsum(np.r_[False, ~linked])
    size = np.bincount(run)[run]
    found = np.full(len(clock), -1)
    # Nearly every run of close rows is a lone pair, which needs no search.
    simple = np.flatnonzero(linked & (size[:-1] == 2) & (side[:-1] != side[1:]))
    found[simple], found[simple + 1] = simple + 1, simple
    crowded = np.flatnonzero(size > 2)
    pairs = _closest_first(
        clock[crowded].tolist(), run[crowded].tolist(), side[crowded].tolist(), reach
    )
    left, right = crowded[np.array(pairs, int).reshape(-1, 2).T]
    found[left], found[right] = right, left
    partner = np.empty_like(found)
    partner[order] = np.where(found >= 0, order[found], -1)
    return partner


def _closest_first(
    clock: list[int], run: list[int], side: list[bool], reach: int
) -> list[tuple[int, int]]:
    """In sorted rows the closest free pair are always neighbours, so this takes n log n."""
    size = len(clock)
    before, after = list(range(-1, size - 1)), list(range(1, size + 1))
    free, pairs = [True] * size, []
    heap: list[tuple[int, int, int]] = []

    def offer(a: int, b: int) -> None:
        if a >= 0 and b < size and side[a] != side[b] and run[a] == run[b]:
            heapq.heappush(heap, (clock[b] - clock[a], a, b))

    for row in range(size - 1):
        offer(row, row + 1)
    while heap and heap[0][0] <= reach:
        _, a, b = heapq.heappop(heap)
        if free[a] and free[b]:
            free[a] = free[b] = False
            pairs.append((a, b))
            left, right = before[a], after[b]
            if left >= 0:
                after[left] = right
            if right < size:
                before[right] = left
            offer(left, right)
    return pairs
