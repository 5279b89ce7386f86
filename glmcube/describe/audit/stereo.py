"""From rows to bolides: the two rows of a stereo pair would pass for a cluster."""

import numpy as np
import pandas as pd

from glmcube.geometry.stereo import partners


def paired(frame: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The rows in order of time, with the columns that tell bolides from rows.

    `sensor` is the place in `labels`, and `partner` that of the other satellite of a stereo pair,
    or the row's own. `first` marks one row of each bolide.
    """
    rows = frame[["time", "lat", "lon", "satellite"]].sort_values("time", kind="stable")
    sensor, other_row = pd.Index(labels).get_indexer(rows["satellite"]), partners(rows)
    partner = np.where(other_row >= 0, sensor[other_row], sensor)
    rows = rows.assign(sensor=sensor, partner=partner, first=sensor <= partner)
    return rows.reset_index(drop=True)
