"""The map in latitude and longitude, and the histograms that are linked to it."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh import models
from bokeh.plotting import figure
from bokeh.transform import linear_cmap

from glmcube.geometry.showers import PAPER_SHOWERS
from glmcube.plots import globe
from glmcube.plots.style import COLOURS, Look, colour
from glmcube.report.charts import Chart, for_a_page

_MOST_POINTS, _GREY = 20_000, "#c8c8c8"
_WRAPPED = (
    "const east = ((tick + 540) % 360) - 180;"
    "return +Math.abs(east).toFixed(2) + (east % 180 ? (east < 0 ? '°W' : '°E') : '°')"
)


def east_or_west() -> models.CustomJSTickFormatter:
    """Writes a longitude as 100°W, also one that runs on past 180°."""
    return models.CustomJSTickFormatter(code=_WRAPPED)


def frame(xlabel: str, ylabel: str, **options: Any) -> Any:
    """Empty axes. These charts are plain Bokeh, so that a drag only sends them new data."""
    options = {"sizing_mode": "stretch_width", "tools": "box_zoom,pan,reset"} | options
    return for_a_page(figure(x_axis_label=xlabel or None, y_axis_label=ylabel, **options))


def set_range(limits: Any, start: float, end: float) -> None:
    """Move a range, and the place that Reset returns it to."""
    limits.update(start=start, end=end, reset_start=start, reset_end=end)


class Dots(Chart):
    """A dot for each detection. `sampled` says so if there were too many to draw."""

    def __init__(self) -> None:
        size = {"height": None, "sizing_mode": "scale_width", "aspect_ratio": 1.75}
        model = frame("", "Latitude (°N)", x_range=(-180, 180), y_range=(-90, 90), **size)
        model.update(width=700, height=400, max_width=900)
        model.xaxis.formatter = east_or_west()
        model.xaxis.ticker = models.AdaptiveTicker(mantissas=[1, 3, 6], desired_num_ticks=5)
        lat, lon = globe.coastlines()
        # Twice round, for a view that crosses the date line.
        twice = np.r_[lon, lon + 360].astype(np.float32), np.r_[lat, lat].astype(np.float32)
        model.line(*twice, color="#777777", line_width=0.7)
        self._rest, self._shown = models.ColumnDataSource(), models.ColumnDataSource()
        self._rest.data = self._shown.data = {"east": [], "lat": [], "group": []}
        model.scatter("east", "lat", source=self._rest, size=2.5, color=_GREY, line_color=None)
        palette = [*COLOURS * 4, "#888888"]
        shades = linear_cmap("group", palette, -0.5, len(palette) - 0.5)
        look = {"size": 4.5, "fill_color": shades, "fill_alpha": 0.75, "line_color": None}
        dots = model.scatter("east", "lat", source=self._shown, **look)
        self._hover = models.HoverTool(renderers=[dots], limit=2, visible=False)
        self._hover.formatters = {
            "@time": "datetime",
            "@lon": models.CustomJSHover(code=f"const tick = value; {_WRAPPED}"),
        }
        model.add_tools(self._hover)
        self._framed, self._unknown, self.sampled = 0, len(palette) - 1, ""
        super().__init__(model, wide=True)

    def show(self, every: pd.DataFrame, rows: pd.DataFrame, inside: np.ndarray, by: str) -> None:
        """The rows, which are in random order. The frame and the colours are those of `every`."""
        if self._framed != id(every) and len(every):
            self._framed = id(every)
            (left, right), (bottom, top) = (every[k].agg(["min", "max"]) for k in ("east", "lat"))
            # A degree is as long one way as the other, if the globe is wide enough for that.
            half = min(max(right - left, 1.8 * (top - bottom), 20) / 2 + 4, 180)
            x, y, up = (left + right) / 2, (bottom + top) / 2, min(half / 1.8, 90)
            set_range(self.model.x_range, x - half, x + half)
            set_range(self.model.y_range, y - up, y + up)
        groups = sorted(set(every[by].unique()) - {""})
        shown, rest = rows[inside][:_MOST_POINTS], rows[~inside][:_MOST_POINTS]
        self.sampled = f", a random {len(shown):,} drawn" if len(shown) < inside.sum() else ""
        place = pd.Index(groups).get_indexer(shown[by])
        numbers = ("east", "lat", "lon", "confidence", "probability")
        self._rest.data = {name: rest[name].to_numpy(np.float32) for name in numbers[:2]}
        self._shown.data = {name: shown[name].to_numpy(np.float32) for name in numbers} | {
            "time": shown["time"].to_numpy(),
            "group": np.where(place < 0, self._unknown, place % self._unknown).astype(np.uint8),
            "satellite": shown["satellite"].tolist(),
            "source": shown["likely_source"].replace("", "not fitted").tolist(),
        }
        tips = {
            "time": ("time (UTC)", "@time{%F %T}"),
            "satellite": ("satellite", "@satellite"),
            "lat": ("place", "@lat{0.00}°N, @lon{custom}"),
            "confidence": ("score", "@confidence{0.00}"),
            "probability": ("likely source", "@source (@probability{0%})"),
        }
        self._hover.tooltips = [tip for name, tip in tips.items() if every[name].notna().any()]
        counts = rows.loc[inside, by].value_counts()
        looks = {name: colour(k) for k, name in enumerate(groups)} | {"": "#888888"}
        self.keys = [
            Look(f"{name or 'not fitted'} ({counts[name]:,})", shade, mark="dots")
            for name, shade in looks.items()
            if name in counts
        ]


class Bars(Chart):
    """Counts by solar longitude, under the names of the showers, or by solar hour."""

    def __init__(self, column: str, label: str) -> None:
        year = column == "solar_longitude"
        self._edges = np.arange(0, 361, 2) if year else np.arange(25)
        ylabel = "Detections per 2°" if year else "Detections per hour"
        model = frame(label, ylabel, height=230, x_range=(0, self._edges[-1]), y_range=(0, 1))
        model.xaxis.ticker = self._edges[:: 30 if year else 3].tolist()
        if year:
            peaks: dict = {each.solar_longitude: code for code, each in PAPER_SHOWERS.items()}
            names = models.LinearAxis(major_label_overrides=peaks, major_label_text_font_size="9px")
            names.update(ticker=list(peaks), major_label_orientation="vertical")
            model.add_layout(names, "above")
        self._counts = models.ColumnDataSource({"left": [], "right": [], "all": [], "inside": []})
        place = {"left": "left", "right": "right", "bottom": 0, "source": self._counts}
        bars = model.quad(top="all", color=_GREY, line_color=None, **place)
        model.quad(top="inside", color=colour(0), line_color=None, **place)
        tips = "@left to @right: @inside of @all"
        model.add_tools(models.HoverTool(renderers=[bars], tooltips=tips, visible=False))
        super().__init__(model)

    def show(self, values: pd.Series, inside: np.ndarray) -> None:
        """All the values in grey, and those that are inside in colour."""
        edges = self._edges
        every, kept = (np.histogram(each, edges)[0] for each in (values, values[inside]))
        self._counts.data = {"left": edges[:-1], "right": edges[1:], "all": every, "inside": kept}
        set_range(self.model.y_range, 0, 1.05 * max(every.max(), 1))
