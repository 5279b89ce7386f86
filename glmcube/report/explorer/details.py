"""The tabs that show sections of the report: one fit, the audit, and a cube's polygons."""

from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd
import panel as pn

from glmcube import plots
from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.describe.polygons import polygon_values
from glmcube.plots.polygons import VIEWS
from glmcube.posterior.summary import TO_YEARLY, YEARLY
from glmcube.report import catalogues, labels, results, tables
from glmcube.report.explorer.parts import Tab, blocks, html
from glmcube.report.explorer.slice_controls import ALL_PERIODS, Slice
from glmcube.report.inputs import Inputs
from glmcube.report.page import HTML, Section


class _Kept(Tab):
    """A tab whose sections take seconds to work out, and are kept."""

    slow = True

    def __init__(self, inputs: Inputs, widgets: dict[str, Any]) -> None:
        self._inputs = inputs
        self._panes: dict[Hashable, list[Any]] = {}
        super().__init__(widgets, list(widgets), [])

    def _show(self, key: Hashable, make: Callable[[], list[Section]]) -> None:
        if key not in self._panes:
            self._panes[key] = [
                pane
                for place, section in enumerate(each for each in make() if each.blocks)
                for pane in [html(HTML.heading(section.title, 2))][:place] + blocks(section)
            ]
        self.content.objects = self._panes[key]


class OneFit(_Kept):
    """What the report would say of this fit."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs, {"fit": pn.widgets.Select(label="Fit")})
        self.offer()

    def offer(self, new: str | None = None) -> None:
        """List the fits that there are now, and turn to a new one."""
        if fits := list(self._inputs.fits.values()):
            options = {label: name for name, label in labels.labels(fits).items()}
            self.widgets["fit"].param.update(options=options, value=new or results.lead(fits).name)

    def draw(self) -> None:
        """The answer, the sources, the checks and the numbers."""
        inputs = self._inputs
        if not inputs.fits:
            raise InputError("There is no fit yet. Make one under Map.")
        if self.widgets["fit"].value not in inputs.fits:  # a short run that another page replaced
            with self.quietly():
                self.offer()
        fit = inputs.fits[self.widgets["fit"].value]
        numbers = Section("Tables", " (simulated)" if fit.simulated else "")
        self._show(
            (fit.name, *inputs.fits),
            lambda: [
                results.answer(inputs, fit),
                results.showers([fit]),
                results.speeds(inputs, [fit]),
                results.biases([fit]),
                results.checks(inputs, [fit], fit),
                tables.numbers({fit.name: fit}, numbers),
            ],
        )


class Audit(_Kept):
    """What `glmcube.audit` finds in a whole cube."""

    def __init__(self, inputs: Inputs, controls: Slice) -> None:
        super().__init__(inputs, {"cube": controls.widgets["cube"]})

    def draw(self) -> None:
        """The audit's section."""
        name = self.widgets["cube"].value
        self._show(name, lambda: [catalogues.audits(self._inputs, [name], always_draw=True)])


class Polygons(Tab):
    """Any variable of the slice on the map, above its counts."""

    def __init__(self, controls: Slice) -> None:
        self._slice, select = controls, pn.widgets.Select
        map_controls: dict[str, Any] = {
            "variable": select(label="Colour by"),
            "view": select(label="View", options={k.replace("_", "-"): k for k in VIEWS}),
            "outlines": pn.widgets.Checkbox(label="Outline the polygons (slower)"),
        }
        super().__init__(controls.widgets | map_controls, map_controls, [])
        controls.widgets["cube"].param.watch(self._offer, "value")
        controls.watchers.append(self.changed)
        self._offer()

    def _offer(self, *_: object) -> None:
        values = polygon_values(self._slice.inputs.seed(self._slice["cube"]))
        options = [name for name in values.data_vars if values[name].notnull().any()]
        variable = self.widgets["variable"]
        kept = variable.value if variable.value in options else options[0]
        variable.param.update(options=options, value=kept)

    def draw(self) -> None:
        """The chosen satellite's polygons, or the first one's."""
        values = {name: widget.value for name, widget in self.widgets.items()}
        cube = cluster.load(self._slice.cube().isel(satellite=[0]))
        section = Section("", " (simulated)" if is_simulated(cube.attrs) else "")
        look = {"view": values["view"], "rasterize": not values["outlines"]}
        section.figure("", plots.tessellation(cube, values["variable"], **look))
        totals = cube[["count", "exposure"]].sum(["satellite", "polygon", "seed"])
        counts = totals.to_dataframe()[["count", "exposure"]].rename_axis(None)
        if len(counts) > 1:
            counts.loc[ALL_PERIODS] = counts.sum()
        rate = TO_YEARLY * counts["count"] / counts["exposure"]
        table = {
            "detections": counts["count"].map("{:,.0f}".format),
            "exposure (km² h)": counts["exposure"].map("{:.3e}".format),
            f"rate {YEARLY}": rate.map("{:.3g}".format),
        }
        section.table(f"Counts of {cube['satellite'].item()}", pd.DataFrame(table))
        self.content.objects = blocks(section)
