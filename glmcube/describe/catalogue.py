"""The detections that an analysis counts, as a table."""

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.cube.record import Record
from glmcube.cube.selection import CubeOrTable, select
from glmcube.geometry import sun
from glmcube.inputs.catalogues import repeats


def detection_table(source: CubeOrTable, *, min_confidence: float | None = None) -> pd.DataFrame:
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


def without_repeats(record: Record) -> Record:
    """With one row for each bolide and satellite, whatever the layout that it was read from."""
    rows = {name: record.frame[name].to_numpy() for name in ("time", "lat", "lon", "confidence")}
    rows["satellite"] = pd.factorize(record.frame["satellite"])[0]
    try:
        repeated = repeats.find_repeats(rows, repeats.SECONDS, repeats.KILOMETRES)
    except repeats.TooDenseError:
        raise InputError(
            f"{record.source}: too many rows fall within {repeats.SECONDS:g} s of each other to "
            "tell bolides from repeats. Check the times."
        ) from None
    return record.keep(~repeated, f"repeat within {repeats.SECONDS:g} s")
