"""What the explorer's tabs are made of."""

import io
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import panel as pn
from panel.viewable import Viewable

from glmcube.base.errors import InputError
from glmcube.report.charts import Chart
from glmcube.report.page import HTML, Section, resource

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
# What the name of a slice's fit ends in, until the full fit takes its place.
SHORT = " (short run)"
_CSS = resource("page.css")


def html(*markup: str) -> pn.pane.HTML:
    """A pane of what the macros of blocks.html gave, in the report's style."""
    look = {"stylesheets": [_CSS], "disable_math": True, "margin": 0, "styles": {"min-width": "0"}}
    return pn.pane.HTML("".join(markup), **look, **WIDE)


def write(pane: pn.pane.HTML, *markup: str) -> None:
    """Replace a pane's text. Panel would escape a macro's own result once more."""
    pane.object = "".join(["", *markup])


def wrapping(*items: Viewable) -> pn.FlexBox:
    """Side by side where there is room."""
    return pn.FlexBox(*items, gap="12px 24px", **WIDE)


def column(*items: Viewable, grow: int, width: int) -> pn.Column:
    """A part of `wrapping`, which is at least this wide unless the screen is narrower."""
    return pn.Column(*items, styles={"flex": f"{grow} 1 {width}px", "min-width": "0"}, **WIDE)


def downloads(name: str, table: Callable[[], bytes], script: Callable[[], str]) -> dict[str, Any]:
    """Buttons for what is shown, and for the Python that makes it."""
    files = {
        "table": ("Download the data (CSV)", "csv", table),
        "script": ("Download the Python", "py", lambda: script().encode()),
    }
    return {
        f"{name}_{kind}": pn.widgets.FileDownload(
            callback=lambda make=make: io.BytesIO(make()), filename=f"{name}.{suffix}", label=label
        )
        for kind, (label, suffix, make) in files.items()
    }


class ChartView:
    """A chart between its title and its legend."""

    def __init__(self, chart: Chart | None = None) -> None:
        self._title, self._canvas, self._legend = html(), pn.pane.Bokeh(margin=0, **WIDE), html()
        width = 900 if chart and chart.wide else 380
        self.view = column(self._title, self._canvas, self._legend, grow=1, width=width)
        if chart:
            self.show(chart)

    def show(self, chart: Chart, explained: Collection[str] = ()) -> None:
        """Show this chart as it now is. The legend leaves out labels that are `explained` above."""
        if self._canvas.object is not chart.model:
            # The pane overrules a figure's own sizing, by which a map keeps its proportions.
            self._canvas.param.update(sizing_mode=chart.model.sizing_mode, object=chart.model)
        keys = [key for key in chart.keys if key.label not in explained]
        write(self._title, HTML.title(chart))
        write(self._legend, HTML.legend(keys, chart.scale))


def blocks(section: Section) -> list[Viewable]:
    """A section of the report, as panes."""
    panes: list[Viewable] = []
    for block in section.blocks:
        if block["kind"] == "figure":
            views = [ChartView(chart).view for chart in block["charts"]]
            if len(views) == 1 and not block["charts"][0].wide:
                views[0].max_width = 620
            caption = HTML.paragraph(block["caption"], "note")
            panes += [wrapping(*views), html(HTML.legend(block["keys"]), caption)]
        elif block["kind"] == "table":
            panes.append(html(HTML.table(block["caption"], block["table"])))
        else:
            panes.append(html(HTML.paragraph(block["text"], block["kind"])))
    return panes


class Tab:
    """Controls beside what they draw. A tab that is out of view draws when it comes into view.

    Of its `widgets`, those that are `watched` make it draw again. A `slow` one shows a spinner.
    """

    slow = False

    def __init__(
        self,
        widgets: dict[str, Any],
        watched: Iterable[str],
        content: Sequence[Viewable],
        *further: Any,
    ) -> None:
        self.widgets, self._in_view, self._stale, self._quiet = widgets, False, True, False
        self._notice, self.content = html(), pn.Column(*content, **WIDE)
        for widget in widgets.values():
            aside = 8 if hasattr(widget, "bar_color") else 0
            widget.param.update(width=None, margin=(4, aside), **WIDE)
        for name in watched:
            widgets[name].param.watch(self.changed, "value")
        controls = column(*widgets.values(), *further, grow=1, width=270)
        self.view = wrapping(controls, column(self._notice, self.content, grow=1000, width=400))
        self.view.margin = (10, 0)

    def draw(self) -> None:
        """Bring the content up to date with the controls."""
        raise NotImplementedError

    def set_in_view(self, in_view: bool) -> None:
        """Say whether the user is looking at it."""
        self._in_view = in_view
        if self._stale:
            self.changed()

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Set controls without drawing."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def set_values(self, **values: Any) -> None:
        """Set several controls, and draw once."""
        with self.quietly():
            for name, value in values.items():
                self.widgets[name].value = value
        self.changed()

    def changed(self, *_: object) -> None:
        """Draw now if in view, and else later."""
        if self._quiet:
            return
        self._stale = not self._in_view
        if self._in_view:
            with self.content.param.update(loading=self.slow), pn.io.hold():
                try:
                    self.draw()
                    self._notice.object, self.content.visible = "", True
                except InputError as error:
                    write(self._notice, HTML.paragraph(str(error), "warning"))
                    self.content.visible = False
            # A notebook is not told by itself of a change to a Bokeh model.
            pn.io.push_notebook(self.view)
