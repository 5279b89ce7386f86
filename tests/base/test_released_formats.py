"""A simulated study as format 1 stored it. Every release must open it whole."""

import shutil
from pathlib import Path

import intake
import pytest

import glmcube
from glmcube.cube.variables import plain

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    return tmp_path


def test_it_opens_with_the_values_that_were_stored(folder):
    study = glmcube.open_study(folder)
    cube, posterior = study.cubes["events"].compute(), study.posteriors["showers"].compute()
    assert (len(plain(cube)), len(study.detections["events"]), cube["count"].sum()) == (
        25,
        100,
        104,
    )
    assert cube["exposure"].sum() == pytest.approx(4488595520781.705, rel=1e-12)
    sizes = {name: len(group.data_vars) for name, group in posterior.children.items()}
    assert sizes == {
        "posterior": 9,
        "sample_stats": 7,
        "observed_data": 1,
        "constant_data": 11,
        "diagnostics": 5,
    }
    assert posterior["posterior"]["flux"].sum() == pytest.approx(4148.134238144755, rel=1e-12)
    assert intake.open_catalog(folder / "intake_catalog.yaml").showers.to_dask().attrs["model"] == 6


def test_it_can_be_worked_on(folder):
    study = glmcube.open_study(folder)
    cube, posterior = study.cubes["events"], study.posteriors["showers"]
    assert glmcube.recount(cube, 0)["count"].sum() == 200
    assert glmcube.check.weights(cube, posterior)["weight"].notna().sum() == 52
    assert glmcube.check.residuals(posterior)["observed"].sum() == 104


def test_its_study_file_still_gives_the_same_layout_on_either_stack(folder):
    stored = glmcube.open_study(folder).posteriors["showers"]
    fresh = glmcube.run_study(folder / "study.toml", folder / "again", report=False)
    for name, group in stored.children.items():
        for key, variable in group.variables.items():
            now = fresh.posteriors["showers"][name][key]
            assert (now.dims, now.shape, now.dtype) == (
                variable.dims,
                variable.shape,
                variable.dtype,
            )
    assert fresh.posteriors["showers"]["observed_data"].equals(stored["observed_data"])
