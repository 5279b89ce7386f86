"""From rows to bolides: the two rows of a stereo pair would pass for a cluster."""

import numpy as np
import pandas as pd

from glmcube.describe import sphere
from glmcube.inputs.catalogues import repeats

# Parallax parts a stereo pair by up to 600 km, and rough positions by more.
_STEREO_KM = 2000.0


def paired(frame: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The rows in order of time, with the columns that tell bolides from rows.

    `sensor` is the place in `labels`, and `partner` that of the other satellite of a stereo pair,
    or the row's own. `first` marks one row of each bolide.
    """
    rows = frame[["time", "lat", "lon", "satellite"]].sort_values("time", kind="stable")
    sensor = pd.Index(labels).get_indexer(rows["satellite"])
    place = sphere.vectors(rows["lat"].to_numpy(), rows["lon"].to_numpy())
    soon = np.diff(rows["time"].to_numpy()) / np.timedelta64(1, "s") <= repeats.SECONDS
    far = sphere.kilometres(place[1:], place[:-1]) > _STEREO_KM
    linked = soon & ~far & (np.diff(sensor) != 0)
    earlier = np.flatnonzero(linked & ~np.r_[False, linked[:-1]])
    partner = sensor.copy()
    partner[earlier], partner[earlier + 1] = sensor[earlier + 1], sensor[earlier]
    return rows.assign(sensor=sensor, partner=partner, first=sensor <= partner).reset_index(
        drop=True
    )
