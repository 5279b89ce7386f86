import logging
import shutil
from pathlib import Path

import dask
import intake
import pytest
import xarray as xr
from making import refuse_to_compute, scattered

import glmcube
from glmcube import InputError
from glmcube.base.stores.location import Location, locked
from glmcube.cli import main
from glmcube.study import steps

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
ROOT = Path(__file__).parents[2]
STUDY = """
name = "a: b {{ 1 + 1 }} <b>"
[cube]
polygons = 30
seeds = 1
[catalogues]
events = "events.csv"
[sampling]
chains = 2
draws = 20
tune = 50
[fits.first]
rate = "lat"
[fits.second]
min_confidence = 0.9
"""


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    scattered().to_csv(folder / "events.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    glmcube.run_study(folder / "study.toml", folder / "out", report=False)
    return folder


@pytest.fixture
def folder(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "a b")


@pytest.fixture
def rerun(folder, caplog):
    """Run the study with one change, and return what was done to each result."""

    def run(old="", new="", **options):
        (folder / "study.toml").write_text(STUDY.replace(old, new))
        caplog.clear()
        with caplog.at_level(logging.INFO, "glmcube"):
            glmcube.run_study(folder / "study.toml", folder / "out", report=False, **options)
        lines = [line.split(";")[0].split(": ") for line in caplog.messages if ": " in line]
        return {name: done for name, done in lines if done != "up to date"}

    return run


@pytest.mark.parametrize(
    ("old", "new", "done"),
    [
        ("", "", {}),
        ("0.9", "0.8", {"second": "fitted"}),
        ("[fits.first]", "[fits.third]\nbias = 'aoi'\n[fits.first]", {"third": "fitted"}),
        ("seeds = 1", "min_confidence = 0.6", {"cube events": "recounted", "first": "fitted"}),
        ("30", "31", {"cube events": "built", "first": "fitted", "second": "fitted"}),
    ],
)
def test_a_second_run_redoes_only_what_changed(rerun, old, new, done):
    assert rerun(old, new) == done


def test_changed_data_and_damaged_stores_are_redone(folder, rerun):
    (folder / "out/posteriors/first.zarr/posterior/flux/c/0/0/0/0/0").unlink()
    assert rerun() == {"first": "fitted"}
    scattered(seed=1).to_csv(folder / "events.csv", index=False)
    assert len(rerun()) == 3


def test_added_seeds_equal_those_fitted_at_once(folder, rerun):
    assert set(rerun("seeds = 1", "seeds = 2").values()) == {"1 seed(s) added"}
    grown = glmcube.open_study(folder / "out").posteriors["first"].compute()
    assert len(rerun("seeds = 1", "seeds = 2", overwrite=True)) == 3
    xr.testing.assert_identical(
        grown, glmcube.open_study(folder / "out").posteriors["first"].compute()
    )


def test_a_failed_fit_loses_nothing_and_sets_the_exit_status(folder, capsys):
    broken = (
        STUDY.replace('"lat"', '"glint"')
        + "[fits.empty]\nmin_confidence = 1\n[fits.new]\nbias = 'aoi'"
    )
    (folder / "study.toml").write_text(broken)
    assert main(["run", f"{folder}/study.toml", "-o", f"{folder}/out", "--no-report"]) == 1
    assert "failed: first, empty" in capsys.readouterr().out
    study = glmcube.open_study(folder / "out")
    assert list(study.posteriors) == ["second", "new"]
    assert "no detections" in study.failures["empty"]
    assert glmcube.open_posterior(folder / "out/posteriors/first.zarr").attrs["rate"] == "lat"


def test_a_rerun_resumes_after_ctrl_c(folder, rerun, monkeypatch):
    shutil.rmtree(folder / "out")
    real = steps.store_fit

    def stopped(plan, *rest, **options):
        if plan.options.min_confidence:
            raise KeyboardInterrupt
        return real(plan, *rest, **options)

    with (
        monkeypatch.context() as patch,
        dask.config.set(num_workers=1),
        pytest.raises(KeyboardInterrupt),
    ):
        patch.setattr(steps, "store_fit", stopped)
        rerun()
    assert rerun() == {"second": "fitted"}


def test_a_study_that_says_it_is_simulated_marks_every_result(folder, rerun):
    rerun("[cube]", "simulated = true\n[cube]")
    study = glmcube.open_study(folder / "out")
    results = (study.detections["events"], study.cubes["events"], study.posteriors["first"])
    assert [result.attrs["simulated"] for result in results] == [1, 1, 1]


def test_two_runs_do_not_share_a_folder(folder, rerun):
    with (
        locked(Location.of(folder / "out" / "study")),
        pytest.raises(InputError, match="another glmcube run"),
    ):
        rerun()


def test_other_peoples_files_are_not_replaced(folder):
    (folder / "report.html").write_text("mine")
    with pytest.raises(InputError, match="never replaced"):
        glmcube.run_study(folder / "study.toml", folder, overwrite=True)
    assert (folder / "report.html").read_text() == "mine"


def test_a_study_can_go_to_a_url(folder):
    study = glmcube.run_study(folder / "study.toml", "memory://study", report=False)
    local = glmcube.open_study(folder / "out")
    xr.testing.assert_equal(
        study.posteriors["first"].compute(), local.posteriors["first"].compute()
    )
    assert (
        intake.open_catalog("memory://study/intake_catalog.yaml").events.to_dask().sizes["polygon"]
        == 30
    )


def test_the_catalogue_survives_a_move_and_opens_lazily(folder, tmp_path, monkeypatch):
    moved = shutil.move(folder / "out", tmp_path / "some where else")
    monkeypatch.chdir(folder)
    catalogue = intake.open_catalog("../some where else/intake_catalog.yaml")
    assert set(catalogue) == {"events", "first", "second", "theory"}
    assert catalogue.description == "a: b {{ 1 + 1 }} <b>"
    monkeypatch.chdir(ROOT)
    with dask.config.set(scheduler=refuse_to_compute):
        cube, posterior = catalogue.events.to_dask(), catalogue.first.to_dask()
    xr.testing.assert_identical(
        cube.compute(), glmcube.open_cube(moved / "cubes/events.zarr").compute()
    )
    assert posterior["posterior"]["flux"].chunks
    assert catalogue.theory.read()["flux"].sel(min_speed=0, latitude=90) == pytest.approx(
        1.08, abs=0.03
    )


def test_the_top_level_catalogue_opens_the_demo_or_another_folder(study, tmp_path):
    shutil.copy(ROOT / "intake_catalog.yaml", tmp_path)
    catalogue = intake.open_catalog(tmp_path / "intake_catalog.yaml")
    assert catalogue.model6(folder=str(study)).to_dask().attrs["model"] == 6
    with pytest.raises(InputError, match="glmcube demo"):
        catalogue.machine.to_dask()
    (tmp_path / "demo").symlink_to(study)
    assert catalogue.machine.to_dask().attrs["min_confidence"] == 0.7
    assert len(catalogue) == 15
