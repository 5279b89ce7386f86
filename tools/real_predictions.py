"""Predictions held against the real candidates, as the tables of docs/impacts.md."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from real_sources import SHOWERS, SOURCES, STORMS, WINDOW, candidates, markdown, text

import glmcube

QUICK = {"chains": 2, "draws": 500}
MODELS: dict[str, dict[str, Any]] = {
    "Model 6 with a field": {"model": 6, "field": True},
    "Sources, storms and seasons": {
        "sources": SOURCES,
        "artefacts": STORMS,
        "seasonal": "fast",
        "field": True,
        "pairs": "joint",
    },
}
REGIONS = {
    "Texas": (-107, 26, -94, 36),
    "Brazil": (-70, -25, -40, 0),
    "Hawaii": (-170, 10, -145, 30),
    "South-east Pacific": (-125, -40, -90, -10),
    "Everywhere": None,
}


def held(result: xr.Dataset) -> list[bool]:
    """For each satellite, whether the 90% interval holds what was seen."""
    limits, seen = glmcube.summarize(result["count"]), result["observed"]
    return list(((limits["lower"] <= seen) & (seen <= limits["upper"])).values.ravel())


def months(data: Path, _: Path) -> dict[str, str]:
    """Fit 2020, and predict each later month and shower for each satellite."""
    cube, rows = candidates(data, polygons=400, showers=SHOWERS), {}
    edges = pd.date_range("2021-01-01", WINDOW["end"], freq="MS").strftime("%Y-%m-%d")
    years = [("2021-01-01", "2022-01-01"), ("2022-01-01", WINDOW["end"])]
    for label, options in MODELS.items():
        fit = glmcube.fit(cube, **options, **QUICK, start="2020-01-01", end="2021-01-01")
        of_months, of_showers = [], []
        for start, end in pairwise(edges):
            of_months += held(glmcube.predict(fit, cube, start=start, end=end).sum("source_period"))
        for start, end in years:
            year = glmcube.predict(fit, cube, start=start, end=end)
            of_showers += held(year.drop_sel(source_period="background"))
        rows[label] = {
            name: f"{sum(found)} of {len(found)}"
            for name, found in (("Months", of_months), ("Showers", of_showers))
        }
    return {"months": markdown(rows, "Held by the 90% interval")}


def weeks(data: Path, _: Path) -> dict[str, str]:
    """Test every week against a fit of them all, and predict the next Leonids."""
    cube = candidates(data, polygons=400, showers=SHOWERS)
    fit = glmcube.fit(cube, **MODELS["Model 6 with a field"], **QUICK)
    edges = pd.date_range(*WINDOW.values(), freq="7D").strftime("%Y-%m-%d")
    results = (glmcube.predict(fit, cube, start=a, end=b, draws=200) for a, b in pairwise(edges))
    p = np.concatenate([each["p_value"].values.ravel() for each in results])
    leonids = glmcube.predict(fit, start="2022-11-01", end="2022-12-01")["count"]
    seen = [
        int(
            glmcube.narrow(cube, start=f"{year}-11-01", end=f"{year}-12-01")["count"]
            .sel(satellite="G16", source_period="LEO")
            .sum()
        )
        for year in (2020, 2021)
    ]
    predicted = text(leonids.sel(satellite="G16", source_period="LEO"))
    return {
        "weeks": f"Of {len(p)} tests of a satellite's week, {np.mean(p < 0.05):.1%} have p < 0.05, "
        f"and {np.sum(p < 0.001)} has p < 0.001. G16's Leonids of 2022 are predicted as "
        f"{predicted}, after years of {seen[0]} and {seen[1]}."
    }


def regions(data: Path, _: Path) -> dict[str, str]:
    """Distinct bolides of the whole window: predicted, and counted."""
    cube = candidates(data, polygons=400, showers=SHOWERS)
    rows: dict[str, dict[str, Any]] = {name: {} for name in REGIONS}
    for label, options in MODELS.items():
        fit = glmcube.fit(cube, **options, **QUICK)
        for name, box in REGIONS.items():
            result = glmcube.predict(fit, cube, box).sum("source_period")
            rows[name] |= {
                "Rows": int(result["observed"].sum()),
                "Distinct": int(result["observed_distinct"]),
                label: text(result["distinct"]),
            }
    return {"regions": markdown(rows, "")}
