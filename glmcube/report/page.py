"""The blocks that a report is made of, and the page that holds them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import holoviews as hv
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.plots.saving import TEMPLATES, bokeh_script, json_item
from glmcube.plots.style import Plot
from glmcube.results.folder import Study


@dataclass
class Section:
    """A heading and its blocks. The template escapes all of their text."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str, kind: str = "text") -> None:
        """A paragraph. Its kind is "text", "warning" or "omitted"."""
        self.blocks.append({"kind": kind, "text": text})

    def table(self, caption: str, table: pd.DataFrame) -> None:
        """A table whose index heads its rows. An empty one is not shown."""
        if not table.empty:
            head = [table.index.name or "", *table.columns]
            rows = list(table.itertuples())
            self.blocks.append({"kind": "table", "caption": caption, "head": head, "rows": rows})

    def figure(self, caption: str, *plots: Plot) -> None:
        """Panels under one caption. Each is embedded alone, so that they wrap to the window."""
        parts = [part for plot in plots for part in (plot if type(plot) is hv.Layout else [plot])]
        items = [json_item(part) for part in parts]
        self.blocks.append({"kind": "figure", "caption": caption, "panels": items})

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


def render(study: Study, sections: Sequence[Section]) -> str:
    """The whole page."""
    template = TEMPLATES.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(study=study, sections=sections, bokeh=bokeh_script())
