"""The record that a posterior stores, and the one reader of those from before there was one."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import cluster, intervals
from glmcube.base.errors import InputError
from glmcube.cube import exclusions
from glmcube.cube.periods import BACKGROUND, sources_of
from glmcube.cube.record import Record
from glmcube.geometry.satellite import every_sensor
from glmcube.geometry.showers import Shower, get_shower
from glmcube.posterior.variables import ARTEFACTS

RECORD = "record"


def record_of(posterior: xr.DataTree, showers: Mapping[str, Shower] | None = None) -> Record:
    """What a fit counted. An earlier release stored its showers' codes alone: see `showers`."""
    attrs, cells = posterior.attrs, posterior["constant_data"].to_dataset()
    if RECORD in attrs:
        return Record.from_json(attrs[RECORD], cells)
    labels, known = cells["source_period"].values.ravel().tolist(), dict(showers or {})
    codes = [code for label in labels for code in sources_of(label) if code != BACKGROUND]
    for code in {*codes} - known.keys():
        with suppress(InputError):
            known[code] = get_shower(code)
    exclude = attrs.get("exclude") or []
    table = exclusions.without(every_sensor(), exclusions.recorded(exclude))
    record = Record(
        source=attrs["catalogue"]["source"],
        sha256=attrs["catalogue"]["sha256"],
        simulated=bool(attrs["simulated"]),
        min_confidence=attrs["min_confidence"],
        left_out=Counter(attrs["left_out"]),
        start=attrs["start"],
        end=attrs["end"],
        eras=attrs.get("eras", []),
        showers={code: known[code] for code in codes if code in known},
        satellites={label: table.get(label) for label in attrs["satellites"]},
        exclude=exclude,
        maps=attrs["rasters"],
        tessellation={"polygons": int(cells["polygon"].max()) + 1},
        cells=cells,
    )
    return _with_periods(record, labels, _shower_days(record, labels))


def _with_periods(record: Record, labels: list[str], days: float) -> Record:
    record = replace(record, shower_days=days)
    calendar, never = record.calendar(record.start, record.end), intervals.as_intervals([])
    return replace(record, periods={label: calendar.get(label, never) for label in labels})


def _shower_days(record: Record, labels: list[str]) -> float:
    """The half-width of the showers' periods at which they have the hours of their exposure."""
    days, of_showers = 5.0, [label for label in labels if BACKGROUND not in sources_of(label)]
    if not record.showers or record.cells is None or "area" not in record.cells:
        return days
    first = cluster.load(record.cells[["exposure", "area"]].isel(seed=0, missing_dims="ignore"))
    exposure = first["exposure"].where(first["source_period"].isin(of_showers))
    hours = (exposure.sum(set(exposure.dims) & {"source_period"}) / first["area"]).max("polygon")
    for _ in range(8):
        trial = _with_periods(record, of_showers, days)
        on_duty = sum(intervals.hours(trial.duty(label)) for label in record.satellites)
        days *= float(hours.sum()) / on_duty if on_duty else 1.0
    return float(np.round(days, 2))


def source_kinds(attrs: Mapping[Any, Any], data: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each source's `kind`, and whether it is `biased`, from a posterior's constant data."""
    names = data["source"].values.tolist()
    if "source_kind" in data:
        table = data[["source_kind", "biased"]].isel(seed=0, missing_dims="ignore")
        kinds, biased = (each.values.tolist() for each in cluster.load(table).values())
    else:
        steady, shower = (
            ("sporadic", "shower") if attrs.get("sources") else ("background", "period")
        )
        named = dict.fromkeys(attrs["showers"], shower) | {ARTEFACTS: "artefacts"}
        kinds, biased = [named.get(name, steady) for name in names], [k != ARTEFACTS for k in names]
    return {name: {"kind": k, "biased": b} for name, k, b in zip(names, kinds, biased, strict=True)}
