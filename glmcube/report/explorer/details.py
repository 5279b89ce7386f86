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
from glmcube.report import checking, describing, naming, results, tables
from glmcube.report.explorer.parts import Tab, blocks, html
from glmcube.report.explorer.slicing import ALL_PERIODS, Slice
from glmcube.report.gathering import Material
from glmcube.report.page import HTML, Section


class _Kept(Tab):
    """A tab whose sections take seconds to work out, and are kept."""

    slow = True

    def __init__(self, material: Material, widgets: dict[str, Any]) -> None:
        self._material = material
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

    def __init__(self, material: Material) -> None:
        super().__init__(material, {"fit": pn.widgets.Select(label="Fit")})
        self.offer()

    def offer(self, new: str | None = None) -> None:
        """List the fits that there are now, and turn to a new one."""
        if fits := list(self._material.fits.values()):
            options = {label: name for name, label in naming.labels(fits).items()}
            self.widgets["fit"].param.update(options=options, value=new or results.lead(fits).name)

    def draw(self) -> None:
        """The answer, the sources, the checks and the numbers."""
        material = self._material
        if not material.fits:
            raise InputError("There is no fit yet. Make one under Map.")
        fit = material.fits[self.widgets["fit"].value]
        numbers = Section("Tables", " (simulated)" if fit.simulated else "")
        self._show(
            (fit.name, len(material.fits)),
            lambda: [
                results.answer(material, fit),
                results.showers(material, [fit]),
                results.speeds(material, [fit]),
                checking.checks(material, [fit], fit),
                tables.numbers({fit.name: fit}, numbers),
            ],
        )


class Audit(_Kept):
    """What `glmcube.audit` finds in a whole cube."""

    def __init__(self, material: Material, chosen: Slice) -> None:
        super().__init__(material, {"cube": chosen.widgets["cube"]})

    def draw(self) -> None:
        """The audit's section."""
        name = self.widgets["cube"].value
        self._show(name, lambda: [describing.audits(self._material, [name], always_draw=True)])


class Polygons(Tab):
    """Any variable of the slice on the map, above its counts."""

    def __init__(self, chosen: Slice) -> None:
        self._slice, select = chosen, pn.widgets.Select
        own: dict[str, Any] = {
            "variable": select(label="Colour by"),
            "view": select(label="View", options={k.replace("_", "-"): k for k in VIEWS}),
            "outlines": pn.widgets.Checkbox(label="Outline the polygons (slower)"),
        }
        super().__init__(chosen.widgets | own, own, [])
        chosen.widgets["cube"].param.watch(self._offer, "value")
        chosen.watchers.append(self.changed)
        self._offer()

    def _offer(self, *_: object) -> None:
        values = polygon_values(self._slice.material.seed(self._slice["cube"]))
        options = [name for name in values.data_vars if values[name].notnull().any()]
        variable = self.widgets["variable"]
        variable.param.update(
            options=options, value=variable.value if variable.value in options else options[0]
        )

    def draw(self) -> None:
        """The chosen satellite's polygons, or the first one's."""
        chosen = {name: widget.value for name, widget in self.widgets.items()}
        cube = cluster.load(self._slice.cube().isel(satellite=[0]))
        section = Section("", " (simulated)" if is_simulated(cube.attrs) else "")
        look = {"view": chosen["view"], "rasterize": not chosen["outlines"]}
        section.figure("", plots.tessellation(cube, chosen["variable"], **look))
        totals = cube[["count", "exposure"]].sum(["satellite", "polygon", "seed"])
        counts = totals.to_dataframe()[["count", "exposure"]].rename_axis(None)
        if len(counts) > 1:
            counts.loc[ALL_PERIODS] = counts.sum()
        table = {
            "detections": counts["count"].map("{:,.0f}".format),
            "exposure (km² h)": counts["exposure"].map("{:.3e}".format),
            "rate (km⁻² h⁻¹)": (counts["count"] / counts["exposure"]).map("{:.3e}".format),
        }
        section.table(f"Counts of {cube['satellite'].item()}", pd.DataFrame(table))
        self.content.objects = blocks(section)
