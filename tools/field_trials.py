"""Coverage on simulated catalogues with and without a random field: python tools/field_trials.py.

Each catalogue has the paper's size, and is fitted on 600 polygons a satellite with pairs counted
once. The numbers of catalogues were fixed before any result was seen.
"""

import warnings
from multiprocessing import Pool

import dask
import numpy as np
import pandas as pd

import glmcube
from glmcube import check
from glmcube.posterior.verdict import failure
from glmcube.simulation.catalogues import END, START
from glmcube.simulation.recovery import recovery

WITH_A_FIELD, WITHOUT, STEADY = 200, 40, 20
OPTIONS = {"pairs": "once", "chains": 2, "tune": 150, "draws": 350, "min_confidence": 0.7}


def fits(truth, seed, variants):
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    simulation = glmcube.simulate({"showers": {}, "false_positives": 0} | truth, seed=seed)
    cube = glmcube.build_cube(
        simulation.machine,
        start=START,
        end=END,
        polygons=600,
        seeds=[seed],
        covariates=simulation.rasters,
    ).compute()
    posteriors = {k: glmcube.fit(cube, **OPTIONS, **options) for k, options in variants.items()}
    tables = {}
    for name, posterior in posteriors.items():
        draws, table = posterior["posterior"], recovery(posterior, simulation.truth)
        table["warned"] = bool(failure(posterior))
        table["covered"] = table["below"].between(0.05, 0.95)
        table["width"] = np.log(table["upper"] / table["lower"])
        if "field_sd" in draws:
            chance = check.field_map(posterior)["p_above_0"].to_series().dropna()
            table["outlined"] = np.mean(abs(chance - 0.5) > 0.45)
            table["field_sd"] = float(draws["field_sd"].median())
        if "seasonal_strength" in draws:
            chance = glmcube.probability(draws["seasonal_strength"].sel(source="fast"), 1)
            table["unsteady"] = float(np.mean(abs(chance - 0.5) > 0.45))
        tables[name] = table
    return pd.concat(tables, names=["fit"]).drop(
        columns=["true", "median", "lower", "upper", "below"]
    )


def unknown_field(seed):
    rng = np.random.default_rng(seed)
    truth = {"field_sd": rng.uniform(0.1, 0.5), "field_km": 400 * 7.5 ** rng.uniform()}
    return fits(truth, seed, {"with field": {"field": True}, "without": {}})


def no_field(seed):
    return fits({}, seed, {"with field": {"field": True}, "without": {}})


def no_seasons(seed):
    plain = {"sources": "slow,fast"}
    variants = {"with both": plain | {"field": True, "seasonal": "fast"}, "without": plain}
    return fits({"sources": {"slow": 0.55, "fast": 0.45}}, seed, variants)


if __name__ == "__main__":
    dask.config.set(scheduler="synchronous", num_workers=1)
    with Pool() as pool:
        for trial, number in (
            (unknown_field, WITH_A_FIELD),
            (no_field, WITHOUT),
            (no_seasons, STEADY),
        ):
            table = pd.concat(pool.map(trial, range(1, number + 1), chunksize=1))
            print(f"SIMULATED, {trial.__name__}: means over {number} catalogues")
            print(table.groupby(["fit", "kind"]).mean().round(3).to_string(), flush=True)
