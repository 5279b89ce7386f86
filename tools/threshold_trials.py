"""How often the report finds that thresholds differ: python tools/threshold_trials.py.

The catalogues are simulated, with the paper's size and with stereo pairs. A bolide's score does not
depend on its place, so nothing differs between thresholds but the false positives, whose scores are
low. It prints the share of catalogues with p < 0.1, and takes about ten minutes on two cores.
"""

import warnings
from multiprocessing import Pool

import dask
import numpy as np
import pandas as pd

import glmcube
from glmcube.report.agreement import clearest_gap, pairs_to_test
from glmcube.report.fits import Fit
from glmcube.simulation.catalogues import END, START

NONE, BELT, STORMS = "none", "100 between 0° and 15° N", "following the lightning"
CATALOGUES = {NONE: 200, BELT: 30, STORMS: 30}
THRESHOLDS = (0.5, 0.7, 0.9)
OPTIONS = {"bias": "poly(aoi, 4) + flash + land", "chains": 1, "tune": 150, "draws": 600}


def trial(false_positives, seed):
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    dask.config.set(scheduler="synchronous")
    truth = {"showers": {}} | ({} if false_positives == STORMS else {"false_positives": 0})
    simulated = glmcube.simulate(truth, seed=seed)
    events = simulated.machine[["time", "lat", "lon", "satellite", "confidence"]]
    if false_positives == BELT:
        belt = events[events["lat"].between(0, 15)].sample(100, random_state=seed)
        times = np.random.default_rng(seed).permutation(belt["time"])
        events = pd.concat([events, belt.assign(confidence=0.6, time=times)])
    options = {"start": START, "end": END, "polygons": 200, "covariates": simulated.rasters}
    cube = glmcube.build_cube(events, **options).compute()
    fits = [
        Fit(str(k), glmcube.fit(cube, min_confidence=k, **OPTIONS), None, None) for k in THRESHOLDS
    ]
    tests = ("flux", "efficiency", "multiplier")
    return {"false positives": false_positives, "detections": fits[0].detections} | {
        what: clearest_gap(pairs_to_test(fits), what).p < 0.1 for what in tests
    }


if __name__ == "__main__":
    trials = [(kind, seed) for kind, number in CATALOGUES.items() for seed in range(number)]
    with Pool(2) as pool:
        print(pd.DataFrame(pool.starmap(trial, trials, 1)).groupby("false positives").mean())
