"""Pooling draws. Seeds are separate fits of the same detections, so they pool as a mixture."""

import warnings
from collections.abc import Iterable
from typing import Any

import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError

SAMPLE = ("chain", "draw", "seed")


def _pooled(draws: xr.DataArray, keep: str | Iterable[str]) -> tuple[xr.DataArray, list[str]]:
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise InputError("Give draws of one variable, such as posterior['posterior']['flux'].")
    kept = [keep] if isinstance(keep, str) else list(keep)
    dims = [dim for dim in SAMPLE if dim in draws.dims and dim not in kept]
    return cluster.load(draws), dims


def summarize(
    draws: xr.DataArray, prob: float = 0.9, *, keep: str | Iterable[str] = ()
) -> xr.Dataset:
    """Medians and credible intervals of draws, pooled over chains and seeds.

    Parameters
    ----------
    draws
        Draws of one variable, such as `posterior["posterior"]["flux"]`.
    prob
        The probability that an interval holds.
    keep
        Those of "chain", "draw" and "seed" that are not to be pooled.

    Returns
    -------
    A Dataset of `median`, `mean`, and the equal-tailed interval `lower` to `upper`.

    Examples
    --------
    >>> import glmcube, numpy as np, xarray as xr
    >>> draws = xr.DataArray([np.arange(101.0)], dims=("chain", "draw"))
    >>> found = glmcube.summarize(draws, 0.5)
    >>> [float(found[name]) for name in ("lower", "median", "upper")]
    [25.0, 50.0, 75.0]
    """
    if not 0 < prob < 1:
        raise InputError(f"prob is {prob}. Give the interval's probability, such as 0.9.")
    draws, dims = _pooled(draws, keep)
    levels = {"median": 0.5, "lower": (1 - prob) / 2, "upper": (1 + prob) / 2}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantiles = draws.quantile(list(levels.values()), dims, skipna=False, keep_attrs=True)
        found = {name: quantiles.sel(quantile=q, drop=True) for name, q in levels.items()}
        found["mean"] = draws.mean(dims, skipna=False, keep_attrs=True)
    return xr.Dataset(found, attrs={"prob": prob})


def probability(
    first: xr.DataArray, second: Any = 0.0, *, keep: str | Iterable[str] = ()
) -> xr.DataArray:
    """The posterior probability that one quantity is larger than another.

    Parameters
    ----------
    first
        Draws of one variable.
    second
        Draws of another, or a number.
    keep
        Those of "chain", "draw" and "seed" that are not to be pooled.

    Returns
    -------
    P(first > second) as a DataArray, which is NaN where either is missing.

    Examples
    --------
    >>> import glmcube, xarray as xr
    >>> float(glmcube.probability(xr.DataArray([[0.9, 1.1, 1.2, 1.3]], dims=("chain", "draw")), 1))
    0.75
    """
    difference, dims = _pooled(first - second, keep)
    larger = (difference > 0).where(difference.notnull()).mean(dims, skipna=False)
    return larger.drop_attrs().rename("probability")


def seed_share(draws: xr.DataArray) -> xr.DataArray:
    """The share of the pooled variance that lies between seeds; NaN with one seed."""
    between = draws.mean(SAMPLE[:2], skipna=False).var("seed", skipna=False)
    total = draws.var(SAMPLE, skipna=False)
    share = between / total.where((total > 0) & (draws.sizes["seed"] > 1))
    share.attrs = {"long_name": "share of the variance that comes from the seed", "units": "1"}
    return share
