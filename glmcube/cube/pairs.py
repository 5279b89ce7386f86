"""How often a record's bolides were listed twice."""

import numpy as np

from glmcube.cube.record import Record
from glmcube.geometry.stereo import partners

# About so many rows measure that share well enough.
_ENOUGH = 100_000


def count_pairs(record: Record) -> dict[str, int] | None:
    """Of the `rows`, how many were `shared` by two views, and how many `paired`.

    It is None for one satellite, and for dates without times of day, which cannot show a pair.
    """
    rows = record.frame
    if len(record.sensors) < 2 or rows.empty:
        return None
    time = rows["time"].to_numpy()
    if (time == time.astype("M8[D]")).mean() > 0.2:
        return None
    # The two rows of a pair have the same day, or without times the same latitude.
    lot = (
        (rows["lat"] * 1e4).to_numpy(int)
        if np.isnat(time).any()
        else time.astype("M8[D]").astype(int)
    )
    rows = rows[lot % (1 + len(rows) // _ENOUGH) == 0]
    paired = partners(rows) >= 0 if len(rows) else np.zeros(0, bool)
    shared = paired | record.in_two_views(rows)
    return {"rows": len(rows), "shared": int(shared.sum()), "paired": int(paired.sum())}
