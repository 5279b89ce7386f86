"""Two Dask workers against one, on 32 seeds, with this process's own share of the work."""

import tempfile
import time
import warnings

from common import demo_cube, row
from distributed import Client, LocalCluster

import glmcube

SEEDS = 32


def warm_up():
    """Compile, and sample the covariates, which a worker does once whatever the seeds."""
    import dask

    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        glmcube.fit(demo_cube(), draws=5, tune=5)


def timed(workers):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(warm_up)
        cube = demo_cube(seeds=SEEDS)
        with tempfile.TemporaryDirectory() as folder:
            start, own = time.perf_counter(), time.process_time()
            glmcube.save_cube(cube, f"{folder}/c.zarr")
            built = time.perf_counter()
            glmcube.fit(glmcube.open_cube(f"{folder}/c.zarr"), 1, output=f"{folder}/p.zarr")
            return built - start, time.perf_counter() - built, time.process_time() - own


def measure():
    one, two = timed(1), timed(2)
    ratio = sum(one[:2]) / sum(two[:2])
    yield row(
        f"Two workers against one: build and fit {SEEDS} seeds",
        f"{ratio:.2f}× (build {one[0]:.0f} to {two[0]:.0f} s, fit {one[1]:.0f} to {two[1]:.0f} s); "
        f"the client and scheduler use {one[2] / SEEDS:.2f} CPU s a seed",
        "1.7×",
        ratio >= 1.7,
    )
