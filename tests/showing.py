"""Results for the tests of figures and pages, each made once in a process."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from making import QUICK, WINDOW

import glmcube

TRUTH = {"sources": {"slow": 0.6, "fast": 0.4}, "showers": {"LEO": 6}, "false_positives": 0}


@cache
def directional():
    """A simulation, its cube, and a fit of directional sources to the later part of it."""
    with warnings.catch_warnings(action="ignore"):
        simulation = glmcube.simulate(TRUTH, **WINDOW)
        cube = glmcube.build_cube(
            simulation.machine, **WINDOW, polygons=60, showers="LEO"
        ).compute()
        options = {"sources": "slow,fast,LEO", "free_shape": "slow", "rate": "poly(lat, 2)"}
        fit = glmcube.fit(cube, bias="aoi + land", start="2020-03-01", **options, **QUICK)
    return simulation, cube, fit


@cache
def worldwide():
    """A cube of made-up fireballs, spread evenly over the globe and through 2020, and its fit."""
    rng, number = np.random.default_rng(0), 500
    rows = {
        "time": np.datetime64("2020-01-01") + rng.integers(0, 366 * 86_400, number).astype("m8[s]"),
        "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, number))),
        "lon": rng.uniform(-180, 180, number),
        "satellite": "USG",
    }
    with warnings.catch_warnings(action="ignore"):
        cube = glmcube.build_cube(pd.DataFrame(rows), **WINDOW, polygons=60).compute()
        return cube, glmcube.fit(cube, rate="poly(lat, 2)", **QUICK)
