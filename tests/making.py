"""Small made-up inputs that several test files share."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

import glmcube
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan
from glmcube.models.preparing import prepare

WINDOW = {"start": "2020-01-01", "end": "2021-01-01"}
NADIR = {"G16": -75.2, "G17": -137.2}
QUICK = {"chains": 2, "draws": 300, "tune": 300}


def scattered(number=600, seed=0):
    """Simulated detections in 2020, well inside the view of G16 or G17."""
    rng = np.random.default_rng(seed)
    satellite = rng.choice(list(NADIR), number)
    return pd.DataFrame(
        {
            "time": np.datetime64("2020-01-01")
            + rng.integers(0, 366 * 86_400, number).astype("m8[s]"),
            "lat": rng.uniform(-42, 42, number),
            "lon": rng.uniform(-42, 42, number) + [NADIR[label] for label in satellite],
            "satellite": satellite,
            "confidence": rng.uniform(0.4, 1, number),
            "duration": rng.uniform(0, 1, number),
        }
    )


def small_cube(detections=None, **options):
    detections = scattered() if detections is None else detections
    return glmcube.build_cube(detections, **WINDOW | {"polygons": 40} | options)


def assembled(cube, **options):
    """The model that `fit` would sample for the first seed, with what it is made of."""
    plan, cells = make_plan(cube, FitOptions(**options))
    rows, model = prepare(plan, cells.isel(seed=0).compute())
    return SimpleNamespace(plan=plan, rows=rows, model=model, cells=rows.cells)


def tiny_fit(cube, **options):
    """A fit of a few draws, without its warnings."""
    with warnings.catch_warnings(action="ignore", category=glmcube.GlmcubeWarning):
        usual = {"bias": "aoi", "rate": "lat", "chains": 1, "draws": 20, "tune": 40}
        return glmcube.fit(cube, **usual | options)


def rows(*events):
    """A catalogue from (time, lat, lon, satellite) tuples."""
    return pd.DataFrame(events, columns=["time", "lat", "lon", "satellite"])


def world_map(function, step=1.0):
    lat, lon = np.arange(-90 + step / 2, 90, step), np.arange(-180 + step / 2, 180, step)
    values = function(lat[:, None], lon[None, :]) * np.ones((len(lat), len(lon)))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))


def refuse_to_compute(*_, **__):
    raise AssertionError("something was computed")


def without_times(posterior):
    """The posterior as if it had not measured its scatter in time, so its counts are Poisson."""
    bare, data = posterior.copy(), posterior["constant_data"].to_dataset()
    bare["constant_data"] = data.drop_vars(["seen_by_day", "expected_by_day"])
    return bare
