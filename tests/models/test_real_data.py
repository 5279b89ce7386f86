"""The paper's findings, from positions digitised from a published map."""

import shutil
from pathlib import Path

import pytest

import glmcube
from glmcube.cli import main


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    build = ["build", shared / "detections/human_positions.csv", "-o", folder / "human.zarr"]
    build += ["--start", "2019-07-01", "--end", "2022-06-08"]
    build += ["--covariate", f"flash={shared}/covariates/lis_otd_flash_1deg.nc"]
    build += ["--covariate", f"cloud={shared}/covariates/cloud"]
    assert main(list(map(str, build))) == 0
    assert main(["fit", f"{folder}/human.zarr", "--model", "2", "-o", f"{folder}/model2.zarr"]) == 0
    yield folder
    shutil.rmtree(folder)


def test_every_event_is_accounted_for(folder, shared):
    cube = glmcube.open_cube(folder / "human.zarr")
    text = (shared / "detections/human_positions.csv").read_text()
    assert cube.attrs["catalogue"]["rows"] == 3754
    assert cube["count"].sum() + sum(cube.attrs["left_out"].values()) == text.count("GLM-")


def test_model_2_converges_and_gives_the_papers_findings(folder):
    posterior = glmcube.open_posterior(folder / "model2.zarr").compute()
    worst = glmcube.check.convergence(posterior)
    assert worst["r_hat"] <= 1.01
    assert worst["ess_bulk"] >= 1000
    assert worst["divergences"] == 0
    draws = posterior["posterior"]
    efficiency = glmcube.summarize(draws["efficiency"])["median"]
    assert 4.5 <= efficiency.idxmax() <= 6
    assert efficiency.sel(aoi=8) < 0.7 * efficiency.sel(aoi=7) < 0.7 * efficiency.max()
    south, north = (draws["flux"].sel(latitude=lat, drop=True) for lat in (-50, 50))
    assert glmcube.probability(1 - north) > 0.95
    assert glmcube.probability(north, south) > 0.99
    assert glmcube.summarize(draws["multiplier"].sel(covariate="stereo"))["lower"] > 1.3


@pytest.mark.slow
def test_a_study_compares_the_satellites_and_splines_with_polynomials(shared, tmp_path):
    text = Path(__file__).with_name("positions.toml").read_text()
    text = text.replace("../../../shared/data", str(shared)).replace("seeds = 4", "polygons = 600")
    (tmp_path / "study.toml").write_text(text)
    fits = glmcube.run_study(tmp_path / "study.toml", tmp_path, report=False).posteriors
    at = {"source": "background", "latitude": [-45, -25, 25, 45]}
    for names in (["G16", "G17"], ["splines", "polynomials"]):
        flux = glmcube.compare({name: fits[name] for name in names})["flux"].sel(at)
        larger = glmcube.probability(*(flux.sel(model=name) for name in names))
        assert ((larger > 0.01) & (larger < 0.99)).all()
    assert glmcube.loo({name: fits[name] for name in names})["elpd_diff"].max() < 10
