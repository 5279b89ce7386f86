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
    {"detections": 10**7},
)


def work(folder, detections, polygons, seeds):
    """Print the CPU seconds of building and of fitting, once all is compiled."""
    warnings.simplefilter("ignore")
    glmcube.fit(demo_cube(polygons=50), draws=5, tune=5)
    rng, machine = np.random.default_rng(0), simulation().machine
    # Simulated positions, drawn again with new times.
    frame = pd.DataFrame({k: machine[k].array for k in machine}).iloc[
        rng.integers(len(machine), size=detections)
    ]
    frame["time"] += rng.integers(-(10**8), 10**8, detections).astype("m8[ms]")
    frame["lat"] += rng.normal(0, 0.5, detections)
    start = time.process_time()
    catalogue = glmcube.read_detections(frame)
    glmcube.save_cube(demo_cube(catalogue, polygons=polygons, seeds=seeds), f"{folder}/c.zarr")
    built = time.process_time()
    glmcube.fit(glmcube.open_cube(f"{folder}/c.zarr"), 1, output=f"{folder}/p.zarr")
    print(built - start, time.process_time() - built)


def look(folder):
    """Summarize and compare a stored posterior, and write its report."""
    posterior = glmcube.open_posterior(f"{folder}/p.zarr")
    glmcube.summarize(posterior)
    glmcube.summarize(posterior["posterior"]["flux"])
    flux = glmcube.compare({"a": posterior, "b": posterior})["flux"].sel(latitude=45)
    glmcube.probability(flux.sel(model="a"), 1)
    glmcube.summarize(flux.sel(model="a") - flux.sel(model="b"))
    glmcube.write_report([f"{folder}/c.zarr", posterior], f"{folder}/report.html", overwrite=True)


def peak_and_words(call):
    return in_new_process(f"import growth; growth.{call}")[1:]


def sizes():
    usual = None
    for change in CHANGES:
        with tempfile.TemporaryDirectory() as folder:
            gigabytes, words = peak_and_words(f"work({folder!r}, **{USUAL | change})")
        build, fit = map(float, words)
        usual = usual or (build, fit)
        yield row(
            ", ".join(f"{number:,} {name}" for name, number in (change or USUAL).items()),
            f"build {build:.1f} s ({build / usual[0]:.1f}×), "
            f"fit {fit:.1f} s ({fit / usual[1]:.1f}×), {gigabytes:.2f} GB",
        )


def many_seeds(root):
    """With few polygons, to be quick, but with all the draws, which are most of a seed's size."""
    peaks = {}
    for seeds in (4, 400):
        folder = f"{root}/{seeds}"
        calls = f"work({folder!r}, 15_000, 200, {seeds})", f"look({folder!r})"
        peaks[seeds] = [peak_and_words(call)[0] for call in calls]
    (fit_few, look_few), (fit, looking) = peaks.values()
    measured = f"{fit:.2f} GB against {fit_few:.2f} GB: {fit / fit_few:.2f}×"
    yield row("Peak memory, 400 seeds against 4", measured, "1.15×", fit <= 1.15 * fit_few)
    yield row("The same, to summarize and report", f"{looking:.2f} GB against {look_few:.2f} GB")


def measure():
    yield from sizes()
    with tempfile.TemporaryDirectory() as root:
        yield from many_seeds(root)
