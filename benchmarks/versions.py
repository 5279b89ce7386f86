"""Whole commands of this checkout and of the last release, each with compile caches of its own."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "36fd388"
# Kept between runs, so that the release need not compile everything again.
KEPT = ROOT / ".benchmarks"


@dataclass(frozen=True)
class Cost:
    """CPU seconds, user and system, of all threads and child processes; peak memory in GB."""

    seconds: float
    gigabytes: float

    def against(self, old):
        """This cost beside the release's, in words."""
        return (
            f"{self.seconds / old.seconds:.2f}× {RELEASE} ({self.seconds:.1f} s against "
            f"{old.seconds:.1f} s; {self.gigabytes:.2f} GB against {old.gigabytes:.2f} GB)"
        )


@dataclass(frozen=True)
class Version:
    """The package in the folder `source`, with its compile caches and results in `folder`."""

    source: Path
    folder: Path

    def python(self, *words):
        variables = {
            "PYTHONPATH": str(self.source),
            "NUMBA_CACHE_DIR": str(self.folder / "caches/numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={self.folder}/caches/pytensor",
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile("w+") as log:
            process = subprocess.Popen(
                [sys.executable, *words],
                cwd=self.folder,
                env=os.environ | variables,
                stdout=log,
                stderr=log,
            )
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                raise RuntimeError(f"{words} failed:\n{log.read()}")
        return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)

    def run(self, *words):
        """`glmcube WORDS -o result`, with no earlier result there."""
        shutil.rmtree(self.folder / "result", ignore_errors=True)
        return self.python("-m", "glmcube", *words, "-o", "result")

    def cold(self, *words):
        """With empty compile caches."""
        shutil.rmtree(self.folder / "caches", ignore_errors=True)
        return self.run(*words)

    def warm(self, *words):
        """With full ones: a run that adds to them is repeated."""
        before = set(self.folder.glob("caches/**/*.nbc"))
        cost = self.run(*words)
        return cost if set(self.folder.glob("caches/**/*.nbc")) == before else self.run(*words)


def in_turn(*runs):
    """The median of three costs of each. They take turns, so that all meet the same load."""
    rounds = [[run() for run in runs] for _ in range(3)]
    return [sorted(costs, key=lambda cost: cost.seconds)[1] for costs in zip(*rounds, strict=True)]


def versions():
    """The release and this checkout. An installed package has its bytecode, so both get theirs."""
    source = KEPT / RELEASE
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "glmcube"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
    for each in (source, ROOT):
        compileall.compile_dir(each / "glmcube", quiet=1)
    return Version(source, KEPT / "release"), Version(ROOT, KEPT / "today")
