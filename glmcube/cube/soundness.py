"""Whether a slice can be used as it stands, judged against the detections that it carries.

There are two rules. Counts that some threshold would give must be those of the threshold that the
slice records; other counts are the user's own. And a mask must not sort the polygons by their
counts: those that it keeps must not stop at a bound that chance would cross.
"""

from dataclasses import replace

import numpy as np
import shapely
import xarray as xr
from scipy import special, stats

from glmcube.base.errors import InputError
from glmcube.cube import counts
from glmcube.cube.outlines import unflatten
from glmcube.cube.record import Record
from glmcube.cube.variables import CELL, OUTLINES
from glmcube.geometry import projections

# The variable over `seed` that holds each one's key of `_FAULTS`, or 0.
FAULT = "slice_fault"
# Counts of the user's own are no fault, until they would be replaced.
_SLICED, _THRESHOLDS, _MASK, _OWN, _REPLACED = 1, 2, 3, 4, 5
_FAULTS = {
    _SLICED: (
        "This slice has fewer detections than its `count` was made from. To cut detections, use "
        "glmcube.recount(cube, where=condition) on the whole cube."
    ),
    _THRESHOLDS: (
        "This slice's counts are partly at another threshold or cut than it records, as when "
        "recounts are joined. Bring them to one with glmcube.recount(cube, min_confidence), or fit "
        "them apart and use glmcube.compare."
    ),
    _MASK: (
        "The cells that this slice masks or drops were chosen by their counts, which biases every "
        "result: an empty polygon is evidence too. Use the cube without that mask. To leave out a "
        "hot spot or a gap, use glmcube.narrow(cube, exclude=...)."
    ),
    _REPLACED: (
        "This slice has counts of your own, and a window, a region, a threshold or a cut would "
        "count its detections in their place. Narrow or recount the cube first, and then assign "
        "`count`."
    ),
}
# A mask that ignores the counts is taken to sort them with about this chance.
_FALSE_ALARM = 2e-5
# A bound that chance would cross less often than this lies in a real gap, as beside a hot spot.
_WITHIN_REACH = 0.3


def sliced_away(cube: xr.Dataset) -> list[str]:
    """The doubt about a cube that lacks some of the detections that it was built with."""
    held = cube.attrs["catalogue"]["rows"] - sum(counts.lasting_losses(cube).values())
    if cube.sizes.get("detection", held) >= held:
        return []
    return [
        "Some of this cube's detections were sliced away. If they were chosen by place or time, "
        "the result is biased, as their exposure stays: use glmcube.narrow or .where for such a "
        "cut."
    ]


def faults(cube: xr.Dataset, record: Record) -> xr.Variable:
    """Each seed's fault, lazily if the cube is lazy. It must have all its dimensions."""
    held = counts.has_detections(cube) and cube.sizes["detection"]
    if not held or {"count", "detection_polygon"} - {*cube}:
        return xr.Variable("seed", np.zeros(cube.sizes["seed"], int))
    rows = [cube[f"detection_{name}"] for name in ("polygon", "satellite", "period", "confidence")]
    rows.append(cube.get(counts.SELECTED, xr.ones_like(rows[1], bool)))
    outlines = [cube[name] for name in OUTLINES] if {*OUTLINES} <= {*cube} else []
    return xr.apply_ufunc(
        _Check(cube, record),
        *(array.variable for array in (cube["count"], cube["exposure"], *rows, *outlines)),
        input_core_dims=[CELL[:3]] * 2
        + [["detection"]] * len(rows)
        + [["satellite", "vertex"]] * len(outlines),
        vectorize=True,
        dask="parallelized",
        output_dtypes=[int],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )


def after_counting(before: xr.Variable, after: xr.Variable) -> xr.Variable:
    """The faults of a slice that was counted again, which mends neither a mask nor own counts."""
    return after.where(before != _MASK, _MASK).where(before != _OWN, _REPLACED)


def require_sound(cells: xr.Dataset) -> xr.Dataset:
    """One computed seed without its `FAULT`, if it has none."""
    if FAULT in cells and (fault := int(cells[FAULT])) in _FAULTS:
        raise InputError(_FAULTS[fault])
    return cells.drop_vars(FAULT, errors="ignore")


class _Check:
    """The check of one seed. Its polygons are all of the tessellation's, also dropped ones."""

    __name__ = "check_slice"

    def __init__(self, cube: xr.Dataset, record: Record) -> None:
        self.record, self.sliced = replace(record, cells=None), bool(sliced_away(cube))
        self.satellites = counts.positions(cube, "detection_satellite", "satellite")
        self.periods = counts.positions(cube, "detection_period", "source_period")
        self.polygons = cube["polygon"].values
        self.shape = len(record.satellites), cube.attrs["polygons"], len(record.periods)

    def __call__(self, count: np.ndarray, exposure: np.ndarray, *arrays: np.ndarray) -> int:
        polygon, satellite, period, confidence, selected, *outlines = arrays
        given, watched = np.zeros((2, *self.shape))
        given[:, self.polygons] = np.nan_to_num(count)
        watched[:, self.polygons] = np.where(np.isnan(count), 0, np.nan_to_num(exposure))
        index = np.array([self.satellites[satellite], polygon, self.periods[period]])
        held = (index >= 0).all(axis=0)
        cut = held & selected.astype(bool)
        passing = cut & counts.passes_threshold(confidence, self.record.min_confidence)
        listed, kept = self._counted(index[:, passing]), watched > 0
        if np.array_equal(given[kept], listed[kept]):
            return _MASK * (not kept.all() and self._is_sorted(listed, watched, outlines))
        if self.sliced and (given >= listed)[kept].all():
            return _SLICED
        others = [self._of_thresholds(given, kept, index[:, k], confidence[k]) for k in (cut, held)]
        return _THRESHOLDS if np.any(others, axis=0).all() else _OWN

    def _counted(self, index: np.ndarray) -> np.ndarray:
        cell = np.ravel_multi_index(tuple(index), self.shape)
        return np.bincount(cell, minlength=np.prod(self.shape)).reshape(self.shape)

    def _of_thresholds(
        self, given: np.ndarray, kept: np.ndarray, index: np.ndarray, confidence: np.ndarray
    ) -> np.ndarray:
        """Satellite × period: whether its counts are those of its best detections."""
        index = index[:, np.argsort(-confidence, kind="stable")]
        index, best = index[:, kept[tuple(index)]], [index[:, :0]]
        for (satellite, period), number in np.ndenumerate((given * kept).sum(axis=1)):
            best.append(index[:, (index[0] == satellite) & (index[2] == period)][:, : int(number)])
        return ((given == self._counted(np.hstack(best))) | ~kept).all(axis=1)

    def _is_sorted(
        self, count: np.ndarray, watched: np.ndarray, outlines: list[np.ndarray]
    ) -> bool:
        """Whether the mask sorts one satellite's polygons or all, in one period or in their sum."""
        places = self._centroids(*outlines) if outlines else np.zeros((*self.shape[:2], 2))
        in_view = ~np.isnan(places[..., 0])
        in_use = (watched > 0).any(axis=1, keepdims=True)
        layers = [(count[..., k], watched[..., k]) for k in range(self.shape[2])]
        layers.append(((count * in_use).sum(axis=2), watched.sum(axis=2)))
        for number, exposure in layers:
            dropped = in_view & (exposure == 0) & exposure.any(axis=1, keepdims=True)
            among = np.array(
                [_within(at, at[on]) for at, on in zip(places, exposure > 0, strict=True)]
            )
            masked = np.flatnonzero(dropped.any(axis=1))
            for group in (*masked, masked):
                outside = number[group][dropped[group]], number[group][(dropped & among)[group]]
                if _stops_short(number[group], exposure[group], outside):
                    return True
        return False

    def _centroids(self, x: np.ndarray, y: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Satellite × polygon × (degrees east of nadir, latitude), or NaN if it is out of view.

        So a polygon that `exclude=` emptied is never taken for one that a mask dropped.
        """
        places = np.full((*self.shape[:2], 2), np.nan)
        for k, (label, sensor) in enumerate(self.record.sensors.items()):
            shapes = unflatten(x[k], y[k], owner[k], self.shape[1])
            centre, real = shapely.get_coordinates(shapely.centroid(shapes), return_index=True)
            lat, lon = projections.from_plane(centre[:, 0], centre[:, 1], sensor.longitude)
            east = projections.wrap_longitude(lon - np.nan_to_num(sensor.longitude))
            seen = self.record.sees(label, lat, lon)
            places[k, real[seen]] = np.column_stack([east, lat])[seen]
        return places


def _within(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each place lies in the convex hull of the others."""
    hull = shapely.multipoints(others[~np.isnan(others[:, 0])]).convex_hull
    return shapely.contains_xy(hull, *places.T)


def _stops_short(count: np.ndarray, exposure: np.ndarray, dropped: tuple[np.ndarray, ...]) -> bool:
    """Whether the polygons with exposure stop at their own extremes too sharply for chance.

    If Poisson counts would cross a bound n times, the chance that none does is exp(−n). It is less
    if one of the sets of `dropped` counts lies wholly beyond the bound, as only one order of all
    the polygons would put them there.
    """
    count, exposure = count[exposure > 0], exposure[exposure > 0]
    if not count.any():
        return False
    expected, rate = exposure * count.sum() / exposure.sum(), count / exposure
    least = count.min(), np.ceil(rate.min() * exposure - 1e-9)
    most = count.max(), np.floor(rate.max() * exposure + 1e-9)
    below = max(stats.poisson.cdf(bound - 1, expected).sum() for bound in least)
    above = max(stats.poisson.sf(bound, expected).sum() for bound in most)
    for crossings, beyond in (
        (below, [len(each) for each in dropped if (each <= count.min()).all()]),
        (above, [len(each) for each in dropped if (each >= count.max()).all()]),
    ):
        number = max(beyond, default=0) if crossings > _WITHIN_REACH else 0
        if np.exp(-crossings) / special.comb(len(count) + number, number) < _FALSE_ALARM:
            return True
    return False
