"""The look that all figures share, and the few marks that they are made of."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import holoviews as hv
import numpy as np
from bokeh.palettes import Viridis256
from numpy.typing import ArrayLike

if hv.Store.renderers:
    # The user has chosen a backend, which stays the current one.
    import holoviews.plotting.bokeh
else:
    hv.extension("bokeh", logo=False, inline=True)

Plot: TypeAlias = hv.core.Dimensioned

# Okabe and Ito 2008, without the yellow that white paper hides.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle")
DASHES = ("dashed", "dotted", "dashdot", "solid")
GREY = "#555555"
# More bands than this merge to grey, so each curve gets a few bars instead.
MOST_BANDS = 3

_LEGEND = {
    **{"location": "center", "margin": 0, "padding": 4, "spacing": 6, "border_line_alpha": 0},
    **{"label_text_font_size": "9pt", "label_height": 14, "glyph_height": 14},
}
_UNITS = {"1": "", "degree": "°", "degrees_north": "°N", "degrees_east": "°E"}
_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Look(NamedTuple):
    """How a series is named and drawn. Its `mark` is "band", "line", "area", "dots" or "cross"."""

    label: str
    colour: str
    dash: str = "solid"
    mark: str = "band"


def looks(labels: Iterable[str], shades: Sequence[str]) -> list[Look]:
    """Series in these colours, with another dash wherever a colour comes round again."""
    return [
        Look(label, shades[k], DASHES[shades[:k].count(shades[k]) % len(DASHES) - 1])
        for k, label in enumerate(labels)
    ]


def colour(index: int) -> str:
    """The colour of a series."""
    return COLOURS[index % len(COLOURS)]


def ordered_colours(count: int) -> list[str]:
    """From light to dark, for series that have an order. Viridis' yellow is too pale to use."""
    return [Viridis256[place] for place in np.linspace(205, 0, count).astype(int)]


def bar_places(index: int, count: int, length: int) -> slice:
    """The points at which one of `count` curves gets bars, each beside the next curve's."""
    groups = int(np.clip(length // (count + 6), 2, 5))
    step = max(1, (length - count - 2) // (groups - 1))
    return slice(1 + index % max(1, length - 1), None, step)


def plain(text: object) -> str:
    """Text that Bokeh will not take for mathematics: an invisible joiner splits its delimiters."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\u2060", str(text))


def unit_text(units: str) -> str:
    """CF units as they are printed: km-2 h-1 becomes km⁻² h⁻¹, and 1 nothing."""
    raised = re.sub(r"(?<=[a-z])\^?(-?\d+)", lambda found: found[1].translate(_POWERS), units)
    return _UNITS.get(units, raised)


def axis_label(attrs: Mapping[Any, Any], name: object = "") -> str:
    """A variable's meaning, with its unit."""
    text, units = str(attrs.get("long_name", name)), unit_text(attrs.get("units", "1"))
    return plain(text[:1].upper() + text[1:] + (f" ({units})" if units else ""))


def styled(plot: Plot, **options: Any) -> Plot:
    """The plot with these Bokeh options, whichever backend is current."""
    if isinstance(plot, hv.Element):
        # Every element's axes are x and y, and `a + b` would otherwise give both one range.
        options["axiswise"] = True
    return plot.opts(backend="bokeh", **options)


def bokeh_options(plot: Plot) -> dict[str, Any]:
    """The Bokeh options that a plot was given."""
    return dict(plot.opts.get(backend="bokeh", defaults=False).kwargs)


def line(x: ArrayLike, y: ArrayLike, label: str = "", /, **options: Any) -> hv.Curve:
    """A line, broken wherever a value is NaN."""
    options = {"color": GREY, "line_width": 1.5, "show_legend": bool(label)} | options
    return styled(hv.Curve((np.asarray(x), np.asarray(y)), label=plain(label)), **options)


def strokes(x0: Any, y0: Any, x1: Any, y1: Any, label: str = "", **options: Any) -> hv.Curve:
    """Separate straight lines as one element, since each element takes time to draw."""
    x0, y0, x1, y1, gap = np.broadcast_arrays(x0, y0, x1, y1, np.nan)
    x, y = (np.column_stack([a, b, gap]).ravel() for a, b in ((x0, x1), (y0, y1)))
    return line(x, y, label, **({"line_width": 1} | options))


def band(x: ArrayLike, lower: ArrayLike, upper: ArrayLike, label: str = "", **options: Any) -> Plot:
    """The area between two curves."""
    columns = tuple(np.asarray(each) for each in (x, lower, upper))
    area = hv.Area(columns, vdims=["y", "upper"], label=plain(label))
    return styled(area, **({"alpha": 0.2, "line_width": 0, "show_legend": bool(label)} | options))


def dots(x: ArrayLike, y: ArrayLike, label: str = "", index: int = 0, **options: Any) -> Plot:
    """Markers in the colour and shape of a series."""
    look = {"color": colour(index), "marker": MARKERS[index % len(MARKERS)], "size": 5}
    scatter = hv.Scatter((np.asarray(x), np.asarray(y)), label=plain(label))
    return styled(scatter, **(look | {"show_legend": bool(label)} | options))


def words(x: Any, y: Any, texts: Iterable[object], **options: Any) -> Plot:
    """Small text at points."""
    texts = [plain(text) for text in texts]
    x, y, _ = np.broadcast_arrays(x, y, np.zeros(len(texts)))
    labels = hv.Labels((x, y, texts), vdims="text")
    return styled(labels, **({"text_font_size": "8pt", "text_color": GREY} | options))


def figure(layers: Iterable[Plot], title: str, simulated: bool = False, /, **options: Any) -> Plot:
    """The layers in one frame, with the legend below, where it covers nothing."""
    layers = list(layers)
    labels = {layer.label for layer in layers} - {""}
    title = plain(title + (" (simulated)" if simulated else ""))
    frame: dict[str, Any] = {
        # HoloViews reads a title as a format string.
        "title": title.replace("{", "{{").replace("}", "}}"),
        "frame_width": 440,
        "frame_height": 290,
        "show_grid": True,
        "shared_axes": False,
        "show_legend": bool(labels),
        "legend_position": "bottom",
        "legend_opts": _LEGEND,
        "fontsize": {"title": "11pt"},
        # The wheel is left to scroll the page.
        "active_tools": ["pan"],
        # WebGL gains nothing at these sizes, and machines without a graphics card lack it.
        "backend_opts": {"plot.output_backend": "canvas"},
    } | options
    longest = max(map(len, labels), default=0)
    frame.setdefault("legend_cols", max(1, frame["frame_width"] // (6 * longest + 40)))
    return styled(hv.Overlay(layers), **frame)


def panels(plots: Iterable[Plot], columns: int = 2) -> hv.Layout:
    """Figures in a grid."""
    return styled(hv.Layout(list(plots)).cols(columns), shared_axes=False, title="")
