"""Time and memory of a build and a Model 1 fit as each size grows, each in a new process."""

import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from common import demo_cube, in_new_process, row, simulation

import glmcube

USUAL = {"detections": 15_000, "polygons": 2400, "seeds": 4}
CHANGES = (
    {},
    {"detections": 150_000},
    {"polygons": 24_000},
    {"seeds": 40},
    {"seeds": 100},
    {"detections": 10**7},
)


def work(detections, polygons, seeds):
    """Print the seconds of building and of fitting, once all is compiled."""
    warnings.simplefilter("ignore")
    glmcube.fit(demo_cube(polygons=50), draws=5, tune=5)
    rng, machine = np.random.default_rng(0), simulation().machine
    # Simulated positions, drawn again with new times.
    frame = pd.DataFrame({k: machine[k].array for k in machine}).iloc[
        rng.integers(len(machine), size=detections)
    ]
    frame["time"] += rng.integers(-(10**8), 10**8, detections).astype("m8[ms]")
    frame["lat"] += rng.normal(0, 0.5, detections)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        catalogue = glmcube.read_detections(frame)
        glmcube.save_cube(demo_cube(catalogue, polygons=polygons, seeds=seeds), f"{folder}/c.zarr")
        built = time.perf_counter()
        glmcube.fit(glmcube.open_cube(f"{folder}/c.zarr"), 1, output=f"{folder}/p.zarr")
        print(built - start, time.perf_counter() - built)


def measure():
    usual = None
    for change in CHANGES:
        _, gigabytes, words = in_new_process(f"import growth; growth.work(**{USUAL | change})")
        build, fit = map(float, words)
        usual = usual or (build, fit)
        yield row(
            ", ".join(f"{number:,} {name}" for name, number in (change or USUAL).items()),
            f"build {build:.1f} s ({build / usual[0]:.1f}×), "
            f"fit {fit:.1f} s ({fit / usual[1]:.1f}×), {gigabytes:.2f} GB",
        )
