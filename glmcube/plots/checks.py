"""Whether a fit describes its counts, and whether the sampler can be trusted."""

import numpy as np
import xarray as xr
from scipy import stats

from glmcube import check
from glmcube.base import cluster
from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError, choices
from glmcube.base.origin import is_simulated
from glmcube.check.correction import fitted_cube
from glmcube.plots import style
from glmcube.plots.polygons import coloured
from glmcube.plots.style import Plot, colour, figure, line
from glmcube.posterior.diagnostics import LEAST_ESS, MOST_R_HAT
from glmcube.posterior.schema import one_seed, require_posterior

# Layers, a title, and the options of the frame.
Panel = tuple[list[Plot], str, dict]
_KINDS = ("quantile", "pearson")
_TRACE_POINTS, _RANK_BINS = 300, 20
# Past this many, each parameter is drawn for its worst seed alone.
_MOST_POINTS = 2000


def residual_map(
    cube: xr.Dataset,
    posterior: xr.DataTree,
    *,
    kind: str = "quantile",
    seed: int | None = None,
    view: str = "equal_area",
    rasterize: bool = False,
) -> Plot:
    """A map of each satellite's residuals: red has more detections than expected, and blue fewer.

    Parameters
    ----------
    cube
        The cube that was fitted.
    posterior
        A result of `fit` or `open_posterior`.
    kind
        "quantile", which is patternless and standard normal under a right model, or "pearson".
    seed
        The seed of the polygons; by default the first.
    view
        The projection, "equal_area" or "satellite".
    rasterize
        Whether to draw an image, which is quicker and smaller with many polygons.

    Returns
    -------
    A HoloViews figure.
    """
    if kind not in _KINDS:
        raise InputError(f"There is no residual {kind!r}. {choices(kind, _KINDS)}")
    posterior = one_seed(posterior, seed)
    cube = fitted_cube(cube, posterior)
    seed = posterior["posterior"]["seed"].item()
    residuals, plots = check.residuals(posterior)[kind].isel(seed=0, drop=True), []
    for satellite in residuals["satellite"].values:
        look = {"coast": "black", "cmap": "RdBu_r", "clim": (-3, 3)}
        layers, frame = coloured(cube, residuals, satellite, seed, view, rasterize, **look)  # type: ignore[arg-type]
        title = f"Residuals of {satellite}, seed {seed}"
        plots.append(figure(layers, title, is_simulated(posterior.attrs), **frame))
    return style.panels(plots)


def residuals_against(
    posterior: xr.DataTree, covariate: str | xr.DataArray, *, seed: int | None = None
) -> Plot:
    """Observed over expected counts along any polygon variable.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    covariate
        A variable of the cube by name, or any array over its polygons.
    seed
        The seed of the polygons; by default the first.

    Returns
    -------
    A HoloViews figure.
    """
    found = check.residuals_against(one_seed(posterior, seed), covariate).isel(seed=0)
    found = found.isel(bin=np.isfinite(found["ratio"].values))
    x, name = found["value"], covariate if isinstance(covariate, str) else covariate.name
    layers = [
        style.band(x, found["lower"], found["upper"], "90% range of the model", color=style.GREY),
        line(x[[0, -1]], [1, 1], line_width=1),
        style.dots(x, found["ratio"], "observed", size=7),
    ]
    title = f"Residuals against {name or 'a covariate'}, p = {float(found['p_value']):.2f}"
    axes = {"xlabel": style.axis_label(x.attrs), "ylabel": "Observed / expected detections"}
    return figure(layers, title, is_simulated(posterior.attrs), padding=0.05, **axes)


def diagnostics(posterior: xr.DataTree, *, seed: int | None = None) -> Plot:
    """The sampler's R-hat and sample sizes, and one seed's trace, ranks and energy.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    seed
        The seed whose slowest coefficient is traced; by default the worst.

    Returns
    -------
    A HoloViews figure.
    """
    posterior = require_posterior(posterior)
    found = cluster.load(posterior["diagnostics"].to_dataset())
    terms = posterior["posterior"].coords["term"].values
    ess = found["ess_bulk"].sel(parameter=[f"coefficient[{term}]" for term in terms]).fillna(0)
    if seed is None:
        seed = int(ess["seed"][ess.min("parameter").argmin("seed")])
    term = terms[int(ess.sel(seed=chosen_label(found, "seed", seed)).argmin("parameter"))]
    own = one_seed(posterior, seed)
    draws = cluster.load(own["posterior"].to_dataset()["coefficient"].sel(term=term).isel(seed=0))
    statistics = cluster.load(own["sample_stats"].to_dataset().isel(seed=0))
    chains = draws.transpose("chain", "draw").values
    made = [
        _convergence(found),
        _trace(chains, statistics["diverging"].transpose("chain", "draw").values, term, seed),
        _ranks(chains, term),
        _energy(statistics["energy"].transpose("chain", "draw").values),
    ]
    simulated = is_simulated(posterior.attrs)
    return style.panels(
        figure(layers, title, simulated, frame_height=220, **axes) for layers, title, axes in made
    )


def _convergence(found: xr.Dataset) -> Panel:
    if found["r_hat"].size > _MOST_POINTS:
        worst = found[["ess_bulk", "ess_tail"]].min("seed")
        found = worst.assign(r_hat=found["r_hat"].max("seed"))
    r_hat = found["r_hat"].values.ravel()
    layers = [
        style.dots(found[f"ess_{kind}"].values.ravel(), r_hat, kind, index, alpha=0.7)
        for index, kind in enumerate(("bulk", "tail"))
    ]
    right = 1.05 * float(found[["ess_bulk", "ess_tail"]].to_dataarray().max(skipna=True))
    right = max(right, 2 * LEAST_ESS)
    corner = ([LEAST_ESS, LEAST_ESS, right], [0.998, MOST_R_HAT, MOST_R_HAT])
    layers.append(line(*corner, "limits", line_dash="dashed"))
    top = max(MOST_R_HAT, r_hat[np.isfinite(r_hat)].max(initial=1)) + 0.003
    axes = {"xlabel": "Effective sample size (draws)", "ylabel": "R-hat"}
    return layers, "Every parameter", axes | {"xlim": (0, right), "ylim": (0.998, top)}


def _trace(chains: np.ndarray, diverging: np.ndarray, term: str, seed: int) -> Panel:
    shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _TRACE_POINTS))
    layers = [
        line(shown, chain[shown], f"chain {k}", color=colour(k), line_width=0.7, alpha=0.8)
        for k, chain in enumerate(chains)
    ]
    if diverging.any():
        marks = np.nonzero(diverging)[1], chains[diverging]
        layers.append(style.dots(*marks, "divergence", color="black", size=7))
    return (
        layers,
        f"Slowest coefficient, seed {seed}",
        {"xlabel": "Draw", "ylabel": style.plain(term)},
    )


def _ranks(chains: np.ndarray, term: str) -> Panel:
    """Chains that agree each hold an even share of every range of ranks (Vehtari et al. 2021)."""
    ranks = (stats.rankdata(chains).reshape(chains.shape) - 0.5) / chains.size
    edges, layers = np.linspace(0, 1, _RANK_BINS + 1), []
    for k, chain in enumerate(ranks):
        density = np.histogram(chain, edges, density=True)[0]
        layers.append(line(edges.repeat(2)[1:-1], density.repeat(2), f"chain {k}", color=colour(k)))
    axes = {"xlabel": "Rank among all chains (share)", "ylabel": "Density (even = 1)"}
    return layers, f"Ranks of {term}", axes | {"ylim": (0, None), "padding": (0, 0.1)}


def _energy(energy: np.ndarray) -> Panel:
    """Steps much narrower than the whole spread mean slow exploration (Betancourt 2016)."""
    steps, spread = np.diff(energy), energy - energy.mean(axis=1, keepdims=True)
    edges = np.linspace(-1, 1, 41) * max(np.abs(spread).max(), np.abs(steps).max(), 1)
    layers = []
    for k, (label, values) in enumerate({"marginal": spread, "transitions": steps}.items()):
        density = np.histogram(values, edges, density=True)[0]
        look = {"color": colour(k), "line_dash": style.DASHES[k - 1]}
        layers.append(line((edges[:-1] + edges[1:]) / 2, density, label, **look))
    fraction = np.min(np.mean(steps**2, axis=1) / energy.var(axis=1))
    axes = {"xlabel": "Energy, centred", "ylabel": "Density"}
    return layers, f"Energy, BFMI ≥ {fraction:.2f}", axes
