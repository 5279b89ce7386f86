"""What a study says of itself: while it runs, in a notebook, and through Intake."""

import logging
import re
import shutil
import time
import warnings
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from unittest.mock import patch

import intake
import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster
from making import scattered

import glmcube
from glmcube.base import cluster, progress
from glmcube.cli import main

ROOT = Path(__file__).parents[2]
STUDY = """
catalogues.events = "events.csv"
cube = { polygons = 12, start = 2020-01-01, eras = [2020-07-01], covariate_method = "centroid" }
sampling = { chains = 1, draws = 20, tune = 30 }
spectra.sizes = { catalogue = "events", threshold = "1" }
[fits]
early = { bias = "1", rate = "1", era = 2020-01-01 }
late = { bias = "1", rate = "1", era = 2020-07-01, where = "lat > -30" }
longer = { bias = "1", rate = "1", era = 2020-07-01, where = "lat > -30", draws = 30 }
"""


def noise(*_):
    """In place of the spectrum's sampler, which takes long to compile."""
    sizes = {"knee": 0, "effects": 0, "coverage": 1}
    names = "level", "slope", "slope_above", "half", "width", *sizes
    rng = np.random.default_rng(0)
    drawn = {name: rng.uniform(0.5, 1, (1, 20, sizes.get(name, 1))) for name in names}
    diverging = xr.DataArray(np.zeros((1, 20), bool), {"chain": [0], "draw": range(20)})
    return drawn, diverging.to_dataset(name="diverging"), 0.0


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """The folder of a tiny study, and what `glmcube run` said."""
    folder = tmp_path_factory.mktemp("shown")
    events = scattered()
    events["totEnergy"] = 1e-13 / events["duration"]
    events.to_csv(folder / "events.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    with redirect_stderr(StringIO()) as said, patch("glmcube.spectrum.fit.sample", noise):
        status = main(["run", f"{folder}/study.toml", "-o", str(folder), "--no-report"])
    assert status == 0, said.getvalue()
    return folder, said.getvalue()


def test_a_run_says_when_each_step_starts_and_warns_once(ran):
    said = ran[1]
    assert said.index("building cube events") < said.index("cube events: built")
    for name in ("early", "late", "longer", "sizes"):
        assert said.index(f"fitting {name}") < said.index(f"{name}: fitted")
    assert said.count("One chain cannot") == said.count("cut takes out") == 1
    assert said.index("warning: late, longer: This `where=` cut") < said.index("fitting")
    assert "warning: early, late, longer, sizes: One chain cannot" in said


def test_each_fit_and_spectrum_says_how_it_differs_and_its_verdict(ran):
    catalogue = intake.open_catalog(ran[0] / "intake_catalog.yaml")
    page = glmcube.open_study(ran[0])._repr_html_()
    for name, words in {
        "early": "era from 2020-01-01. It ",
        "late": "-30; draws 20. It ",
        "longer": "-30; draws 30. It ",
        "sizes": "Impacts a year above each energy, from events.csv",
    }.items():
        for text in (catalogue[name].description, re.search(f";{name}&.*?</tr>", page)[0]):
            assert words in text and "One chain cannot show convergence" in text


def test_a_listing_of_an_earlier_release_is_shown_and_a_lost_store_is_named(tmp_path):
    shutil.unpack_archive(ROOT / "tests/base/format1.zip", tmp_path)
    assert re.search("Model 6 .* It (passes|fails)", glmcube.open_study(tmp_path)._repr_html_())
    study = glmcube.open_study(tmp_path)
    shutil.rmtree(tmp_path / "posteriors")
    assert "showers.zarr does not exist" in study._repr_html_()


def test_the_top_level_catalogue_gives_a_studys_own_entries_without_a_warning(ran, tmp_path):
    shutil.copy(ROOT / "intake_catalog.yaml", tmp_path)
    (tmp_path / "demo").symlink_to(ran[0])
    with warnings.catch_warnings(action="error", category=UserWarning):
        top = intake.open_catalog(tmp_path / "intake_catalog.yaml")
        own = top(folder=str(ran[0]))
        assert set(own) == {"events", "early", "late", "longer", "sizes", "theory"}
        assert own.longer.to_dask()["posterior"].sizes["draw"] == 30
        for entry in (top.theory, top().theory, top.theory(folder=str(ran[0]))):
            assert "flux" in entry.to_dask()
    assert "model1" in top
    with pytest.raises(glmcube.InputError, match="holds no study"):
        top(folder=tmp_path)


def wait_for(text, caplog):
    deadline = time.monotonic() + 20
    while text not in caplog.text:
        assert time.monotonic() < deadline, caplog.text
        time.sleep(0.01)


def test_a_long_step_is_named_again(caplog, monkeypatch):
    monkeypatch.setattr(progress, "_MINUTE", 0.01)
    with caplog.at_level(logging.INFO, "glmcube"), progress.step("fitting a"):
        wait_for("still fitting a", caplog)


def test_a_lost_worker_is_reported_and_a_retired_one_is_not(caplog):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as up,
        cluster.connect(up.scheduler_address),
    ):
        client, (retired, lost) = cluster.active_client(), up.scheduler.workers
        client.submit(int).result()
        client.retire_workers([retired])
        up.sync(up.scheduler.remove_worker, lost, stimulus_id="test")
        wait_for(f"worker {lost} was lost", caplog)
    assert f"{retired} was lost" not in caplog.text
