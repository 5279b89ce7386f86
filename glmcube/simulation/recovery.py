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
    draws = cluster.load(posterior["posterior"].to_dataset()[["flux", "efficiency", "multiplier"]])
    sources = list(draws["source"].values)
    for source in sources[: 1 if posterior.attrs["shower_shapes"] == "theory" else None]:
        true = truth["flux"].sel(source=source) if len(sources) > 1 else truth["flux_total"]
        name = "flux" if source == sources[0] else f"{source} flux"
        for lat in _LATITUDES.get(source, _LATITUDES["shower"]):
            fitted = draws["flux"].sel(source=source, latitude=lat)
            yield name, f"{name} at {lat:+}°", fitted, true.sel(latitude=lat)
    for aoi in _ANGLES:
        fitted, true = (each["efficiency"].sel(aoi=aoi) for each in (draws, truth))
        yield "efficiency", f"efficiency at {aoi}°", fitted, true
    for name in draws["covariate"].values:
        fitted, true = (each["multiplier"].sel(covariate=name) for each in (draws, truth))
        yield "multiplier", f"{name} multiplier", fitted, true


def recovery(posterior: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    """By quantity: `true`, `median`, the 90% interval, and the share of draws `below` true."""
    rows = {}
    for kind, name, fitted, true in _quantities(posterior, truth):
        median, lower, upper = np.quantile(fitted.values, [0.5, 0.05, 0.95])
        rows[name] = {"kind": kind, "true": float(true), "median": median}
        rows[name] |= {
            "lower": lower,
            "upper": upper,
            "below": np.mean(fitted.values < float(true)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")
