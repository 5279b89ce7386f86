"""Using a fit: absolute rates, and weights that take the bias out of a user's own histograms."""

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.check.stored import seed_fits
from glmcube.cube.counts import counted_detections
from glmcube.cube.identity import fitted_slice
from glmcube.geometry import sun
from glmcube.posterior.schema import require_posterior


def absolute_rates(posterior: xr.DataTree) -> xr.DataArray:
    """Detections per km² per hour, while each source is on.

    This is what one satellite would list at nadir with every covariate at zero. It is no impact
    rate: the share of bolides that GLM misses even there is unknown, and depends on their speed.

    Parameters
    ----------
    posterior
        A result of `fit` or `open_posterior`.

    Returns
    -------
    Draws over source and latitude, as a DataArray.
    """
    draws = require_posterior(posterior)["posterior"]
    rates = (draws["rate"] * draws["flux"]).rename("absolute_rate")
    rates.attrs = {
        "long_name": "detections at nadir, other covariates at zero",
        "units": "km-2 h-1",
    }
    return rates


def fitted_cube(cube: xr.Dataset, posterior: xr.DataTree) -> xr.Dataset:
    """The slice of the cube that the posterior was fitted to. Another cube is refused."""
    posterior = require_posterior(posterior)
    data = posterior["constant_data"].to_dataset()
    labels = {dim: data[dim].values for dim in ("satellite", "polygon", "source_period", "seed")}
    cube = fitted_slice(cube, posterior.attrs, labels)
    if "cube_key" not in posterior.attrs:
        # A posterior of format 1 did not record a `where=` cut, but its counts show one.
        fitted = posterior["observed_data"]["count"].where(data["exposure"] > 0)
        if cluster.load(abs(fitted - cube["count"]).isel(seed=0)).max() > 0:
            raise InputError(
                "This posterior was fitted to other counts than this cube's, such as those of a "
                "`where=` cut. Give the cube that it fitted."
            )
    return cube


def weights(cube: xr.Dataset, posterior: xr.DataTree, *, draws: int = 500) -> pd.DataFrame:
    """Weights that take the fitted bias out of your own histograms.

    A weight is 1/b, where b is the efficiency of the detection's polygon relative to nadir with
    every covariate at zero. With directional sources, b includes the daylight factor if the Sun was
    up. It does not correct for how much area or time was in view: divide a weighted histogram by
    its bins' exposure.

    Parameters
    ----------
    cube
        The cube that was fitted.
    posterior
        A result of `fit` or `open_posterior`.
    draws
        How many of each seed's draws to use, evenly spaced.

    Returns
    -------
    The fitted detections as a DataFrame, with `weight` (a mean over draws and seeds; NaN in a
    cell that was not fitted) and its standard deviation `weight_sd`.
    """
    cube = fitted_cube(cube, posterior)
    data = require_posterior(posterior)["constant_data"].to_dataset()
    frame = counted_detections(cube)
    satellite, period = (
        data.indexes[dim].get_indexer(frame[dim]) for dim in ("satellite", "source_period")
    )
    by_day = sun.is_day(sun.solar_altitude(frame["time"].to_numpy(), frame["lat"], frame["lon"]))
    first, second, seeds = np.zeros((3, len(frame)))
    for fit in seed_fits(posterior, draws):
        held = cluster.load(cube["detection_polygon"].sel(seed=fit.data["seed"])).values
        polygon = data.indexes["polygon"].get_indexer(held[frame.index])
        fitted = (polygon >= 0) & (fit.data["exposure"].values[satellite, polygon, period] > 0)
        inverse = 1 / fit.efficiency()
        cell = satellite, polygon, period if inverse.shape[-1] > 1 else 0
        by_light = inverse, inverse / fit.daylight[:, None, None, None]
        for power, total in ((1, first), (2, second)):
            night, day = (np.mean(each**power, axis=0)[cell] for each in by_light)
            total += np.where(fitted, np.where(by_day, day, night), 0.0)
        seeds += fitted
    seeds[seeds == 0] = np.nan
    spread = np.sqrt(np.maximum(second / seeds - (first / seeds) ** 2, 0.0))
    return frame.assign(weight=first / seeds, weight_sd=spread)
