"""Source periods: the window split by which showers are on, and by era."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.variables import COORDINATES, PARTS
from glmcube.geometry.showers import Shower
from glmcube.geometry.sun import times_of_solar_longitude

BACKGROUND = "background"


def shower_intervals(shower: Shower, window: np.ndarray, days: float) -> np.ndarray:
    """±`days` around each peak whose interval reaches the window."""
    half = np.timedelta64(round(days * 86_400), "s")
    peaks = times_of_solar_longitude(
        shower.solar_longitude, window[0, 0] - half, window[0, 1] + half
    )
    # Whole minutes keep the edges the same whatever the window, and are far finer than a peak.
    peaks = (peaks + np.timedelta64(30, "s")).astype("datetime64[m]")
    return intervals.as_intervals(np.column_stack([peaks - half, peaks + half]))


def source_periods(
    showers: Sequence[Shower],
    window: np.ndarray,
    days: float,
    eras: Sequence[str] = (),
    first_era: str = "",
) -> dict[str, np.ndarray]:
    """Disjoint intervals that fill the window, by label: `background`, `LEO`, `ORI+STA`, ...

    With dates at which `eras` start, each era has its own, such as `LEO@2025-03-06`. The time
    before those dates is named after `first_era`.
    """
    if eras:
        starts, names = np.array(eras, "datetime64[ns]"), [first_era, *eras]
        return {
            f"{label}@{names[np.sum(starts <= era[0])]}": spans
            for era in intervals.split(window, [starts])
            for label, spans in source_periods(showers, era[None], days).items()
        }
    on = {shower.code: shower_intervals(shower, window, days) for shower in showers}
    pieces = intervals.split(window, list(on.values()))
    periods: dict[tuple[int, ...], list[np.ndarray]] = {}
    for piece in pieces:
        active = [k for k, times in enumerate(on.values()) if intervals.contains(times, piece[0])]
        periods.setdefault(tuple(active), []).append(piece)
    return {
        "+".join(sorted(showers[k].code for k in key)) or BACKGROUND: np.array(periods[key])
        for key in sorted(periods, key=lambda key: (len(key), key))
    }


def sources_of(period: str) -> list[str]:
    """What a period's label names: `background`, or the showers that are on."""
    return name_of(period).split("+")


def names_without_eras(periods: Iterable[str]) -> list[str]:
    """Each of the periods' labels once, without its era."""
    return list(dict.fromkeys(map(name_of, periods)))


def name_of(period: str) -> str:
    """A period's label without its era."""
    return period.partition("@")[0]


def era_of(period: str) -> str:
    """The start of a period's era, or "" if the cube is not split into eras."""
    return period.partition("@")[2]


def is_derived(cube: xr.Dataset, name: str) -> bool:
    """Whether `period` or `era` follows from the labels: the user has nothing of that name."""
    return name not in cube or cube[name].attrs.get("long_name") == PARTS[name]


def with_labels(cube: xr.Dataset) -> xr.Dataset:
    """The cube with `period` and any `era` in memory, and no unit on an older cube's labels."""
    cube, labels = cube.copy(), cube.variables.get("source_period")
    for name in COORDINATES.keys() & cube.coords.keys():
        cube.variables[name].attrs.pop("units", None)
    parts = {"period": name_of} | ({"era": era_of} if cube.attrs.get("eras") else {})
    for name, part in parts.items():
        if is_derived(cube, name) and labels is not None:
            values = np.vectorize(part, [object])(labels.values.astype(str))
            cube.coords[name] = labels.dims, values, {"long_name": PARTS[name]}
    return cube


def active_sources(periods: Iterable[str], sources: Sequence[str]) -> np.ndarray:
    """Period × source: which sources are on. The background always is."""
    return np.array([[s == BACKGROUND or s in sources_of(p) for s in sources] for p in periods])
