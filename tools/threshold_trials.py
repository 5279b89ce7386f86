"""How often the report finds that two thresholds differ: python tools/threshold_trials.py.

The catalogues are simulated, with the paper's size. Scores are drawn anew for every row, so that
nothing differs between thresholds but the false positives that are planted at low scores.
"""

import warnings
from multiprocessing import Pool

import dask
import numpy as np
import pandas as pd

import glmcube
from glmcube.posterior.statistics import Estimate, disagreement
from glmcube.simulation.catalogues import END, START

ALIKE, PLANTED, FALSE_POSITIVES = 150, 30, 100
OPTIONS = {"bias": "poly(aoi, 4) + land", "chains": 1, "tune": 150, "draws": 600}


def trial(seed):
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    dask.config.set(scheduler="synchronous")
    rng, truth = np.random.default_rng(seed), {"showers": {}, "false_positives": 0}
    events = glmcube.simulate(truth | {"stereo_pairs": 0}, seed=seed).machine
    events = events[["time", "lat", "lon", "satellite"]]
    events["confidence"] = np.where(rng.random(len(events)) < 0.75, 0.95, 0.75)
    if seed >= ALIKE:
        belt = events[events["lat"].between(0, 15)].sample(FALSE_POSITIVES, random_state=seed)
        events = pd.concat(
            [events, belt.assign(confidence=0.75, time=rng.permutation(belt["time"]))]
        )
    cube = glmcube.build_cube(events, start=START, end=END, polygons=200).compute()
    fits = [glmcube.fit(cube, min_confidence=k, **OPTIONS) for k in (0.7, 0.9)]
    many, few = (int(fit["observed_data"]["count"].sum()) for fit in fits)
    curves = [
        Estimate.of(fit["posterior"]["flux"].sel(source="background", drop=True), seed=k)
        for k, fit in enumerate(fits)
    ]
    return {
        "planted": seed >= ALIKE,
        "detections": many,
        "as independent": disagreement(*curves)[0] < 0.1,
        "with the overlap": disagreement(*curves, overlap=2 * few / (few + many))[0] < 0.1,
    }


if __name__ == "__main__":
    with Pool(2) as pool:
        print(pd.DataFrame(pool.map(trial, range(ALIKE + PLANTED), 1)).groupby("planted").mean())
