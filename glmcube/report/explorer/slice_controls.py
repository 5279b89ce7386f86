"""The controls that choose a slice of a cube, which the map, the polygons and a new fit share."""

import datetime
from collections.abc import Callable
from typing import Any

import pandas as pd
import panel as pn
import xarray as xr

from glmcube.cube.counts import recount
from glmcube.cube.narrow import narrow
from glmcube.report.inputs import Inputs

ALL_SATELLITES, ALL_PERIODS = "all satellites", "all periods"


class Slice:
    """The controls that choose a slice. `watchers` are called once for each change of it."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self._resetting = inputs, False
        self.watchers: list[Callable[[], None]] = []
        # The map's ranges that leave something out, by column.
        self.ranges: Callable[[], dict[str, tuple[float, float]]] = dict
        select, day = pn.widgets.Select, datetime.date(2000, 1, 1)
        self.widgets: dict[str, Any] = {
            "cube": select(label="Catalogue", options=list(inputs.cubes)),
            "satellite": select(label="Satellite"),
            "source_period": select(label="Source period"),
            "threshold": pn.widgets.FloatInput(label="Least confidence", start=0, end=1, step=0.05),
            "dates": pn.widgets.DateRangeSlider(
                label="Dates", start=day, end=day.replace(day=2), format="%Y-%m-%d"
            ),
            "seed": select(label="Seed of the polygons"),
        }
        self._reset()
        for name, widget in self.widgets.items():
            widget.param.watch(self._reset if name == "cube" else self._changed, "value")

    def __getitem__(self, name: str) -> Any:
        return self.widgets[name].value

    def _window(self) -> tuple[datetime.date, datetime.date]:
        attrs = self.inputs.cubes[self["cube"]].attrs
        return pd.Timestamp(attrs["start"]).date(), pd.Timestamp(attrs["end"]).ceil("D").date()

    def _reset(self, *_: object) -> None:
        cube, widgets = self.inputs.cubes[self["cube"]], self.widgets
        offered = {
            "satellite": [ALL_SATELLITES, *cube["satellite"].values.tolist()],
            "source_period": [ALL_PERIODS, *cube["source_period"].values.tolist()],
            "seed": cube["seed"].values.tolist(),
        }
        self._resetting = True
        for name, options in offered.items():
            kept = self[name] if self[name] in options else options[0]
            useful = len(options) > (1 if name == "seed" else 2)
            widgets[name].param.update(options=options, value=kept, visible=useful)
        threshold, scored = cube.attrs["min_confidence"] or 0.0, cube.attrs["has_confidence"]
        widgets["threshold"].param.update(value=threshold, disabled=not scored)
        start, end = self._window()
        untimed = not cube.attrs["has_times"]
        widgets["dates"].param.update(start=start, end=end, value=(start, end), disabled=untimed)
        self._resetting = False
        self._changed()

    def _changed(self, *_: object) -> None:
        for watcher in () if self._resetting else self.watchers:
            watcher()

    def dates(self) -> dict[str, str]:
        """The `start` and the `end`, where they are not the cube's own."""
        picked = (pd.Timestamp(each).date() for each in self["dates"])
        ends = zip(("start", "end"), picked, self._window(), strict=True)
        return {name: str(date) for name, date, of_cube in ends if date != of_cube}

    def labels(self) -> dict[str, list[Any]]:
        """What `.sel` takes."""
        picked = {dim: self[dim] for dim in ("satellite", "source_period", "seed")}
        return {k: [v] for k, v in picked.items() if v not in (ALL_SATELLITES, ALL_PERIODS)}

    def cube(self) -> xr.Dataset:
        """The slice."""
        cube = self.inputs.seed(self["cube"], self["seed"]).sel(self.labels())
        if dates := self.dates():
            cube = narrow(cube, **dates)
        threshold = self["threshold"] or 0.0
        as_counted = threshold == (cube.attrs["min_confidence"] or 0)
        return cube if as_counted else recount(cube, threshold)

    def code(self) -> str:
        """The Python that gives the slice."""
        code = f"{self.inputs.code[self['cube']]}.sel({keywords(self.labels())})"
        if dates := self.dates():
            code = f"glmcube.narrow({code}, {keywords(dates)})"
        scored = not self.widgets["threshold"].disabled
        return f"glmcube.recount({code}, {self['threshold'] or 0.0})" if scored else code


def keywords(options: dict[str, Any]) -> str:
    """As the arguments of a call."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def within(places: Any, column: str, low: float, high: float) -> Any:
    """Which detections or polygons lie in a range of the map. That of `east` may run past 180°."""
    if column == "east":
        return (places["lon"] - low) % 360 <= high - low
    return (places[column] >= low) & (places[column] <= high)


def within_code(places: str, column: str, low: float, high: float) -> str:
    """The Python that does what `within` does."""
    if column == "east":
        return f'(({places}["lon"] - {low:g}) % 360 <= {high - low:g})'
    return f'({places}["{column}"] >= {low:g}) & ({places}["{column}"] <= {high:g})'
