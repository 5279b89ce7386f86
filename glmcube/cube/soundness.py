"""Whether a slice can be fitted as it stands, judged against the detections that it carries.

Its counts must be those of its detections at one threshold, or else be plainly the user's own. And
what was masked or dropped must not depend on them.
"""

import numpy as np
import xarray as xr
from scipy import special, stats

from glmcube.base.errors import InputError
from glmcube.cube.counts import SELECTED, lasting_losses, passes_threshold, positions
from glmcube.cube.variables import CELL

# The variable over `seed` that holds each one's key of `_FAULTS`, or 0.
FAULT = "slice_fault"
_SLICED, _THRESHOLDS, _MASK = 1, 2, 3
_FAULTS = {
    _SLICED: (
        "This slice has fewer detections than its `count` was made from. To cut detections, use "
        "glmcube.recount(cube, where=condition) on the whole cube."
    ),
    _THRESHOLDS: (
        "This slice's counts are partly at another threshold than the one that it records, as when "
        "recounts are joined. Bring them to one with glmcube.recount(cube, min_confidence), or fit "
        "them apart and use glmcube.compare."
    ),
    _MASK: (
        "The cells that this slice masks or drops were chosen by their counts, which biases every "
        "result: an empty polygon is evidence too. Fit the cube without that mask. To leave out a "
        "hot spot or a gap, use glmcube.narrow(cube, exclude=...)."
    ),
}
_DETECTIONS = ("detection_satellite", "detection_period", "detection_confidence")


def lacks_detections(cube: xr.Dataset) -> bool:
    """Whether some of the detections that the cube was built with were sliced away."""
    held = cube.attrs["catalogue"]["rows"] - sum(lasting_losses(cube).values())
    return "detection" in cube.dims and cube.sizes["detection"] < held


def faults(cube: xr.Dataset) -> xr.Variable:
    """Each seed's fault, lazily if the cube is lazy. It must have all its dimensions."""
    if "detection_polygon" not in cube or any(
        name not in cube or cube[name].dims != ("detection",) for name in _DETECTIONS
    ):
        return xr.Variable("seed", np.zeros(cube.sizes["seed"], int))
    selected = cube[SELECTED] if SELECTED in cube else xr.ones_like(cube[_DETECTIONS[0]], bool)
    arrays = [cube[name] for name in ("count", "exposure", "detection_polygon", *_DETECTIONS)]
    return xr.apply_ufunc(
        _Check(cube),
        *(array.variable for array in (*arrays, selected)),
        input_core_dims=[CELL[:3], CELL[:3], *[["detection"]] * 5],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[int],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )


def require_sound(cells: xr.Dataset) -> xr.Dataset:
    """One computed seed without its `FAULT`, if it has none."""
    if FAULT in cells and (fault := int(cells[FAULT])):
        raise InputError(_FAULTS[fault])
    return cells.drop_vars(FAULT, errors="ignore")


class _Check:
    """The check of one seed."""

    __name__ = "check_slice"

    def __init__(self, cube: xr.Dataset) -> None:
        self.satellites = positions(cube, "detection_satellite", "satellite")
        self.periods = positions(cube, "detection_period", "source_period")
        self.polygons, self.total = cube["polygon"].values, cube.attrs["polygons"]
        self.threshold, self.sliced = cube.attrs["min_confidence"], lacks_detections(cube)

    def __call__(
        self,
        count: np.ndarray,
        exposure: np.ndarray,
        polygon: np.ndarray,
        satellite: np.ndarray,
        period: np.ndarray,
        confidence: np.ndarray,
        selected: np.ndarray,
    ) -> int:
        # Here the polygons are all of the tessellation's, also those that the slice has dropped.
        shape = (count.shape[0], self.total, count.shape[2])
        given, watched = np.zeros((2, *shape))
        given[:, self.polygons] = np.nan_to_num(count)
        watched[:, self.polygons] = np.where(np.isnan(count), 0, np.nan_to_num(exposure))
        index = np.array([self.satellites[satellite], polygon, self.periods[period]])
        inside = (index >= 0).all(axis=0) & selected.astype(bool)
        cell, confidence = np.ravel_multi_index(index[:, inside], shape), confidence[inside]

        def counted(threshold: float | None) -> np.ndarray:
            passing = cell[passes_threshold(confidence, threshold)]
            return np.bincount(passing, minlength=given.size).reshape(shape)

        listed, kept = counted(self.threshold), watched > 0
        if np.array_equal(given[kept], listed[kept]):
            periods = [(listed[s, :, p], watched[s, :, p]) for s, p in np.ndindex(shape[::2])]
            fitted = kept.any(axis=1, keepdims=True)
            totals = zip((listed * fitted).sum(axis=2), watched.sum(axis=2), strict=True)
            return _MASK * any(_truncated(*polygons) for polygons in (*periods, *totals))
        if self.sliced and (given >= listed)[kept].all():
            return _SLICED
        for s, p in np.ndindex(shape[::2]):
            # If a threshold gave these counts, it is the score of the last detection that passed.
            block = np.zeros(shape, bool)
            block[s, :, p] = kept[s, :, p]
            scores, number = -np.sort(-confidence[block.ravel()[cell]]), int(given[block].sum())
            if number > len(scores):
                return 0
            least = np.inf if not number else scores[number - 1]
            if not np.array_equal(given[block], counted(np.nan_to_num(least, posinf=2.0))[block]):
                return 0
        return _THRESHOLDS


def _truncated(count: np.ndarray, exposure: np.ndarray) -> bool:
    """Whether the kept polygons, which have exposure, stay within bounds that chance would cross.

    The bounds are their own extremes of count or of rate. If Poisson counts would cross one n
    times, the chance that none does is exp(−n).
    """
    kept = exposure > 0
    if kept.all() or not count[kept].any():
        return False
    inside, outside, exposure = count[kept], count[~kept], exposure[kept]
    expected, rate = exposure * inside.sum() / exposure.sum(), inside / exposure
    below = (np.full(len(inside), inside.min()), np.ceil(rate.min() * exposure - 1e-9))
    above = (np.full(len(inside), inside.max()), np.floor(rate.max() * exposure + 1e-9))
    crossings = [stats.poisson.cdf(bound - 1, expected).sum() for bound in below]
    crossings += [stats.poisson.sf(bound, expected).sum() for bound in above]
    # Few polygons give few crossings, but a mask would hardly sort them by count by chance.
    ways = special.gammaln([len(count) + 1, len(inside) + 1, len(outside) + 1]) @ [1, -1, -1]
    sorted_up, sorted_down = outside.max() <= inside.min(), outside.min() >= inside.max()
    sorts = (sorted_up and max(crossings[:2]) > 0.3) or (sorted_down and max(crossings[2:]) > 0.3)
    return bool(max(crossings) > 11 or (sorts and ways > 11))
