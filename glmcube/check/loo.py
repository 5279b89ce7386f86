"""Leave-one-polygon-out cross-validation (Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.models.stored import fitted_seeds
from glmcube.posterior.diagnostics import left_out
from glmcube.posterior.labels import Posteriors, labelled

# Past this Pareto k, importance sampling is not to be trusted.
_MOST_K = 0.7


def loo(posteriors: Posteriors, *, draws: int = 1000) -> pd.DataFrame:
    """Rank models of the same counts by how well they predict a polygon that is left out.

    A fit of directional sources predicts the times and places of the polygon's detections too. It
    can be ranked against Models 1 to 12, which take those as even within a cell.

    Parameters
    ----------
    posteriors
        A dict by label, or a list of different presets.
    draws
        How many of each seed's draws to use, evenly spaced.

    Returns
    -------
    A DataFrame with the best model first. `elpd` (higher is better) and `p_loo` (effective
    parameters) are means over the seeds. `elpd_diff` is the gap to the best, and means little
    unless it is well past `diff_se`.
    """
    by_label = labelled(posteriors, "model")
    _require_same_counts(by_label)
    elpd = {}
    rows: dict[Any, dict[str, Any]] = {}
    for label, posterior in by_label.items():
        elpd[label], pareto_k, p_loo = map(list, zip(*pointwise(posterior, draws), strict=True))
        summed, se = total(elpd[label])
        rows[label] = {
            "elpd": summed,
            "se": se,
            "p_loo": np.mean([each.sum() for each in p_loo]),
            "worst_k": float(np.nanmax(np.concatenate(pareto_k))),
        }
        if rows[label]["worst_k"] > _MOST_K:
            warnings.warn(
                f"{label}: Pareto k reaches {rows[label]['worst_k']:.2f} (above {_MOST_K}), so "
                "some polygons sway the fit too much for its LOO to be trusted.",
                GlmcubeWarning,
                stacklevel=2,
            )
    order = sorted(rows, key=lambda label: -rows[label]["elpd"])
    for rank, label in enumerate(order, 1):
        gap, se = total([a - b for a, b in zip(elpd[order[0]], elpd[label], strict=True)])
        rows[label] = {"rank": rank, **rows[label], "elpd_diff": gap, "diff_se": se}
    table = pd.DataFrame([rows[label] for label in order], pd.Index(order, name="model"))
    table.attrs["simulated"] = max(each.attrs["simulated"] for each in by_label.values())
    return table


def pointwise(posterior: xr.DataTree, draws: int) -> Iterator[tuple[np.ndarray, ...]]:
    """For each seed, every fitted polygon's elpd, Pareto k and effective parameters."""
    if "predictions" not in posterior.children:
        for fit in fitted_seeds(posterior, draws):
            yield left_out(fit.log_likelihood())
        return
    stored = posterior["predictions"].to_dataset()[["elpd", "pareto_k", "p_loo"]]
    for seed in stored["seed"].values:
        own = cluster.load(stored.sel(seed=seed)).transpose("satellite", "polygon")
        yield tuple(each.values[own["elpd"].notnull().values] for each in own.values())


def total(seeds: list[np.ndarray]) -> tuple[float, float]:
    """A pointwise sum and its standard error. Seeds reuse the data, so they do not shrink it."""
    sums, variances = zip(*((each.sum(), len(each) * each.var()) for each in seeds), strict=True)
    return float(np.mean(sums)), float(np.sqrt(np.mean(variances)))


def _require_same_counts(by_label: dict[Any, xr.DataTree]) -> None:
    (first, one), *others = by_label.items()
    for label, other in others:
        for group, name in (("observed_data", "count"), ("constant_data", "exposure")):
            first_values, values = (
                cluster.load(each[group].to_dataset()[name]) for each in (one, other)
            )
            if not first_values.equals(values):
                raise InputError(
                    f"{first} and {label} were fitted to different counts, so LOO cannot rank "
                    "them. It needs the same cube, seeds, satellites and threshold; to set "
                    "other fits side by side, use glmcube.compare."
                )
