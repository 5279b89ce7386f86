"""A random field: a whole command, and its draws beside those of Bambi's `hsgp`."""

import shutil
import time

from common import demo_cube, row
from versions import versions

import glmcube
from glmcube import check

HSGP = "hsgp(lat, lon, m=17, c=1.3, cov='Matern32')"
TERMS = {"bias": "poly(aoi, 4) + land", "rate": "poly(lat, 4)"}


def draws_a_second(cube, **options):
    """The least bulk ESS per CPU second of a whole fit, and those seconds."""
    start = time.process_time()
    posterior = glmcube.fit(cube, **options)
    seconds = time.process_time() - start
    return check.convergence(posterior)["ess_bulk"] / seconds, seconds


def measure():
    today = versions()[1]
    events = glmcube.simulate({"field_sd": 0.3, "showers": {}}).machine
    cube = demo_cube(events, showers=()).sel(satellite=["G16"]).compute()
    shutil.rmtree(place := today.folder / "field.zarr", ignore_errors=True)
    glmcube.save_cube(cube, place)
    cost = today.warm("fit", place, "--field")
    stored = sum(file.stat().st_size for file in (today.folder / "result").rglob("*")) / 1e6
    yield row(
        "`glmcube fit --field`, 2,400 polygons",
        f"{cost.seconds:.1f} s, {cost.gigabytes:.2f} GB, {stored:.0f} MB stored",
        "30 s, 2 GB, 25 MB",
        cost.seconds < 30 and cost.gigabytes < 2 and stored < 25,
    )
    draws_a_second(cube, **TERMS, field=True, draws=10, tune=10)
    ours, _ = draws_a_second(cube, **TERMS, field=True)
    bambis, seconds = draws_a_second(
        cube, **TERMS | {"bias": f"{TERMS['bias']} + {HSGP}"}, chains=2, draws=500
    )
    yield row(
        "Effective draws per CPU second of a whole fit",
        f"{ours:.0f}, against {bambis:.1f} for hsgp (in {seconds:.0f} s, compiling included)",
        "70",
        ours >= 70,
    )
