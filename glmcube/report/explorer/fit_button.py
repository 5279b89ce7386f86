"""Fitting the slice that is shown, while the page goes on answering."""

import asyncio
import itertools
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube.counts import cuts_of, recount
from glmcube.cube.narrow import narrow
from glmcube.cube.periods import sources_of
from glmcube.formats.settings import validate
from glmcube.models.curves import Curves
from glmcube.models.fit import fit
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan
from glmcube.models.preparing import prepare
from glmcube.report.explorer.parts import SHORT, WIDE, html, write
from glmcube.report.explorer.slice_controls import Slice, keywords, within, within_code
from glmcube.report.fits import Fit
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
_AS_REFERENCE = "as the fit that it is compared with"
# The options that a posterior's attributes give as `fit` takes them.
_OF_A_MODEL = (
    *("formula", "bias", "rate", "family", "priors", "engine", "showers", "shower_shapes"),
    *("free_shape", "artefacts", "seasonal", "entry_exponent", "pairs"),
)
_SHORT_RUN: dict[str, Any] = {"chains": 1, "draws": 100, "tune": 100}
_SCOPE = "It fits the slice, on the polygons whose centres lie in the ranges of the map."


def warm_up(inputs: Inputs) -> None:
    """Load the sampler and its compiled code, so that the first click does not wait for them."""
    for name in list(inputs.cubes)[:1]:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            fit(inputs.seed(name), chains=1, draws=4, tune=1)


def _model_of(reference: Fit) -> dict[str, Any]:
    """The options that give the same model as a fit has."""
    if "own_pattern" in reference.posterior["constant_data"]:
        raise InputError(f"{reference.name} has radiants of its own. Choose another model.")
    options = {name: reference.attrs.get(name) for name in _OF_A_MODEL}
    if reference.directional:
        options |= {"sources": ",".join(reference.attrs["sources"]), "showers": None}
        options["rate"] = options["free_shape"] and options["rate"]
    return {k: v for k, v in options.items() if v and (k, v) != ("engine", "sources")}


class Fitting:
    """A choice of model, a button and a bar.

    `reference` gives the fit that a slice of a cube is compared with. `done` is called with the
    name of a short run, and then with that of the full fit. `status` belongs outside the tabs,
    since Panel asks the web for its styles if a pane changes in a tab that is out of view.
    """

    def __init__(
        self,
        inputs: Inputs,
        controls: Slice,
        reference: Callable[[str], Fit | None],
        done: Callable[[str], None],
    ) -> None:
        self._inputs, self._slice, self._reference, self._done = inputs, controls, reference, done
        look: dict[str, Any] = {"margin": (4, 0), **WIDE}
        models = [_AS_REFERENCE, *_MODELS]
        self.widgets: dict[str, Any] = {
            "model": pn.widgets.Select(label="Model to fit", options=models, **look),
            "field": pn.widgets.Checkbox(label="With a random field (slower)", **look),
            "fit_slice": pn.widgets.Button(label="Fit this slice", color="primary", **look),
        }
        self._bar = pn.indicators.Progress(value=-1, visible=False, **look)
        self._note, self._refused, self.status = html(), False, html()
        self.widgets["fit_slice"].on_click(self._fit)
        self.view = pn.Column(*self.widgets.values(), self._bar, self._note, **WIDE)

    def review(self) -> None:
        """Take a fit's steps up to the sampling. If one refuses, disable the button and say why."""
        try:
            with warnings.catch_warnings(action="ignore"):
                cube, _, options = self._request()
                plan, cells = make_plan(cube, validate(FitOptions, options, "fit"))
                Curves(plan, *prepare(plan, cells.isel(seed=0)))
            self._refused, note = False, HTML.paragraph(_SCOPE, "note")
        except Exception as error:  # whatever stops a fit is shown, and the page lives on
            self._refused, note = True, HTML.paragraph(_reason(error), "warning")
        write(self._note, note)
        self.widgets["fit_slice"].disabled = self._refused or self._bar.visible

    async def _fit(self, _: object) -> None:
        button, began, inputs = self.widgets["fit_slice"], time.monotonic(), self._inputs
        button.disabled = self._bar.visible = True
        try:
            name, (cube, code, options) = self._slice["cube"], self._request()
            taken = {each.removesuffix(SHORT) for each in inputs.code}
            full = next(k for n in itertools.count(1) if (k := f"slice{n}") not in taken)
            for new, given in ((full + SHORT, options | _SHORT_RUN), (full, options)):
                running = asyncio.ensure_future(asyncio.to_thread(fit, cube, **given))
                while not running.done():
                    self._say(f"Fitting: {time.monotonic() - began:.0f} s so far.")
                    await asyncio.wait([running], timeout=1)
                posterior = running.result()
                inputs.fits.pop(full + SHORT, None)
                inputs.add(new, posterior, name)
                inputs.code[new] = (
                    f"glmcube.fit({', '.join(filter(None, [code, keywords(given)]))})"
                )
                # Charts may be changed only with the page's lock, which this coroutine has let go.
                pn.state.execute(partial(self._done, new), schedule=True)
                # They are drawn in this pause, and so need not vie with the next run.
                await asyncio.sleep(0.1)
            fitted, seconds = inputs.fits[full].detections, time.monotonic() - began
            self._say(f"Fitted {full} in {seconds:.0f} s, to {fitted:,} detections.")
        except Exception as error:
            self._say(f"The fit failed. {_reason(error)}", "warning")
        finally:
            button.disabled, self._bar.visible = self._refused, False

    def _request(self) -> tuple[xr.Dataset, str, dict[str, Any]]:
        """The slice with the exposure of the map's ranges alone, its Python, and the options."""
        cube, code, ranges = self._slice.cube(), self._slice.code(), self._slice.ranges()
        if ranges.keys() - {"lat", "east"}:
            raise InputError(
                "A range of solar longitude or of the hour cannot be fitted, as the cube holds no "
                "exposure for it. Widen those two again, and choose by Dates or Source period."
            )
        model = self.widgets["model"].value
        options: dict[str, Any] = dict(_MODELS.get(model, {}))
        if "sources" in options:
            on = {k for period in cube["source_period"].values for k in sources_of(period)}
            showers = [k for k in cube.attrs["showers"] if k in on]
            options["sources"] = ",".join([options["sources"], *showers])
        if model == _AS_REFERENCE and (reference := self._reference(self._slice["cube"])):
            options, record = _model_of(reference), reference.record
            # Its exclusions and cuts go first, since a masked cube cannot be counted again.
            if rules := [k for k in record.exclude if k not in cube.attrs.get("exclude", [])]:
                cube, code = narrow(cube, exclude=rules), f"glmcube.narrow({code}, exclude={rules})"
            for cut in (k for k in record.where if k not in cuts_of(cube)):
                cube, code = recount(cube, where=cut), f"glmcube.recount({code}, where={cut!r})"
        if self.widgets["field"].value:
            options["field"] = True
        for column, ends in ranges.items():
            cube = cube.where(within(cube, column, *ends))
            code += f".where(lambda c: {within_code('c', column, *ends)})"
        return cube, code, options

    def _say(self, text: str, kind: str = "note") -> None:
        write(self.status, HTML.paragraph(text, kind))


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
