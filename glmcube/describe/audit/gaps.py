"""Gaps: waits between one satellite's rows that are too long for the rate on either side."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from glmcube.describe.audit.statistics import flanks, running

_NEIGHBOURS = 100


class Gap(NamedTuple):
    """`first` and `last` are positions on the timeline."""

    first: float
    last: float
    expected: float
    p_value: float


def find_gaps(
    positions: np.ndarray, exposure: np.ndarray, quiet: np.ndarray, level: float, searches: int
) -> list[Gap]:
    """The gaps among sorted positions. Only waits in `quiet` bins show the usual rate."""
    watched = np.flatnonzero(exposure)
    if not len(watched):
        return []
    ends = np.r_[watched[0], positions, watched[-1] + 1]
    waits = np.diff(np.interp(ends, np.arange(len(exposure) + 1), running(exposure)))
    usual = quiet[np.minimum(ends[:-1], watched[-1]).astype(int)]
    found = np.zeros(len(waits), bool)
    while True:
        place = running(usual & ~found).astype(int)
        first, last = place[:-1], place[1:]
        number = np.minimum(_NEIGHBOURS, place[-1] - (last - first))
        spans = np.maximum(flanks(running(waits[usual & ~found]), first, last, number), 1e-9)
        # One exponential wait against the sum of `number` others. The sparser side decides, so a
        # step or a season is no gap.
        p_value = (1 + waits / spans.max(axis=0)) ** -number * len(waits) * searches
        if not (new := (p_value <= level) & ~found).any():
            break
        found |= new
    expected = waits * number / spans.mean(axis=0)
    # A lone row between two gaps goes with them, or a cube would count it against no exposure.
    runs, _ = ndimage.label(found & (p_value <= level))
    return [
        Gap(ends[k.start], ends[k.stop], expected[k].sum(), p_value[k].min())
        for (k,) in ndimage.find_objects(runs)
    ]
