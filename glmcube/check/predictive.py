"""Posterior predictive checks, after spatstat's residuals (Baddeley et al. 2005)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import stats

from glmcube.base import cluster
from glmcube.base.errors import InputError, choices
from glmcube.cube.variables import CELL
from glmcube.models.scatter import Totals
from glmcube.models.stored import Fitted, fitted_seeds
from glmcube.posterior.schema import require_posterior


def _rng(fit: Fitted, random_seed: int) -> np.random.Generator:
    return np.random.default_rng([random_seed, int(fit.data["seed"])])


def _totals(
    posterior: xr.DataTree, draws: int, random_seed: int
) -> Iterator[tuple[Fitted, Totals]]:
    for fit in fitted_seeds(posterior, draws):
        yield fit, Totals.of(fit.rows, *fit.model(), _rng(fit, random_seed))


def _on_polygons(fit: Fitted, values: np.ndarray) -> xr.DataArray:
    """Values of the fitted polygons, labelled, with NaN for the others."""
    laid_out = np.full(fit.rows.used.shape[:2], np.nan)
    laid_out.flat[np.unique(fit.rows.polygon)] = values
    return xr.DataArray(laid_out, {dim: fit.data[dim] for dim in (*CELL[:2], "seed")}, CELL[:2])


def _by_seed(results: list[xr.Dataset], meanings: dict[str, str]) -> xr.Dataset:
    joined = xr.concat([result.expand_dims("seed") for result in results], "seed")
    for name, meaning in meanings.items():
        joined[name].attrs = {"long_name": meaning, "units": "1"}
    return joined


def predictive_counts(
    posterior: xr.DataTree, *, draws: int = 200, random_seed: int = 0
) -> xr.DataArray:
    """Counts that the fitted model could have given.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    draws
        How many of each seed's draws to use, evenly spaced.
    random_seed
        The seed of the random predictions.

    Returns
    -------
    A DataArray over draw and the cube's four dimensions.
    """
    results = []
    for fit in fitted_seeds(posterior, draws):
        drawn = np.concatenate(list(fit.random_counts(_rng(fit, random_seed))), dtype=np.int32)
        counts, like = fit.rows.in_cells(np.moveaxis(drawn, 0, -1)), fit.data["count"]
        variables = {"count": ((*CELL[:3], "draw"), counts.reshape(*like.shape, -1))}
        results.append(xr.Dataset(variables, like.coords))
    return _by_seed(results, {"count": "posterior predictive count"})["count"].transpose(
        "draw", *CELL
    )


def residuals(posterior: xr.DataTree, *, draws: int = 500, random_seed: int = 0) -> xr.Dataset:
    """How far each polygon's count is from what the model expects.

    The quantile residual (Dunn and Smyth 1996) is standard normal under a right model even when
    counts are 0 or 1. It is a rank among `draws` predictions, so it cannot pass about ±3.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    draws
        How many of each seed's draws to use, evenly spaced.
    random_seed
        The seed of the random predictions.

    Returns
    -------
    A Dataset over satellite, polygon and seed of `observed`, `expected`, and the `pearson` and
    `quantile` residuals.
    """
    results = []
    for fit, (observed, mean, variance, replicated) in _totals(posterior, draws, random_seed):
        below, equal = (replicated < observed).sum(axis=0), (replicated == observed).sum(axis=0)
        tie = _rng(fit, random_seed + 1).uniform(size=observed.shape)
        found = {
            "observed": observed,
            "expected": mean.mean(axis=0),
            "pearson": (observed - mean.mean(axis=0)) / np.sqrt(variance.mean(axis=0)),
            "quantile": stats.norm.ppf((below + tie * (equal + 1)) / (len(replicated) + 1)),
        }
        results.append(xr.Dataset({name: _on_polygons(fit, each) for name, each in found.items()}))
    meanings = {
        "observed": "detections",
        "expected": "posterior mean count",
        "pearson": "Pearson residual",
        "quantile": "randomised quantile residual",
    }
    return _by_seed(results, meanings).transpose("satellite", "polygon", "seed")


def overdispersion(posterior: xr.DataTree, *, draws: int = 500, random_seed: int = 0) -> xr.Dataset:
    """How much the counts vary, beside what the model allows.

    This is the statistic behind the first row of `verdict`, which decides whether an excess
    matters.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    draws
        How many of each seed's draws to use, evenly spaced.
    random_seed
        The seed of the random predictions.

    Returns
    -------
    A Dataset over seed of `dispersion` (Pearson's χ² per polygon), the 90% range `lower` to `upper`
    that the model itself gives, and a `p_value` that is small if there is too much.
    """
    results = []
    for fit, totals in _totals(posterior, draws, random_seed):
        real, made = np.mean(totals.pearson**2, axis=2)
        lower, upper = np.quantile(made, [0.05, 0.95])
        found = {"dispersion": real.mean(), "lower": lower, "upper": upper}
        found["p_value"] = np.mean(made >= real)
        results.append(xr.Dataset(found, {"seed": fit.data["seed"]}))
    meanings = {
        "dispersion": "Pearson χ² per polygon",
        "lower": "5% point under the model",
        "upper": "95% point under the model",
        "p_value": "share of predictions that are as dispersed",
    }
    return _by_seed(results, meanings)


def residuals_against(
    posterior: xr.DataTree,
    covariate: str | xr.DataArray,
    *,
    bins: int = 12,
    draws: int = 500,
    random_seed: int = 0,
) -> xr.Dataset:
    """Observed against expected counts along any polygon variable, whether fitted or not.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    covariate
        A variable of the cube by name, or any array over its polygons.
    bins
        How many groups of about equally many polygons to form.
    draws
        How many of each seed's draws to use, evenly spaced.
    random_seed
        The seed of the random predictions.

    Returns
    -------
    A Dataset over seed and `bin`. Under a right model, `ratio` lies between `lower` and `upper`
    nine times in ten. `cumulative` is the running sum of observed less expected (a lurking variable
    plot), and `p_value` says how often the model's own predictions stray as far in any bin.
    """
    values = _polygon_values(require_posterior(posterior), covariate)
    distinct = np.unique(values.values[np.isfinite(values.values)])
    if len(distinct) < 2 or bins < 2:
        raise InputError(f"{values.name} must vary over the polygons, and bins be 2 or more.")
    inner = np.nanquantile(values.values, np.arange(1, bins) / bins, method="lower")
    # Bins are closed above, so that a value that many polygons share (no land) gets its own.
    edges = np.unique([*inner, distinct[-1]])
    results = []
    for fit, (observed, mean, _, replicated) in _totals(posterior, draws, random_seed):
        own = values.sel(seed=fit.data["seed"]).transpose(*CELL[:2]).values
        own = own.flat[np.unique(fit.rows.polygon)]
        member = (np.searchsorted(edges, own)[:, None] == np.arange(len(edges))).astype(float)
        real, made, expected = observed @ member, replicated @ member, mean.mean(axis=0) @ member
        with np.errstate(invalid="ignore"):
            lower, upper = np.quantile(made, [0.05, 0.95], axis=0) / expected
            found = {
                "value": np.nan_to_num(own) @ member / member.sum(axis=0),
                "observed": real,
                "expected": expected,
                "ratio": real / expected,
                "lower": lower,
                "upper": upper,
                "cumulative": np.cumsum(real - expected),
            }
            stray = [np.nanmax(abs(x - expected) / made.std(axis=0), axis=-1) for x in (real, made)]
        result = xr.Dataset({k: ("bin", v) for k, v in found.items()}, {"seed": fit.data["seed"]})
        results.append(result.assign(p_value=np.mean(stray[1] >= stray[0])))
    meanings = {
        "observed": "detections",
        "expected": "posterior mean count",
        "ratio": "observed / expected",
        "lower": "5% point of the ratio under the model",
        "upper": "95% point of the ratio under the model",
        "cumulative": "running sum of observed − expected",
        "p_value": "share of predictions that stray as far",
    }
    binned = _by_seed(results, meanings).assign_coords(bin=edges)
    binned["value"].attrs = {"long_name": str(values.name)} | values.attrs
    binned["bin"].attrs = binned["value"].attrs | {"long_name": f"upper edge of {values.name}"}
    return binned


def _polygon_values(posterior: xr.DataTree, covariate: str | xr.DataArray) -> xr.DataArray:
    data, dims = posterior["constant_data"].to_dataset(), {"satellite", "polygon", "seed"}
    if isinstance(covariate, str):
        known = [
            name for name in data if "polygon" in data[name].dims and set(data[name].dims) <= dims
        ]
        if covariate not in known:
            raise InputError(f"The fit's cube had no {covariate!r}. {choices(covariate, known)}")
        covariate = data[covariate]
    if "polygon" not in covariate.dims or not set(covariate.dims) <= dims:
        raise InputError(
            "The covariate must vary over polygon, and else by satellite and seed only."
        )
    like = xr.DataArray(coords={dim: data[dim] for dim in sorted(dims)}, dims=sorted(dims))
    values = cluster.load(covariate).reindex_like(like).broadcast_like(like).astype(float)
    return values.rename(covariate.name or "covariate")
