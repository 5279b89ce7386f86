"""The rows that a spectrum counts, and the share of Earth's area and time that they stand for."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import intervals
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.cube import exclusions, options, soundness
from glmcube.cube.coverage_warnings import unwatched_time
from glmcube.cube.cuts import BY_HAND, in_words, passes
from glmcube.cube.record import Record
from glmcube.cube.selection import CubeOrTable, opened, require_whole, select
from glmcube.geometry import projections, sphere, sun
from glmcube.geometry.satellite import WHOLE_GLOBE, every_sensor
from glmcube.inputs.catalogues import energies
from glmcube.inputs.catalogues.detections import read_detections
from glmcube.theory.dates import times_at

# What a threshold may depend on.
CELL = ["satellite", "aoi", "daylight", "era"]
# CNEOS lists hardly anything before the first date, and fewer events before the second.
CNEOS_ERAS = ("1994-01-01", "2003-01-01")
NO_ENERGY = "energy missing, a fill, zero or negative"
_ANGLE_STEP, _POINTS, _LEAST_ROWS = 1.0, 2**18, 20
_YEAR_HOURS = 365.25 * 24


def with_unplaced_rows(source: PathLike | pd.DataFrame, **reading: Any) -> pd.DataFrame:
    """A catalogue as it is read, but for a sensor of the whole globe without its positions."""
    frame = read_detections(source, **reading)
    if (frame["satellite"] == WHOLE_GLOBE.label).all() and "no position" in frame.attrs["left_out"]:
        if isinstance(source, pd.DataFrame) and "understood" in source.attrs:
            return frame
        columns = (reading.get("columns") or {}) | {"lat": "", "lon": ""}
        return read_detections(source, **reading | {"columns": columns})
    return frame


def spectrum_record(source: CubeOrTable, cuts: dict[str, Any], reading: dict[str, Any]) -> Record:
    """The record after the `cuts`, which are options of `energy_spectrum`, with its doubts."""
    source, doubts = opened(source), []
    if not isinstance(source, xr.Dataset):
        source = _with_energy_named(source, cuts.get("energy"), reading)
    elif reading:
        raise InputError("A cube has been read already. Leave out the options for reading a table.")
    else:
        require_whole(source)
        doubts = soundness.sliced_away(source)
    record = select(source, cuts["min_confidence"], cuts["start"], cuts["end"], every_sensor())
    record = record.having("time")
    for cut in filter(None, [*record.where, cuts["where"]]):
        _require_fair(cut, record)
    record = record.cut(cuts["where"]) if cuts["where"] else record
    rules = exclusions.read_exclusions(cuts["exclude"], record.satellites)
    whole = intervals.as_intervals([record.start, record.end])
    exclusions.warn_of_doubtful(rules, record.sensors, whole, True)
    record = _with_known_views(record.in_service().without(rules))
    if record.whole_globe and (unplaced := record.left_out["no position"]):
        doubts.append(
            f"{record.source} was read without its {unplaced:,} rows that have no position, so the "
            "rate is too low. They hit Earth too: give the file itself, with any options for "
            "reading it."
        )
    assert record.spans is not None
    window = intervals.as_intervals([record.spans.min(), record.spans.max()])
    eras = options.starts_inside([*record.eras, *CNEOS_ERAS * record.whole_globe], window)
    eras = eras if cuts["eras"] is None else options.era_starts(cuts["eras"], window, True)
    # The last era sets the rate. An earlier one may have missed any share.
    last = record.during(intervals.as_intervals([eras[-1], record.end])) if eras else record
    frame = record.frame.copy(deep=False)
    frame.attrs = {"energies": source.attrs.get("catalogue", source.attrs).get("energies", {})}
    return replace(record, frame=frame, eras=eras, doubts=[*doubts, *unwatched_time(last)])


def _require_fair(cut: str, record: Record) -> None:
    """Refuse a cut by position, whose exposure would stay, or one that ends the power law."""
    if cut == BY_HAND:
        return
    if re.search(r"\b(lat|lon)\b", cut):
        raise InputError(
            f"where={cut!r} cuts by position, and a spectrum's exposure would stay. Leave it out, "
            "or give circles as exclude=."
        )
    rows = record.frame
    largest = rows.assign(**{name: np.inf for name in rows if energies.NAMED.search(name)})
    passing = [passes(in_words(cut), each, record.source).sum() for each in (largest, rows)]
    if passing[0] < passing[1]:
        raise InputError(
            f"where={cut!r} leaves out the largest energies, and a spectrum takes all of those to "
            "be listed. Leave it out. With broken=True they get a slope of their own."
        )


def _with_energy_named(
    source: PathLike | pd.DataFrame, energy: str | None, reading: dict[str, Any]
) -> pd.DataFrame:
    """The catalogue. If `energy` names a column that is not all numbers, the error says where."""
    frame = with_unplaced_rows(source, **reading)
    if energy in frame.attrs["understood"]["ignored"]:
        columns = (reading.get("columns") or {}) | {"energy": energy}
        read_detections(source, **reading | {"columns": columns})
    return frame


def _with_known_views(record: Record) -> Record:
    for label, sensor in record.satellites.items():
        if sensor is None or (sensor.whole_globe and len(record.satellites) > 1):
            raise InputError(
                f"{record.source}: the view of {label} is unknown, or cannot be mixed with an "
                "imager's. Give a cube, built with --satellite or --satellite-table."
            )
    if record.whole_globe and not any(sensor.holes for sensor in record.sensors.values()):
        return record
    if record.whole_globe and record.frame["lat"].isna().all():
        raise InputError(
            f"{record.source} has rows without a position, so no circle can be excluded from it. "
            "Leave that exclusion out, or give a cube."
        )
    return record.having("position")


def _cells_of(points: pd.DataFrame, record: Record) -> pd.DataFrame:
    """For each point, the satellite on duty that has it nearest to nadir, and what else may matter.

    Counting a bolide only where that satellite listed it counts a stereo pair once. The `angle` is
    infinite where none was watching.
    """
    time, lat, lon = (points[name].to_numpy() for name in ("time", "lat", "lon"))
    angles = np.full((len(record.sensors), len(points)), np.inf)
    for angle, sensor in zip(angles, record.sensors.values(), strict=True):
        placed = sensor.holes or not sensor.whole_globe
        seen = sensor.in_view(lat, lon, time) if placed else sensor.in_service(time)
        angle[seen] = np.nan_to_num(
            projections.angle_of_incidence(lat[seen], lon[seen], sensor.longitude)
        )
    starts = [record.attrs["start"], *record.eras]
    cells = pd.DataFrame(
        {
            "satellite": np.take(list(record.sensors), angles.argmin(axis=0)),
            "aoi": 0.0,
            "daylight": 0,
            "era": np.take(starts, np.searchsorted(np.array(record.eras, "M8[ns]"), time, "right")),
            "angle": angles.min(axis=0),
        },
        points.index,
    )
    if record.whole_globe:
        return cells
    return cells.assign(
        aoi=(np.floor(cells["angle"] / _ANGLE_STEP) + 0.5) * _ANGLE_STEP,
        daylight=sun.is_day(sun.solar_altitude(time, lat, lon)).astype(int),
    )


def rows_and_cells(
    record: Record, column: str, unit: str, max_aoi: float
) -> tuple[Record, pd.DataFrame, pd.DataFrame]:
    """The record less what cannot be used, its rows' cells and `kt`, and each cell's `years`.

    Rows without an energy are taken to be like the others of their satellite and era, whose
    exposure shrinks by their share.
    """
    if unit == "GLM J" and record.whole_globe:
        raise InputError(
            f"{record.source}: an energy at GLM's sensor needs a GLM. Give another unit."
        )
    rows = _cells_of(record.frame, record)
    record = record.keep(
        (rows["angle"] <= max_aoi).to_numpy(), f"more than {max_aoi:g}° from every nadir"
    )
    is_nearest = rows.loc[record.frame.index, "satellite"] == record.frame["satellite"]
    record = record.keep(is_nearest.to_numpy(), "nearer to another satellite's nadir")
    rows = rows.loc[record.frame.index]
    distance = projections.range_km(rows["angle"].to_numpy())
    rows["kt"] = energies.kilotons(record.frame, record.source, column, unit, distance)
    measured = rows["kt"].notna()
    shares = measured.groupby([rows["satellite"], rows["era"]]).mean().rename("share")
    record, rows = record.keep(measured.to_numpy(), NO_ENERGY), rows[measured]
    if len(rows) < _LEAST_ROWS or rows["kt"].nunique() < 5:
        raise InputError(
            f"{record.source} leaves {len(rows)} energies (left out: {record.attrs['left_out']}), "
            f"and a spectrum needs {_LEAST_ROWS} that differ. Widen the window, or check the "
            "column."
        )
    cells = _exposure(record, max_aoi).join(shares, on=["satellite", "era"])
    cells["years"] *= cells.pop("share").fillna(1.0)
    return record, rows, cells[cells["years"] > 0].reset_index(drop=True)


def _exposure(record: Record, max_aoi: float) -> pd.DataFrame:
    """The cells, with their `years` of the whole Earth. A lattice in place and time sums them."""
    assert record.spans is not None
    lat, lon = sphere.lattice(_POINTS)
    times = times_at(np.arange(_POINTS) * np.sqrt(2) % 1, record.spans)
    cells = _cells_of(pd.DataFrame({"time": times, "lat": lat, "lon": lon}), record)
    counts = cells[cells["angle"] <= max_aoi].groupby(CELL).size()
    return (
        (counts * intervals.hours(record.spans) / _YEAR_HOURS / _POINTS)
        .rename("years")
        .reset_index()
    )
