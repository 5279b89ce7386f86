"""The fitted chance that GLM lists an event, beside the shares that it did."""

import textwrap

import numpy as np
import xarray as xr
from scipy import stats

from glmcube.base.errors import InputError
from glmcube.plots.style import GREY, Plot, band, colour, dots, figure, line, panels, plain, strokes

_LABELS = {"aoi": "Angle of incidence (°)", "daylight": "Daylight (0 or 1)"}


def detection_chance(fit: xr.Dataset, *, bins: int = 6) -> Plot:
    """The chance of detection against each numeric variable of a fit.

    A curve gives every event that value and keeps its others. The observed shares do not, so the
    two part where the variables are correlated.

    Parameters
    ----------
    fit
        A result of `glmcube.completeness(...).fit`.
    bins
        Into how many groups of equal size to sort the events, at most.

    Returns
    -------
    A HoloViews layout.
    """
    if not isinstance(fit, xr.Dataset) or "curve" not in fit or not fit.sizes["variable"]:
        raise InputError("Give a fit of glmcube.completeness whose formula has a numeric variable.")
    number = int(np.clip(fit.sizes["event"] // 8, 1, max(bins, 1)))
    plots = [_panel(fit.sel(variable=name), number) for name in fit["variable"].values]
    return panels(plots, min(3, len(plots)) if len(plots) != 4 else 2)


def _panel(fit: xr.Dataset, bins: int) -> Plot:
    name, seen = str(fit["variable"].values), fit["observed"].values
    curve = fit.dropna("point", subset=["value"])
    x, few = curve["value"].values, curve.sizes["point"] < fit.sizes["point"]
    edges = x[1:] if few else np.quantile(seen, np.arange(1, bins) / bins)
    groups = fit[["observed", "detected"]].to_dataframe().groupby(np.digitize(seen, edges))
    at, k, n = groups["observed"].median(), groups["detected"].sum(), groups.size()
    # Jeffreys' interval, which stays inside 0 to 1.
    lower, upper = stats.beta.ppf([[0.05], [0.95]], k + 0.5, n - k + 0.5)
    layers = [
        band(x, curve["curve_lower"], curve["curve_upper"], color=colour(0)),
        line(x, curve["curve"], "fitted, 90%", color=colour(0), line_width=2),
        strokes(at, np.minimum(lower, k / n), at, np.maximum(upper, k / n)),
        dots(at, k / n, "observed share", color=GREY, size=6),
    ]
    top = min(1.0, 1.15 * max(upper.max(), float(curve["curve_upper"].max())))
    return figure(
        layers,
        textwrap.fill(f"Events of {fit.attrs['reference']}", 38),
        bool(fit.attrs["simulated"]),
        xlabel=plain(_LABELS.get(name, name)),
        ylabel="Chance that GLM lists it",
        ylim=(-0.02 * top, 1.02 * top),
        logx=bool(not few and x[0] > 0 and x[2] - x[1] > 1.01 * (x[1] - x[0])),
        padding=0.04,
        **({"xticks": x.tolist()} if few else {}),
        frame_width=300,
        frame_height=240,
    )
