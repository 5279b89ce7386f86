"""After any edits, cuts, interruptions and reruns, a study equals one run into an empty folder.

The sampler is replaced by a checksum of all that it is given, so that any stale or mixed seed
shows. tests/study/test_running.py does the single steps with the real one. Set GLMCUBE_HISTORIES to
try more histories than one.
"""

import itertools
import os
import random
import zlib
from contextlib import suppress

import dask
import pytest
import xarray as xr
from making import scattered

import glmcube
from glmcube.base.stores.location import Location

pytestmark = pytest.mark.slow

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


def run(state, folder, output):
    ROWS[state["rows"]].to_csv(folder / state["file"], index=False)
    (folder / "study.toml").write_text(STUDY.format(**state))
    return glmcube.run_study(folder / "study.toml", folder / output, report=False)


def stopped_run(state, folder, writes):
    """With Ctrl-C after so many writes, and again at any write on the way out."""
    calls, real = itertools.count(), Location.write_files

    def write(place, files):
        if next(calls) >= writes:
            raise KeyboardInterrupt
        real(place, files)

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Location, "write_files", write)
        run(state, folder, "out")


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr("glmcube.models.seeds.fit_seed", checksum)
    monkeypatch.setattr("glmcube.study.run.convergence_text", lambda _: "")
    monkeypatch.setattr("glmcube.results.catalogue.doubts", lambda _: [])
    monkeypatch.setattr("glmcube.study.run.update_theory", lambda *_: False)
    monkeypatch.setattr("os.fsync", lambda _: None)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("GLMCUBE_HISTORIES", "1"))))
def test_a_study_equals_the_same_study_run_once(seed, tmp_path, quick):
    rng, state = random.Random(seed), {name: values[0] for name, values in CHOICES.items()}
    run(state, tmp_path, "out")
    # Every kind of edit comes once, in any order. Some are left half run when the next comes.
    edits = rng.sample(list(CHOICES), len(CHOICES))
    for name in edits:
        state[name] = rng.choice(CHOICES[name][1:])
        print(f"{name} = {state[name]}")
        expected = contents(run(state, tmp_path, f"after {name}"))
        for _ in range(rng.randrange(3)):
            stopped_run(state, tmp_path, rng.randint(1, 14))
            for title, result in contents(glmcube.open_study(tmp_path / "out")).items():
                xr.testing.assert_identical(result, expected[title])
        if rng.random() < 0.2:
            rng.choice(sorted((tmp_path / "out").glob("*/[!.]*.zarr/**/c/**/0"))).rename(
                tmp_path / f"lost after {name}"
            )
        elif rng.random() < 0.3 and name != edits[-1]:
            continue
        found = contents(run(state, tmp_path, "out"))
        assert found.keys() == expected.keys()
        for title, result in found.items():
            xr.testing.assert_identical(result, expected[title])
        for file in ("study.json", "intake_catalog.yaml"):
            assert len({(tmp_path / k / file).read_text() for k in ("out", f"after {name}")}) == 1
        assert {path.suffix for path in (tmp_path / "out").rglob(".*")} == {".lock"}
