"""The single detections of a slice, for the fits that need more than their counts."""

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube.counts import counted_detections
from glmcube.models.pairs import partners
from glmcube.models.rows import Rows


def single_detections(cube: xr.Dataset) -> pd.DataFrame:
    """Those that the slice counts, with `satellite` and `source_period` as places in it."""
    frame = counted_detections(cube)[["time", "lat", "lon", "satellite", "source_period"]]
    places = {
        dim: cube.indexes[dim].get_indexer(frame[dim]) for dim in ("satellite", "source_period")
    }
    return frame.assign(**places, partner=partners(frame))


def require_times_of_day(detections: pd.DataFrame, source: str) -> list[str]:
    """Refuse a catalogue that gives dates alone. Returns a note if some of its rows may."""
    clock = (detections["time"] - detections["time"].dt.floor("D")).value_counts()
    reason = "Sources are told apart by the time of day, so give a catalogue with UTC times"
    if clock.empty:
        raise InputError(f"{source} has no times. {reason}, or fit without sources.")
    most, at = clock.iloc[0], str(clock.index[0]).removeprefix("0 days ")
    said = f"{source} has {most:,} of its {len(detections):,} detections at exactly {at}"
    if most > max(0.2 * len(detections), 4):
        raise InputError(f"{said}, so it seems to give dates alone. {reason}, or cut those rows.")
    if most > 5 + 3 * clock.iloc[min(1, len(clock) - 1)]:
        return [f"{said}, which may stand for an unknown time. {reason}, or cut those rows."]
    return []


def in_rows(detections: pd.DataFrame, cells: xr.Dataset, rows: Rows) -> pd.DataFrame:
    """The detections with their `row` in one seed, which is −1 in a cell that is not fitted."""
    polygon = cells.indexes["polygon"].get_indexer(cells["detection_polygon"].values)
    cell = detections["satellite"].to_numpy(), polygon, detections["source_period"].to_numpy()
    row = np.broadcast_to(rows.of_cells, cells["count"].shape)[cell]
    row = np.where((polygon >= 0) & (cells["exposure"].values[cell] > 0), row, -1)
    if not np.array_equal(
        np.bincount(row[row >= 0], minlength=len(rows.count)), rows.count.sum(axis=1)
    ):
        raise InputError(
            "This slice's `count` is not that of its detections, which this fit needs one by one. "
            "Cut detections with glmcube.recount(cube, where=...), and mask cells with .where."
        )
    return detections.assign(row=row)
