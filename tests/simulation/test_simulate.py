import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import glmcube
from glmcube import InputError
from glmcube.geometry.satellite import load_satellites
from glmcube.geometry.sun import solar_hour
from glmcube.simulation.recovery import recovery

PLAIN = {
    "log_flux": [],
    "log_efficiency": [],
    "multipliers": {},
    "showers": {},
    "false_positives": 0,
}
YEAR = {"start": "2021-01-01", "end": "2022-01-01"}


@pytest.fixture(scope="module")
def default():
    return glmcube.simulate()


@pytest.fixture(scope="module")
def truth(default):
    return default.truth


@pytest.mark.parametrize("pairs", [0, 0.5, 1])
def test_a_uniform_rate_gives_area_times_time_and_the_stated_share_of_pairs(pairs):
    machine = glmcube.simulate(PLAIN | {"rate": 1e-8, "stereo_pairs": pairs}, **YEAR).machine
    g16 = machine[machine["satellite"] == "G16"]
    expected = 1e-8 * 127.49e6 * 8760
    assert len(g16) == pytest.approx(expected, abs=4 * expected**0.5)
    overlap = g16[load_satellites()["G17"].in_view(g16["lat"], g16["lon"], g16["time"])]
    paired = overlap["time"].isin(machine.loc[machine["satellite"] == "G17", "time"])
    assert paired.mean() == pytest.approx(pairs, abs=0.03)


def test_the_default_has_the_papers_size_and_says_that_it_is_simulated(default):
    assert (default.machine["confidence"] >= 0.7).sum() == pytest.approx(4700, rel=0.06)
    assert "simulated" in default.machine.attrs["source"]
    assert "simulated" in default.human.attrs["source"]
    assert default.human["confidence"].isna().all()


def test_every_point_was_in_view_on_its_day(default):
    for label, own in default.machine.groupby("satellite"):
        assert load_satellites()[label].in_view(own["lat"], own["lon"], own["time"]).all()


def test_the_daily_cycle_peaks_at_six(default):
    hour = solar_hour(default.human["time"].to_numpy(), default.human["lon"].to_numpy())
    mean = np.mean(np.exp(1j * hour * np.pi / 12))
    assert np.angle(mean) * 12 / np.pi == pytest.approx(6, abs=0.3)
    assert abs(mean) == pytest.approx(special.i1(1.2) / special.i0(1.2), abs=0.04)


def test_false_positives_have_low_scores_and_gather_near_lightning(default):
    machine = default.machine
    at = {name: xr.DataArray(machine[name].to_numpy()) for name in ("lat", "lon")}
    flash = default.rasters["flash"].sel(at, method="nearest").values
    assert flash[machine["confidence"] < 0.2].mean() > 3 * flash[machine["confidence"] > 0.8].mean()


def test_a_seed_fixes_the_files_and_other_files_are_kept(default, tmp_path):
    default.write(tmp_path)
    glmcube.simulate().write(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        glmcube.simulate(seed=1).write(tmp_path)
    again = glmcube.read_detections(tmp_path / "simulated_human.csv")
    pd.testing.assert_frame_equal(again, default.human)


def test_a_wrong_truth_is_refused(tmp_path):
    (tmp_path / "truth.toml").write_text("stereo_pair = 1")
    with pytest.raises(InputError, match="truth.toml: unknown key 'stereo_pair'"):
        glmcube.simulate(tmp_path / "truth.toml")
    with pytest.raises(InputError, match="past the limit"):
        glmcube.simulate({"rate": 1})


@pytest.mark.parametrize("name", ["model1", "model2", "model3", "model4", "model5", "model6"])
def test_the_simulated_truth_is_recovered(results, truth, name):
    table = recovery(results.posteriors[name], truth)
    assert table["below"].between(0.001, 0.999).all(), table
    assert np.log(table["median"] / table["true"]).abs().mean() < 0.15


def test_the_simulated_rates_are_recovered(results, truth):
    found = glmcube.summarize(results.posteriors["model6"]["posterior"]["rate"], 0.99)
    true = truth["rate"] * stats.beta.sf(0.7, 2, 0.4)
    assert ((found["lower"] < true) & (true < found["upper"])).all()


def test_model_6_removes_the_northern_excess_of_model_1(results):
    flux = glmcube.compare([results.posteriors[k] for k in ("model1", "model6")])["flux"]
    flux = flux.sel(source="background")
    excess = glmcube.summarize(flux.sel(latitude=40) / flux.sel(latitude=-40), 0.99)
    assert excess["lower"].sel(model=1) > 1.1
    assert excess["lower"].sel(model=6) < 1 < excess["upper"].sel(model=6)
