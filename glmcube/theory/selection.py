"""The radiants that one question is about: checked, cut to a range of speeds, and weighted."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.showers import Shower
from glmcube.theory.disk import focusing_factor
from glmcube.theory.radiants import ANGLE_STEP, RADIANT_AXES, granvik_radiants

# Below this, a mean over the orbits is uncertain by more than a tenth of their spread.
FEW_ORBITS = 100

_RANGES = {"speed": (0, 1000), "ecliptic_lat": (-90, 90), "ecliptic_lon": (-360, 360)}


@dataclass(frozen=True)
class Selection:
    """Weights over speed, latitude and longitude, and each bin's edges as (low, high) rows."""

    weights: Floats
    speed: Floats
    lat: Floats
    lon: Floats
    attrs: dict[str, Any]


def as_radiants(shower: Shower) -> xr.DataArray:
    """A distribution that holds nothing but the shower's radiant."""
    coords = {name: getattr(shower, name) for name in RADIANT_AXES}
    return xr.DataArray(1.0, coords, attrs={"source": shower.code})


def checked(radiants: xr.DataArray, place: str = "radiants") -> xr.DataArray:
    """The distribution with its dimensions and coordinates in order, or what is wrong with it."""
    if not isinstance(radiants, xr.DataArray):
        raise InputError(
            f"{place} is a {type(radiants).__name__}, not a DataArray. "
            "Make one with read_radiants or radiant_distribution."
        )
    names = [name for name in RADIANT_AXES if name in radiants.coords]
    if names[:2] != ["speed", "ecliptic_lat"] or not set(radiants.dims) <= set(names):
        raise InputError(
            f"{place} has the dimensions {list(radiants.dims)} and the coordinates "
            f"{list(radiants.coords)}. Give it speed, ecliptic_lat and, if known, ecliptic_lon, "
            "each with its bins' centres as a coordinate, and no other dimension."
        )
    radiants = radiants.expand_dims([name for name in names if name not in radiants.dims])
    for name in names:
        centres, (low, high) = radiants[name].values, _RANGES[name]
        if centres.dtype.kind not in "iuf" or not ((centres >= low) & (centres <= high)).all():
            raise InputError(f"{place}: give {name} as numbers from {low} to {high}.")
        steps = np.diff(np.sort(centres))
        if len(steps) and not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3)):
            raise InputError(
                f"{place}: {name} is not evenly spaced. Set unwanted bins to 0 and keep them, "
                "or give read_radiants a table with a row per radiant."
            )
        if (np.diff(centres) < 0).any():
            radiants = radiants.sortby(name)
    values = radiants.values
    if values.dtype.kind not in "biuf" or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{place}: a weight is negative or missing. Put 0 in empty bins.")
    if not values.any():
        raise InputError(f"{place}: every weight is 0. Give at least one radiant.")
    return radiants.transpose(*names)


def _edges(centres: Floats) -> Floats:
    """A lone centre is an exact value: its bin has no width."""
    half = (centres[-1] - centres[0]) / max(len(centres) - 1, 1) / 2
    return np.column_stack([centres - half, centres + half]).astype(float)


def _refined(weights: Floats, edges: Floats, axis: int, widest: float) -> tuple[Floats, Floats]:
    """Cut coarse bins, evenly filled, until their centres can stand for them."""
    parts = math.ceil(np.diff(edges).max() / widest - 1e-6)
    if parts <= 1:
        return weights, edges
    cuts = np.linspace(edges[:, 0], edges[:, 1], parts + 1, axis=1)
    sizes = np.diff(np.sin(np.radians(cuts)) if axis == 1 else cuts)
    shares = (sizes / sizes.sum(axis=1, keepdims=True)).ravel()
    finer = np.repeat(weights, parts, axis) * shares.reshape(-1, *[1] * (2 - axis))
    return finer, np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])


def _effective_orbits(radiants: xr.DataArray, kept: Floats, gain: Floats) -> float | None:
    """Kish's (Σw)² / Σw²: exact from a whole speed upward, and too low with a top speed."""
    if not {"share", "share_variance"} <= set(radiants.coords):
        return None
    total = (kept * gain * radiants["share"].values).sum()
    squares = (kept * gain**2 * radiants["share_variance"].values).sum()
    return max(float(total**2 / squares), 1.0) if squares > 0 else 1.0


def speed_range(
    radiants: xr.DataArray, min_speed: float, max_speed: float | None, focusing: bool | None
) -> tuple[Floats, Floats, dict[str, Any]]:
    """A factor for each bin of `speed`, which comes first; the bins' cut edges; and a record."""
    top = np.inf if max_speed is None else max_speed
    if not 0 <= min_speed < top:
        raise InputError(
            f"The speeds from {min_speed} to {top} km/s are no range. "
            "Give a minimum of 0 or more, and a maximum above it."
        )
    speed = np.maximum(_edges(radiants["speed"].values), 0)
    cut, widths = np.clip(speed, min_speed, top), np.diff(speed).ravel()
    if widths.all():
        kept = np.diff(cut).ravel() / widths
    else:
        kept = ((speed[:, 0] >= min_speed) & (speed[:, 0] < top) & (speed[:, 0] > 0)).astype(float)
    present = radiants.values.reshape(len(speed), -1).any(axis=1)
    used = present & (kept > 0)
    source = str(radiants.attrs.get("source", "radiants"))
    speeds = f"from {min_speed:g}" + ("" if max_speed is None else f" to {max_speed:g}")
    if not used.any():
        raise InputError(
            f"{source}: no radiant at speeds {speeds} km/s. It holds {speed[present].min():g} to "
            f"{speed[present].max():g} km/s: choose among those, or use other radiants."
        )

    focused = bool(radiants.attrs.get("focusing", 0))
    wanted = focused if focusing is None else bool(focusing)
    gain = np.ones(len(speed))
    gain[used] = focusing_factor(cut[used].mean(axis=1)) ** (wanted - focused)
    attrs: dict[str, Any] = {"source": source, "min_speed": min_speed, "focusing": int(wanted)}
    if max_speed is not None:
        attrs["max_speed"] = max_speed
    if (orbits := _effective_orbits(radiants, kept, gain)) is not None:
        attrs["effective_orbits"] = orbits
        if orbits < FEW_ORBITS:
            warnings.warn(
                f"At speeds {speeds} km/s, the effective number of orbits is only {orbits:.1f}, "
                "so the result reflects which ones were sampled. Use a wider range of speeds, or "
                "more orbits.",
                GlmcubeWarning,
                stacklevel=4,
            )
    return kept * gain * used, cut, attrs


def select(
    radiants: xr.DataArray | None, min_speed: float, max_speed: float | None, focusing: bool | None
) -> Selection:
    """The part of a distribution (by default the shipped one) in [min_speed, max_speed)."""
    radiants = checked(granvik_radiants() if radiants is None else radiants)
    factors, cut, attrs = speed_range(radiants, min_speed, max_speed, focusing)
    used = factors > 0
    weights = radiants.values.reshape(*radiants.shape[:2], -1)[used] * factors[used, None, None]
    known = "ecliptic_lon" in radiants.coords
    lon = _edges(radiants["ecliptic_lon"].values) if known else np.array([[0.0, 360.0]])
    lat = np.clip(_edges(radiants["ecliptic_lat"].values), -90, 90)
    weights, speed = _refined(weights, cut[used], 0, 1.0)
    weights, lat = _refined(weights, lat, 1, ANGLE_STEP)
    weights, lon = _refined(weights, lon, 2, ANGLE_STEP)
    return Selection(weights / weights.sum(), speed, lat, lon, attrs)
