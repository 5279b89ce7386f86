"""After any edits, cuts, interruptions and reruns, a study equals one run into an empty folder.

The sampler is replaced by a checksum of all that it is given, so that any stale or mixed seed
shows. tests/study/test_running.py does the single steps with the real one.
"""

import itertools
import shutil
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test
from making import scattered

import glmcube
from glmcube.base.stores.location import Location

CHOICES = {
    "seeds": ([0, 1], [1], [2, 0]),
    "polygons": (6, 7),
    "threshold": (0.7, 0.5),
    "end": ("2021-01-01", "2020-10-01"),
    "file": ("events.csv", "renamed.csv"),
    "rows": ("all", "cut", "one more out of view"),
    "rate": ("lat", "poly(lat, 2)"),
    "own_threshold": ("", "min_confidence = 0.9"),
}
STUDY = """
catalogues.events = "{file}"
[cube]
start = 2020-01-01
end = {end}
polygons = {polygons}
iterations = 1
covariate_method = "centroid"
satellites = ["G16"]
seeds = {seeds}
min_confidence = {threshold}
[fits.only]
bias = "aoi"
rate = "{rate}"
{own_threshold}
"""
EVENTS = scattered(80).query("satellite == 'G16'")
ROWS = {
    "all": EVENTS,
    "cut": EVENTS.query("duration > 0.3"),
    "one more out of view": EVENTS.iloc[[*range(len(EVENTS)), 0]].assign(lon=[*EVENTS["lon"], 100]),
}


def checksum(cells, *, plan, **_):
    given = [cells[name].values.tobytes() for name in ("count", "exposure", "lat")]
    value = zlib.crc32(b"".join(given) + repr(plan.formulas).encode())
    coords = {"seed": [int(cells["seed"])], "term": ["checksum"]}
    return {"posterior": xr.Dataset({"coefficient": (("seed", "term"), [[value]])}, coords)}


def contents(study):
    """All that a study lists, in memory."""
    kinds = ("detections", "cubes", "posteriors")
    found = {f"{kind}/{k}": v for kind in kinds for k, v in getattr(study, kind).items()}
    return {
        name: (each.to_xarray().assign_attrs(each.attrs) if name[0] == "d" else each).compute()
        for name, each in found.items()
    }


class Histories(RuleBasedStateMachine):
    fresh = {}  # noqa: RUF012

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.state = {name: values[0] for name, values in CHOICES.items()}
        self.listed = None

    def run(self, output="out"):
        ROWS[self.state["rows"]].to_csv(self.folder / self.state["file"], index=False)
        (self.folder / "study.toml").write_text(STUDY.format(**self.state))
        return glmcube.run_study(self.folder / "study.toml", self.folder / output, report=False)

    def expected(self):
        """The study as it now stands, run once into an empty folder."""
        if (key := repr(self.state)) not in self.fresh:
            shutil.rmtree(self.folder / "empty", ignore_errors=True)
            self.fresh[key] = contents(self.run("empty"))
        return self.fresh[key]

    @rule(
        edits=st.lists(
            st.sampled_from([(k, v) for k, values in CHOICES.items() for v in values]), max_size=3
        ),
        writes=st.none() | st.integers(1, 28),
    )
    def edit_and_run(self, edits, writes):
        """With Ctrl-C before one of the run's writes, and again whenever it tries to clear up."""
        self.state |= dict(edits)
        calls, real = itertools.count(), Location.write_files

        def write(place, files):
            if next(calls) >= (writes or np.inf):
                raise KeyboardInterrupt
            real(place, files)

        with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(Location, "write_files", write)
            self.run()
            writes = None
        self.listed = contents(glmcube.open_study(self.folder / "out"))
        assert writes or self.listed.keys() == self.expected().keys()

    @rule(store=st.sampled_from(["cubes/events.zarr/count", "posteriors/only.zarr/posterior"]))
    def lose_chunks(self, store):
        shutil.rmtree(self.folder / "out" / store, ignore_errors=True)
        self.edit_and_run([], None)

    @invariant()
    def what_is_listed_is_what_a_fresh_run_gives(self):
        for name, result in (self.listed or {}).items():
            xr.testing.assert_identical(result, self.expected()[name])

    def teardown(self):
        try:
            self.edit_and_run([], None)
            self.what_is_listed_is_what_a_fresh_run_gives()
            hidden = {path.name for path in (self.folder / "out").rglob(".*")}
            assert {name for name in hidden if not name.endswith(".lock")} == set()
        finally:
            shutil.rmtree(self.folder)


def test_a_study_equals_the_same_study_run_once(monkeypatch):
    monkeypatch.setattr("glmcube.models.running.fit_seed", checksum)
    monkeypatch.setattr("glmcube.study.running.convergence_text", lambda _: "")
    monkeypatch.setattr("glmcube.study.running.doubts", lambda _: [])
    monkeypatch.setattr("glmcube.study.running.update_theory", lambda *_: False)
    monkeypatch.setattr("os.fsync", lambda _: None)
    quick = settings(
        max_examples=3,
        stateful_step_count=5,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        run_state_machine_as_test(Histories, settings=quick)
