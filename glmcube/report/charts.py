"""Bokeh charts that fit any screen, and that can be given new data without being rebuilt.

Titles and legends are left to the page's HTML, which wraps them as a canvas cannot.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import bokeh
import numpy as np
from bokeh import models
from bokeh.core.serialization import Serializer
from bokeh.models.annotations import Span
from bokeh.plotting import figure

from glmcube.plots import style
from glmcube.report.estimates import Estimate
from glmcube.report.naming import Look

Drawn = Mapping[Look, Estimate]


@dataclass
class Chart:
    """A Bokeh figure with its title and legend. `scale` is a colour bar: label, ends, colours."""

    model: Any
    title: str = ""
    keys: list[Look] = field(default_factory=list)
    scale: tuple[str, str, str, list[str]] | None = None
    wide: bool = False


def frame(xlabel: str = "", ylabel: str = "", **options: Any) -> Any:
    """An empty figure. A drag or a wheel scrolls the page until a tool is picked."""
    usual = {"height": 320, "sizing_mode": "stretch_width", "tools": "box_zoom,pan,reset"}
    options = {**usual, **options}
    made = figure(active_drag=None, toolbar_inner=True, toolbar_location="above", **options)
    made.toolbar.update(logo=None, autohide=True)
    for axis, label in ((made.below[0], xlabel), (made.left[0], ylabel)):
        axis.update(axis_label=label or None, axis_label_text_font_style="normal")
        axis.update(minor_tick_line_color=None, major_label_text_font_size="12px")
    return made


def json_item(model: Any) -> dict[str, Any]:
    """What `bokeh.embed.json_item` gives, without the Document that takes most of its time."""
    roots, version = [Serializer(deferred=False).encode(model)], bokeh.__version__
    return {"root_id": model.id, "doc": {"version": version, "title": "", "roots": roots}}


def set_range(limits: Any, start: float, end: float) -> None:
    """Move a range, and the place that Reset returns it to."""
    limits.update(start=start, end=end, reset_start=start, reset_end=end)


def _source(*columns: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({name: [] for name in columns})


def _fill(source: models.ColumnDataSource, rows: list[tuple[Any, ...]]) -> None:
    source.data = {name: [row[k] for row in rows] for k, name in enumerate(source.data)}


def _tips(estimate: Estimate) -> list[str]:
    tips = [
        f"{median:.3f}" + (f" ({lower:.3f} to {upper:.3f})" if upper > lower else "")
        for median, lower, upper in zip(*(each.tolist() for each in estimate[1:4]), strict=True)  # type: ignore[union-attr]
    ]
    if estimate.above is None:
        return tips
    return [
        f"{tip}, P(A > B) = {chance:.2f}" if chance >= 0 else tip
        for tip, chance in zip(tips, estimate.above.tolist(), strict=True)
    ]


class _Marks(Chart):
    """Bars and dots. Every point of a curve has a dot, unseen until the pointer is on it."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._bars = _source("x0", "y0", "x1", "y1", "colour")
        self._dots = _source("x", "y", "colour", "alpha", "marker", "label", "tip")
        model.segment("x0", "y0", "x1", "y1", color="colour", line_width=1.6, source=self._bars)
        look = {"color": "colour", "alpha": "alpha", "marker": "marker", "hover_alpha": 1}
        model.scatter("x", "y", size=7, source=self._dots, **look)
        tips = '<div style="max-width: 260px"><b>@label</b><br>@tip</div>'
        # Bokeh lists the points under the pointer in no order of distance, so few may be there.
        near = model.scatter("x", "y", size=8, alpha=0, source=self._dots)
        model.add_tools(models.HoverTool(renderers=[near], tooltips=tips, limit=3, visible=False))


class Curves(_Marks):
    """Medians with their intervals along a number, such as flux against latitude."""

    def __init__(self, xlabel: str, ylabel: str, height: int = 320) -> None:
        model = frame(xlabel, ylabel, height=height, x_range=(0, 1), y_range=(0, 1))
        self._bands = _source("x", "y", "colour", "alpha")
        self._lines = _source("x", "y", "colour", "dash", "width")
        look = {"fill_color": "colour", "fill_alpha": "alpha", "line_color": None}
        model.patches("x", "y", source=self._bands, **look)
        look = {"color": "colour", "line_dash": "dash", "line_width": "width"}
        model.multi_line("x", "y", source=self._lines, **look)
        super().__init__(model)

    def show(self, title: str, drawn: Drawn) -> "Curves":
        """Draw these in place of what was there."""
        fitted = [look for look in drawn if look.mark == "band"]
        bands, lines, bars, dots, low, high = [], [], [], [], [0.0], [1e-9]
        for look, curve in drawn.items():
            x, median, lower, upper = curve[:4]
            barred = slice(None if look.mark == "dots" else 0)
            if look.mark != "dots":
                lines.append((x, median, look.colour, look.dash, 2.4 if look in fitted else 1.5))
            if look in fitted and len(fitted) > style.MOST_BANDS:
                barred = style.bar_places(fitted.index(look), len(fitted), len(x))
            elif look in fitted:
                edge = np.r_[x, x[::-1]], np.r_[lower, upper[::-1]]
                bands.append((*edge, look.colour, 0.45 / (len(fitted) + 1)))
            ends = (each[barred].tolist() for each in (x, lower, upper))
            bars += [(at, a, at, b, look.colour) for at, a, b in zip(*ends, strict=True)]
            shown = (look.colour, float(look.mark == "dots"), "circle", look.label)
            points = zip(x.tolist(), median.tolist(), _tips(curve), strict=True)
            dots += [(at, y, *shown, f"at {at:.3g}°: {tip}") for at, y, tip in points]
            # An interval that runs away at the edge of the view is cut off.
            inner = slice(len(x) // 20, len(x) - len(x) // 20)
            low.append(np.nanmin([*median, *lower[inner]]))
            high.append(np.nanmax([*median, *upper[inner]]))
        # BokehJS may paint before it has counted the new rows, and then fails on a missing line.
        nothing = np.full(2, np.nan), np.full(2, np.nan), "white"
        bands += [(*nothing, 0)] * (len(self._bands.data["x"]) - len(bands))
        lines += [(*nothing, "solid", 0)] * (len(self._lines.data["x"]) - len(lines))
        _fill(self._bands, bands)
        _fill(self._lines, lines)
        _fill(self._bars, bars)
        _fill(self._dots, dots)
        along = np.concatenate([drawn[look].x for look in fitted] or [np.arange(2)])
        set_range(self.model.x_range, along.min(), along.max())
        set_range(self.model.y_range, 1.08 * min(low), 1.08 * max(high))
        self.title, self.keys = title, list(drawn)
        return self


class Rows(_Marks):
    """A dot and a bar for each series in each named row, with a line at the `neutral` value."""

    def __init__(self, xlabel: str, neutral: float) -> None:
        model = frame(xlabel, x_range=(0, 1), y_range=(0, 1))
        model.add_layout(Span(location=neutral, dimension="height", line_color="#777777"))
        model.yaxis.update(ticker=[], major_tick_line_color=None)
        model.ygrid.update(ticker=models.FixedTicker(), grid_line_color="#cccccc")
        self._neutral = neutral
        super().__init__(model)

    def show(self, title: str, drawn: Drawn) -> "Rows":
        """Draw these in place of what was there. What is not a "band" is a cross."""
        names = list(dict.fromkeys(name for each in drawn.values() for name in each.x))
        bars, dots, reach = [], [], [self._neutral]
        for row, name in enumerate(names):
            here = {look: own for look, each in drawn.items() if len((own := each.at(name)).x)}
            for index, (look, own) in enumerate(here.items()):
                y = -row - 0.8 * (index - (len(here) - 1) / 2) / len(here)
                median, lower, upper = (each.item() for each in own[1:4])  # type: ignore[union-attr]
                bars.append((lower, y, upper, y, look.colour))
                marker = "circle" if look.mark == "band" else "x"
                dots.append(
                    (median, y, look.colour, 1, marker, look.label, f"{name}: {_tips(own)[0]}")
                )
                reach += [lower, upper]
        _fill(self._bars, bars)
        _fill(self._dots, dots)
        low, high = np.nanmin(reach), np.nanmax(reach)
        margin = 0.06 * (high - low) or 1
        set_range(self.model.x_range, low - margin, high + margin)
        set_range(self.model.y_range, 0.5 - max(len(names), 1), 0.5)
        axis, places = self.model.left[0], [-row for row in range(len(names))]
        axis.ticker.ticks = places
        axis.major_label_overrides = dict(zip(places, map(style.plain, names), strict=True))
        self.model.ygrid[0].ticker.ticks = [place - 0.5 for place in places]
        self.model.height = 60 + len(names) * int(np.clip(10 * len(drawn) + 14, 30, 90))
        self.title = title
        self.keys = [k if k.mark == "band" else k._replace(mark="cross") for k in drawn]
        return self
