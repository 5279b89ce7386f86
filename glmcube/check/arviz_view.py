"""One seed of a posterior, in the groups and units that ArviZ's functions expect."""

from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import cluster
from glmcube.models.stored import Fitted, fitted_seeds
from glmcube.posterior.schema import one_seed
from glmcube.posterior.summary import TO_YEARLY

_RATES = ("rate", "rate_by_satellite", "rate_by_era")


def to_arviz(posterior: xr.DataTree, seed: int | None = None) -> Any:
    """One seed of a posterior, as ArviZ takes it.

    An observation, or `cell`, is one satellite's polygon over all source periods. ArviZ would take
    further seeds for further observations.

    `rate` is a few billionths, which ArviZ 0 prints as 0.000. So `yearly_rate` gives it per million
    km² per year.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.
    seed
        The seed of the polygons; by default the first.

    Returns
    -------
    InferenceData under ArviZ 0, and a DataTree under ArviZ 1. Its groups are `posterior`,
    `sample_stats`, `observed_data`, `posterior_predictive` and `log_likelihood`. A fit of
    directional sources lacks the last, as counts leave out the times; `glmcube.loo` ranks it.
    """
    from glmcube.posterior.compat import arviz_data

    posterior = one_seed(posterior, seed)
    groups = {
        name: cluster.load(posterior[name].to_dataset().isel(seed=0, drop=True))
        for name in ("posterior", "sample_stats")
    }
    draws = groups["posterior"]
    for name in (name for name in _RATES if name in draws):
        draws[f"yearly_{name}"] = (draws[name] * TO_YEARLY).assign_attrs(units="1e-6 km-2 yr-1")
    counts = _counts(next(fitted_seeds(posterior, None)), groups["sample_stats"])
    return arviz_data(groups | counts)


def _counts(fit: Fitted, samples: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups that run along the fitted cells."""
    satellite, polygon = np.divmod(np.unique(fit.rows.polygon), fit.data.sizes["polygon"])
    cells = {
        "cell": np.arange(len(polygon)),
        "satellite": ("cell", fit.data["satellite"].values[satellite]),
        "polygon": ("cell", fit.data["polygon"].values[polygon]),
    }

    def sampled(values: np.ndarray) -> xr.Dataset:
        values = values.reshape(samples.sizes["chain"], samples.sizes["draw"], -1)
        return xr.Dataset(
            {"count": (("chain", "draw", "cell"), values)}, {**samples.coords, **cells}
        )

    drawn = fit.random_counts(np.random.default_rng(int(fit.data["seed"])))
    replicated = np.concatenate([fit.rows.by_polygon(each).astype(np.int32) for each in drawn])
    observed = fit.rows.by_polygon(fit.rows.count).astype(int)
    groups = {
        "observed_data": xr.Dataset({"count": ("cell", observed)}, cells),
        "posterior_predictive": sampled(replicated),
    }
    if "source_count" not in fit.draws:
        groups["log_likelihood"] = sampled(fit.log_likelihood())
    return groups
