"""Warnings that a cube's exposure may hold time in which nothing could have been counted."""

import warnings
from math import exp, lgamma

import numpy as np
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import GlmcubeWarning

_DAY = np.timedelta64(1, "D")


def warn_of_a_cut_in_time(cube: xr.Dataset, where: xr.DataArray) -> None:
    """A cut that empties a spell leaves that spell's exposure behind, and so lowers the rate."""
    held = cluster.load(cube[["detection_time", "detection_satellite"]].assign(kept=where.variable))
    time, satellite, kept = (held[name].values for name in held.data_vars)
    if np.isnat(time).all() or kept.all():
        return
    by_satellite = (satellite == code for code in np.unique(satellite))
    if where.name == "detection_time" or any(_empties(time[k], kept[k]) for k in by_satellite):
        warnings.warn(
            "This `where=` cut takes out whole spells of time, and their exposure stays, so fitted "
            "rates will be too low. To cut counts and exposure alike, use "
            "glmcube.narrow(cube, start=, end=) or its exclude=.",
            GlmcubeWarning,
            stacklevel=3,
        )


def _empties(time: np.ndarray, kept: np.ndarray) -> bool:
    """Whether the cut removes a day or more of detections in a row, and not by chance."""
    order = np.argsort(time)
    total, number = len(time), int(kept.sum())
    edges = np.concatenate([[-1], np.flatnonzero(kept[order]), [total]])
    longest = np.diff(edges).argmax()
    run = time[order[edges[longest] + 1 : edges[longest + 1]]]
    if not len(run) or run[-1] - run[0] < _DAY:
        return False
    # If k of n are kept at random, one of the k + 1 runs between them reaches a length L with a
    # chance of at most (k + 1) C(n − L, k) / C(n, k).
    rest = total - len(run)
    chance = exp(_log_choose(rest, number) - _log_choose(total, number))
    return (number + 1) * chance < 1e-4


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
