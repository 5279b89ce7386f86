"""Pooling draws. Seeds are separate fits of the same detections, so they pool as a mixture."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError

SAMPLE = ("chain", "draw", "seed")
# How much of a stored posterior's draws is in memory at a time.
_BATCH_BYTES = 32 * 2**20


def _pooled_dims(draws: xr.DataArray, keep: str | Iterable[str]) -> list[str]:
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise InputError("Give draws of one variable, such as posterior['posterior']['flux'].")
    kept = [keep] if isinstance(keep, str) else list(keep)
    return [dim for dim in SAMPLE if dim in draws.dims and dim not in kept]


@overload
def summarize(
    draws: xr.DataArray, prob: float = ..., *, keep: str | Iterable[str] = ...
) -> xr.Dataset: ...
@overload
def summarize(
    draws: xr.DataTree | xr.Dataset, prob: float = ..., *, keep: str | Iterable[str] = ...
) -> pd.DataFrame: ...
def summarize(
    draws: xr.DataArray | xr.DataTree | xr.Dataset,
    prob: float = 0.9,
    *,
    keep: str | Iterable[str] = (),
) -> xr.Dataset | pd.DataFrame:
    """Medians and credible intervals of draws, pooled over chains and seeds.

    Parameters
    ----------
    draws
        A whole posterior, a result of `compare`, or the draws of one variable, such as
        `posterior["posterior"]["flux"]`.
    prob
        The probability that an interval holds.
    keep
        Those of "chain", "draw" and "seed" that are not to be pooled.

    Returns
    -------
    The `median`, the `mean`, and the equal-tailed interval `lower` to `upper`. For one variable
    they are a Dataset. For a posterior or a comparison they are a DataFrame of the main results,
    with the probability `p_above_1` for each ratio, and with rates per million km² and year.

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
    if isinstance(draws, xr.DataTree | xr.Dataset):
        from glmcube.posterior.table import main_results

        return main_results(draws, prob, [keep] if isinstance(keep, str) else list(keep))
    dims = _pooled_dims(draws, keep)
    if not draws.chunks or draws.nbytes <= _BATCH_BYTES or draws.sizes.get("seed", 1) == 1:
        return _statistics(cluster.load(draws), dims, prob)
    if "seed" not in dims:
        parts = [_statistics(batch, dims, prob) for batch in _seed_batches(draws)]
        return xr.concat(parts, "seed", coords="minimal", compat="override")
    return _through_a_file(draws, dims, prob)


def _statistics(draws: xr.DataArray, dims: list[str], prob: float) -> xr.Dataset:
    levels = {"median": 0.5, "lower": (1 - prob) / 2, "upper": (1 + prob) / 2}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantiles = draws.quantile(list(levels.values()), dims, skipna=False, keep_attrs=True)
        found = {name: quantiles.sel(quantile=q, drop=True) for name, q in levels.items()}
        found["mean"] = draws.mean(dims, skipna=False, keep_attrs=True)
    return xr.Dataset(found, attrs={"prob": prob})


def _seed_batches(draws: xr.DataArray) -> Iterator[xr.DataArray]:
    seeds = draws.sizes["seed"]
    step = max(1, _BATCH_BYTES * seeds // draws.nbytes)
    for first in range(0, seeds, step):
        yield cluster.load(draws.isel(seed=slice(first, first + step)))


def _through_a_file(draws: xr.DataArray, dims: list[str], prob: float) -> xr.Dataset:
    """Exact quantiles need all draws of a point, and a store has all points of a seed together.

    So the draws are read once, and laid out point by point in a temporary file.
    """
    point = draws.isel(dict.fromkeys(dims, 0), drop=True)
    length, written, parts = draws.size // point.size, 0, []
    with tempfile.TemporaryFile() as file:
        for batch in _seed_batches(draws):
            rows = batch.transpose(*point.dims, *dims).values.reshape(point.size, -1)
            for number, row in enumerate(rows):
                file.seek(8 * (number * length + written))
                file.write(row.astype(np.float64).data)
            written += rows.shape[1]
        file.seek(0)
        while content := file.read(8 * length * max(1, _BATCH_BYTES // (8 * length))):
            rows = np.frombuffer(content).reshape(-1, length)
            parts.append(_statistics(xr.DataArray(rows, dims=("point", "draw")), ["draw"], prob))
    flat = xr.concat(parts, "point")
    found = {name: point.copy(data=flat[name].values.reshape(point.shape)) for name in flat}
    return xr.Dataset(found, attrs=flat.attrs)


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
    difference = first - second
    dims = _pooled_dims(difference, keep)
    larger = (difference > 0).where(difference.notnull()).mean(dims, skipna=False)
    return cluster.load(larger).drop_attrs().rename("probability")


def seed_share(draws: xr.DataArray) -> xr.DataArray:
    """The share of the pooled variance that lies between seeds; NaN with one seed."""
    between = draws.mean(SAMPLE[:2], skipna=False).var("seed", skipna=False)
    total = draws.var(SAMPLE, skipna=False)
    share = between / total.where((total > 0) & (draws.sizes["seed"] > 1))
    share.attrs = {"long_name": "share of the variance that comes from the seed", "units": "1"}
    return share
