"""Counting the cube's own detections, at any threshold or other cut."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.cube import cuts
from glmcube.cube.variables import CELL, declared, with_all_dims

# The paper's threshold.
DEFAULT_CONFIDENCE = 0.7
SELECTED = "detection_selected"
_PREFIX = "detection_"
_COLUMNS = ("time", "lat", "lon", "satellite", "confidence")
KEPT = " (kept for recounts)"


def recount(
    cube: xr.Dataset,
    min_confidence: float | None = None,
    *,
    where: str | xr.DataArray | None = None,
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
        A condition on the catalogue's columns, such as "duration > 0.1 and scattered == 0". It can
        also be an array over `detection`, but only a cut in words can be repeated by a prediction.
        It stays in the result as `detection_selected`, and later recounts add their own cuts to it.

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
    require_detections(whole)
    if min_confidence is None:
        min_confidence = cube.attrs["min_confidence"]
    else:
        min_confidence = checked_threshold(min_confidence, cube.attrs["has_confidence"])
    if where is not None:
        cube = _with_cut(cube, where, min_confidence)
        whole = with_all_dims(cube)
    count = declared("count", _lazy_count(whole, min_confidence))
    if "count" in whole and whole["count"].dtype.kind == "f":
        masked = count.where(whole["count"].variable.notnull())
        count = declared("count", masked.transpose(*CELL).data)
    count = count.isel({dim: 0 for dim in CELL if cube[dim].ndim == 0})
    if "count" in cube:
        count.encoding = cube["count"].encoding
    left_out = cube.attrs["left_out"]
    if where is not None:
        left_out = lasting_losses(cube) | uncounted(held_detections(whole), min_confidence)
    elif min_confidence != cube.attrs["min_confidence"]:
        left_out = lasting_losses(cube)
    return cube.assign(count=count).assign_attrs(min_confidence=min_confidence, left_out=left_out)


def _with_cut(cube: xr.Dataset, where: str | xr.DataArray, threshold: float | None) -> xr.Dataset:
    """The cube with the cut in its `SELECTED` and among its attributes."""
    rows = held_detections(cube, further=isinstance(where, str))
    if isinstance(where, str):
        words, columns = cuts.in_words(where), rows.drop(columns=["selected", "source_period"])
        passes = cuts.passes(words, columns, cube.attrs["catalogue"]["source"])
    elif getattr(where, "dims", None) != ("detection",) or where.dtype != bool:
        raise InputError('`where` must be a condition, such as "duration > 0.1".')
    elif where.size != len(rows):
        raise InputError(
            f"`where` has {where.size:,} values, and this cube {len(rows):,} detections. Make the "
            "condition from this cube's own variables."
        )
    else:
        words, passes = cuts.BY_HAND, cluster.load(where).values
    counted = rows["selected"].to_numpy() & passes_threshold(
        rows["confidence"].to_numpy(), threshold
    )
    cuts.warn_if_uneven(
        rows[counted], passes[counted], getattr(where, "name", "") == "detection_time"
    )
    attrs = {"long_name": "whether the detection passes the user's cut", "units": "1"}
    selected = xr.Variable("detection", passes & rows["selected"].to_numpy(), attrs)
    listed = list(dict.fromkeys([*cuts_of(cube), words]))
    return cube.assign({SELECTED: selected}).assign_attrs(where=listed)


def cuts_of(cube: xr.Dataset) -> list[str]:
    """The cuts that a cube's counts have passed, in words."""
    return list(cube.attrs.get("where") or [cuts.BY_HAND]) if SELECTED in cube else []


def uncounted(held: pd.DataFrame, threshold: float | None) -> dict[str, int]:
    """By reason, the detections that a cube holds and does not count."""
    confidence = held["confidence"].to_numpy()[held.get("selected", slice(None))]
    failing = confidence[~passes_threshold(confidence, threshold)]
    unscored = int(np.isnan(failing).sum())
    losses = {
        "failing the cut": len(held) - len(confidence),
        f"confidence below {threshold}": len(failing) - unscored,
        "no confidence": unscored,
    }
    return {reason + KEPT: number for reason, number in losses.items() if number}


def lasting_losses(cube: xr.Dataset) -> dict[str, int]:
    """By reason, the rows that are not in the cube at all, whatever the threshold."""
    return {k: v for k, v in cube.attrs["left_out"].items() if not k.endswith(KEPT)}


def threshold_text(threshold: float | None) -> str:
    """A threshold on confidence, in words."""
    return f"confidence ≥ {threshold}" if threshold else "any confidence"


def usual_threshold(value: float | None, has_confidence: bool) -> float | None:
    """The threshold that was given, or else the paper's if the catalogue has scores."""
    usual = DEFAULT_CONFIDENCE if has_confidence else 0.0
    return checked_threshold(usual if value is None else value, has_confidence)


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


def has_detections(cube: xr.Dataset) -> bool:
    """Whether a slice still has the table of its single detections."""
    names = (_PREFIX + column for column in (*_COLUMNS, "period"))
    return all(name in cube and cube[name].dims == ("detection",) for name in names)


def require_detections(cube: xr.Dataset) -> None:
    if not has_detections(cube):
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


def held_detections(cube: xr.Dataset, further: bool = False) -> pd.DataFrame:
    """All that a cube holds, and whether each is `selected` by its cuts.

    The columns are the first five of `read_detections`, `source_period`, and any `further` ones.
    The index is the position along the cube's `detection` dimension.
    """
    require_detections(cube)
    names = [str(name) for name, array in cube.data_vars.items() if array.dims == ("detection",)]
    usual = {*_COLUMNS, "period", "selected"}
    held = cluster.load(cube[[k for k in names if further or k.removeprefix(_PREFIX) in usual]])
    columns = {str(name).removeprefix(_PREFIX): array.values for name, array in held.items()}
    for name, column in (("satellite", "satellite"), ("period", "source_period")):
        labels = pd.Index(held[_PREFIX + name].attrs["flag_meanings"].split())
        columns[column] = labels.take(columns.pop(name))
    columns.setdefault("selected", np.ones(cube.sizes["detection"], bool))
    order = [*_COLUMNS, *sorted(columns.keys() - {*_COLUMNS})]
    return pd.DataFrame({k: columns[k] for k in order}, copy=False).rename_axis("detection")


def counted_among(held: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    """Those of a slice's satellites and periods that pass its threshold and its cuts."""
    keep = held["selected"] & passes_threshold(
        held["confidence"].to_numpy(), cube.attrs["min_confidence"]
    )
    for dim in ("satellite", "source_period"):
        keep &= held[dim].isin(cube[dim].values.ravel().tolist())
    return held[keep].drop(columns="selected")


def counted_detections(cube: xr.Dataset) -> pd.DataFrame:
    """The detections that a slice counts, with all their columns."""
    cube = with_all_dims(cube)
    return counted_among(held_detections(cube, further=True), cube)
