"""What a user waits for: start-up, a further fit, and the demo."""

import os
import subprocess
import sys
import tempfile
import time

from common import best_of, demo_cube, in_new_process, row

import glmcube


def start_up():
    for name, words in (
        ("`import glmcube`", "-c|import glmcube"),
        ("`glmcube --help`", "-m|glmcube|--help"),
    ):
        command = [sys.executable, *words.split("|")]
        seconds = best_of(5, lambda command=command: subprocess.check_output(command))
        yield row(name, f"{seconds:.2f} s", "0.5 s", seconds <= 0.5)


def further_fits():
    with tempfile.TemporaryDirectory() as folder:
        glmcube.save_cube(demo_cube(), f"{folder}/cube.zarr")
        cube = glmcube.open_cube(f"{folder}/cube.zarr")
        glmcube.fit(cube, 1)
        for name, model in (("another threshold", 10), ("one satellite", 3)):
            start = time.perf_counter()
            posterior = glmcube.fit(cube, model)
            seconds = time.perf_counter() - start
            ess = glmcube.check.convergence(posterior)["ess_bulk"]
            yield row(
                f"A further fit, {name}",
                f"{seconds:.1f} s to a least bulk ESS of {ess:,.0f}",
                "2 s, ESS 1,000",
                seconds <= 2 and ess >= 1000,
            )


def demo():
    with tempfile.TemporaryDirectory() as folder:
        empty = {"PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor", "NUMBA_CACHE_DIR": folder}
        for name, most in (("with empty compile caches", 180), ("again, into a new folder", 90)):
            code = (
                f"from glmcube.cli import main; assert not main(['demo', '-o', '{folder}/{most}'])"
            )
            seconds, gigabytes, _ = in_new_process(code, env=os.environ | empty)
            fits = glmcube.open_study(f"{folder}/{most}").posteriors.values()
            worst = [glmcube.check.convergence(each) for each in fits]
            yield row(
                f"`glmcube demo` {name}",
                f"{seconds:.0f} s, {gigabytes:.1f} GB; "
                f"R-hat ≤ {max(w['r_hat'] for w in worst):.3f}, "
                f"bulk ESS ≥ {min(w['ess_bulk'] for w in worst):,.0f}, "
                f"{sum(w['divergences'] for w in worst)} divergences",
                f"{most} s, 2 GB",
                seconds <= most and gigabytes <= 2,
            )


def measure():
    yield from start_up()
    yield from further_fits()
    yield from demo()
