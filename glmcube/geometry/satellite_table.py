"""Satellite tables: the shipped one, and a user's that extends or replaces it."""

import itertools
from pathlib import Path
from typing import Annotated

import numpy as np
import pydantic
import shapely

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError, choices
from glmcube.base.intervals import as_intervals
from glmcube.formats.settings import Instant, Name, Settings, validate
from glmcube.formats.text.decoding import read_toml
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite

_DATA = Path(__file__).parent / "data"

# The US Government sensors behind CNEOS's fireball table. What they cover, and when, is not
# published. They are in no table, so that GLM's catalogues do not gain them.
WHOLE_GLOBE = Satellite(
    "USG", np.nan, {"all": np.empty(0)}, {"all": as_intervals(["1900-01-01", "2200-01-01"])}
)


class _Interval(Settings):
    start: Instant
    end: Instant = "2200-01-01"
    orientation: Name | None = None


class _Entry(Settings):
    longitude: float = pydantic.Field(ge=-180, le=360)
    outlines: dict[Name, str | list[tuple[float, float]]] = pydantic.Field(min_length=1)
    schedule: Annotated[list[_Interval], pydantic.Field(min_length=1)]


class _Table(Settings):
    replace: bool = False
    satellites: dict[Name, _Entry] = pydantic.Field(min_length=1)


def load_satellites(path: PathLike | None = None) -> dict[str, Satellite]:
    """The shipped satellites by label, with those of the TOML table at `path` laid over them."""
    file = _DATA / "satellites.toml" if path is None else Path(path)
    table = validate(_Table, read_toml(file), file)
    base = {} if path is None or table.replace else load_satellites()
    return base | {
        label: _satellite(label, entry, f"{file}: satellites.{label}")
        for label, entry in table.satellites.items()
    }


def _satellite(label: str, entry: _Entry, place: str) -> Satellite:
    outlines = {
        name: _outline(given, f"{place}.outlines.{name}") for name, given in entry.outlines.items()
    }
    schedule: dict[str, list[tuple[str, str]]] = {name: [] for name in outlines}
    for number, row in enumerate(entry.schedule, 1):
        name = row.orientation or (next(iter(outlines)) if len(outlines) == 1 else "")
        if name not in outlines:
            raise InputError(
                f"{place}.schedule[{number}]: give an orientation that has an outline. "
                + choices(name, outlines)
            )
        if np.datetime64(row.end) <= np.datetime64(row.start):
            raise InputError(f"{place}.schedule[{number}]: end must be later than start.")
        schedule[name].append((row.start, row.end))
    ordered = sorted(entry.schedule, key=lambda row: np.datetime64(row.start))
    for earlier, later in itertools.pairwise(ordered):
        if np.datetime64(later.start) < np.datetime64(earlier.end):
            raise InputError(
                f"{place}.schedule: the intervals from {earlier.start} and {later.start} overlap. "
                "End the first where the second starts."
            )
    longitude = round(float(projections.wrap_longitude(entry.longitude)), 9)
    return Satellite(label, longitude, outlines, {k: as_intervals(v) for k, v in schedule.items()})


def _outline(given: str | list[tuple[float, float]], place: str) -> np.ndarray:
    if isinstance(given, str):
        shipped = {file.stem: file for file in sorted(_DATA.glob("*.csv"))}
        if given not in shipped:
            raise InputError(
                f"{place}: no shipped outline is called {given!r}. {choices(given, shipped)} "
                "Or list its corners as [[x, y], ...] in degrees from nadir."
            )
        return np.loadtxt(shipped[given], delimiter=",", skiprows=1)
    points = np.array(given, dtype=float)
    if len(points) < 3 or not shapely.Polygon(points).is_valid:
        raise InputError(
            f"{place}: list three or more corners in order, so that the edges do not cross."
        )
    missed = ~np.isfinite(projections.from_sensor_angles(points[:, 0], points[:, 1], 0.0)[0])
    missed |= np.hypot(*points.T) > 90
    if missed.any():
        raise InputError(
            f"{place}: the corner {points[missed][0].tolist()} misses the Earth. Corners are "
            "sensor angles east and north of nadir, within 8.6°, not longitudes and latitudes."
        )
    return points
