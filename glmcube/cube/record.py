"""The record of what was counted, and of when and where it was watched.

Every answer is a count over an exposure, and is right only if the two describe the same thing.
So each step here that leaves rows out counts them under a reason, and cuts the time or the view
with them if it must. `selection` makes records, and every posterior and spectrum stores its own.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster, intervals
from glmcube.base.errors import InputError
from glmcube.cube import cuts, exclusions
from glmcube.cube.periods import BACKGROUND, era_of, names_without_eras, source_periods
from glmcube.geometry.satellite import Satellite
from glmcube.geometry.showers import Shower

# The fields that are stored as they are.
_PLAIN = (
    *("source", "sha256", "simulated", "min_confidence", "where", "start", "end", "eras"),
    *("shower_days", "exclude", "maps", "tessellation", "doubts", "pairs"),
)


def losses_text(left_out: Mapping[str, int]) -> str:
    """Rows that were left out, with their reasons, or "" if there are none."""
    return "; ".join(f"{rows:,} {reason}" for reason, rows in left_out.items() if rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A catalogue's rows that count, and the time and the views that they are counted over."""

    source: str
    sha256: str = ""
    simulated: bool = False
    # The catalogue's first and last time, and its number of rows, before any were left out.
    extent: tuple[str, str, int] | None = None
    # None if the catalogue has no scores.
    min_confidence: float | None = None
    where: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    # The window, which is "" where it is not known, and the intervals of each source period.
    start: str = ""
    end: str = ""
    periods: dict[str, np.ndarray] = field(default_factory=dict)
    eras: list[str] = field(default_factory=list)
    showers: dict[str, Shower] = field(default_factory=dict)
    shower_days: float = 0.0

    # Without what is excluded from them. A satellite that is in no table is None.
    satellites: Mapping[str, Satellite | None] = field(default_factory=dict)
    exclude: list[str] = field(default_factory=list)
    # By name, each map's `source` and `sha256`; and the options that made the polygons.
    maps: dict[str, dict[str, str]] = field(default_factory=dict)
    tessellation: dict[str, Any] = field(default_factory=dict)
    # Why the rows and the time watched may not belong together.
    doubts: list[str] = field(default_factory=list)
    # What `pairs.count_pairs` found, for a fit.
    pairs: dict[str, int] | None = None

    # The rows, which are not stored. The cells hold any mask, and each map's values.
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    cells: xr.Dataset | None = None

    def to_json(self) -> dict[str, Any]:
        """The record as plain values, without its rows and cells."""
        return {name: getattr(self, name) for name in _PLAIN} | {
            "left_out": dict(self.left_out),
            "periods": {k: intervals.as_text(spans) for k, spans in self.periods.items()},
            "showers": {code: asdict(shower) for code, shower in self.showers.items()},
            "satellites": {label: each.to_record() for label, each in self.sensors.items()},
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], cells: xr.Dataset | None = None) -> "Record":
        """The inverse of `to_json`."""
        return cls(
            **{name: stored[name] for name in _PLAIN},
            left_out=Counter(stored["left_out"]),
            periods={k: intervals.as_intervals(spans) for k, spans in stored["periods"].items()},
            showers={code: Shower(**shower) for code, shower in stored["showers"].items()},
            satellites={k: Satellite.from_record(k, v) for k, v in stored["satellites"].items()},
            cells=cells,
        )

    @property
    def attrs(self) -> dict[str, Any]:
        """What a description of the rows records, in types that NetCDF can store."""
        found = {
            "source": self.source,
            "simulated": int(self.simulated),
            "min_confidence": self.min_confidence or 0.0,
            "detections": len(self.frame),
            "left_out": losses_text(self.left_out) or "none",
        }
        if self.spans is not None:
            found["start"], found["end"] = map(intervals.iso, (self.spans.min(), self.spans.max()))
        return found

    # What was watched.

    @property
    def sensors(self) -> dict[str, Satellite]:
        """The satellites whose views are known."""
        return {label: each for label, each in self.satellites.items() if each is not None}

    @property
    def whole_globe(self) -> bool:
        """Whether a sensor sees everywhere, and so has no nadir and no angle of incidence."""
        return any(sensor.whole_globe for sensor in self.sensors.values())

    @cached_property
    def spans(self) -> np.ndarray | None:
        """The intervals of all the periods, in order, if they are known."""
        return np.sort(np.vstack(list(self.periods.values())), axis=0) if self.periods else None

    def duty(self, label: str) -> np.ndarray:
        """The intervals in which a satellite counts as watching."""
        assert self.spans is not None
        if (sensor := self.satellites[label]) is None:
            return self.spans
        return intervals.common(self.spans, np.concatenate(list(sensor.schedule.values())))

    def sees(self, label: str, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Whether a satellite had each place in view at any time."""
        assert self.spans is not None
        sensor = self.sensors[label]
        hours, seen = sensor.hours(self.spans), np.zeros(np.shape(lat), bool)
        for orientation, covered in sensor.covers(lat, lon).items():
            seen |= covered & (hours[orientation] > 0)
        return seen

    def in_two_views(self, rows: pd.DataFrame) -> np.ndarray:
        """Whether another satellite than its own had each row in view."""
        time, lat, lon = (rows[name].to_numpy() for name in ("time", "lat", "lon"))
        seen = np.zeros(len(rows), bool)
        for label, sensor in self.sensors.items():
            in_view = (
                self.sees(label, lat, lon)
                if np.isnat(time).any()
                else sensor.in_view(lat, lon, time)
            )
            seen |= in_view & (rows["satellite"] != label).to_numpy()
        return seen

    @cached_property
    def days(self) -> tuple[np.ndarray, np.ndarray]:
        """The periods' intervals cut at every midnight, in order, and each one's period."""
        assert self.spans is not None
        midnights = np.arange(
            *(self.spans[[0, -1], [0, 1]].astype("M8[D]") + np.timedelta64(1, "D"))
        )
        days = intervals.split(self.spans, [midnights.astype("M8[ns]")])
        inside = np.array([intervals.contains(each, days[:, 0]) for each in self.periods.values()])
        return days[inside.any(axis=0)], inside.argmax(axis=0)[inside.any(axis=0)]

    def day_of(self, time: np.ndarray) -> np.ndarray:
        """The place among the `days` of each time, which must be in one."""
        return np.searchsorted(self.days[0][:, 0], time, "right") - 1

    def calendar(self, start: str, end: str) -> dict[str, np.ndarray]:
        """Any window as this record's source periods. Its first and last era run on outside."""
        window, showers = intervals.as_intervals([start, end]), list(self.showers.values())
        return source_periods(showers, window, self.shower_days, self.eras, self.start)

    @property
    def period_names(self) -> list[str]:
        """The source periods without their eras."""
        return names_without_eras(self.periods)

    @property
    def dates(self) -> tuple[str, str]:
        """The window, less any eras at its ends that were sliced away."""
        held = sorted(filter(None, map(era_of, self.periods))) or [self.start, self.end]
        return held[0], min([*(date for date in self.eras if date > held[-1]), self.end])

    @cached_property
    def polygons(self) -> xr.Dataset:
        """The first seed's `lat` and `lon`, and whether each polygon is `counted`."""
        assert self.cells is not None
        first = self.cells.isel(seed=0)
        watched = first["exposure"].where(first.get("count", first["exposure"]).notnull()) > 0
        places = {name: first.get(name, first["lat"] * np.nan) for name in ("lat", "lon")}
        found = xr.Dataset(
            places | {"counted": watched.any("source_period") & first["lat"].notnull()}
        )
        return cluster.load(found).transpose("satellite", "polygon")

    @cached_property
    def region(self) -> str:
        """What a mask left of the view, in words, or "" if it left all."""
        lat, lon, counted = (self.polygons[name].values for name in ("lat", "lon", "counted"))
        labels = self.polygons["satellite"].values
        seen = np.array([self.sees(*each) for each in zip(labels, lat, lon, strict=True)])
        total = len(labels) * self.tessellation["polygons"]
        if lat.size == total and not (~counted & (seen | np.isnan(lat))).any():
            return ""
        ends = f"{lat[counted].min(initial=90):z.0f}° to {lat[counted].max(initial=-90):z.0f}°"
        if len(east := np.sort(lon[counted & ~np.isnan(lon)])):
            # Eastward from the widest gap, so that a region can cross the date line.
            gap = np.diff(east, prepend=east[-1] - 360).argmax()
            ends += f" and longitudes {east[gap]:z.0f}° to {east[gap - 1]:z.0f}°"
        return f"{counted.sum():,} of {total:,} polygons, at latitudes {ends}"

    # Leaving rows out.

    def keep(self, passes: np.ndarray, reason: str) -> "Record":
        """The rows that pass, with the others counted under the reason."""
        if passes.all():
            return self
        lost = Counter({reason: int(np.sum(~passes))})
        return replace(self, frame=self.frame[passes], left_out=self.left_out + lost)

    def of(self, label: str) -> np.ndarray:
        """Whether each row is of this satellite."""
        return (self.frame["satellite"] == label).to_numpy()

    def having(self, *needs: str) -> "Record":
        """The rows with a "time" or a "position", or both. There must be some."""
        chosen = self
        for need in needs:
            columns = ["lat", "lon"] if need == "position" else [need]
            has = chosen.frame[columns].notna().all(axis=1).to_numpy()
            if len(has) and not has.any():
                raise InputError(f"{self.source} has no {need}s, which this analysis needs.")
            chosen = chosen.keep(has, f"no {need}")
        if chosen.frame.empty:
            raise InputError(
                f"{self.source} has no detections to count (left out: "
                f"{chosen.attrs['left_out']}). Lower the threshold, or widen the window."
            )
        return chosen

    def cut(self, where: str) -> "Record":
        """The rows that pass a cut in words."""
        words = cuts.in_words(where)
        passes = cuts.passes(words, self.frame, self.source)
        cuts.warn_if_uneven(self.frame, passes)
        return replace(self.keep(passes, f"failing {words}"), where=[*self.where, words])

    def during(self, spans: np.ndarray, reason: str = "outside the window") -> "Record":
        """The part inside the intervals."""
        periods = self.periods or {BACKGROUND: spans}
        periods = {label: intervals.common(times, spans) for label, times in periods.items()}
        if not any(map(len, periods.values())):
            raise InputError(f"All of {self.source} is {reason}. Choose dates that it covers.")
        window = intervals.as_intervals([self.start or spans.min(), self.end or spans.max()])
        start, end = map(intervals.iso, window[0].clip(spans.min(), spans.max()))
        times = self.frame["time"].to_numpy()
        inside = np.isnat(times) | intervals.contains(spans, times)
        periods = {label: times for label, times in periods.items() if len(times)}
        return replace(self.keep(inside, reason), start=start, end=end, periods=periods)

    def in_service(self) -> "Record":
        """Without the rows that have no time on duty to be set against."""
        chosen = self
        for label, sensor in self.sensors.items():
            times = chosen.frame["time"].to_numpy()
            ever = self.spans is None or len(self.duty(label)) > 0
            serving = np.where(np.isnat(times), ever, sensor.in_service(times))
            chosen = chosen.keep(serving | ~chosen.of(label), f"{label} not in service")
        return chosen

    def in_view(self) -> "Record":
        """Without the rows outside their satellite's field of view."""
        chosen = self
        for label, sensor in self.sensors.items():
            own = chosen.of(label)
            time, lat, lon = (chosen.frame[k].to_numpy()[own] for k in ("time", "lat", "lon"))
            passes, timed = ~own, not np.isnat(time).all()
            passes[own] = sensor.in_view(lat, lon, time) if timed else self.sees(label, lat, lon)
            chosen = chosen.keep(passes, f"outside the field of view of {label}")
        return chosen

    def without(self, rules: list[exclusions.Exclusion]) -> "Record":
        """Without these spells and circles, in the rows and in the satellites alike."""
        chosen = self
        for rule in rules:
            held = np.zeros(len(chosen.frame), bool)
            for label, sensor in self.sensors.items():
                if rule.satellite in (None, label):
                    held[chosen.of(label)] = rule.holds(sensor, chosen.frame[chosen.of(label)])
            chosen = chosen.keep(~held, f"excluded, {rule}")
        satellites = {**self.satellites, **exclusions.without(self.sensors, rules)}
        return replace(chosen, satellites=satellites, exclude=[*self.exclude, *map(str, rules)])
