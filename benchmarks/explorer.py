"""CPU time of the explorer's server for a change of selection, on the demo's thirteen fits."""

import gc
import tempfile
import time
from statistics import median

from bokeh.document import Document
from common import row

import glmcube

CHANGES = {
    "Compare": ("compare", "reference", "folded", "theory"),
    "Map": ("threshold", "satellite", "source_period"),
    "Polygons": ("variable", "threshold", "view"),
}


def seconds_to_set(widget, value):
    start = time.process_time()
    widget.value = value
    return time.process_time() - start


def others(widget):
    """Each further value of a widget, and then its own again."""
    if hasattr(widget, "values"):
        return [*(each for each in widget.values if each != widget.value), widget.value]
    return [not widget.value if isinstance(widget.value, bool) else 0.9, widget.value]


def measure():
    with tempfile.TemporaryDirectory() as folder:
        explorer = glmcube.explore(glmcube.run_demo(folder, report=False)[0])
        explorer.__panel__().server_doc(Document())
        gc.freeze()
        for tab, names in CHANGES.items():
            explorer.widgets["tab"].value = tab
            widgets = [explorer.widgets[name] for name in names]
            times = [seconds_to_set(each, value) for each in widgets for value in others(each)]
            measured = f"median {median(times):.2f} s, longest {max(times):.2f} s of {len(times)}"
            yield row(f"A change on the explorer's tab {tab}", measured, "0.4 s", max(times) <= 0.4)
