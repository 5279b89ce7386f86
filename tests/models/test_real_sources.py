"""Directional sources against speeds that were measured, and on the real pipeline candidates."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import glmcube
from glmcube import GlmcubeWarning, InputError, check, theory
from glmcube.geometry import sun
from glmcube.theory.patterns import source_pattern

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")


@pytest.fixture(scope="module")
def cneos(shared):
    events = glmcube.read_detections(shared / "cneos/cneos_api_2026-05.json")
    cube = glmcube.build_cube(events[["time", "lat", "lon", "satellite"]], polygons=200).compute()
    return cube, events["vel"].dropna()


def test_times_and_places_give_the_fast_share_that_cneos_measured(cneos):
    cube, speeds = cneos
    assert ((speeds >= 50).sum(), (speeds >= 40).sum(), len(speeds)) == (1, 6, 356)
    with pytest.warns(GlmcubeWarning, match="assumed to see the whole globe evenly"):
        posterior = glmcube.fit(cube, sources="slow,fast", chains=2)
    low, high = posterior["posterior"]["share"].sel(source="fast").quantile([0.05, 0.95])
    assert low < 1 / 356 < 6 / 356 < high < 0.04
    ratio = glmcube.speed_odds(posterior, speeds)["odds_ratio"]
    assert ratio.quantile(0.05) < 1 < ratio.quantile(0.95)


def test_the_papers_model_fits_cneos_without_angle_terms(cneos):
    posterior = glmcube.fit(cneos[0], chains=2)
    assert posterior.attrs["bias"] == "1"
    assert check.convergence(posterior)["r_hat"] < 1.02
    with pytest.raises(InputError, match="no angle of incidence"):
        glmcube.fit(cneos[0], bias="aoi")


def test_time_and_place_predict_which_camera_meteors_are_fast(shared):
    meteors = pd.read_csv(shared / "meteors/cmn_2007_2012.csv").query(
        "shower == 'spo' and 5 < vg < 75"
    )
    time = pd.to_datetime(meteors["datetime"]).dt.tz_localize(None).to_numpy()
    zenith, fast = sun.zenith(time, meteors["latitude"], meteors["longitude"]), meteors["vg"] >= 50
    patterns = [
        source_pattern(theory.source_radiants(k), np.ones(1)).at(zenith)[:, 0]
        for k in ("fast", "slow")
    ]
    log_odds = np.log(np.maximum(patterns[0], 1e-9) / patterns[1])
    amplitude = optimize.brentq(lambda a: np.sum(special.expit(log_odds + a) - fast), -9, 9)
    eighths = (
        pd.DataFrame({"predicted": special.expit(log_odds + amplitude), "measured": fast})
        .groupby(pd.qcut(log_odds, 8), observed=True)
        .mean()
    )
    assert np.ptp(eighths["measured"]) > 0.6
    np.testing.assert_allclose(eighths["predicted"], eighths["measured"], atol=0.05)


@pytest.mark.slow
def test_the_candidates_converge_and_agree_between_seeds_and_position_draws(shared):
    table = pd.read_csv(shared / "detections/pipeline_time_position.csv")
    table = table.query("repeat_of.isna() and scattered == 0").set_index("id")
    drawn = (
        pd.read_csv(shared / "detections/pipeline_position_draws.csv")
        .query("draw == 3")
        .set_index("id")
    )
    shares = []
    for seed, places in enumerate((table, drawn)):
        events = table[["datetime", "satellite"]].join(places[["latitude", "longitude"]])
        cube = glmcube.build_cube(
            events, start="2019-12-03", end="2022-07-22", polygons=300, seeds=[seed]
        )
        posterior = glmcube.fit(cube, sources="slow,fast,LEO,ETA", chains=2, draws=400, tune=200)
        worst, draws = check.convergence(posterior), posterior["posterior"]
        assert worst["r_hat"] < 1.03
        assert worst["divergences"] == 0
        leonids = draws["shower_count"].sel(shower="LEO")
        assert (leonids.sel(year=2020) > 2 * leonids.sel(year=2021)).mean() > 0.99
        shares.append(draws["share"].sel(source="fast").values)
    assert abs(shares[0].mean() - shares[1].mean()) < shares[0].std()
