"""The blocks that a page is made of, and their HTML."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from glmcube.base.errors import InputError
from glmcube.plots.saving import TEMPLATES
from glmcube.plots.style import Plot
from glmcube.report.charts import charts_of


def resource(name: str) -> str:
    """A file of this folder."""
    return Path(__file__).with_name(name).read_text("utf-8")


# The macros of blocks.html, which escape all text.
HTML: Any = TEMPLATES.from_string(resource("blocks.html")).module


@dataclass
class Section:
    """A heading and its blocks. `tag` marks the tables of simulated data."""

    title: str
    tag: str = ""
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str, kind: str = "text") -> None:
        """A paragraph. Its kind is "text", "lead", "caveat", "warning", "omitted" or "code"."""
        self.blocks.append({"kind": kind, "text": text})

    def table(self, caption: str, table: pd.DataFrame) -> None:
        """A table whose index heads its rows. An empty one is not shown."""
        if not table.empty:
            self.blocks.append({"kind": "table", "caption": caption + self.tag, "table": table})

    def figure(self, caption: str, *plots: Plot, one_legend: bool = False) -> None:
        """Charts under one caption. The legend entries that all have are given once, below them."""
        charts = [chart for plot in plots for chart in charts_of(plot)]
        if not charts:
            return
        legends = [{(key.label, key.colour) for key in chart.keys} for chart in charts]
        common = set.intersection(*legends) if len(legends) > 1 else set()
        if one_legend:
            common = legends[0]
        shared = [key for key in charts[0].keys if (key.label, key.colour) in common]
        for chart in charts:
            chart.keys = [key for key in chart.keys if (key.label, key.colour) not in common]
        self.blocks.append({"kind": "figure", "caption": caption, "charts": charts, "keys": shared})

    def omit(self, what: str, reason: str) -> None:
        """Say what is missing here, and why."""
        self.text(f"Left out: {what}. {reason}", "omitted")

    @contextmanager
    def unless_unsupported(self, what: str) -> Iterator[None]:
        """Leave out, with the reason, whatever the data cannot support."""
        try:
            yield
        except InputError as error:
            self.omit(what, str(error))
