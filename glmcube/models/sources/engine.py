"""Fitting directional sources to one seed, from natural units and back to them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.models.curves import LATITUDE, Curves
from glmcube.models.design import BIAS, RATE, Design
from glmcube.models.rows import Rows
from glmcube.models.sources.data import SourceData, source_data
from glmcube.models.sources.ground import Spell, find_spells
from glmcube.models.sources.listing import ARTEFACTS
from glmcube.models.sources.predictions import predictions
from glmcube.models.sources.results import source_results
from glmcube.models.sources.sampling import sample_parameters

DAYLIGHT = "daylight"
_SPEEDS = np.arange(0.5, 100)


def prepare_sources(
    design: Design, rows: Rows, cells: xr.Dataset, detections: Any, weight: np.ndarray
) -> tuple[SourceData, list[Spell]]:
    """The model's arrays, and the spells of watching behind them."""
    plan = design.plan
    assert plan.listed
    spells = find_spells(cells, rows, plan.watched)
    table = pd.DataFrame({"exposure": rows.exposure.sum(axis=1), "weight": weight})
    if "flash" in cells:
        table["flash"] = rows.values_of(cells["flash"])
    columns = design.part_matrix(BIAS, rows.frame), design.part_matrix(RATE, rows.frame)
    fitted = detections[detections["row"] >= 0]
    return source_data(plan.listed, plan.options.free_shape, spells, fitted, columns, table), spells


def fit_sources(
    design: Design,
    rows: Rows,
    cells: xr.Dataset,
    curves: Curves,
    detections: Any,
    weight: np.ndarray,
    **options: Any,
) -> dict[str, xr.Dataset]:
    """The groups `posterior`, `sample_stats` and `predictions`, and more for `constant_data`."""
    plan = design.plan
    data, spells = prepare_sources(design, rows, cells, detections, weight)
    given, statistics = sample_parameters(data, plan.options.entry_exponent, **options)
    found, rates = source_results(
        data, given, rows.frame["lat"].to_numpy(), rows.exposure.sum(axis=1)
    )

    first, owner = len(plan.sources), design.columns()[1]
    matrix = design.matrix(rows.frame)[:, first:]
    slopes = np.hstack([given.bias, given.shape]) / matrix.std(axis=0)
    equator = np.maximum(rates[..., len(LATITUDE) // 2], 1e-300)
    intercepts = np.log(equator)
    for number, source in enumerate(plan.sources):
        # An artefact's rate is the same at any bias, so also at the one that rates are given for.
        centre = curves.origin[first:] if source == ARTEFACTS else matrix.mean(axis=0)
        intercepts[:, number] -= slopes @ (centre * np.isin(owner[first:], [BIAS, source]))
    found["coefficient"] = ("sample", "term"), np.hstack([intercepts, slopes])

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(*statistics["diverging"].shape, *values.shape[1:])

    draws = {
        k: (("chain", "draw", *v.dims[1:]), by_chain(v.values), v.attrs) for k, v in found.items()
    }
    shapes = by_chain(rates / equator[..., None])
    posterior = curves.add_to(xr.Dataset(draws, found.coords), shapes)
    covariates = np.array([*curves.covariates, DAYLIGHT], dtype=object)
    posterior = posterior.reindex(covariate=covariates)
    for name in (name for name in posterior if str(name).startswith("multiplier")):
        daylight = xr.DataArray(by_chain(np.exp(given.log_daylight)), dims=("chain", "draw"))
        posterior[name] = posterior[name].where(posterior["covariate"] != DAYLIGHT, daylight)
    if data.free:
        attrs = {"long_name": f"flux that the radiants of {data.free} predict", "units": "1"}
        predicted = shapes[:, :, plan.sources.index(data.free)]
        posterior["flux_predicted"] = ("chain", "draw", "latitude"), predicted, attrs

    predicted_group, shape = predictions(data, given, spells, cells, rows, plan.watched)
    constant = xr.Dataset({"shape": shape, "speeds": _speeds(data)})
    return {
        "posterior": posterior,
        "sample_stats": statistics,
        "predictions": predicted_group.reindex(detection=detections.index),
        "constant_data": constant,
    }


def _speeds(data: SourceData) -> xr.DataArray:
    shares = np.zeros((len(data.sources.names), len(_SPEEDS)))
    for number, name in enumerate(data.sources.names):
        if pattern := data.sources.sporadics.get(name):
            np.add.at(shares[number], np.minimum(pattern.speeds.astype(int), 99), pattern.weights)
    speed = ("speed", _SPEEDS, {"long_name": "geocentric speed", "units": "km s-1"})
    attrs = {"long_name": "share of a sporadic source's impacts at this speed"}
    return xr.DataArray(shares, {"speed": speed}, ("source", "speed"), attrs=attrs)
