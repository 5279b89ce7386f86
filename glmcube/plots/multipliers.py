"""The posterior of the covariates' multipliers (Figures 12 and 18)."""

import itertools
from collections.abc import Sequence

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.plots import style
from glmcube.plots.curves import Fits, by_look
from glmcube.plots.globe import joined
from glmcube.plots.style import DASHES, Plot, colour, figure, line, strokes
from glmcube.posterior.draws import pooled

_BINS = 128


def _draws(posterior: xr.DataTree, covariates: Sequence[str]) -> np.ndarray:
    draws = pooled(posterior, "multiplier")
    names = [chosen_label(draws, "covariate", name) for name in covariates]
    return np.array([draws["multiplier"].sel(covariate=name).values.ravel() for name in names])


def _axis(posterior: xr.DataTree, covariate: str) -> str:
    # A comparison has no data, and daylight or a category's level is no variable of them.
    variable = posterior.children.get("constant_data", xr.DataTree()).get(covariate)
    units = "" if variable is None else style.unit_text(variable.attrs.get("units", "1"))
    return style.plain(f"Multiplier per unit of {covariate}" + (f" ({units})" if units else ""))


def _smoothed(draws: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes and values of a binned Gaussian kernel density, with Scott's bandwidth."""
    low, quarter, upper, high = np.quantile(draws, [0.0005, 0.25, 0.75, 0.9995], axis=1)
    if not (upper > quarter).all():
        raise InputError("A multiplier hardly varies, so it has no density. Check the fit.")
    kernel = (upper - quarter) / 1.349 * draws.shape[1] ** (-1 / (len(draws) + 4))
    ends = np.column_stack([low - 4 * kernel, high + 4 * kernel])
    counts, edges = np.histogramdd(draws.T, _BINS, ends.tolist())
    step = np.diff(ends).ravel() / _BINS
    density = ndimage.gaussian_filter(counts, kernel / step, mode="constant")
    return [(e[:-1] + e[1:]) / 2 for e in edges], density / draws.shape[1] / step.prod()


def multiplier(posteriors: Fits, covariate: str = "stereo", *, prob: float = 0.9) -> Plot:
    """The density of one multiplier with its credible interval shaded. 1 is no effect.

    Parameters
    ----------
    posteriors
        A posterior, several in a list or in a dict by label, or a result of `compare`.
    covariate
        The variable whose multiplier is drawn.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    fits, simulated = by_look(posteriors)
    layers, top = [], 0.0
    for look, posterior in fits.items():
        draws = _draws(posterior, [covariate])
        (x,), density = _smoothed(draws)
        lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2])
        inside = np.linspace(lower, upper, _BINS)
        interval = f"{median:.3f} ({lower:.3f} to {upper:.3f})"
        name = f"{look.label}: {interval}" if look.label else interval
        shaded = style.band(inside, 0 * inside, np.interp(inside, x, density), color=look.colour)
        layers += [shaded, line(x, density, name, color=look.colour, line_width=2.2)]
        top = max(top, 1.08 * density.max())
    layers.append(strokes(1, 0, 1, top, "no effect", line_dash="dashed"))
    axes = {"xlabel": _axis(posterior, covariate), "ylabel": "Posterior density"}
    title = f"Multiplier of {covariate}, {prob:.0%} interval"
    return figure(layers, title, simulated, ylim=(0, top), padding=(0.04, 0), **axes)


def _contours(draws: np.ndarray, probs: Sequence[float]) -> list[Plot]:
    (x, y), density = _smoothed(draws)
    # The level that the wanted share of the draws lies above (Hyndman 1996).
    pixels = [(draws[0] - x[0]) / (x[1] - x[0]), (draws[1] - y[0]) / (y[1] - y[0])]
    heights = ndimage.map_coordinates(density, pixels, order=1)
    generator = contourpy.contour_generator(x, y, density.T)
    lines = []
    for index, prob in enumerate(probs):
        rings = joined(generator.lines(np.quantile(heights, 1 - prob)))  # type: ignore[arg-type]
        dash = DASHES[(index - 1) % len(DASHES)]
        lines.append(line(rings[0], rings[1], f"{prob:.0%}", color=colour(0), line_dash=dash))
    return lines


def joint_multipliers(
    posterior: xr.DataTree,
    covariates: Sequence[str] | None = None,
    *,
    probs: Sequence[float] = (0.5, 0.8, 0.95),
) -> Plot:
    """Highest-density contours for each pair of multipliers.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    covariates
        Two or more variables; by default all but stereo.
    probs
        The probability inside each contour.

    Returns
    -------
    A HoloViews figure.
    """
    if covariates is None:
        fitted = pooled(posterior, "multiplier")["covariate"].values
        covariates = [name for name in fitted if name != "stereo"]
    if isinstance(covariates, str) or len(covariates) < 2:
        raise InputError("Joint contours need two covariates. For one, use plots.multiplier.")
    if not all(0 < prob < 1 for prob in probs):
        raise InputError(f"probs is {probs}. Give probabilities, such as (0.5, 0.9).")
    plots = []
    for first, second in itertools.combinations(covariates, 2):
        draws = _draws(posterior, [first, second])
        low, high = np.quantile(draws, [0.001, 0.999], axis=1)
        (left, bottom), (right, top) = low - 0.1 * (high - low), high + 0.1 * (high - low)
        no_effect = strokes([1, left], [bottom, 1], [1, right], [top, 1], color="#999999")
        axes = {"xlabel": _axis(posterior, first), "ylabel": _axis(posterior, second)}
        frame = {"xlim": (left, right), "ylim": (bottom, top), "xticks": 4}
        frame |= {"frame_width": 270, "frame_height": 270}
        layers, title = [no_effect, *_contours(draws, probs)], f"{first} and {second}"
        plots.append(figure(layers, title, is_simulated(posterior.attrs), **axes, **frame))
    return style.panels(plots, 3)
