"""Fitted curves with their credible bands (Figures 11 to 17)."""

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import KIND
from glmcube.cube.periods import BACKGROUND
from glmcube.formats.tables.table import read_table
from glmcube.geometry.showers import Shower, get_shower
from glmcube.plots import style
from glmcube.plots.style import DASHES, Plot, colour, figure, line, plain
from glmcube.plots.theory import FLUX, LATITUDE_SPEEDS, Curves, latitude_axis, theory_lines
from glmcube.posterior.comparison import along_its_labels
from glmcube.posterior.findings import as_posterior, flux_of, pooled, without_padding
from glmcube.posterior.labels import Posteriors, told_apart
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.summary import summarize
from glmcube.theory import shower_flux

Fits = xr.DataTree | xr.Dataset | Posteriors
_NUMBERED = {"threshold": "confidence ≥ {}", "model": "Model {}", "seed": "seed {}"}


def _parts(posteriors: Fits, dim: str | None = None) -> tuple[str, dict[Any, xr.DataTree]]:
    """What differs, and the posteriors of a list, a dict or a comparison by label."""
    if not isinstance(posteriors, xr.Dataset):
        return told_apart(posteriors, dim)  # type: ignore[arg-type]
    if posteriors.attrs.get(KIND) != "comparison":
        raise InputError(
            "Expected a posterior, a list or dict of them, or a result of glmcube.compare."
        )
    dim, parts = str(posteriors.attrs["dim"]), {}
    lined = along_its_labels(posteriors)
    lined = lined if dim in lined.dims else lined.expand_dims(dim)
    for place, label in enumerate(lined[dim].values.tolist()):
        own = lined.isel({dim: [place] if dim == "seed" else place})
        parts[label] = as_posterior(without_padding(own), posteriors.attrs)
    return dim, parts


def by_label(posteriors: Fits) -> tuple[dict[str, xr.DataTree], bool, list[str]]:
    """The posteriors by legend entry ("" if alone), whether all are simulated, and colours."""
    if isinstance(posteriors, xr.DataTree):
        return {"": require_posterior(posteriors)}, is_simulated(posteriors.attrs), [colour(0)]
    dim, given = _parts(posteriors)
    every, fits = all(is_simulated(each.attrs) for each in given.values()), {}
    for label, each in given.items():
        if not isinstance(label, str) and not isinstance(posteriors, dict):
            label = _NUMBERED.get(dim, f"{dim} {{}}").format(label)
        fits[f"{label} (simulated)" if is_simulated(each.attrs) > every else str(label)] = each
    shades = [colour(index) for index in range(len(fits))]
    if len(given) > 2 and (dim == "window" or all(isinstance(k, float) for k in given)):
        ranked = dict(zip(sorted(given), style.ordered_colours(len(given)), strict=True))
        shades = [ranked[label] for label in given]
    return fits, every, shades


def _bands(
    curves: Mapping[str, xr.DataArray], shades: list[str], prob: float
) -> tuple[list[Plot], float]:
    """Medians over intervals, and a height that shows them even if one runs away at the edge."""
    bands, medians, tops = [], [], []
    for index, ((label, draws), shade) in enumerate(zip(curves.items(), shades, strict=True)):
        found = summarize(draws, prob)
        x = found[next(iter(found.dims))].values
        if len(curves) > style.MOST_BANDS:
            at = style.bar_places(index, len(curves), len(x))
            ends = found["lower"].values[at], found["upper"].values[at]
            bands.append(style.strokes(x[at], ends[0], x[at], ends[1], color=shade))
        else:
            named, alpha = "" if label else f"{prob:.0%} interval", 0.5 / (len(curves) + 1)
            look: dict[str, Any] = {"color": shade, "alpha": alpha}
            bands.append(style.band(x, found["lower"], found["upper"], named, **look))
        columns = (x, *(found[name].values for name in ("median", "lower", "upper")))
        median = hv.Curve(columns, vdims=["y", "lower", "upper"], label=plain(label or "median"))
        dash = DASHES[shades[:index].count(shade) % len(DASHES) - 1]
        tips = [("at", "@x"), (median.label, "@y{0.000} (@lower{0.000} to @upper{0.000})")]
        look = {"color": shade, "line_width": 2.2, "line_dash": dash, "hover_tooltips": tips}
        medians.append(style.styled(median, **look))
        tops.append(min(float(found["upper"].max()), 1.6 * float(found["median"].max())))
    return bands + medians, 1.06 * max(tops)


def _title(text: str, curves: Mapping[str, Any], prob: float) -> str:
    return text if "" in curves else f"{text}, {prob:.0%} intervals"


def flux(
    posteriors: Fits,
    *,
    source: str | None = None,
    folded: bool = False,
    theory: Curves = LATITUDE_SPEEDS,
    prob: float = 0.9,
    title: str | None = None,
) -> Plot:
    """Flux against latitude, as a median and a credible band.

    Parameters
    ----------
    posteriors
        A posterior, several in a list or in a dict by label, or a result of `compare`.
    source
        The source whose flux is drawn; by default the one with a free shape, or else the first.
        With a free shape, what its radiants alone predict is drawn too. "background" is, in a fit
        of directional sources, the sum of the sporadic ones.
    folded
        Whether to take the mean of north and south.
    theory
        Speeds in km/s, each for a curve of the shipped radiants that are faster than it; or any
        curves of `glmcube.theory` in a dict by label. () draws none.
    prob
        The probability that an interval holds.
    title
        In place of the usual title.

    Returns
    -------
    A HoloViews figure.
    """
    fits, simulated, shades = by_label(posteriors)
    name, curves = "flux_folded" if folded else "flux", {}
    for label, posterior in fits.items():
        draws = pooled(posterior, name, "rate", "sporadic_share")
        curves[label] = flux_of(draws, source or posterior.attrs.get("free_shape"), name)
    own = curves[label]["source"].item()
    layers, top = _bands(curves, shades, prob)
    lines = theory_lines(theory, "latitude", folded=folded)
    if len(fits) == 1 and own == posterior.attrs.get("free_shape"):
        predicted = summarize(pooled(posterior, "flux_predicted")["flux_predicted"])["median"]
        named = {"its radiants, at the fitted γ": predicted}
        lines.append(style.styled(*theory_lines(named, "latitude", folded=folded), color=colour(1)))
    source = own if len({each["source"].item() for each in curves.values()}) == 1 else BACKGROUND
    top = max([top, *(1.06 * each.select(x=(-55, 55)).range(1)[1] for each in lines)])
    usual = "Flux" + (f" of {source}" if source != BACKGROUND else "") + " against latitude"
    axes = latitude_axis(folded, 55) | {"ylabel": FLUX, "ylim": (0, top)}
    return figure(layers + lines, title or _title(usual, curves, prob), simulated, **axes)


def efficiency(
    posteriors: Fits,
    *,
    transmittance: pd.DataFrame | PathLike | None = None,
    prob: float = 0.9,
    title: str | None = None,
) -> Plot:
    """Detection efficiency against the angle of incidence, as a median and a credible band.

    Parameters
    ----------
    posteriors
        A posterior, several in a list or in a dict by label, or a result of `compare`.
    transmittance
        A table with a column `angle` or `aoi` in degrees. Each other column is drawn on top, scaled
        like the efficiency to 1 at its smallest angle.
    prob
        The probability that an interval holds.
    title
        In place of the usual title.

    Returns
    -------
    A HoloViews figure.
    """
    fits, simulated, shades = by_label(posteriors)
    curves = {label: pooled(each, "efficiency")["efficiency"] for label, each in fits.items()}
    layers, top = _bands(curves, shades, prob)
    measured = {} if transmittance is None else _measured(transmittance)
    for index, (label, (x, y)) in enumerate(measured.items()):
        layers.append(line(x, y, label, color="black", line_dash=DASHES[index % len(DASHES)]))
        top = max(top, 1.06 * y.max())
    axes = {"xlabel": "Angle of incidence (°)", "ylabel": "Detection efficiency (nadir = 1)"}
    title = title or _title("Efficiency against angle", curves, prob)
    return figure(layers, title, simulated, xlim=(0, 8), ylim=(0, top), **axes)


def _measured(source: pd.DataFrame | PathLike) -> dict[str, np.ndarray]:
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
    """Each fitted shower's flux against latitude, beside its shape in theory.

    Parameters
    ----------
    posterior
        A fit with showers as sources, such as Model 5.
    streams
        By code, the showers that are not built in. See `theory.get_shower`.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    codes = require_posterior(posterior).attrs["showers"]
    if not codes:
        raise InputError("This posterior has no showers as sources. Fit Model 5.")
    plots = []
    for code in codes:
        stream = get_shower((streams or {}).get(code, code))
        fixed = ", fixed by theory" if posterior.attrs["shower_shapes"] == "theory" else ""
        shape = {"theory": shower_flux(stream)}
        plots.append(
            flux(posterior, source=code, theory=shape, prob=prob, title=stream.name + fixed)
        )
    return style.panels(plots)


def side_by_side(
    posteriors: Posteriors | xr.Dataset,
    dim: str | None = None,
    *,
    folded: bool = False,
    theory: Curves = LATITUDE_SPEEDS,
    prob: float = 0.9,
    columns: int = 2,
    width: int = 440,
) -> Plot:
    """A panel of flux for each posterior, all to one scale.

    Parameters
    ----------
    posteriors
        A list, a dict by label, or a result of `compare`.
    dim
        What differs in a list: "threshold", "satellite", "catalogue" or "model". By default it is
        found out.
    folded
        Whether to take the mean of north and south.
    theory
        Speeds in km/s, each for a curve of the shipped radiants that are faster than it; or any
        curves of `glmcube.theory` in a dict by label. () draws none.
    prob
        The probability that an interval holds.
    columns, width
        How many panels stand in a row, and the width of each in pixels.

    Returns
    -------
    A HoloViews figure.
    """
    dim, fits = _parts(posteriors, dim)
    named = dim == "model" and (isinstance(posteriors, dict) or isinstance(min(fits), str))
    prefix = "" if named else f"{dim.capitalize()} "
    plots = [
        flux(each, folded=folded, theory=theory, prob=prob, title=f"{prefix}{label}")
        for label, each in fits.items()
    ]
    top = max(plot.opts.get("plot", backend="bokeh").kwargs["ylim"][1] for plot in plots)
    frame = {"ylim": (0, top), "frame_width": width, "frame_height": round(0.66 * width)}
    return style.panels([style.styled(plot, **frame) for plot in plots], columns)
