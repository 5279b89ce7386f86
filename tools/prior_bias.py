"""The error that the prior alone causes: fit Model 1 to the simulated truth's exact mean counts."""

from dataclasses import replace

import numpy as np

import glmcube
from glmcube.models.curves import Curves
from glmcube.models.model import Intensity
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan
from glmcube.models.preparing import prepare
from glmcube.models.sampling import sample_by_kernel
from glmcube.simulation.truth import Truth

truth, simulation = Truth(), glmcube.simulate()
cube = glmcube.build_cube(simulation.machine, covariates=simulation.rasters)
plan, cells = make_plan(cube, FitOptions(model=1))
seed = cells.isel(seed=0).compute()
rows, _ = prepare(plan, seed)
at = rows.frame
mean = rows.exposure[:, 0] * truth.flux(at["lat"]) * truth.efficiency(at["aoi"])
for name, multiplier in truth.multipliers.items():
    mean *= multiplier ** at[name].to_numpy()

print("SIMULATED: error of the median")
for total in (4_700, 120_000, 5_000_000):
    # Any whole counts with this total give the right unit of exposure.
    count = seed["count"].copy(data=np.zeros(seed["count"].shape, int))
    count[0, 0, 0] = total
    rows, model = prepare(plan, seed.assign(count=count))
    exact = replace(model, count=mean[:, None] * total / mean.sum())
    intensity = Intensity(exact, sample_by_kernel(exact, chains=4, draws=2000, seed=0).values)
    found = Curves(plan, rows, exact).results(intensity.coefficients()).median("sample")
    flux = found["flux"].sel(latitude=20).item() / truth.flux(np.array(20)) - 1
    efficiency = found["efficiency"].sel(aoi=3).item() / truth.efficiency(np.array(3)) - 1
    print(f"{total:>9,} detections: flux at 20° {flux:+.1%}, efficiency at 3° {efficiency:+.1%}")
