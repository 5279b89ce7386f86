"""The tab in which fits are overlaid, and set against a reference."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import panel as pn

from glmcube.base.errors import InputError
from glmcube.cube.periods import BACKGROUND
from glmcube.formats.writing import csv_bytes
from glmcube.plots.theory import latitude_axis
from glmcube.report import comparing, naming, sentences
from glmcube.report.charts import Curves
from glmcube.report.explorer.parts import ChartView, Tab, downloads, html, wrapping, write
from glmcube.report.explorer.scripts import comparison_script
from glmcube.report.gathering import Material
from glmcube.report.naming import Series
from glmcube.report.page import HTML
from glmcube.report.results import lead

_OWN = "my own choice"


class _Ticks(pn.widgets.CheckBoxGroup):
    """Its options and values are names, for scripts, and its labels say what each one is."""

    _texts: dict[str, str]

    def offer(self, texts: dict[str, str]) -> None:
        self._texts = texts
        self.options = list(texts)

    @property
    def labels(self) -> list[str]:
        return [self._texts[name] for name in self.options]


def _ticks() -> _Ticks:
    wrap = "label { white-space: normal; margin-bottom: 3px } input { flex: none }"
    return _Ticks(stylesheets=[wrap])


class Comparison(Tab):
    """Whatever is ticked is drawn. `compare` only ticks a set that belongs together."""

    def __init__(self, material: Material) -> None:
        self._material = material
        self._sets: dict[str, dict[str, list[str]]] = {}
        widgets: dict[str, Any] = {
            "compare": pn.widgets.Select(label="Compare"),
            "posteriors": _ticks(),
            "sources": pn.widgets.MultiChoice(
                label="Flux of", value=[BACKGROUND], options=[BACKGROUND]
            ),
            "reference": pn.widgets.Select(label="Reference (B)"),
            "folded": pn.widgets.Checkbox(label="Fold north and south"),
            "theory": pn.widgets.Checkbox(label="Show theory"),
            **downloads("comparison", self._table, self._script),
        }
        charts = {
            "flux": comparing.flux_chart(),
            "difference": Curves("Latitude (°N)", "Difference in flux, A − B"),
            "efficiency": comparing.efficiency_chart(),
            "multiplier": comparing.multiplier_chart(),
            "share": comparing.share_chart(),
        }
        self._views = {name: ChartView(chart) for name, chart in charts.items()}
        self._heading, self._numbers = html(), html()
        content = [self._heading, wrapping(*(v.view for v in self._views.values())), self._numbers]
        super().__init__(
            widgets, ["posteriors", "sources", "reference", "folded", "theory"], content
        )
        widgets["compare"].param.watch(self._tick, "value")
        self.offer()

    def offer(self, new: str | None = None) -> None:
        """List the fits that there are now, and tick a new one beside those that are ticked."""
        fits, widgets = list(self._material.fits.values()), self.widgets
        if not fits:
            return
        self._sets = {}
        for kind, group in naming.groups(fits):
            names = [fit.name for fit in group]
            which = ", ".join(names) if len(names) < 4 else f"{len(names)} fits like {names[0]}"
            self._sets[f"{kind}: {which}"] = {"posteriors": names}
        for fit in (fit for fit in fits if len(fit.sources) > 1):
            own = {"posteriors": [fit.name], "sources": list(map(fit.key, fit.sources))}
            self._sets[f"the sources of {fit.name}"] = own
        self._sets["all fits"] = {"posteriors": [fit.name for fit in fits]}
        widgets["posteriors"].offer(naming.labels(fits))
        sources = [BACKGROUND, *(fit.key(source) for fit in fits for source in fit.sources)]
        sources = list(dict.fromkeys(sources))
        widgets["sources"].param.update(options=sources, visible=len(sources) > 1)
        options = [*self._sets, _OWN]
        first = _OWN if new else options[0] if naming.groups(fits) else "all fits"
        widgets["compare"].param.update(options=options, value=first)
        if new:
            self.set_values(posteriors=[*widgets["posteriors"].value, new], sources=[BACKGROUND])

    def _tick(self, event: Any) -> None:
        if event.new in self._sets and not self._shows(event.new):
            self.set_values(**{"sources": [BACKGROUND]} | self._sets[event.new])

    def _shows(self, name: str) -> bool:
        wanted = {"sources": [BACKGROUND]} | self._sets[name]
        return all(set(self.widgets[k].value) == set(v) for k, v in wanted.items())

    def _chosen(self) -> tuple[list[Series], Series]:
        """The series that are ticked, and the reference among them."""
        fits = [v for k, v in self._material.fits.items() if k in self.widgets["posteriors"].value]
        if not fits:
            empty = "There is no fit yet. Make one under Map."
            raise InputError("Pick one or more posteriors." if self._material.fits else empty)
        chosen = naming.series(fits, self.widgets["sources"].value or [BACKGROUND])
        if not chosen:
            raise InputError("None of these fits has those sources. Pick others under “Flux of”.")
        named = {_name(each): each for each in chosen}
        usual = next((each for each in chosen if each.fit is lead(fits)), chosen[0])
        reference = named.get(self.widgets["reference"].value, usual)
        with self.quietly():
            self.widgets["reference"].param.update(options=list(named), value=_name(reference))
        return chosen, reference

    def _drawn(self, chosen: list[Series], reference: Series) -> dict[str, Any]:
        flux = "folded" if self.widgets["folded"].value else "flux"
        theory = comparing.theory(flux == "folded") if self.widgets["theory"].value else {}
        return {
            "flux": comparing.with_truth(chosen, flux) | dict(theory),
            "difference": comparing.differences(chosen, reference, flux),
        } | {k: comparing.with_truth(chosen, k) for k in ("efficiency", "multiplier", "share")}

    def draw(self) -> None:
        """Give each chart its new data, and hide those that have none."""
        if self.widgets["compare"].value in self._sets and not self._shows(
            self.widgets["compare"].value
        ):
            self.widgets["compare"].value = _OWN
        chosen, reference = self._chosen()
        titles = {
            "flux": "Flux against latitude",
            "difference": f"Difference from {_name(reference)}",
            "efficiency": "Efficiency against angle",
            "multiplier": "Multipliers",
            "share": "Shares, conditional on each list of sources",
        }
        looks, folded = [each.look for each in chosen], self.widgets["folded"].value
        for name, drawn in self._drawn(chosen, reference).items():
            view: Any = self._views[name]
            view.view.visible = any(look in looks for look in drawn)
            if view.view.visible:
                view.chart.show(comparing.titled(titles[name], chosen), drawn)
                view.refresh(looks)
            if name in ("flux", "difference"):
                view.chart.model.below[0].axis_label = latitude_axis(folded, 0)["xlabel"]
        write(self._heading, _verdict(chosen), HTML.legend(looks), "<p></p>")
        caption = f"A − B with 90% intervals, and P(A > B), where B is {_name(reference)}"
        table = comparing.difference_table(chosen, reference)
        notes = [
            HTML.paragraph(f"{fit.name}: {' '.join(fit.doubts)}", "warning")
            for fit in dict.fromkeys(each.fit for each in chosen)
            if fit.doubts
        ]
        if len(table):
            notes[:0] = (
                HTML.table(comparing.titled(caption, chosen), table),
                HTML.paragraph(_NOTE, "note"),
            )
        if self._material.of_glm:
            notes.append(HTML.paragraph(sentences.SPEED_CAVEAT, "caveat"))
        write(self._numbers, *notes)

    def _table(self) -> bytes:
        if not self.content.visible:
            return b""
        chosen, reference = self._chosen()
        real = {each.look: not each.fit.simulated for each in chosen}
        parts = {
            (f"flux less {_name(reference)}" if what == "difference" else what, look.label): (
                estimate.table().assign(
                    simulated=not real.get(look, look.label.startswith("theory"))
                )
            )
            for what, drawn in self._drawn(chosen, reference).items()
            for look, estimate in drawn.items()
        }
        return csv_bytes(pd.concat(parts, names=["quantity", "series"]).droplevel(2).reset_index())

    def _script(self) -> str:
        if not self.content.visible:
            return ""
        look = {name: self.widgets[name].value for name in ("folded", "theory")}
        return comparison_script(self._material, *self._chosen(), **look)


_NOTE = (
    "Every interval holds 90%. A difference takes two fits as independent, so if they share "
    "detections its interval is too wide, and P is too near 0.5."
)


def _name(series: Series) -> str:
    source, name = series.source, series.fit.name
    return name if source == BACKGROUND else f"{source} in {name}"


def _verdict(chosen: Sequence[Series]) -> str:
    fits = sorted({each.fit: 0 for each in chosen}, key=lambda fit: -fit.polygons["count"].sum())
    kind = naming.kind_of(fits)
    if kind in ("models", None) or any(each.source != BACKGROUND for each in chosen):
        return ""
    return HTML.paragraph(sentences.agreement(str(kind), fits), "lead")
