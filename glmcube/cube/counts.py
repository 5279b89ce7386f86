"""Counting the cube's own detections, at any threshold or other cut."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube.coverage_warnings import warn_of_an_uneven_cut
from glmcube.cube.variables import CELL, declared, with_all_dims

# The paper's threshold.
DEFAULT_CONFIDENCE = 0.7
SELECTED = "detection_selected"
_PREFIX = "detection_"
_KEPT = " (kept for recounts)"


def recount(
    cube: xr.Dataset, min_confidence: float | None = None, *, where: xr.DataArray | None = None
) -> xr.Dataset:
    """Count a cube's detections again, at another threshold or with a cut.

    Exposure does not change, and masked cells stay masked. To cut in time or place, use `narrow`.

    Parameters
    ----------
    cube
        A cube or a slice of one.
    min_confidence
        The least score that counts; by default the cube's present threshold.
    where
        A condition over `detection`, such as `cube.detection_duration > 0.1`. It stays in the
        result as `detection_selected`, and later recounts keep it and add their own cuts to it.

    Returns
    -------
    The cube with a new, lazy `count`.

    Examples
    --------
    >>> import glmcube
    >>> events = glmcube.simulate().machine
    >>> cube = glmcube.build_cube(events, polygons=100)
    >>> strict = glmcube.recount(cube, 0.9)
    >>> int(strict["count"].sum()) == int((events["confidence"] >= 0.9).sum())
    True
    """
    whole = with_all_dims(cube)
    _require_detections(whole)
    if min_confidence is None:
        min_confidence = cube.attrs["min_confidence"]
    else:
        min_confidence = checked_threshold(min_confidence, cube.attrs["has_confidence"])
    changes = {}
    if where is not None:
        if getattr(where, "dims", None) != ("detection",) or where.dtype != bool:
            raise InputError("`where` must be a condition such as cube.detection_lat > 0.")
        if where.size != whole.sizes["detection"]:
            raise InputError(
                f"`where` has {where.size:,} values, and this cube {whole.sizes['detection']:,} "
                "detections. Make the condition from this cube's own variables."
            )
        warn_of_an_uneven_cut(whole, where)
        passes = where.data & whole[SELECTED].data if SELECTED in whole else where.data
        attrs = {"long_name": "whether the detection passes the user's cut", "units": "1"}
        changes[SELECTED] = xr.Variable("detection", passes, attrs)
        whole = whole.assign(changes)
    count = declared("count", _lazy_count(whole, min_confidence))
    if "count" in whole and whole["count"].dtype.kind == "f":
        masked = count.where(whole["count"].variable.notnull())
        count = declared("count", masked.transpose(*CELL).data)
    count = count.isel({dim: 0 for dim in CELL if cube[dim].ndim == 0})
    if "count" in cube:
        count.encoding = cube["count"].encoding
    left_out = cube.attrs["left_out"]
    if min_confidence != cube.attrs["min_confidence"]:
        left_out = lasting_losses(cube)
    changed = cube.assign(changes | {"count": count})
    return changed.assign_attrs(min_confidence=min_confidence, left_out=left_out)


def threshold_losses(confidence: np.ndarray, threshold: float | None) -> dict[str, int]:
    """By reason, the detections that a cube holds and does not count."""
    failing = confidence[~passes_threshold(confidence, threshold)]
    unscored = int(np.isnan(failing).sum())
    losses = {f"confidence below {threshold}": len(failing) - unscored, "no confidence": unscored}
    return {reason + _KEPT: number for reason, number in losses.items() if number}


def lasting_losses(cube: xr.Dataset) -> dict[str, int]:
    """By reason, the rows that are not in the cube at all, whatever the threshold."""
    return {k: v for k, v in cube.attrs["left_out"].items() if not k.endswith(_KEPT)}


def checked_threshold(value: float, has_confidence: bool) -> float | None:
    """A threshold that the catalogue can support. Zero is no threshold, which any can."""
    if not 0 <= value <= 1:
        raise InputError(f"The confidence threshold is {value}, and must be from 0 to 1.")
    if value > 0 and not has_confidence:
        raise InputError(
            f"The catalogue has no confidence scores, so the threshold {value} cannot be applied. "
            "Leave it out."
        )
    return float(value) if has_confidence else None


def _require_detections(cube: xr.Dataset) -> None:
    if "detection_lat" not in cube or cube["detection_lat"].dims != ("detection",):
        raise InputError(
            "This slice has lost its detections, by leaving variables out or by `where` on a cube "
            "from plain xarray. Slice the whole cube, as glmcube.open_cube gives it."
        )


def passes_threshold(confidence: np.ndarray, threshold: float | None) -> np.ndarray:
    if not threshold:
        return np.ones(len(confidence), bool)
    # A score that was once a 32-bit 0.7 still passes 0.7.
    return confidence >= min(threshold, float(np.float32(threshold)))


def positions(cube: xr.Dataset, name: str, dim: str) -> np.ndarray:
    """For each code of a flag variable, its place in the slice, or −1."""
    return cube.indexes[dim].get_indexer(cube[name].attrs["flag_meanings"].split())


def _lazy_count(cube: xr.Dataset, threshold: float | None) -> da.Array:
    shape = tuple(cube.sizes[dim] for dim in CELL[:3])
    places = (
        positions(cube, "detection_satellite", "satellite"),
        cube.indexes["polygon"].get_indexer(np.arange(cube.attrs["polygons"])),
        positions(cube, "detection_period", "source_period"),
    )
    names = ["satellite", "period", "confidence"] + (["selected"] if SELECTED in cube else [])
    columns = [x for name in names for x in (da.asarray(cube[_PREFIX + name].data), "d")]
    return da.blockwise(
        _count,
        "sptk",
        da.asarray(cube["detection_polygon"].transpose("detection", "seed").data),
        "dk",
        *columns,
        new_axes=dict(zip("spt", shape, strict=True)),
        concatenate=True,
        meta=np.empty((0, 0, 0, 0), np.int32),
        places=places,
        shape=shape,
        threshold=threshold,
    )


def _count(
    polygon: np.ndarray,
    satellite: np.ndarray,
    period: np.ndarray,
    confidence: np.ndarray,
    selected: np.ndarray | bool = True,
    *,
    places: tuple[np.ndarray, ...],
    shape: tuple[int, int, int],
    threshold: float | None,
) -> np.ndarray:
    satellite, period = places[0][satellite], places[2][period]
    keep = passes_threshold(confidence, threshold) & selected & (satellite >= 0) & (period >= 0)
    counts = np.empty((*shape, polygon.shape[1]), np.int32)
    for seed in range(polygon.shape[1]):
        place = places[1][polygon[:, seed]]
        cell = ((satellite * shape[1] + place) * shape[2] + period)[keep & (place >= 0)]
        counts[..., seed] = np.bincount(cell, minlength=np.prod(shape)).reshape(shape)
    return counts


def counted_detections(cube: xr.Dataset) -> pd.DataFrame:
    """The detections of a slice's satellites and periods that pass its threshold and cut.

    The columns are those of `read_detections`, and `source_period`. The index is the position
    along the cube's `detection` dimension.
    """
    cube = with_all_dims(cube)
    _require_detections(cube)
    names = [name for name, array in cube.data_vars.items() if array.dims == ("detection",)]
    frame = cube[names].to_dataframe().rename(columns=lambda name: name.removeprefix(_PREFIX))
    keep = passes_threshold(frame["confidence"].to_numpy(), cube.attrs["min_confidence"])
    if "selected" in frame:
        keep &= frame.pop("selected").to_numpy()
    for column, dim in (("satellite", "satellite"), ("period", "source_period")):
        place = positions(cube, _PREFIX + column, dim)[frame.pop(column)]
        frame[dim] = cube[dim].values[place]
        keep &= place >= 0
    first = ["time", "lat", "lon", "satellite", "confidence"]
    return frame.loc[keep, first + sorted(set(frame) - set(first))]
