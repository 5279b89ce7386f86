"""Time and memory of the theory chain at the paper's size.

Each job runs in a fresh process, so that its peak memory is its own. The orbits are simulated:
a seeded population with the ranges of Granvik's.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

ORBITS = 802_000
IMPACTS = 1_000_000
MEMORY_GB = 2


def _write_orbits(path: Path, count: int) -> None:
    """In the layout of Granvik's file."""
    rng = np.random.default_rng(0)
    perihelion, e = rng.uniform(0.2, 1.3, count), rng.uniform(0.02, 0.7, count)
    i = np.minimum(rng.gamma(2, 9, count), 180)
    angles = rng.uniform(0, 360, (3, count))
    rows = [perihelion / (1 - e), e, i, *angles, rng.uniform(17, 25, count)]
    np.savetxt(path, np.transpose(rows), "%.8f")


def _timed(work: Callable[[], Any]) -> tuple[float, float, float]:
    """Seconds on the clock and of the processors, and the process's peak memory in GB."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return time.perf_counter() - wall, time.process_time() - cpu, gigabytes


def _orbits() -> tuple[float, float, float]:
    import dask

    from glmcube import theory

    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=2):
        _write_orbits(path := Path(folder) / "orbits.dat", ORBITS)
        return _timed(lambda: theory.radiant_distribution(path))


def _impacts() -> tuple[float, float, float]:
    from glmcube import theory

    theory.simulate_impacts(n=1)  # imports Astropy and opens the shipped radiants
    return _timed(lambda: theory.simulate_impacts(n=IMPACTS))


def measure() -> list[dict[str, Any]]:
    """One row for each target."""
    rows = []
    for work, job, seconds in (
        (f"{ORBITS:,} simulated orbits, from a text file to radiants, two threads", _orbits, 120),
        (f"{IMPACTS:,} impacts, after a first call", _impacts, 2),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            wall, cpu, memory = pool.submit(job).result()
        rows.append(
            {
                "work": work,
                "measured": f"{wall:.2f} s ({cpu:.2f} s of CPU), {memory:.2f} GB",
                "target": f"{seconds} s, {MEMORY_GB} GB",
                "met": wall < seconds and memory < MEMORY_GB,
            }
        )
    return rows


if __name__ == "__main__":
    for row in measure():
        print("{work}: {measured}; target {target}; met: {met}".format(**row))
