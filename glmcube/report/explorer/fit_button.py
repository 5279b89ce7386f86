"""Fitting the slice that is shown, while the page goes on answering."""

import asyncio
import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube.periods import sources_of
from glmcube.models.fit import fit
from glmcube.report.explorer.parts import WIDE, html, write
from glmcube.report.explorer.slice_controls import Slice, keywords, within, within_code
from glmcube.report.inputs import Inputs
from glmcube.report.page import HTML

_MODELS: dict[str, dict[str, str]] = {
    "flux and biases, as in Model 1": {},
    "showers apart, as in Model 6": {"shower_shapes": "theory"},
    "slow and fast sources, and showers": {"sources": "slow,fast"},
    "those sources, and artefacts": {"sources": "slow,fast,artefacts"},
    "those sources with seasons, and artefacts that follow storms": {
        "sources": "slow,fast,artefacts",
        "seasonal": "fast",
        "artefacts": "log1p(flash) + I(log1p(flash)**2) + daylight",
    },
}
_SCOPE = "It fits the slice, on the polygons whose centres lie in the ranges of the map."


class Fitting:
    """A choice of model, a button and a bar. `done` is called with the new fit's name."""

    def __init__(self, inputs: Inputs, controls: Slice, done: Callable[[str], None]) -> None:
        self._inputs, self._slice, self._done = inputs, controls, done
        look: dict[str, Any] = {"margin": (4, 0), **WIDE}
        self.widgets: dict[str, Any] = {
            "model": pn.widgets.Select(label="Model to fit", options=list(_MODELS), **look),
            "field": pn.widgets.Checkbox(label="With a random field (slower)", **look),
            "fit_slice": pn.widgets.Button(label="Fit this slice", color="primary", **look),
        }
        self._bar = pn.indicators.Progress(value=-1, visible=False, **look)
        self._status = html(HTML.paragraph(_SCOPE, "note"))
        self.widgets["fit_slice"].on_click(self._fit)
        self.view = pn.Column(*self.widgets.values(), self._bar, self._status, **WIDE)

    async def _fit(self, _: object) -> None:
        button, began = self.widgets["fit_slice"], time.monotonic()
        button.disabled = self._bar.visible = True
        try:
            name, (cube, code) = self._slice["cube"], self._selection()
            options: dict[str, Any] = dict(_MODELS[self.widgets["model"].value])
            if self.widgets["field"].value:
                options["field"] = True
            if "sources" in options:
                on = {k for period in cube["source_period"].values for k in sources_of(period)}
                showers = [k for k in cube.attrs["showers"] if k in on]
                options["sources"] = ",".join([options["sources"], *showers])
            running = asyncio.ensure_future(asyncio.to_thread(fit, cube, **options))
            while not running.done():
                self._say(f"Fitting: {time.monotonic() - began:.0f} s so far.")
                await asyncio.wait([running], timeout=1)
            new = next(k for n in itertools.count(1) if (k := f"slice{n}") not in self._inputs.code)
            self._inputs.add(new, running.result(), name)
            arguments = ", ".join(filter(None, [code, keywords(options)]))
            self._inputs.code[new] = f"glmcube.fit({arguments})"
            fitted, taken = self._inputs.fits[new].detections, time.monotonic() - began
            self._say(f"Fitted {new} in {taken:.0f} s, to {fitted:,} detections. {_SCOPE}")
            # Charts may be changed only with the page's lock, which this coroutine has let go.
            pn.state.execute(partial(self._done, new), schedule=True)
        except Exception as error:  # whatever stops a fit is shown, and the page lives on
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            self._say(f"The fit failed. {kind}{error}", "warning")
        finally:
            button.disabled = self._bar.visible = False

    def _selection(self) -> tuple[xr.Dataset, str]:
        """The slice with the exposure of the map's ranges alone, and the Python that gives it."""
        cube, code, ranges = self._slice.cube(), self._slice.code(), self._slice.ranges()
        if ranges.keys() - {"lat", "east"}:
            raise InputError(
                "A range of solar longitude or of the hour cannot be fitted, as the cube holds no "
                "exposure for it. Widen those two again, and choose by Dates or Source period."
            )
        for column, ends in ranges.items():
            cube = cube.where(within(cube, column, *ends))
            code += f".where(lambda c: {within_code('c', column, *ends)})"
        return cube, code

    def _say(self, text: str, kind: str = "note") -> None:
        write(self._status, HTML.paragraph(text, kind))
