"""A simulated study as each format stored it. Every release must open it whole."""

import shutil
from pathlib import Path

import intake
import pytest
import xarray as xr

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
    # Later releases diagnose more parameters.
    now = fresh.posteriors["showers"].sel(parameter=stored["diagnostics"]["parameter"].values)
    for name, group in stored.children.items():
        for key, variable in group.variables.items():
            own = now[name][key]
            assert (own.dims, own.shape, own.dtype) == (
                variable.dims,
                variable.shape,
                variable.dtype,
            )
    assert fresh.posteriors["showers"]["observed_data"].equals(stored["observed_data"])


def test_a_rerun_redoes_nothing_and_further_seeds_join_the_stored_ones(folder):
    file, roots = folder / "study.toml", sorted(folder.glob("*/*.zarr/zarr.json"))
    before = [root.read_bytes() for root in roots]
    stored = glmcube.run_study(file, folder, report=False).posteriors["showers"].compute()
    assert len(roots) == 2 and [root.read_bytes() for root in roots] == before
    file.write_text(file.read_text().replace("seeds = 2", "seeds = 3"))
    study = glmcube.run_study(file, folder, report=False)
    grown = study.posteriors["showers"].compute()
    assert grown["posterior"]["seed"].values.tolist() == [0, 1, 2]
    xr.testing.assert_equal(grown.sel(seed=[0, 1]), stored)
    assert grown["posterior"]["efficiency"].sel(seed=2).notnull().all()
    assert glmcube.check.weights(study.cubes["events"], grown)["weight"].notna().sum() == 52
    assert glmcube.compare([stored, grown.sel(seed=[2])], "seed").sizes["seed"] == 3


def test_a_changed_or_a_new_option_fits_it_afresh(folder):
    file = folder / "study.toml"
    file.write_text(file.read_text() + "\npairs = 'once'")
    assert (
        glmcube.run_study(file, folder, report=False).posteriors["showers"].attrs["pairs"] == "once"
    )


def test_weights_refuse_a_cut_that_its_posterior_was_not_fitted_to(folder):
    study = glmcube.open_study(folder)
    cube = study.cubes["events"]
    cut = glmcube.recount(cube, where=cube["detection_lat"] > 0)
    with pytest.raises(glmcube.InputError, match="`where=` cut"):
        glmcube.check.weights(cut, study.posteriors["showers"])


def test_its_lazy_readers_notice_a_replacement_too(folder):
    cube = glmcube.open_cube(path := folder / "cubes/events.zarr")
    glmcube.save_cube(glmcube.recount(cube, 0), path, overwrite=True)
    with pytest.raises(glmcube.InputError, match="was replaced"):
        cube["count"].compute()


def test_format_2_opens_with_the_values_that_were_fitted(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format2.zip"), tmp_path)
    study = glmcube.open_study(tmp_path)
    cube, posterior = study.cubes["events"].compute(), study.posteriors["showers"].compute()
    assert (len(cube.variables.keys() - {"period"}), cube["count"].sum()) == (32, 104)
    assert [len(posterior[name].data_vars) for name in sorted(posterior)] == [12, 5, 1, 9, 7]
    # The sums of the fit in memory. The store holds only the first of these curves.
    sums = [posterior["posterior"][k].sum().item() for k in ("flux", "efficiency", "flux_folded")]
    assert sums == pytest.approx([4179.910787595543, 1430.0251348780769, 2109.9553937977716], 1e-12)
    assert glmcube.check.weights(cube, posterior)["weight"].notna().sum() == 52
