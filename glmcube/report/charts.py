"""The figures of `glmcube.plots` as charts that fit any screen.

Titles, legends and colour bars are left to the page's HTML, which wraps them as a canvas cannot.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import holoviews as hv
from bokeh import models
from bokeh.models.annotations.legends import ColorBar
from bokeh.plotting import figure

from glmcube.plots.style import GREY, Look, Plot, bokeh_options

# A figure that is wider than this, in pixels, gets a row of the page to itself.
_WIDE = 700


class ColourBar(NamedTuple):
    """A colour scale, with its ends as text."""

    label: str
    low: str
    high: str
    colours: list[str]


@dataclass
class Chart:
    """A Bokeh figure with its title, the keys of its legend, and any colour bar."""

    model: figure
    title: str = ""
    keys: list[Look] = field(default_factory=list)
    scale: ColourBar | None = None
    wide: bool = False


def charts_of(plot: Plot) -> list[Chart]:
    """A chart for each panel of a figure."""
    return [_chart(panel) for panel in (plot if isinstance(plot, hv.Layout) else [plot])]


def for_a_page(model: figure) -> figure:
    """The figure with a quiet toolbar. Drags and the wheel scroll until a tool is picked."""
    model.update(title=None, toolbar_inner=True, toolbar_location="above")
    model.toolbar.update(logo=None, autohide=True, active_drag=None, active_scroll=None)
    for tool in model.tools:
        tool.visible = isinstance(tool, models.BoxZoomTool | models.PanTool | models.ResetTool)
    model.axis.axis_label_text_font_style = "normal"
    model.axis.minor_tick_line_color = None
    model.axis.major_label_text_font_size = "12px"
    model.xaxis.major_label_policy = models.NoOverlap(min_distance=8)
    return model


def _chart(panel: hv.Overlay) -> Chart:
    options = bokeh_options(panel)
    width, height = options["frame_width"], options["frame_height"]
    model = hv.render(panel.opts(backend="bokeh", clone=True, show_legend=False), backend="bokeh")
    model.update(frame_width=None, frame_height=None, match_aspect=False)
    if options.get("data_aspect"):
        model.update(width=width, height=height, sizing_mode="scale_width", min_border=0)
    else:
        model.update(width=None, height=height + 50, sizing_mode="stretch_width")
    title = options["title"].replace("{{", "{").replace("}}", "}")
    keys = [_key(each) for each in panel if each.label and bokeh_options(each).get("show_legend")]
    chart = Chart(for_a_page(model), title, list(dict.fromkeys(keys)), wide=width > _WIDE)
    for bar in model.select(ColorBar):
        bar.visible, mapper = False, bar.color_mapper
        colours = [*mapper.palette[:: max(1, len(mapper.palette) // 16)], mapper.palette[-1]]
        chart.scale = ColourBar(bar.title, f"{mapper.low:.3g}", f"{mapper.high:.3g}", colours)
    return chart


def _key(layer: hv.Element) -> Look:
    options = bokeh_options(layer)
    if isinstance(layer, hv.Area):
        mark = "area"
    elif isinstance(layer, hv.Curve):
        mark = "band" if options.get("line_width", 1) > 2 else "line"
    else:
        mark = "cross" if options.get("marker") == "x" else "dots"
    return Look(layer.label, options.get("color", GREY), options.get("line_dash", "solid"), mark)
