"""One imager: its longitude, its outlines and its dated schedule."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from glmcube.base import intervals
from glmcube.geometry import projections

# Edges that are straight in sensor angles curve on the ground: follow them in steps of this size.
_STEP_DEGREES = 0.2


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
            "schedule": {
                name: [[intervals.iso(start), intervals.iso(end)] for start, end in on]
                for name, on in self.schedule.items()
            },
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
