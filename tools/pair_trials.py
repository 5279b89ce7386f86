"""Coverage of the slow share on simulated catalogues with storms: python tools/pair_trials.py.

The number of catalogues was fixed before any result was seen.
"""

import warnings

import numpy as np
import pandas as pd

import glmcube

CATALOGUES = 100
TRUTH = {"sources": {"slow": 1, "fast": 2}, "showers": {}, "storms": 0.2, "false_positives": 0}
BIAS = "I(aoi**2) + I(aoi**4) + flash + cloud + land"
# The simulated storms go as a power of 1 + flash, and are commoner by day.
RIGHT, WRONG = "log1p(flash) + daylight", "flash"
FITS = [("joint", RIGHT), ("joint", WRONG), ("once", WRONG)]


def trial(seed):
    simulation = glmcube.simulate(TRUTH, seed=seed)
    options = {"polygons": 200, "seeds": [seed], "covariates": simulation.rasters}
    cube = glmcube.build_cube(simulation.machine, min_confidence=0, **options).compute()
    true = simulation.truth["share"].sel(source="slow").item()
    for pairs, artefacts in FITS:
        posterior = glmcube.fit(
            cube,
            sources="slow,fast",
            bias=BIAS,
            artefacts=artefacts,
            pairs=pairs,
            chains=1,
            tune=150,
            draws=400,
        )
        lower, median, upper = np.quantile(
            posterior["posterior"]["share"].sel(source="slow"), [0.05, 0.5, 0.95]
        )
        found = {"covered": lower < true < upper, "error": median - true, "width": upper - lower}
        yield {"pairs": pairs, "artefacts": artefacts, "true": true} | found


if __name__ == "__main__":
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    table = pd.DataFrame(row for seed in range(1, CATALOGUES + 1) for row in trial(seed))
    print(f"SIMULATED: means of {CATALOGUES} catalogues")
    print(table.groupby(["artefacts", "pairs"]).mean().to_string(float_format="{:.3f}".format))
