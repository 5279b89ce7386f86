"""An imager's longitude, outlines and schedule, and the tables that list them."""

import itertools
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic
import shapely
from numpy.typing import ArrayLike

from glmcube.base import intervals
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError, choices, warn_of
from glmcube.base.intervals import as_intervals
from glmcube.formats.decoding import read_toml
from glmcube.formats.settings import Instant, Name, Settings, validate
from glmcube.geometry import projections
from glmcube.geometry.shapes import read_shape

# Edges that are straight in sensor angles curve on the ground: follow them in steps of this size.
_STEP_DEGREES = 0.2
# The limb is 9,033 km from nadir to the north and 9,050 km to the east. Inside this, every place
# has scan angles.
_LIMB_KM = 9030


@dataclass(frozen=True, eq=False)
class Satellite:
    """`outlines` (x, y rows in sensor degrees) and `schedule` (intervals) are by orientation.

    `holes` are circles (latitude, longitude, km) that count as out of view. A sensor of the whole
    globe has NaN for its longitude, and an empty outline.
    """

    label: str
    longitude: float
    outlines: dict[str, np.ndarray]
    schedule: dict[str, np.ndarray]
    holes: tuple[tuple[float, float, float], ...] = ()

    @property
    def whole_globe(self) -> bool:
        """Whether it sees everywhere, and so has no nadir and no angle of incidence."""
        return bool(np.isnan(self.longitude))

    def outline(self, orientation: str) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of a closed outline on the ground."""
        if self.whole_globe:
            return np.array([-90.0, -90, 90, 90, -90]), np.array([-180.0, 180, 180, -180, -180])
        ring = shapely.segmentize(shapely.LinearRing(self.outlines[orientation]), _STEP_DEGREES)
        x, y = shapely.get_coordinates(ring).T
        return projections.from_sensor_angles(x, y, self.longitude)

    @cached_property
    def _outlined(self) -> dict[str, shapely.Polygon]:
        return {
            name: shapely.Polygon(
                np.column_stack(projections.to_plane(*self.outline(name), self.longitude))
            )
            for name in self.outlines
        }

    @cached_property
    def blind(self) -> shapely.Geometry:
        """The holes in the equal-area plane, in km."""
        return shapely.union_all([projections.circle(*hole, self.longitude) for hole in self.holes])

    @cached_property
    def fields(self) -> dict[str, shapely.Geometry]:
        """Each orientation's field of view in that plane: its outline, less the holes."""
        if not self.holes:
            return self._outlined
        return {name: field.difference(self.blind) for name, field in self._outlined.items()}

    @cached_property
    def region(self) -> shapely.Geometry:
        """All that is inside any outline, holes too, in that plane. The polygons cover this."""
        return shapely.union_all(list(self._outlined.values()))

    def hours(self, during: np.ndarray) -> dict[str, float]:
        """Hours in each orientation during the intervals."""
        return {name: intervals.overlap_hours(on, during) for name, on in self.schedule.items()}

    def in_service(self, time: ArrayLike) -> np.ndarray:
        """Whether the schedule holds each time."""
        return intervals.contains(np.concatenate(list(self.schedule.values())), np.asarray(time))

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> dict[str, np.ndarray]:
        """Whether each point lies in each orientation's field of view."""
        x, y = projections.to_plane(lat, lon, self.longitude)
        return {name: inside(field, x, y) for name, field in self.fields.items()}

    def in_view(self, lat: ArrayLike, lon: ArrayLike, time: ArrayLike | None = None) -> np.ndarray:
        """Whether each point was in view at its time or, without times, is in any outline."""
        covered = self.covers(lat, lon)
        if time is not None:
            covered = {
                name: within & intervals.contains(self.schedule[name], np.asarray(time))
                for name, within in covered.items()
            }
        return np.any(list(covered.values()), axis=0)

    def to_record(self) -> dict[str, Any]:
        """The satellite as plain JSON values, as a cube's attributes hold it."""
        return {
            "longitude": None if self.whole_globe else self.longitude,
            "outlines": {name: points.tolist() for name, points in self.outlines.items()},
            "schedule": {name: intervals.as_text(on) for name, on in self.schedule.items()},
        } | ({"holes": [list(hole) for hole in self.holes]} if self.holes else {})

    @classmethod
    def from_record(cls, label: str, record: dict[str, Any]) -> "Satellite":
        """The inverse of `to_record`."""
        return cls(
            label,
            np.nan if record["longitude"] is None else record["longitude"],
            {name: np.array(points) for name, points in record["outlines"].items()},
            {name: intervals.as_intervals(on) for name, on in record["schedule"].items()},
            tuple(tuple(hole) for hole in record.get("holes", ())),
        )


def prepared(shape: shapely.Geometry) -> shapely.Geometry:
    """An indexed copy: GEOS builds the index on first use, so threads must not share one."""
    copy = shapely.from_wkb(shapely.to_wkb(shape))
    shapely.prepare(copy)
    return copy


def inside(shape: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether each point lies in the shape or on its edge; False where it is not finite."""
    finite = np.isfinite(x) & np.isfinite(y)
    return finite & shapely.intersects_xy(prepared(shape), *np.where(finite, [x, y], 0.0))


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
        label: _satellite(label, entry, file) for label, entry in table.satellites.items()
    }


def every_sensor(path: PathLike | None = None) -> dict[str, Satellite]:
    """Those satellites, and the sensor of the whole globe."""
    return {WHOLE_GLOBE.label: WHOLE_GLOBE} | load_satellites(path)


def _satellite(label: str, entry: _Entry, file: Path) -> Satellite:
    place = f"{file}: satellites.{label}"
    longitude = round(float(projections.wrap_longitude(entry.longitude)), 9)
    outlines = {
        name: _outline(given, file.parent, longitude, f"{place}.outlines.{name}")
        for name, given in entry.outlines.items()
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
    return Satellite(label, longitude, outlines, {k: as_intervals(v) for k, v in schedule.items()})


def _outline(given: str | list[Any], folder: Path, nadir: float, place: str) -> np.ndarray:
    if isinstance(given, str):
        shipped = {file.stem: file for file in sorted(_DATA.glob("*.csv"))}
        if given in shipped:
            return np.loadtxt(shipped[given], delimiter=",", skiprows=1)
        if not (file := folder / os.path.expanduser(given.replace("\\", "/"))).is_file():  # noqa: PTH111
            raise InputError(
                f"{place}: no shipped outline is called {given!r}, and there is no file {file}. "
                f"{choices(given, shipped)} Or list corners as [[x, y], ...] in degrees from nadir."
            )
        return _as_seen(read_shape(file, f"{place}: {file}"), nadir, f"{place}: {file}")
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
            "sensor angles east and north of nadir, within 8.6°. For longitudes and latitudes, "
            "or a view that reaches the limb, name a GeoJSON file."
        )
    return points


def _as_seen(shape: shapely.Geometry, nadir: float, place: str) -> np.ndarray:
    """The scan angles of the edge of a shape on the ground, which is cut off at the limb."""
    seen = projections.in_plane(shape, nadir) & projections.circle(0, nadir, _LIMB_KM, nadir)
    largest = max(shapely.get_parts(seen), key=shapely.area)
    # Cameras that are drawn side by side leave slivers between them, which are no holes.
    if not seen.area or ((view := shapely.Polygon(largest.exterior)) ^ seen).area > seen.area / 1e3:
        raise InputError(
            f"{place}: what is seen of it from {nadir:g}° E is not one area without holes. Check "
            "the satellite's longitude, or give one polygon and cut circles out with --exclude."
        )
    if (share := seen.area / projections.in_plane(shape, np.nan).area) < 0.99:
        warn_of([f"{place}: the {1 - share:.0%} beyond the limb from {nadir:g}° E is left out."])
    # Near the limb, only a short edge is the same on the ground as in scan angles.
    x, y = shapely.get_coordinates(view.normalize().simplify(0.1).segmentize(50)).T
    angles = projections.sensor_angles(*projections.from_plane(x, y, nadir), nadir)
    return np.column_stack(angles).round(9)
