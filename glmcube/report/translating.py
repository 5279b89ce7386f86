"""A figure of `glmcube.plots` as charts for a page.

HoloViews' own renderer fixes a figure's width and sets its title and legend in the canvas, where
they do not wrap, and takes four times as long. Our figures use few marks, which are drawn here.
"""

from typing import Any

import holoviews as hv
from bokeh import models
from holoviews.plotting.util import process_cmap

from glmcube.plots.style import GREY, Plot
from glmcube.report.charts import Chart, frame
from glmcube.report.naming import Look

_AS_THEY_ARE = ("color", "alpha", "line_width", "line_dash", "line_color", "marker", "size")
_TEXT = ("text_color", "text_font_size", "text_align")
_MARKS = {hv.Curve: "line", hv.Area: "area"}


def _options(plot: Plot) -> dict[str, Any]:
    groups = (hv.Store.lookup_options("bokeh", plot, group, False) for group in ("plot", "style"))
    return {name: value for group in groups for name, value in group.kwargs.items()}


def charts_of(plot: Plot) -> list[Chart]:
    """A chart for each of its panels."""
    return [_chart(part) for part in (plot if isinstance(plot, hv.Layout) else [plot])]


def _chart(overlay: hv.Overlay) -> Chart:
    given = _options(overlay)
    width, height = given["frame_width"], given["frame_height"]
    size: dict[str, Any] = {"height": height + 50}
    if is_map := bool(given.get("data_aspect")):
        size = {"width": width, "height": height, "sizing_mode": "scale_width", "min_border": 0}
    scale = "log" if given.get("logx") else "linear"
    model = frame(given.get("xlabel", ""), given.get("ylabel", ""), x_axis_type=scale, **size)
    for name, axis in (("x", model.below[0]), ("y", model.left[0])):
        ends = dict(zip(("start", "end"), given.get(f"{name}lim", (None, None)), strict=True))
        getattr(model, f"{name}_range").update(**{k: v for k, v in ends.items() if v is not None})
        axis.visible = not is_map
        if isinstance(ticks := given.get(f"{name}ticks"), list) and ticks:
            named: dict[float, str] = dict(tick for tick in ticks if isinstance(tick, tuple))
            axis.update(ticker=list(named or ticks), major_label_overrides=named)
            axis.major_label_policy = models.NoOverlap(min_distance=8 if name == "x" else 0)
    for grid in model.center:
        grid.visible = given["show_grid"]
    title = given["title"].replace("{{", "{").replace("}}", "}")
    chart = Chart(model, title, wide=width > 700)
    for layer in overlay:
        _draw(chart, layer)
    return chart


def _draw(chart: Chart, layer: hv.Element) -> None:
    given, model = _options(layer), chart.model
    look = {name: given[name] for name in _AS_THEY_ARE if name in given}
    if "cmap" in given:
        palette, (low, high) = process_cmap(given["cmap"], 64), given["clim"]
        mapper = models.LinearColorMapper(palette, low=low, high=high, nan_color=(0, 0, 0, 0))
        look["color"] = {"field": "value", "transform": mapper}
        chart.scale = (given["clabel"], f"{low:.3g}", f"{high:.3g}", palette[::4] + palette[-1:])
    if isinstance(layer, hv.Image):
        left, bottom, right, top = layer.bounds.lbrt()
        place = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
        drawn = model.image([layer.data[::-1].copy()], color_mapper=mapper, **place)
        tips = [("value", "@image")]
    elif isinstance(layer, hv.Polygons):
        rows = {name: [row[name] for row in layer.data] for name in ("x", "y", "value", "polygon")}
        drawn = model.patches("x", "y", source=models.ColumnDataSource(rows), **look)
        tips = [("polygon", "@polygon"), ("value", "@value")]
    else:
        x, y, *more = (layer.dimension_values(dim) for dim in layer.dimensions())
        if isinstance(layer, hv.Labels):
            text = {"text_align": "center"} | {k: given[k] for k in _TEXT if k in given}
            model.text(x, y, more[0].tolist(), text_baseline="middle", **text)
        elif isinstance(layer, hv.Area):
            model.varea(x, y, more[0], color=look["color"], alpha=look["alpha"])
        elif isinstance(layer, hv.Curve):
            model.line(x, y, **look)
        elif len(x):
            if more and "cmap" not in given:
                look["color"] = "value"
            columns = dict(zip(("x", "y", "value"), (x, y, *more), strict=False))
            model.scatter("x", "y", source=models.ColumnDataSource(columns), **look)
    if "hover" in given.get("tools", ()):
        model.add_tools(models.HoverTool(renderers=[drawn], tooltips=tips, visible=False))
    if layer.label and given.get("show_legend"):
        dash, mark = given.get("line_dash", "solid"), _MARKS.get(type(layer), "dots")
        key = Look(layer.label, given.get("color", GREY), dash, mark)
        chart.keys += [] if key in chart.keys else [key]
