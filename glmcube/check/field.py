"""A fitted field as a map."""

import numpy as np
import xarray as xr
from scipy import special

from glmcube.base import cluster
from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError, choices
from glmcube.models.field import Basis
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.variables import FIELDS

_STEP = 2.0


def field_map(
    posterior: xr.DataTree, of: str | None = None, *, seed: int | None = None
) -> xr.Dataset:
    """The fitted field in pixels of 2°, as the log of a factor on the rate.

    The field's mean over the view trades against the rate itself, so it is taken off each draw.

    Parameters
    ----------
    posterior
        A fit with `field=True` or a term `field()`.
    of
        "bias" or "artefacts", if both have a field; by default the first.
    seed
        The seed of the polygons; by default the first.

    Returns
    -------
    A Dataset over `lat` and `lon` of the field's `mean`, its standard deviation `sd`, and the
    probability `p_above_0`. They are NaN outside the view.
    """
    posterior = require_posterior(posterior)
    draws = posterior["posterior"].to_dataset()
    names = (f"{name}_coefficient" for name in FIELDS)
    fields = {draws[name].attrs["owner"]: draws[name] for name in names if name in draws}
    if not fields:
        raise InputError("This fit has no field. Make one with fit(cube, field=True).")
    if (of := of or next(iter(fields))) not in fields:
        raise InputError(f"This fit has no field of the {of}. {choices(of, fields)}")
    seed = chosen_label(draws, "seed", seed)
    data = posterior["constant_data"].to_dataset()[["knot_lat", "knot_lon", "field_basis"]]
    basis = Basis.stored(cluster.load(data.sel(seed=seed)))
    coefficients = cluster.load(fields[of].sel(seed=seed)).transpose(..., "field_function").values
    coefficients = coefficients.reshape(-1, coefficients.shape[-1])

    lat, lon = np.arange(_STEP / 2 - 90, 90, _STEP), np.arange(_STEP / 2 - 180, 180, _STEP)
    places = np.meshgrid(lat, lon, indexing="ij")
    inside = basis.covers(places[0].ravel(), places[1].ravel()).reshape(places[0].shape)
    columns = basis.at(places[0][inside], places[1][inside]) - basis.values.mean(axis=0)
    # The field at a place is a sum of hundreds of coefficients, and so is as good as normal.
    mean = columns @ coefficients.mean(axis=0)
    sd = np.sqrt(np.sum(columns @ np.atleast_2d(np.cov(coefficients.T)) * columns, axis=1))
    result = xr.Dataset(
        coords={
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        attrs={"of": of, "simulated": posterior.attrs["simulated"]},
    )
    for name, values, meaning in (
        ("mean", mean, "log of the field's factor"),
        ("sd", sd, "standard deviation of that"),
        ("p_above_0", special.ndtr(mean / sd), "probability that the field is above zero"),
    ):
        pixels = np.full(inside.shape, np.nan)
        pixels[inside] = values
        result[name] = ("lat", "lon"), pixels, {"long_name": meaning, "units": "1"}
    return result
