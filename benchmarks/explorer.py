"""Time of the explorer's server for a change of selection and for a fit, on the demo."""

import gc
import json
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import panel as pn
from bokeh.document import Document
from common import row
from versions import RELEASE, versions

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


def click(study):
    """Seconds of CPU and of the clock from an explorer's first click to each stage of its fit."""
    explorer = glmcube.explore(study)
    page, widgets, laps = explorer.__panel__(), explorer.widgets, {}
    page.server_doc(Document())
    gc.freeze()
    widgets["tab"].value, widgets["east"].value = "Map", (200, 300)

    def lap(name):
        laps[name] = time.process_time() - cpu, time.perf_counter() - wall

    # This watcher follows the explorer's own, which draws the curves.
    page.select(pn.Tabs)[0].param.watch(lambda _: lap("first curve"), "active")
    cpu, wall = time.process_time(), time.perf_counter()
    widgets["fit_slice"].clicks += 1
    lap("full fit")
    return laps


def clicked_in(version, study):
    """The laps of `click` in a process of this version, once its compile caches are full."""
    while True:
        before = set(version.folder.glob("caches/**/*.nbc"))
        version.python(__file__, study, "laps.json")
        if set(version.folder.glob("caches/**/*.nbc")) == before:
            return json.loads((version.folder / "laps.json").read_text())


def fitting(demo):
    """Each version opens the demo that the older one made."""
    before, today = versions()
    if not demo.exists():
        before.python("-c", f"import glmcube; glmcube.run_demo({str(demo)!r}, report=False)")
    old, new = (clicked_in(version, demo) for version in (before, today))
    for stage, target in (("first curve", 0.3), ("full fit", None)):
        (cpu, wall), (old_cpu, old_wall) = new[stage], old[stage]
        yield row(
            f"“Fit this slice”, from the click to the {stage}",
            f"{cpu / old_cpu:.2f}× {RELEASE} ({cpu:.1f} s of CPU against {old_cpu:.1f} s; "
            f"{wall:.1f} s by the clock against {old_wall:.1f} s)",
            f"{target}×" if target else "",
            target and cpu <= target * old_cpu,
        )


def measure():
    with tempfile.TemporaryDirectory() as folder:
        demo = Path(folder) / "demo"
        yield from fitting(demo)
        explorer = glmcube.explore(demo)
        explorer.__panel__().server_doc(Document())
        gc.freeze()
        for tab, names in CHANGES.items():
            explorer.widgets["tab"].value = tab
            widgets = [explorer.widgets[name] for name in names]
            times = [seconds_to_set(each, value) for each in widgets for value in others(each)]
            measured = f"median {median(times):.2f} s, longest {max(times):.2f} s of {len(times)}"
            yield row(f"A change on the explorer's tab {tab}", measured, "0.4 s", max(times) <= 0.4)


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(click(sys.argv[1])))
