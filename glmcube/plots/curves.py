"""Fitted curves with their credible bands (Figures 11 to 17)."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.cube.periods import BACKGROUND
from glmcube.describe.polygons import chosen_label
from glmcube.describe.results import pooled
from glmcube.errors import InputError
from glmcube.inputs.origin import is_simulated
from glmcube.inputs.tables import read_table
from glmcube.plots import style
from glmcube.plots.style import DASHES, Plot, colour, figure, line
from glmcube.plots.theory import FLUX, SPEEDS, Curves, latitude_axis, theory_lines
from glmcube.posteriors.comparison import Posteriors, labelled
from glmcube.posteriors.storage import require_posterior
from glmcube.posteriors.summary import summarize
from glmcube.sky.showers import Shower, get_shower
from glmcube.theory import shower_flux

Fits = xr.DataTree | Mapping[Any, xr.DataTree]


def by_label(posteriors: Fits) -> tuple[dict[str, xr.DataTree], bool]:
    """The posteriors by legend entry ("" for a lone one), and whether all are simulated."""
    if isinstance(posteriors, xr.DataTree):
        return {"": require_posterior(posteriors)}, is_simulated(posteriors.attrs)
    given = labelled(posteriors, "model")
    made_up = {label: is_simulated(each.attrs) for label, each in given.items()}
    every = all(made_up.values())
    return {f"{k}{' (simulated)' * (made_up[k] > every)}": v for k, v in given.items()}, every


def _bands(curves: Mapping[str, xr.DataArray], prob: float) -> tuple[list[Plot], float]:
    """Medians over bands, and a height that shows them even if a band runs away at the edge."""
    bands, medians, tops = [], [], []
    for index, (label, draws) in enumerate(curves.items()):
        found = summarize(draws, prob)
        x, shade = found[next(iter(found.dims))].values, colour(index)
        named = "" if label else f"{prob:.0%} interval"
        alpha = 0.25 if len(curves) < 3 else 0.12
        bands.append(style.band(x, found["lower"], found["upper"], named, color=shade, alpha=alpha))
        dash = DASHES[index // len(style.COLOURS) % len(DASHES) - 1]
        look = {"color": shade, "line_width": 2.2, "line_dash": dash}
        medians.append(line(x, found["median"], label or "median", **look))
        tops.append(min(float(found["upper"].max()), 1.6 * float(found["median"].max())))
    return bands + medians, 1.06 * max(tops)


def _title(text: str, curves: Mapping[str, Any], prob: float) -> str:
    return text if "" in curves else f"{text}, {prob:.0%} intervals"


def flux(
    posteriors: Fits,
    *,
    source: str = BACKGROUND,
    folded: bool = False,
    theory: Curves = SPEEDS,
    prob: float = 0.9,
    title: str | None = None,
) -> Plot:
    """Flux against latitude: the median and credible band of a posterior, or of several by label.

    `folded` takes the mean of north and south. `theory` is least speeds in km/s for the shipped
    radiants, or any curves over `latitude` by label; () leaves it out.
    """
    fits, simulated = by_label(posteriors)
    name, curves = "flux_folded" if folded else "flux", {}
    for label, posterior in fits.items():
        draws = pooled(posterior, name)
        curves[label] = draws[name].sel(source=chosen_label(draws, "source", source))
    layers, top = _bands(curves, prob)
    lines = theory_lines(theory, "latitude", folded=folded)
    top = max([top, *(1.06 * each.select(x=(-55, 55)).range(1)[1] for each in lines)])
    usual = "Flux" + f" of {source}" * (source != BACKGROUND) + " against latitude"
    axes = latitude_axis(folded, 55) | {"ylabel": FLUX, "ylim": (0, top)}
    return figure(layers + lines, title or _title(usual, curves, prob), simulated, **axes)


def efficiency(
    posteriors: Fits,
    *,
    transmittance: pd.DataFrame | str | os.PathLike[str] | None = None,
    prob: float = 0.9,
    title: str | None = None,
) -> Plot:
    """Detection efficiency against the angle of incidence, for a posterior or several by label.

    `transmittance` is a table with a column `angle` or `aoi` in degrees. Each other column is
    drawn on top, scaled like the efficiency to 1 at its smallest angle.
    """
    fits, simulated = by_label(posteriors)
    curves = {label: pooled(each, "efficiency")["efficiency"] for label, each in fits.items()}
    layers, top = _bands(curves, prob)
    measured = {} if transmittance is None else _measured(transmittance)
    for index, (label, (x, y)) in enumerate(measured.items()):
        layers.append(line(x, y, label, color="black", line_dash=DASHES[index % len(DASHES)]))
        top = max(top, 1.06 * y.max())
    axes = {"xlabel": "Angle of incidence (°)", "ylabel": "Detection efficiency (nadir = 1)"}
    title = title or _title("Efficiency against angle", curves, prob)
    return figure(layers, title, simulated, xlim=(0, 8), ylim=(0, top), **axes)


def _measured(source: pd.DataFrame | str | os.PathLike[str]) -> dict[str, np.ndarray]:
    names = {"angle": ["aoi", "angle of incidence", "incidence angle", "degrees"]}
    table = read_table(source, names, required=["angle"])
    angle, curves = table.numbers("angle"), {}
    for column in table.columns:
        if column.header != table["angle"].header:
            points = np.array([angle, column.numbers()])
            points = points[:, np.isfinite(points).all(axis=0)]
            x, y = points[:, np.argsort(points[0])]
            if len(x) < 2 or y[0] <= 0:
                raise InputError(
                    f"{table.name}: the column {column.header!r} needs two or more values, and one "
                    "above zero at its smallest angle. Fill it in, or remove it."
                )
            curves[column.header] = np.array([x, y / y[0]])
    if not curves:
        raise InputError(f"{table.name} has angles only. Add a column of transmittance.")
    return curves


def showers(
    posterior: xr.DataTree, *, streams: Mapping[str, Shower] | None = None, prob: float = 0.9
) -> Plot:
    """Each fitted shower's flux beside its shape in theory.

    `streams` holds, by code, those that are not built in: see `theory.get_shower`.
    """
    codes = require_posterior(posterior).attrs["showers"]
    if not codes:
        raise InputError("This posterior has no showers as sources. Fit Model 5.")
    plots = []
    for code in codes:
        stream = get_shower((streams or {}).get(code, code))
        fixed = ", fixed by theory" * (posterior.attrs["shower_shapes"] == "theory")
        shape = {"theory": shower_flux(stream)}
        plots.append(
            flux(posterior, source=code, theory=shape, prob=prob, title=stream.name + fixed)
        )
    return style.panels(plots)


def side_by_side(
    posteriors: Posteriors,
    dim: str = "model",
    *,
    folded: bool = False,
    theory: Curves = SPEEDS,
    prob: float = 0.9,
    columns: int = 2,
    width: int = 440,
) -> Plot:
    """A panel of flux for each posterior, all to one scale and `width` pixels wide.

    As for `glmcube.compare`, give a dict by label, or a list and what differs in it: "threshold",
    "satellite", "catalogue" or "model".
    """
    prefix = "" if isinstance(posteriors, Mapping) and dim == "model" else f"{dim.capitalize()} "
    plots = [
        flux(each, folded=folded, theory=theory, prob=prob, title=f"{prefix}{label}")
        for label, each in labelled(posteriors, dim).items()
    ]
    top = max(plot.opts.get("plot", backend="bokeh").kwargs["ylim"][1] for plot in plots)
    frame = {"ylim": (0, top), "frame_width": width, "frame_height": round(0.66 * width)}
    return style.panels([style.styled(plot, **frame) for plot in plots], columns)
