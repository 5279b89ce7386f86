"""Using a fit: absolute rates, and weights that take the bias out of a user's own histograms."""

from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.cube.comparison import counted_as
from glmcube.cube.counts import counted_detections
from glmcube.cube.identity import cube_key
from glmcube.cube.narrow import narrow
from glmcube.cube.variables import CELL, with_all_dims
from glmcube.geometry import sun
from glmcube.models.model import BIAS, DAYLIGHT, EVERY_SOURCE, Intensity
from glmcube.models.stored import Fitted, fitted_seeds
from glmcube.posterior.record import record_of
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
    posterior, cube = require_posterior(posterior), with_all_dims(cube)
    fit, data = record_of(posterior), posterior["constant_data"].to_dataset()
    # A cube that cannot be cut as the fit was is another cube.
    with suppress(InputError, KeyError):
        cube = narrow(cube, start=fit.start, end=fit.end, exclude=fit.exclude, eras=fit.eras)
        cube = counted_as(cube.sel({dim: data[dim].values for dim in CELL}), fit)
        if "cube_key" in posterior.attrs:
            is_fitted = cube_key(cube) == posterior.attrs["cube_key"]
        else:
            # Format 1 recorded what the cube was built from. A cut shows in the counts alone.
            gap = abs(
                posterior["observed_data"]["count"].where(data["exposure"] > 0) - cube["count"]
            )
            same = cube.attrs["fingerprint"] == posterior.attrs["fingerprint"]
            is_fitted = same and not cluster.load(gap.isel(seed=0)).max() > 0
        if is_fitted:
            return cube
    raise InputError(
        "This posterior was fitted to another cube, or to this one with another `where=` cut. "
        "Give the cube that it fitted."
    )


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
    for fit in fitted_seeds(posterior, draws):
        held = cluster.load(cube["detection_polygon"].sel(seed=fit.data["seed"])).values
        cell = satellite, data.indexes["polygon"].get_indexer(held[frame.index]), period
        fitted = (cell[1] >= 0) & (fit.data["exposure"].values[cell] > 0)
        by_light = 1 / _efficiency(fit)
        for power, total in ((1, first), (2, second)):
            means = np.mean(by_light**power, axis=1)
            total += np.where(fitted, means[by_day.astype(int), fit.rows.of_cells[cell]], 0.0)
        seeds += fitted
    seeds[seeds == 0] = np.nan
    spread = np.sqrt(np.maximum(second / seeds - (first / seeds) ** 2, 0.0))
    return frame.assign(weight=first / seeds, weight_sd=spread)


def _efficiency(fit: Fitted) -> np.ndarray:
    """(Night, day) × draw × row: the bias, relative to the point at which results are read."""
    intensity, of_bias = Intensity(*fit.model()), fit.data["owner"].values == BIAS
    at_reference = (
        fit.draws["coefficient"].values[:, of_bias] @ fit.data["reference"].values[of_bias]
    )
    terms = (intensity.terms.get(owner, 0 * fit.rows.weight) for owner in (BIAS, EVERY_SOURCE))
    night = np.exp(sum(terms) - at_reference[:, None])
    if intensity.model.overlap is not None:
        night = night * intensity.parts.sum(axis=0)
    if "source_count" not in fit.draws:
        return np.array([night, night])
    return np.array([night, night * fit.draws["multiplier"].sel(covariate=[DAYLIGHT]).values])
