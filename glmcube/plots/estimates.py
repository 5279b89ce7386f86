"""The figures of estimates with their intervals, which the report and the explorer show too.

Each takes its series as a mapping from their looks. A series without a label is the only fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np

from glmcube.plots import style
from glmcube.plots.style import Look, Plot, plain
from glmcube.posterior.statistics import Estimate

Drawn = Mapping[Look, Estimate]
FLUX = "Flux per unit area (equator = 1)"
_REACH = 55


def latitude_axis(folded: bool, reach: float) -> dict[str, Any]:
    """The options of an axis of latitude."""
    if folded:
        return {"xlabel": "Latitude, north and south together (°)", "xlim": (0, reach)}
    return {"xlabel": "Latitude (°N)", "xlim": (-reach, reach)}


def flux_figure(
    drawn: Drawn, title: str, simulated: bool, *, folded: bool = False, prob: float = 0.9
) -> Plot:
    """Flux against latitude."""
    axes = latitude_axis(folded, _REACH) | {"ylabel": FLUX, "ylim": (0, _top(drawn))}
    return style.figure(curve_layers(drawn, prob), title, simulated, **axes)


def difference_figure(drawn: Drawn, title: str, simulated: bool, *, folded: bool = False) -> Plot:
    """Differences in flux. An interval that runs away beyond 50° is cut off."""
    ends = [end[abs(gap.x) <= 50] for gap in drawn.values() for end in (gap.lower, gap.upper)]
    reach = 1.08 * np.concatenate([[0, 1e-9], *ends])
    axes = latitude_axis(folded, _REACH) | {"ylabel": "Difference in flux, A − B"}
    limits = np.nanmin(reach), np.nanmax(reach)
    return style.figure(curve_layers(drawn), title, simulated, ylim=limits, **axes)


def efficiency_figure(drawn: Drawn, title: str, simulated: bool, *, prob: float = 0.9) -> Plot:
    """Detection efficiency against the angle of incidence."""
    axes = {"xlabel": "Angle of incidence (°)", "ylabel": "Detection efficiency (nadir = 1)"}
    limits = {"xlim": (0, 8), "ylim": (0, _top(drawn))}
    return style.figure(curve_layers(drawn, prob), title, simulated, **axes | limits)


def multiplier_figure(drawn: Drawn, title: str, simulated: bool) -> Plot:
    """A row for each covariate's multiplier."""
    return forest(drawn, title, simulated, [1], xlabel="Factor on efficiency, per unit")


def share_figure(drawn: Drawn, title: str, simulated: bool) -> Plot:
    """A row for each source's share, or for each list of sources."""
    return forest(drawn, title, simulated, xlabel="Share of the detections", xlim=(0, None))


def curve_layers(drawn: Drawn, prob: float = 0.9) -> list[Plot]:
    """The fitted curves' intervals, and on top of them every series' line or dots."""
    fitted = [look for look in drawn if look.mark == "band"]
    intervals, lines = [], []
    for look, curve in drawn.items():
        x, y, lower, upper = curve.x, curve.median, curve.lower, curve.upper
        if look.mark == "line":
            lines.append(style.line(x, y, look.label, color=look.colour, line_dash=look.dash))
            continue
        if look.mark == "dots":
            intervals.append(style.strokes(x, lower, x, upper, color=look.colour, line_width=1.6))
        elif len(fitted) > style.MOST_BANDS:
            at = style.bar_places(fitted.index(look), len(fitted), len(x))
            intervals.append(style.strokes(x[at], lower[at], x[at], upper[at], color=look.colour))
        else:
            label, alpha = "" if look.label else f"{prob:.0%} interval", 0.5 / (len(fitted) + 1)
            intervals.append(style.band(x, lower, upper, label, color=look.colour, alpha=alpha))
        lines.append(_medians(look, curve))
    return intervals + lines


def _medians(look: Look, curve: Estimate) -> Plot:
    """A line or dots, which tell their intervals under the pointer."""
    label = plain(look.label or "median")
    columns = {"x": curve.x, "y": curve.median, "lower": curve.lower, "upper": curve.upper}
    tips = [(label, "at @x{0.[0]}°: @y{0.000} (@lower{0.000} to @upper{0.000})")]
    if curve.above is not None:
        columns["above"] = curve.above
        tips.append(("P(A > B)", "@above{0.00}"))
    options: dict[str, Any] = {"color": look.colour, "hover_tooltips": tips, "show_legend": True}
    if look.mark == "dots":
        dots = hv.Scatter(columns, "x", list(columns)[1:], label=label)
        return style.styled(dots, size=7, **options)
    line = hv.Curve(columns, "x", list(columns)[1:], label=label)
    return style.styled(line, line_width=2.2, line_dash=look.dash, **options)


def _top(drawn: Drawn) -> float:
    """A height that shows the curves, even if an interval runs away at the edge of the view."""
    heights = []
    for curve in drawn.values():
        shown = abs(curve.x) <= _REACH
        heights.append(min(curve.upper[shown].max(), 1.6 * curve.median[shown].max()))
    return 1.06 * float(max(heights))


def forest(
    drawn: Drawn, title: str, simulated: bool, marks: Sequence[float] = (), **options: Any
) -> Plot:
    """A dot and a bar for each series in each named row, with a dashed line at each of `marks`.

    What is known exactly, as a simulation's truth is, is a cross.
    """
    rows = list(dict.fromkeys(row for estimate in drawn.values() for row in estimate.x))
    layers = [style.strokes(mark, 0.5, mark, 0.5 - len(rows), line_dash="dashed") for mark in marks]
    for index, (look, estimate) in enumerate(drawn.items()):
        table = estimate.table().dropna(subset="median")
        aside = min(0.2, 0.7 / len(drawn)) * (index - (len(drawn) - 1) / 2)
        y = -np.array([rows.index(row) for row in table["at"]]) - aside
        lower, upper = table["lower"], table["upper"]
        layers.append(style.strokes(lower, y, upper, y, color=look.colour, line_width=2))
        columns = (table["median"], y, lower, upper)
        dots = hv.Scatter(columns, "x", ["y", "lower", "upper"], label=plain(look.label))
        marker = style.MARKERS[index % len(style.MARKERS)] if look.mark == "band" else "x"
        tips = [(dots.label or "median", "@x{0.000} (@lower{0.000} to @upper{0.000})")]
        shown = {"show_legend": bool(look.label), "hover_tooltips": tips}
        layers.append(style.styled(dots, color=look.colour, marker=marker, size=7, **shown))
    frame = {
        "yticks": [(-place, plain(row)) for place, row in enumerate(rows)],
        "ylim": (0.5 - len(rows), 0.5),
        "ylabel": "",
        "padding": (0.05, 0),
        "frame_width": 360,
        "frame_height": max(120, min(90, 18 + 8 * len(drawn)) * len(rows)),
    }
    return style.figure(layers, title, simulated, **frame | options)
