"""The tab in which fits are overlaid, and set against a reference."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import panel as pn

from glmcube.base.errors import InputError
from glmcube.cube.periods import BACKGROUND
from glmcube.formats.writing import csv_bytes
from glmcube.plots import estimates
from glmcube.plots.estimates import Drawn
from glmcube.plots.style import Plot, plain
from glmcube.report import labels, overlays, sentences
from glmcube.report.agreement import verdict
from glmcube.report.charts import charts_of
from glmcube.report.explorer.parts import SHORT, ChartView, Tab, downloads, html, wrapping, write
from glmcube.report.explorer.scripts import comparison_script
from glmcube.report.fits import Fit
from glmcube.report.inputs import Inputs
from glmcube.report.labels import Series
from glmcube.report.overlays import name_of
from glmcube.report.page import HTML
from glmcube.report.results import standing

_OWN = "my own choice"
_WRAP_LABELS = "label { white-space: normal; margin-bottom: 3px } input { flex: none }"
_TITLES = {
    "flux": "Flux against latitude",
    "difference": "Difference from {}",
    "efficiency": "Efficiency against angle",
    "multiplier": "Multipliers",
    "share": "Shares, conditional on each list of sources",
}


class _Ticks(pn.widgets.CheckBoxGroup):
    """Check boxes whose values are the fits' names, and whose labels describe the fits."""

    _texts: dict[str, str]

    def offer(self, texts: dict[str, str]) -> None:
        self._texts = texts
        self.options = list(texts)

    @property
    def labels(self) -> list[str]:
        return [self._texts[name] for name in self.options]


class Comparison(Tab):
    """The tab that overlays the ticked fits. The menu `compare` ticks a set of like fits."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._sets: dict[str, dict[str, list[str]]] = {}
        widgets: dict[str, Any] = {
            "compare": pn.widgets.Select(label="Compare"),
            "posteriors": _Ticks(stylesheets=[_WRAP_LABELS]),
            "sources": pn.widgets.MultiChoice(
                label="Flux of", value=[BACKGROUND], options=[BACKGROUND]
            ),
            "reference": pn.widgets.Select(label="Reference (B)"),
            "folded": pn.widgets.Checkbox(label="Fold north and south"),
            "theory": pn.widgets.Checkbox(label="Show theory"),
            **downloads("comparison", self._table, self._script),
        }
        self._views = {name: ChartView() for name in _TITLES}
        # For each view, what its chart was drawn from. Only a chart that changes is drawn again.
        self._drawn_from: dict[str, tuple[object, ...]] = {}
        self._heading, self._numbers = html(), html()
        content = [self._heading, wrapping(*(v.view for v in self._views.values())), self._numbers]
        watched = ["posteriors", "sources", "reference", "folded", "theory"]
        super().__init__(widgets, watched, content)
        widgets["compare"].param.watch(self._tick, "value")
        self.offer()

    def offer(self, new: str | None = None) -> None:
        """List the fits that there are now, and tick a new one, in place of any short run of it."""
        fits, widgets = list(self._inputs.fits.values()), self.widgets
        ticked = [name for name in widgets["posteriors"].value if name in self._inputs.fits]
        if not fits:
            return
        self._sets = {}
        for kind, group in labels.groups(fits):
            names = [fit.name for fit in group]
            which = ", ".join(names) if len(names) < 4 else f"{len(names)} fits like {names[0]}"
            self._sets[f"{kind}: {which}"] = {"posteriors": names}
        for fit in (fit for fit in fits if len(fit.sources) > 1):
            ticks = {"posteriors": [fit.name], "sources": list(map(fit.key, fit.sources))}
            self._sets[f"the sources of {fit.name}"] = ticks
        self._sets["all fits"] = {"posteriors": [fit.name for fit in fits]}
        with self.quietly():
            widgets["posteriors"].offer(labels.labels(fits))
        sources = [BACKGROUND, *(fit.key(source) for fit in fits for source in fit.sources)]
        sources = list(dict.fromkeys(sources))
        widgets["sources"].param.update(options=sources, visible=len(sources) > 1)
        options = [*self._sets, _OWN]
        first = _OWN if new else options[0] if labels.groups(fits) else "all fits"
        widgets["compare"].param.update(options=options, value=first)
        if new:
            if new.endswith(SHORT):
                # There is a verdict only on fits that differ in one way alone.
                made = self._inputs.fits[new]
                alike = [fit.name for fit in fits if labels.kind_of([fit, made])]
                ticked = [name for name in ticked if name in alike] or alike[:1] or ticked
            self.set_values(posteriors=[*ticked, new], sources=[BACKGROUND])

    def reference_for(self, cube: str) -> Fit | None:
        """The fit to set a slice of this cube against: the reference, or else a ticked one."""
        first = [self.widgets["reference"].value, *self.widgets["posteriors"].value]
        fits = (self._inputs.fits.get(name) for name in [*first, *self._inputs.fits])
        return next((fit for fit in fits if fit and fit.cube == cube), None)

    def _tick(self, event: Any) -> None:
        if event.new in self._sets and not self._shows(event.new):
            self.set_values(**{"sources": [BACKGROUND]} | self._sets[event.new])

    def _shows(self, name: str) -> bool:
        wanted = {"sources": [BACKGROUND]} | self._sets[name]
        return all(set(self.widgets[k].value) == set(v) for k, v in wanted.items())

    def _chosen(self) -> tuple[list[Series], Series]:
        """The series that are ticked, and the reference among them."""
        fits = [v for k, v in self._inputs.fits.items() if k in self.widgets["posteriors"].value]
        if not fits:
            empty = "There is no fit yet. Make one under Map."
            raise InputError("Pick one or more posteriors." if self._inputs.fits else empty)
        ticked = labels.series(fits, self.widgets["sources"].value or [BACKGROUND])
        if not ticked:
            raise InputError("None of these fits has those sources. Pick others under “Flux of”.")
        named = {name_of(each): each for each in ticked}
        soundest = min(fits, key=standing)
        usual = next((each for each in ticked if each.fit is soundest), ticked[0])
        reference = named.get(self.widgets["reference"].value, usual)
        with self.quietly():
            self.widgets["reference"].param.update(options=list(named), value=name_of(reference))
        return ticked, reference

    def _drawn(self, ticked: list[Series], reference: Series) -> dict[str, Drawn]:
        flux = "folded" if self.widgets["folded"].value else "flux"
        theory = overlays.theory(flux == "folded") if self.widgets["theory"].value else {}
        return {
            "flux": overlays.with_truth(ticked, flux) | dict(theory),
            "difference": overlays.differences(ticked, reference, flux),
        } | {k: overlays.with_truth(ticked, k) for k in ("efficiency", "multiplier", "share")}

    def draw(self) -> None:
        """Give each chart its new data, and hide those that have none."""
        menu = self.widgets["compare"]
        if menu.value in self._sets and not self._shows(menu.value):
            menu.value = _OWN
        ticked, reference = self._chosen()
        looks, folded = [series.look for series in ticked], self.widgets["folded"].value
        simulated = overlays.simulated(ticked)
        figures: dict[str, Callable[[Drawn, str, bool], Plot]] = {
            "flux": partial(estimates.flux_figure, folded=folded),
            "difference": partial(estimates.difference_figure, folded=folded),
            "efficiency": estimates.efficiency_figure,
            "multiplier": estimates.multiplier_figure,
            "share": estimates.share_figure,
        }
        for name, drawn in self._drawn(ticked, reference).items():
            view, title = self._views[name], _TITLES[name].format(name_of(reference))
            view.view.visible = any(look in looks for look in drawn)
            content = title, *((look, curve.median.tobytes()) for look, curve in drawn.items())
            if view.view.visible and self._drawn_from.get(name) != content:
                (chart,) = charts_of(figures[name](drawn, title, simulated))
                view.show(chart, [plain(look.label) for look in looks])
                self._drawn_from[name] = content
        warnings = [
            HTML.paragraph(f"{fit.name}: {' '.join(fit.doubts)}", "warning")
            for fit in dict.fromkeys(each.fit for each in ticked)
            if fit.doubts
        ]
        rough = any(each.fit.name.endswith(SHORT) for each in ticked)
        lead = [HTML.paragraph(_ROUGH, "warning")] if rough else [*warnings, _agreement(ticked)]
        write(self._heading, *lead, HTML.legend(looks), "<p></p>")
        caption = f"A − B with 90% intervals, and P(A > B), where B is {name_of(reference)}"
        table = overlays.difference_table(ticked, reference)
        notes: list[str] = []
        if len(table):
            notes.append(HTML.table(caption + (" (simulated)" if simulated else ""), table))
            notes.append(HTML.paragraph(_NOTE, "note"))
        if self._inputs.of_glm:
            notes.append(HTML.paragraph(sentences.SPEED_CAVEAT, "caveat"))
        write(self._numbers, *notes)

    def _table(self) -> bytes:
        if not self.content.visible:
            return b""
        ticked, reference = self._chosen()
        real = {each.look: not each.fit.simulated for each in ticked}
        parts = {}
        for what, drawn in self._drawn(ticked, reference).items():
            quantity = f"flux less {name_of(reference)}" if what == "difference" else what
            for look, estimate in drawn.items():
                simulated = not real.get(look, look.label.startswith("theory"))
                parts[quantity, look.label] = estimate.table().assign(simulated=simulated)
        return csv_bytes(pd.concat(parts, names=["quantity", "series"]).droplevel(2).reset_index())

    def _script(self) -> str:
        if not self.content.visible:
            return ""
        look = {name: self.widgets[name].value for name in ("folded", "theory")}
        return comparison_script(self._inputs, *self._chosen(), **look)


_ROUGH = "A short run is a rough first look. The checks and the verdict wait for the full fit."
_NOTE = (
    "Every interval holds 90%. A difference takes two fits as independent, so if they share "
    "detections its interval is too wide, and P is too near 0.5. The sentence above the charts "
    "allows for that."
)


def _agreement(ticked: Sequence[Series]) -> str:
    fits = list(dict.fromkeys(each.fit for each in ticked))
    kind = labels.kind_of(fits)
    if kind in ("models", None) or any(each.source != BACKGROUND for each in ticked):
        return ""
    return HTML.paragraph(verdict(str(kind), fits), "lead")
