"""The error that the prior alone causes: fit Model 1 to the simulated truth's exact mean counts."""

from dataclasses import replace

import numpy as np

import glmcube
from glmcube.models.curves import Curves
from glmcube.models.horseshoe.engine import sample_paper_model
from glmcube.models.options import FitOptions
from glmcube.models.plan import make_plan
from glmcube.models.seed import prepare
from glmcube.simulation.truth import Truth

truth, simulation = Truth(), glmcube.simulate()
cube = glmcube.build_cube(simulation.machine, covariates=simulation.rasters)
plan, cells = make_plan(cube, FitOptions(model=1))
_, rows, design = prepare(plan, cells.isel(seed=0).compute())
at = rows.frame
mean = rows.exposure[:, 0] * truth.flux(at["lat"]) * truth.efficiency(at["aoi"])
for name, multiplier in truth.multipliers.items():
    mean *= multiplier ** at[name].to_numpy()

print("SIMULATED: error of the median")
for total in (4_700, 120_000, 5_000_000):
    count = mean[:, None] * total / mean.sum()
    exact = replace(rows, count=count, unit=rows.exposure.sum() / total)
    draws = sample_paper_model(design, exact, ["background"], chains=4, draws=2000, seed=0)
    found = Curves(design, at).add_to(draws.variables).median(["chain", "draw"])
    flux = found["flux"].sel(latitude=20).item() / truth.flux(np.array(20)) - 1
    efficiency = found["efficiency"].sel(aoi=3).item() / truth.efficiency(np.array(3)) - 1
    print(f"{total:>9,} detections: flux at 20° {flux:+.1%}, efficiency at 3° {efficiency:+.1%}")
