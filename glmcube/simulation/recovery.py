"""What a fit to simulated data recovered, beside the truth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster

_LATITUDES = {"background": [-45, -20, 20, 45], "shower": [-20, 20, 45]}
_ANGLES = [3, 5, 7.5]


def _quantities(
    posterior: xr.DataTree, truth: xr.Dataset
) -> Iterator[tuple[str, str, xr.DataArray, xr.DataArray]]:
    draws = posterior["posterior"].to_dataset()
    known = [name for name in truth.data_vars if name in draws and name != "rate"]
    draws = cluster.load(draws[known])
    sources = list(draws["source"].values) if "source" in draws.dims else []
    if "share" in draws:
        for source in (each for each in sources if each in truth["source"]):
            fitted, true = (each["share"].sel(source=source) for each in (draws, truth))
            yield "share", f"share of {source}", fitted, true
        yield "exponent", "entry-angle exponent", draws["entry_exponent"], truth["entry_exponent"]
    elif "share" not in posterior["posterior"]:
        yield from _fluxes(draws, truth, sources, posterior.attrs["shower_shapes"] == "theory")
    for aoi in _ANGLES:
        fitted, true = (each["efficiency"].sel(aoi=aoi) for each in (draws, truth))
        yield "efficiency", f"efficiency at {aoi}°", fitted, true
    for name in (name for name in draws["covariate"].values if name in truth["covariate"]):
        fitted, true = (each["multiplier"].sel(covariate=name) for each in (draws, truth))
        yield "daylight" if name == "daylight" else "multiplier", f"{name} multiplier", fitted, true


def _fluxes(
    draws: xr.Dataset, truth: xr.Dataset, sources: list[str], shapes_known: bool
) -> Iterator[tuple[str, str, xr.DataArray, xr.DataArray]]:
    for source in sources[:1] if shapes_known else sources:
        true = truth["flux"].sel(source=source) if len(sources) > 1 else truth["flux_total"]
        name = "flux" if source == sources[0] else f"{source} flux"
        for lat in _LATITUDES.get(source, _LATITUDES["shower"]):
            fitted = draws["flux"].sel(source=source, latitude=lat)
            yield name, f"{name} at {lat:+}°", fitted, true.sel(latitude=lat)


def recovery(posterior: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    """By quantity: `true`, `median`, the 90% interval, and the share of draws `below` true."""
    rows = {}
    for kind, name, fitted, true in _quantities(posterior, truth):
        median, lower, upper = np.quantile(fitted.values, [0.5, 0.05, 0.95])
        rows[name] = kind, float(true), median, lower, upper, np.mean(fitted.values < float(true))
    columns = ["kind", "true", "median", "lower", "upper", "below"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")
