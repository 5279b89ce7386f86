"""A page for looking through a study: its cubes, and its posteriors compared."""

import html
import socket
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import panel as pn
import xarray as xr

from glmcube import plots
from glmcube.base import cluster
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.progress import log
from glmcube.cube.counts import recount
from glmcube.describe.polygons import polygon_values
from glmcube.plots.polygons import VIEWS
from glmcube.plots.theory import SPEEDS
from glmcube.posterior.findings import findings, findings_text
from glmcube.results.folder import Study, open_study

__all__ = ["explore"]

_ALL = "all periods"
_LOOPBACK = "127.0.0.1"
_TABLE_STYLE = """
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: bold; white-space: nowrap; }
th, td { text-align: left; padding: 2px 14px 2px 0; border-bottom: 1px solid #ddd; }
"""


def explore(folder: PathLike) -> "Explorer":
    """A page for looking through a study's cubes and comparing its posteriors.

    Parameters
    ----------
    folder
        The study's folder or fsspec URL.

    Returns
    -------
    The explorer. A notebook displays it, and its method `serve` opens it in a browser.
    """
    study = open_study(folder)
    if not study.cubes:
        raise InputError(f"{folder} has no cube to explore. Finish the study with `glmcube run`.")
    return Explorer(study)


class Explorer(pn.viewable.Viewer):
    """`widgets` holds the controls by name, so that a script can set them."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self._study = study
        self._findings: dict[str, pd.DataFrame] = {}
        self._changing = False
        select, fits = pn.widgets.Select, list(study.posteriors)
        catalogue = select(label="Catalogue", options=list(study.cubes))
        of_cube: dict[str, Any] = {
            "satellite": select(label="Satellite"),
            "source_period": select(label="Source period"),
            "seed": select(label="Seed"),
            "threshold": pn.widgets.FloatInput(label="Least confidence", start=0, end=1, step=0.05),
            "variable": select(label="Colour by"),
            "view": select(label="View", options={k.replace("_", "-"): k for k in VIEWS}),
            "outlines": pn.widgets.Checkbox(label="Outline the polygons (slower)"),
        }
        of_fits: dict[str, Any] = {
            "posteriors": pn.widgets.CheckBoxGroup(options=fits, value=fits[:2]),
            "folded": pn.widgets.Checkbox(label="Fold north and south"),
            "theory": pn.widgets.Checkbox(label="Show theory"),
        }
        self.widgets = {"cube": catalogue} | of_cube | of_fits
        self._cube_view, self._fit_view = pn.FlexBox(), pn.FlexBox()
        self._choose_cube()
        self._show_fits()
        self._tabs = {
            "Cube": ([catalogue, *of_cube.values()], self._cube_view),
            "Posteriors": (list(of_fits.values()), self._fit_view),
        }
        catalogue.param.watch(self._choose_cube, "value")
        for widgets, show in ((of_cube, self._show_cube), (of_fits, self._show_fits)):
            for widget in widgets.values():
                widget.param.watch(show, "value")

    def __panel__(self) -> pn.Column:
        study = self._study
        heading = f"<h1>{html.escape(study.name)}</h1>" + study.simulated * (
            '<p style="background: #f0e442; padding: 4px 10px"><b>Simulated data:</b> '
            "nothing on this page is a measurement of real bolides.</p>"
        )
        tabs = [
            (name, pn.Row(pn.Column(*widgets, width=330), view, sizing_mode="stretch_width"))
            for name, (widgets, view) in self._tabs.items()
        ]
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        return pn.Column(pn.pane.HTML(heading), pn.Tabs(*tabs, **wide), **wide)

    def serve(self, port: int = 0, *, browser: bool = True) -> None:
        """Serve the page to this machine only, until interrupted. Port 0 takes any free one."""
        port = _free(port)
        server = pn.serve(
            # Each browser tab gets its own controls.
            lambda: Explorer(self._study).__panel__(),
            port=port,
            address=_LOOPBACK,
            # Other origins are refused, so that no web page can read the study.
            websocket_origin=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
            title="glmcube explorer" + (" (simulated)" if self._study.simulated else ""),
            show=False,
            start=False,
            verbose=False,
        )
        log.info("exploring at http://%s:%d/ (Ctrl-C stops)", _LOOPBACK, server.port)
        server.start()
        if browser:
            server.io_loop.add_callback(server.show, "/")
        server.io_loop.start()

    def _cube(self) -> xr.Dataset:
        return self._study.cubes[self.widgets["cube"].value]

    def _choose_cube(self, *_: object) -> None:
        cube, widgets = self._cube(), self.widgets
        offered = {
            "satellite": cube["satellite"].values.tolist(),
            "source_period": [_ALL, *cube["source_period"].values],
            "seed": cube["seed"].values.tolist(),
            "variable": list(polygon_values(cube).data_vars),
        }
        # Each of these changes would redraw the map.
        self._changing = True
        for name, options in offered.items():
            kept = widgets[name].value if widgets[name].value in options else options[0]
            widgets[name].param.update(options=options, value=kept)
        threshold = cube.attrs["min_confidence"] or 0.0
        widgets["threshold"].param.update(
            value=threshold, disabled=not cube.attrs["has_confidence"]
        )
        self._changing = False
        self._show_cube()

    def _show_cube(self, *_: object) -> None:
        if not self._changing:
            _fill(self._cube_view, self._map_and_counts)

    def _show_fits(self, *_: object) -> None:
        _fill(self._fit_view, self._comparison)

    def _map_and_counts(self) -> list[Any]:
        chosen = {name: widget.value for name, widget in self.widgets.items()}
        cube = self._cube().sel(satellite=[chosen["satellite"]], seed=[chosen["seed"]])
        if chosen["source_period"] != _ALL:
            cube = cube.sel(source_period=[chosen["source_period"]])
        cube = recount(cube, chosen["threshold"] or 0.0)
        look = {"view": chosen["view"], "rasterize": not chosen["outlines"]}
        plot = plots.tessellation(cube, chosen["variable"], **look)
        totals = cluster.load(cube[["count", "exposure"]]).sum(["satellite", "polygon", "seed"])
        counts = totals.to_dataframe()[["count", "exposure"]].rename_axis(None)
        if len(counts) > 1:
            counts.loc[_ALL] = counts.sum()
        table = {
            "detections": counts["count"].map("{:,.0f}".format),
            "exposure (km² h)": counts["exposure"].map("{:.3e}".format),
            "rate (km⁻² h⁻¹)": (counts["count"] / counts["exposure"]).map("{:.3e}".format),
        }
        return [_plot(plot), self._table(f"Counts of {chosen['satellite']}", pd.DataFrame(table))]

    def _comparison(self) -> list[Any]:
        study, widgets = self._study, self.widgets
        names = [name for name in study.posteriors if name in widgets["posteriors"].value]
        if not names:
            raise InputError("Pick one or more posteriors." if study.posteriors else "No fit yet.")
        fits = {name: study.posteriors[name] for name in names}
        self._findings |= {k: findings(fit) for k, fit in fits.items() if k not in self._findings}
        theory = SPEEDS if widgets["theory"].value else ()
        table = findings_text({name: self._findings[name] for name in names})
        table.insert(0, "fitted to", [_fitted_to(fit.attrs) for fit in fits.values()])
        return [
            _plot(plots.flux(fits, folded=widgets["folded"].value, theory=theory)),
            _plot(plots.efficiency(fits)),
            self._table("Medians with 90% intervals", table.rename_axis(None).T),
        ]

    def _table(self, caption: str, table: pd.DataFrame) -> pn.pane.HTML:
        caption = html.escape(caption) + (" (simulated)" if self._study.simulated else "")
        opening, _, rest = table.to_html(escape=True, border=0).partition(">")
        text = f"{opening}><caption>{caption}</caption>{rest}"
        return pn.pane.HTML(text, stylesheets=[_TABLE_STYLE], disable_math=True)


def _free(port: int) -> int:
    """The port, or for 0 a free one: the allowed origins must name it before the server starts."""
    try:
        with socket.create_server((_LOOPBACK, port)) as trial:
            return trial.getsockname()[1]
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port} ({error}). Choose another.") from None


def _fitted_to(attrs: Mapping[Any, Any]) -> str:
    threshold = f" ≥ {attrs['min_confidence']}" if attrs["min_confidence"] else ""
    return f"{attrs['cube']}{threshold}, {' + '.join(attrs['satellites'])}"


def _plot(plot: Any) -> pn.pane.HoloViews:
    return pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False)


def _fill(view: pn.FlexBox, contents: Callable[[], list[Any]]) -> None:
    try:
        view.objects = contents()
    except InputError as error:
        view.objects = [pn.pane.HTML(f"<p>{html.escape(str(error))}</p>", disable_math=True)]
