"""The detections that an analysis counts, and who was watching when."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import intervals
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import KIND
from glmcube.cube.counts import (
    DEFAULT_CONFIDENCE,
    checked_threshold,
    counted_detections,
    passes_threshold,
    recount,
)
from glmcube.cube.exposure import period_intervals
from glmcube.cube.outlines import cube_satellites
from glmcube.cube.selection import choose_window, losses_text, lost
from glmcube.cube.store import open_cube
from glmcube.cube.variables import with_all_dims
from glmcube.geometry import sun
from glmcube.geometry.satellite import Satellite, load_satellites
from glmcube.inputs.catalogues import repeats
from glmcube.inputs.catalogues.detections import read_detections

Source: TypeAlias = xr.Dataset | pd.DataFrame | PathLike


@dataclass(frozen=True)
class Catalogue:
    """`spans` are the watched intervals, if known. A sensor that is in no table is None."""

    frame: pd.DataFrame
    sensors: dict[str, Satellite | None]
    spans: np.ndarray | None
    source: str
    simulated: bool
    min_confidence: float | None
    left_out: Counter[str]

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result records, in types that NetCDF can store."""
        found = {
            "source": self.source,
            "simulated": int(self.simulated),
            "min_confidence": self.min_confidence or 0.0,
            "detections": len(self.frame),
            "left_out": losses_text(self.left_out) or "none",
        }
        if self.spans is not None:
            found["start"], found["end"] = map(intervals.iso, (self.spans.min(), self.spans.max()))
        return found

    def keep(self, passes: np.ndarray, reason: str) -> "Catalogue":
        """The rows that pass, with the others counted under the reason."""
        return replace(
            self, frame=self.frame[passes], left_out=self.left_out + lost(passes, reason)
        )

    def having(self, *needs: str) -> "Catalogue":
        """The rows with a "time" or a "position", or both."""
        chosen = self
        for need in needs:
            columns = ["lat", "lon"] if need == "position" else [need]
            has = chosen.frame[columns].notna().all(axis=1).to_numpy()
            if len(has) and not has.any():
                raise InputError(f"{self.source} has no {need}s, which this analysis needs.")
            chosen = chosen.keep(has, f"no {need}")
        if chosen.frame.empty:
            raise InputError(
                f"{self.source} has no detections to count (left out: "
                f"{chosen.attrs['left_out']}). Lower the threshold, or widen the window."
            )
        return chosen

    def during(self, spans: np.ndarray, reason: str) -> "Catalogue":
        """The part inside the intervals."""
        times = self.frame["time"].to_numpy()
        shared = spans if self.spans is None else intervals.common(self.spans, spans)
        if not len(shared):
            raise InputError(f"All of {self.source} is {reason}. Choose dates that it covers.")
        inside = np.isnat(times) | intervals.contains(shared, times)
        return replace(self.keep(inside, reason), spans=shared)

    def in_service(self) -> "Catalogue":
        """Without the detections that have no exposure to be set against."""
        chosen = self
        for label, sensor in self.sensors.items():
            if sensor is not None:
                times = chosen.frame["time"].to_numpy()
                other = (chosen.frame["satellite"] != label).to_numpy()
                serving = other | np.isnat(times) | sensor.in_service(times)
                chosen = chosen.keep(serving, f"{label} not in service")
        return chosen

    def without_repeats(self) -> "Catalogue":
        """With one row for each bolide and satellite, whatever the layout that it was read from."""
        rows = {name: self.frame[name].to_numpy() for name in ("time", "lat", "lon", "confidence")}
        rows["satellite"] = pd.factorize(self.frame["satellite"])[0]
        try:
            repeated = repeats.find_repeats(rows, repeats.SECONDS, repeats.KILOMETRES)
        except repeats.TooDenseError:
            raise InputError(
                f"{self.source}: too many rows fall within {repeats.SECONDS:g} s of each other to "
                "tell bolides from repeats. Check the times."
            ) from None
        return self.keep(~repeated, f"repeat within {repeats.SECONDS:g} s")

    def duty(self, label: str) -> np.ndarray:
        """The intervals in which a sensor counts as watching."""
        assert self.spans is not None
        if (sensor := self.sensors[label]) is None:
            return self.spans
        return intervals.common(self.spans, np.concatenate(list(sensor.schedule.values())))


def is_cube(source: Source) -> bool:
    """Whether it is to be taken as a cube, open or stored."""
    stored = isinstance(source, str | os.PathLike) and os.fspath(source).rstrip("/").endswith(
        ".zarr"
    )
    return stored or isinstance(source, xr.Dataset)


def select(
    source: Source,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
    satellite_table: PathLike | None = None,
) -> Catalogue:
    """A cube, table or file at its threshold and inside its window."""
    if isinstance(source, str | os.PathLike) and is_cube(source):
        source = open_cube(source)
    if isinstance(source, xr.Dataset):
        chosen = _of_cube(source, min_confidence)
    else:
        chosen = _of_table(source, min_confidence, load_satellites(satellite_table))
    timed = chosen.frame["time"].notna().any()
    if start is None and end is None and (chosen.spans is not None or not timed):
        return chosen
    if chosen.spans is not None:
        if not timed:
            raise InputError(f"{chosen.source} has no times to cut by. Leave start and end out.")
        start = intervals.iso(chosen.spans.min()) if start is None else start
        end = intervals.iso(chosen.spans.max()) if end is None else end
    window = choose_window(chosen.frame, start, end, chosen.source)
    return chosen.during(window, "outside the window")


def _of_cube(cube: xr.Dataset, min_confidence: float | None) -> Catalogue:
    attrs = cube.attrs
    if attrs.get(KIND) != "cube":
        raise InputError("This Dataset is no cube. Give a cube, a DataFrame or a catalogue's path.")
    cube = with_all_dims(cube)
    masked = "count" in cube and cube["count"].dtype.kind == "f"
    if masked or cube.sizes["polygon"] < attrs["polygons"]:
        raise InputError(
            "This analysis covers whole fields of view, and the slice lacks polygons or "
            "masks them. Slice by satellite or source period only."
        )
    if min_confidence is not None:
        cube = recount(cube, min_confidence)
    frame = counted_detections(cube)
    spans = np.concatenate(list(period_intervals(cube).values()))
    return Catalogue(
        frame,
        dict(cube_satellites(cube)),
        np.sort(spans, axis=0),
        attrs["catalogue"]["source"],
        is_simulated(attrs),
        cube.attrs["min_confidence"],
        +Counter({"not counted in this cube or slice": cube.sizes["detection"] - len(frame)}),
    )


def _of_table(
    table: pd.DataFrame | PathLike, threshold: float | None, known: dict[str, Satellite]
) -> Catalogue:
    frame = read_detections(table)
    attrs = frame.attrs
    # pandas copies the attributes, deeply, in every operation.
    frame = pd.DataFrame(frame)
    scored = bool(frame["confidence"].notna().any())
    usual = DEFAULT_CONFIDENCE if scored else 0.0
    threshold = checked_threshold(usual if threshold is None else threshold, scored)
    whole = Catalogue(
        frame,
        {label: known.get(label) for label in sorted(frame["satellite"].unique())},
        None,
        attrs["source"],
        is_simulated(attrs) or is_simulated(getattr(table, "attrs", {})),
        threshold,
        Counter(attrs["left_out"]),
    )
    passes = passes_threshold(frame["confidence"].to_numpy(), threshold)
    return whole.keep(passes, f"confidence below {threshold} or missing")


def detection_table(source: Source, *, min_confidence: float | None = None) -> pd.DataFrame:
    """The detections that a cube, a slice or a catalogue counts, with solar longitude and hour.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.

    Returns
    -------
    A DataFrame with the columns of `read_detections`, `solar_longitude` in degrees and the local
    `solar_hour`. Those are NaN where a time or a position is missing.
    """
    chosen = select(source, min_confidence)
    table = with_the_sun(chosen.frame)
    table.attrs = {"source": chosen.source, "simulated": int(chosen.simulated)}
    return table


def with_the_sun(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with their `solar_longitude` and `solar_hour`."""
    timed = rows["time"].notna().to_numpy()
    year, day = np.full((2, len(rows)), np.nan)
    if timed.any():
        time = rows["time"].to_numpy()[timed]
        year[timed] = sun.solar_longitude(time)
        day[timed] = sun.solar_hour(time, rows["lon"].to_numpy()[timed])
    return rows.assign(solar_longitude=year, solar_hour=day)
