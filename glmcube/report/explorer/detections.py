"""The tab with a map of single detections, linked to the year and to the day."""

from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
from bokeh import events as gestures
from bokeh import models

from glmcube import check
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.check.correction import fitted_cube
from glmcube.cube.counts import counted_detections, passes_threshold
from glmcube.describe.catalogue import with_the_sun
from glmcube.formats.writing import csv_bytes
from glmcube.report.explorer.fit_button import Fitting
from glmcube.report.explorer.linked import Bars, Dots, east_or_west
from glmcube.report.explorer.parts import ChartView, Tab, downloads, html, wrapping
from glmcube.report.explorer.scripts import opening
from glmcube.report.explorer.slice_controls import Slice, within, within_code
from glmcube.report.fits import Fit
from glmcube.report.inputs import Inputs
from glmcube.report.page import HTML

_IDENTITY = ["time", "satellite", "lat", "lon"]


def sources_fit(inputs: Inputs, cube: str) -> Fit | None:
    """The latest fit of directional sources to this cube."""
    fits = [fit for fit in inputs.fits.values() if fit.directional and fit.cube == cube]
    return fits[-1] if fits else None


def events(inputs: Inputs, name: str, fit: Fit | None) -> pd.DataFrame:
    """Every detection at any score, in random order so that no satellite's dots hide another's.

    `east` is the longitude, from 0 to 360 if the detections then lie closer together.
    """
    cube = inputs.seed(name)
    rows = counted_detections(cube.assign_attrs(min_confidence=None))
    rows = rows[["time", "lat", "lon", "satellite", "confidence", "source_period"]].copy()
    lon = rows["lon"].to_numpy()
    rows["east"] = lon % 360 if len(lon) and np.ptp(lon % 360) < np.ptp(lon) - 20 else lon
    rows = with_the_sun(rows).assign(likely_source="", probability=np.nan)
    if fit is not None:
        with suppress(InputError):
            chances = check.membership(inputs.cubes[name], fit.posterior)
            # A fit of a shorter window numbers its detections anew.
            fitted = counted_detections(fitted_cube(inputs.cubes[name], fit.posterior))
            likely = fitted.loc[chances.index, _IDENTITY].assign(
                likely_source=chances.idxmax(axis=1), probability=chances.max(axis=1)
            )
            rows = rows.drop(columns=["likely_source", "probability"])
            rows = rows.merge(likely.drop_duplicates(_IDENTITY), "left", _IDENTITY)
            rows["likely_source"] = rows["likely_source"].fillna("")
    return rows.sample(frac=1, random_state=0)


# By the column that it filters, each range's label and ends.
_RANGES = {
    "lat": ("Latitude (°N)", -90, 90),
    "east": ("Longitude", -180, 360),
    "solar_longitude": ("Solar longitude (°)", 0, 360),
    "solar_hour": ("Local solar time (h)", 0, 24),
}
_COLOURS = {"satellite": "satellite", "likely source": "likely_source"}
_HINT = "Drag over any of the three charts to filter the others, and double-click to undo it."


class Detections(Tab):
    """The tab with the map. Its sliders filter the dots, and a drag on a chart moves them."""

    def __init__(self, inputs: Inputs, controls: Slice, fitting: Fitting) -> None:
        self._inputs, self._slice, self._fitting = inputs, controls, fitting
        self._events = lru_cache(4)(partial(events, inputs))
        filters: dict[str, Any] = {"colour": pn.widgets.Select(label="Colour by", options=_COLOURS)}
        for name, (label, start, end) in _RANGES.items():
            step = 0.5 if name == "solar_hour" else 1
            filters[name] = pn.widgets.RangeSlider(label=label, start=start, end=end, step=step)
        filters["east"].format = east_or_west()
        self._map = Dots()
        self._bars = {name: Bars(name, _RANGES[name][0]) for name in list(_RANGES)[2:]}
        self._charts = [self._map, *self._bars.values()]
        self._views = [ChartView(chart) for chart in self._charts]
        self._brush(self._map.model, x="east", y="lat")
        for name, bars in self._bars.items():
            self._brush(bars.model, x=name)
        hint = html(HTML.paragraph(_HINT, "note"))
        content = [wrapping(*(each.view for each in self._views)), hint]
        widgets = controls.widgets | filters | downloads("detections", self._table, self._script)
        super().__init__(widgets, filters, content, fitting.view)
        for name in ("model", "field"):
            fitting.widgets[name].param.watch(self.changed, "value")
        controls.watchers.append(self.changed)
        controls.ranges = self._limits

    def _brush(self, model: Any, **names: str) -> None:
        def dragged(event: Any) -> None:
            box = event.geometry
            if event.final and box["type"] == "rect":
                ends = {v: self._within(v, box[f"{k}0"], box[f"{k}1"]) for k, v in names.items()}
                self.set_values(**ends)

        def undone(_: object) -> None:
            self.set_values(**{name: _RANGES[name][1:] for name in names.values()})

        tool = models.BoxSelectTool(dimensions="both" if "y" in names else "width", renderers=[])
        model.add_tools(tool)
        # Inside the frame, the toolbar would take every drag that starts near the top.
        model.toolbar.active_drag, model.toolbar_inner = tool, False
        model.on_event(gestures.SelectionGeometry, dragged)
        model.on_event(gestures.DoubleTap, undone)

    def _within(self, name: str, *ends: float) -> tuple[float, ...]:
        step = self.widgets[name].step
        return tuple(np.clip(np.round(np.sort(ends) / step) * step, *_RANGES[name][1:]).tolist())

    def _limits(self) -> dict[str, tuple[float, float]]:
        """The ranges that leave something out. Those of time are hidden if there are no times."""
        timed = self._inputs.cubes[self._slice["cube"]].attrs["has_times"]
        names = list(_RANGES) if timed else ["lat", "east"]
        ranges = {name: tuple(self.widgets[name].value) for name in names}
        return {name: ends for name, ends in ranges.items() if ends != _RANGES[name][1:]}

    def _rows(self) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, pd.Series]]:
        """The whole cube's detections, the slice's, and which of those each range keeps."""
        controls = self._slice
        every = self._events(controls["cube"], sources_fit(self._inputs, controls["cube"]))
        kept = passes_threshold(every["confidence"].to_numpy(), controls["threshold"])
        for dim, labels in controls.labels().items():
            kept = kept & (every[dim].isin(labels) if dim in every else True)
        if dates := controls.dates():
            start, end = dates.get("start", "1700"), dates.get("end", "2200")
            kept &= every["time"].between(start, end, "left")
        rows = every[kept]
        return every, rows, {k: within(rows, k, *ends) for k, ends in self._limits().items()}

    def draw(self) -> None:
        """What passes every range in colour, and the rest of the slice in grey."""
        self._fitting.review()
        (every, rows, in_range), name = self._rows(), self._slice["cube"]
        inside = _all(rows, in_range)
        attrs, fit = self._inputs.cubes[name].attrs, sources_fit(self._inputs, name)
        tag = " (simulated)" if is_simulated(attrs) else ""
        self.widgets["colour"].visible = fit is not None
        # The slider's own ends, 180° W and 360° E, would read as half the globe.
        limited = "east" in in_range
        label = "Longitude" if limited else "All longitudes"
        self.widgets["east"].param.update(label=label, show_value=limited)
        self._map.show(every, rows, inside, self.widgets["colour"].value if fit else "satellite")
        self._map.title = (
            f"{inside.sum():,} of {len(rows):,} detections in {name}{tag}{self._map.sampled}"
            + (f"; likely sources from {fit.name}" if fit else "")
        )
        for (column, bars), title in zip(self._bars.items(), ("year", "day"), strict=True):
            bars.show(rows[column], inside)
            bars.title = f"Through the {title}{tag}"
            self.widgets[column].visible = attrs["has_times"]
        for chart, view in zip(self._charts, self._views, strict=True):
            view.view.visible = chart is self._map or attrs["has_times"]
            view.show(chart)

    def _table(self) -> bytes:
        _, rows, in_range = self._rows()
        rows = rows[_all(rows, in_range)].drop(columns="east").sort_values(["time", "satellite"])
        rows["simulated"] = is_simulated(self._inputs.cubes[self._slice["cube"]].attrs)
        return csv_bytes(rows.replace("", np.nan).dropna(axis=1, how="all"))

    def _script(self) -> str:
        code = self._slice.code()
        lines = opening(self._inputs, code)
        lines += [f"cube = {code}", "rows = glmcube.describe.detection_table(cube)"]
        for name, ends in self._limits().items():
            lines.append(f"rows = rows[{within_code('rows', name, *ends)}]")
        lines += ["print(rows)", "figure = glmcube.plots.detections(rows, min_confidence=0)"]
        lines.append('glmcube.plots.save(figure, "detections.html", overwrite=True)\n')
        return "\n".join(lines)


def _all(rows: pd.DataFrame, in_range: dict[str, pd.Series]) -> np.ndarray:
    return np.all([np.ones(len(rows), bool), *in_range.values()], axis=0)
