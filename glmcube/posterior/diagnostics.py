"""How well a fit was sampled: R-hat, effective sample sizes and divergences, seed by seed."""

import warnings

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from glmcube.base import cluster
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.variables import DIAGNOSED, declared

# Vehtari et al. 2021, Bayesian Analysis 16, 667.
MOST_R_HAT, LEAST_ESS = 1.01, 400

# Log weights with less spread than this have no tail to smooth.
_STEADY = 0.2

_POINTS = {
    "latitude": [-50, -25, 25, 50],
    "aoi": [2.5, 5, 7.5],
    "solar_longitude": [0, 120, 240],
    "energy": [0.1, 10],
}


def diagnose(posterior: xr.Dataset, statistics: xr.Dataset) -> xr.Dataset:
    """One seed's diagnostics, for every parameter and a few points of each fitted curve."""
    chains = {}
    for name in (name for name in DIAGNOSED if name in posterior):
        array = posterior[name].sel({k: v for k, v in _POINTS.items() if k in posterior[name].dims})
        values, others = array.values, [array[dim].values for dim in array.dims[2:]]
        for index in np.ndindex(values.shape[2:]):
            labels = ", ".join(str(axis[k]) for axis, k in zip(others, index, strict=True))
            chains[f"{name}[{labels}]" if labels else name] = values[(..., *index)]
    draws = np.array(list(chains.values()))
    # A curve that the model does not fit is constant, and has no diagnostics.
    varies = np.ptp(draws, axis=(1, 2)) != 0
    parameter = np.array([name.startswith("coefficient") for name in chains])
    r_hat, bulk, tail = np.full((3, len(draws)), np.nan)
    with np.errstate(all="ignore"):
        if draws.shape[1] > 1:
            r_hat[varies] = array_stats.rhat(draws[varies])
        bulk[varies] = array_stats.ess(draws[varies], method="bulk")
        tail[varies] = array_stats.ess(draws[varies], method="tail", prob=(0.05, 0.95))
    # A coefficient that never moves is a stuck sampler.
    r_hat[parameter & ~varies], bulk[parameter & ~varies] = np.inf, 0.0
    divergences = int(statistics["diverging"].sum())
    measures = {"r_hat": r_hat, "ess_bulk": bulk, "ess_tail": tail}
    variables = {name: declared(name, values) for name, values in measures.items()}
    variables["divergences"] = declared("divergences", divergences)
    return xr.Dataset(variables, {"parameter": list(chains)})


def left_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, ...]:
    """From draw × polygon values, each polygon's elpd, Pareto k and effective parameters.

    Pareto smoothing takes milliseconds a polygon, and changes nothing where the importance weights
    hardly vary. There, k is NaN.
    """
    spread, middle = log_likelihood.std(axis=0), log_likelihood.mean(axis=0)
    # A tail of fewer than five draws cannot be fitted.
    smoothed = (spread >= min(_STEADY, np.quantile(spread, 0.98))) & (len(log_likelihood) >= 25)
    ratios = np.exp(np.where(smoothed, 0.0, log_likelihood - middle))
    elpd = middle - np.log(np.mean(1 / ratios, axis=0))
    table = np.array([elpd, elpd * np.nan, middle + np.log(ratios.mean(axis=0)) - elpd])
    # All draws stand as one chain.
    if smoothed.any():
        table[:, smoothed] = array_stats.loo(log_likelihood[None][..., smoothed], 0, 1)
    return tuple(table)


def convergence(posterior: xr.DataTree) -> dict[str, float]:
    """Whether the sampler converged, in the worst parameter and seed, for these draws.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.

    Returns
    -------
    A dict of the largest `r_hat`, the least `ess_bulk` and `ess_tail`, and the number of
    `divergences`.
    """
    posterior = require_posterior(posterior, or_spectrum=True)
    draws, measures = (posterior[group].to_dataset() for group in ("posterior", "diagnostics"))
    whole = {dim: np.arange(posterior.attrs[f"{dim}s"]) for dim in ("chain", "draw")}
    if not all(np.array_equal(draws[dim], labels) for dim, labels in whole.items()):
        groups = draws[[k for k in DIAGNOSED if k in draws]], posterior["sample_stats"].to_dataset()
        seeds = (
            diagnose(*(cluster.load(g.sel(seed=seed)) for g in groups))
            for seed in draws["seed"].values
        )
        measures = xr.concat(list(seeds), "seed")
    measures = cluster.load(measures)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return {
            "r_hat": float(measures["r_hat"].max()),
            "ess_bulk": float(measures["ess_bulk"].min()),
            "ess_tail": float(measures["ess_tail"].min()),
            "divergences": int(measures["divergences"].sum()),
        }


def convergence_text(posterior: xr.DataTree) -> str:
    """`convergence` in one line."""
    return (
        (
            "R-hat ≤ {r_hat:.3f}, bulk ESS ≥ {ess_bulk:,.0f}, tail ESS ≥ {ess_tail:,.0f}, "
            "{divergences} divergences"
        )
        .format(**convergence(posterior))
        .replace("≤ nan", "needs several chains")
    )
