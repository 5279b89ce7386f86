"""What the benchmarks share. All their data are simulated."""

import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import glmcube

WINDOW = {"start": "2019-07-01", "end": "2022-06-03"}


def row(work, measured, target="", met=None):
    return {"work": work, "measured": measured, "target": target, "met": met}


@cache
def simulation():
    return glmcube.simulate()


def demo_cube(detections=None, **options):
    detections = simulation().machine if detections is None else detections
    options = {"showers": "LEO,PER", "covariates": simulation().rasters} | WINDOW | options
    return glmcube.build_cube(detections, **options)


def best_of(repeats, work):
    """The shortest wall time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(code, **options):
    """Wall seconds, peak gigabytes and printed words of Python code run from this folder."""
    # VmHWM, unlike ru_maxrss, does not inherit the parent's peak.
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + peak],
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        check=False,
        **options,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    *words, kilobytes = done.stdout.split()
    return time.perf_counter() - start, int(kilobytes) / 2**20, words
