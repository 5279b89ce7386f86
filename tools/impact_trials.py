"""Coverage of predictions and spectra on simulated catalogues: python tools/impact_trials.py.

The numbers of catalogues were fixed before any result was seen.
"""

import time
import warnings

import numpy as np
import pandas as pd

import glmcube

PREDICTED, SPECTRA = 60, 100
REGIONS = {"the whole view": None, "Texas": (-106.6, 25.8, -93.5, 36.5)}


def prediction(seed):
    """Fit 2020, and see whether each satellite's count of 2021 is in its interval."""
    truth = {"showers": {}, "false_positives": 0}
    simulation = glmcube.simulate(truth, start="2020-01-01", end="2022-01-01", seed=seed)
    options = {"polygons": 200, "seeds": [seed], "covariates": simulation.rasters}
    cube = glmcube.build_cube(simulation.machine, **options).compute()
    posterior = glmcube.fit(cube, end="2021-01-01", pairs="once", chains=1, tune=200)
    later, rng, held = (
        glmcube.narrow(cube, start="2021-01-01").compute(),
        np.random.default_rng(seed),
        {},
    )
    for name, region in REGIONS.items():
        result = glmcube.predict(posterior, later, region)
        # Ties are broken at random, so that a right model covers 90% of even the smallest counts.
        rank = glmcube.probability(
            result["observed"] + rng.random(), result["count"] + rng.random(result["count"].shape)
        )
        held[name] = float((abs(rank - 0.5) < 0.45).mean())
        draws, expected = ["chain", "draw", "seed"], result["expected"]
        poisson = np.sqrt(expected.var(draws) + expected.mean(draws))
        held[f"{name}: width over Poisson's"] = float((result["count"].std(draws) / poisson).mean())
    return held


def spectrum(seed):
    """About 5,000 rows, like the pipeline's table, with a slope from 0.7 to 1.1."""
    slope = np.random.default_rng(seed).uniform(0.7, 1.1)
    above = 500 * 0.01**slope
    events = glmcube.simulate({"impacts": 1.6 * above, "impacts_slope": slope}, seed=seed).machine
    draws = glmcube.energy_spectrum(events, chains=1, draws=400, tune=300)["posterior"]
    pairs = {
        f"impacts above {kt} kt": (draws["impacts"].sel(energy=kt), 1.6 * above * kt**-slope)
        for kt in (0.01, 1)
    }
    pairs["slope"] = draws["slope"], slope
    held = {
        name: abs(float(glmcube.probability(*pair)) - 0.5) < 0.45 for name, pair in pairs.items()
    }
    return held | {"rows": len(events), "median totEnergy": events["totEnergy"].median()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    for trial, number in ((prediction, PREDICTED), (spectrum, SPECTRA)):
        start = time.process_time()
        table = pd.DataFrame(map(trial, range(1, number + 1)))
        print(
            f"SIMULATED, {trial.__name__}: means of {number}, in {time.process_time() - start:.0f} "
            "s"
        )
        print(table.mean().to_string(), flush=True)
