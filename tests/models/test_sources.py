"""The model of directional sources, against followed impacts and a simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.time import Time
from astropy.utils import iers
from making import QUICK, assembled, scattered, small_cube

import glmcube
from glmcube import GlmcubeWarning, InputError, check, theory
from glmcube.cli import main
from glmcube.cube.counts import counted_detections
from glmcube.geometry import sun
from glmcube.models.model import MIDDLE_EXPONENT
from glmcube.posterior.sources import CHECK_AXES
from glmcube.simulation.recovery import recovery
from glmcube.simulation.truth import Truth

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
SAMPLE = ("chain", "draw", "seed")
WINDOW = {"start": "2020-06-01", "end": "2022-01-01"}
TRUTH = {"sources": {"slow": 0.6, "fast": 0.4}, "showers": {"LEO": 6}, "rate": 1.5e-9}
BIAS = "poly(aoi, 4) + cloud + land + flash"


@pytest.fixture(scope="module")
def simulation():
    return glmcube.simulate(TRUTH, **WINDOW)


@pytest.fixture(scope="module")
def cube(simulation):
    options = {"polygons": 200, "covariates": simulation.rasters, "showers": "LEO"}
    return glmcube.build_cube(simulation.machine, **WINDOW, **options).compute()


@pytest.fixture(scope="module")
def posterior(cube):
    return glmcube.fit(cube, sources="slow,fast,LEO", bias=BIAS, chains=2, draws=500)


def test_the_posterior_has_the_public_layout(posterior):
    draws = posterior["posterior"]
    assert draws["source"].values.tolist() == ["slow", "fast", "LEO"]
    assert draws["share"].dims == (*SAMPLE, "source")
    assert draws["shower_count"].dims == (*SAMPLE, "shower", "year")
    assert draws["entry_exponent"].dims == SAMPLE
    assert draws["year"].values.tolist() == [2020, 2021]
    assert "daylight" in draws["covariate"]
    np.testing.assert_allclose(draws["share"].sum("source"), 1)
    np.testing.assert_allclose(draws["flux"].sel(latitude=0), 1, rtol=1e-6)


def test_the_simulated_truth_is_recovered(posterior, simulation):
    found = recovery(posterior, simulation.truth)
    assert {"share of fast", "entry-angle exponent", "daylight multiplier"} <= set(found.index)
    assert found["below"].between(0.002, 0.998).all(), found
    assert found.loc["share of fast", "upper"] - found.loc["share of fast", "lower"] < 0.1
    draws = posterior["posterior"].to_dataset().median(SAMPLE)
    leonids = draws["shower_count"].sel(shower="LEO")
    assert float(leonids.sel(year=2020) / leonids.sel(year=2021)) == pytest.approx(3, rel=0.3)
    profile = draws["shower_profile"].sel(shower="LEO", from_peak=[-2, 2])
    np.testing.assert_allclose(profile, np.exp(-1), atol=0.2)
    odds = glmcube.speed_odds(posterior, [10.0] * 6000 + [60.0] * 4000)
    assert float(odds["odds_ratio"].quantile(0.002)) < 1 < float(odds["odds_ratio"].quantile(0.998))


def test_rate_times_flux_is_the_simulated_rate_on_the_globe(posterior):
    """The truth's rate is of any score, and a mean over the globe, which ±55° nearly is."""
    rates = check.absolute_rates(posterior).sel(source=["slow", "fast"]).sum("source")
    draws = posterior["posterior"]
    at_five = rates * draws["efficiency"].sel(aoi=5) / np.exp(1.6 * (5 / 8) ** 2 - 2 * (5 / 8) ** 4)
    passing = Truth().share_above(0.7)
    assert float(at_five.sel(latitude=35).median()) == pytest.approx(1.5e-9 * passing, rel=0.2)


def test_exposures_are_what_followed_impacts_give(tmp_path):
    """With a yaw flip, a gap that splits a day, and polygons that are masked in one period."""
    (tmp_path / "table.toml").write_text(
        """replace = true
        [satellites.G16]
        longitude = -75.2
        outlines.west = [[-6, -5], [1, -5], [1, 5], [-6, 5]]
        outlines.north = [[-5, 0], [5, 0], [5, 6], [-5, 6]]
        schedule = [
          { start = 2020-11-10T03:00:00, end = 2020-11-16T09:00:00, orientation = "west" },
          { start = 2020-11-17T06:00:00, end = 2020-11-17T13:00:00, orientation = "north" },
          { start = 2020-11-19T00:00:00, end = 2020-11-21T18:00:00, orientation = "north" },
        ]"""
    )
    window = {"start": "2020-11-10", "end": "2020-11-24"}
    impacts = {
        "fast": theory.simulate_impacts(theory.source_radiants("fast"), n=400_000, **window),
        "LEO": theory.simulate_impacts(shower="LEO", shower_days=9, n=400_000, **window),
    }
    events = pd.concat([each.to_dataframe() for each in impacts.values()], ignore_index=True)
    events["fast"], events["satellite"] = events.index < 400_000, "G16"
    events["fast"] *= 1.0
    cube = glmcube.build_cube(
        events,
        polygons=150,
        showers="LEO",
        shower_days=2,
        satellite_table=tmp_path / "table.toml",
        **window,
    ).compute()
    cube = cube.where((cube["lat"] < 25) | (cube["source_period"] == "background"))
    model = assembled(cube, sources="fast,LEO", bias="1").model
    seen = counted_detections(cube).loc[model.detections.index]
    steep = np.sin(np.radians(seen["entry_angle"])) * 1.5
    day = model.detections["daylight"]
    # At γ = 2, and for a shower whose profile is of height 1 throughout.
    assert MIDDLE_EXPONENT == 2
    exposure = np.hstack([s.maps.sum(axis=(1, 2)) @ s.loadings[..., 0] for s in model.sources])
    exposure = exposure.reshape(-1, 2)
    per_impact = 4 * np.pi * 6371.0**2 * 14 * 24 / 400_000
    for light in (0, 1):
        fast, leonids = (steep[(seen["fast"] == k) & (day == light)].sum() for k in (1, 0))
        assert exposure[0, light] == pytest.approx(fast * per_impact, rel=0.025)
        assert 1.5 * exposure[1:, light].sum() == pytest.approx(leonids * per_impact, rel=0.025)


def test_the_thin_product_keeps_the_sums_of_the_full_table(cube, monkeypatch):
    def sums():
        model = assembled(cube, sources="slow,fast,LEO", bias=BIAS).model
        columns = model.spatial_columns["bias"]
        bias = np.exp(np.random.default_rng(0).normal(0, 0.2, len(columns)) @ columns)
        parts = [each.maps[..., 0] @ bias @ each.loadings[..., 0] for each in model.sources]
        return len(model.sources[0].maps), [part.sum() for part in parts]

    few, thin = sums()
    monkeypatch.setattr("glmcube.models.sources.exposure._TOLERANCE", 0.0)
    many, full = sums()
    assert few < many / 4
    np.testing.assert_allclose(thin, full, rtol=1e-3)


def test_memberships_are_probabilities_that_add_up_to_the_shares(cube, posterior):
    table = check.membership(cube, posterior)
    assert table.columns.tolist() == ["slow", "fast", "LEO"]
    assert len(table) == int(cube["count"].sum())
    np.testing.assert_allclose(table.sum(axis=1), 1)
    np.testing.assert_allclose(
        table.mean(), posterior["posterior"]["share"].mean(SAMPLE), atol=0.01
    )
    month = cube["detection_time"].dt.month.values[table.index]
    assert table["LEO"][(month < 11) & (month > 0)].max() == 0
    with pytest.raises(InputError, match="another cube"):
        check.membership(small_cube(), posterior)


@pytest.mark.parametrize("by", CHECK_AXES)
def test_a_right_model_expects_what_was_seen(cube, posterior, by):
    found = check.seen_and_expected(posterior, by)
    assert found["seen"].sum() == cube["count"].sum()
    assert float(found["expected"].sum()) == pytest.approx(float(found["seen"].sum()), rel=0.02)
    assert found["p_value"] > 0.005


def test_the_checks_of_any_posterior_take_it(cube, posterior):
    counts = check.predictive_counts(posterior, draws=50).mean("draw")
    by_period = [each.sum(["satellite", "polygon", "seed"]) for each in (counts, cube["count"])]
    np.testing.assert_allclose(*by_period, rtol=0.1)
    assert check.overdispersion(posterior)["dispersion"].item() == pytest.approx(1, abs=0.2)
    assert len(check.weights(cube, posterior)) == int(cube["count"].sum())
    assert "share" in glmcube.to_arviz(posterior)["posterior"]


def test_a_wrong_list_fits_worse_and_an_even_one_like_the_papers_model(cube, posterior):
    sky = xr.ones_like(theory.source_radiants("helion"))
    even = {"even": sky * np.cos(np.radians(sky["ecliptic_lat"]))}
    fits = {
        "right": posterior,
        "even": glmcube.fit(cube, sources=even, bias=BIAS, pairs="twice", **QUICK),
        "paper": glmcube.fit(cube, bias=BIAS, rate="1", **QUICK),
    }
    table = glmcube.loo(fits)
    assert table.index[0] == "right"
    assert (table["elpd_diff"] > 5 * table["diff_se"])[1:].all()
    # All that the even source has over the paper's model is its daylight factor.
    day = check.seen_and_expected(fits["even"])
    odds = float(fits["even"]["posterior"]["multiplier"].sel(covariate="daylight").median())
    share = odds / (1 + odds)
    gain = float(day["seen"].sum()) * (
        share * np.log(2 * share) + (1 - share) * np.log(2 - 2 * share)
    )
    assert table["elpd"]["even"] - table["elpd"]["paper"] == pytest.approx(gain - 1, abs=4)
    assert day["p_value"] < 1e-6


def test_a_free_shape_finds_a_deficit_that_was_planted_in_the_south(simulation):
    def planted(lat):
        return np.exp(((lat / 45) ** 3 - (lat / 45) ** 2) / 2)

    slow, fast = (
        glmcube.simulate({"sources": {name: 1}, "showers": {}, "rate": rate}, seed=seed, **WINDOW)
        for seed, (name, rate) in enumerate([("slow", 1.5e-9), ("fast", 0.6e-9)])
    )
    lat = slow.machine["lat"]
    kept = np.random.default_rng(0).uniform(0, planted(lat).max(), len(lat)) < planted(lat)
    both = pd.concat([slow.machine[kept], fast.machine], ignore_index=True)
    cube = glmcube.build_cube(both, **WINDOW, polygons=200, covariates=simulation.rasters)
    draws = glmcube.fit(
        cube, sources="slow,fast", free_shape="slow", rate="poly(lat, 3)", bias=BIAS, **QUICK
    )["posterior"]
    ratio = (draws["flux"].sel(source="slow") / draws["flux_predicted"]).sel(latitude=[-45, 30])
    (low, high), true = ratio.quantile([0.005, 0.995], SAMPLE), planted(ratio["latitude"])
    assert ((low < true) & (true < high)).all()
    assert high.sel(latitude=-45) < 0.75


def test_false_positives_are_found_as_lightning(simulation):
    options = {"polygons": 200, "covariates": simulation.rasters, "min_confidence": 0.3}
    cube = glmcube.build_cube(simulation.machine, **WINDOW, **options)
    scores = Truth()
    real = int((simulation.machine["confidence"] >= 0.7).sum()) / scores.share_above(0.7)
    false = int(cube["count"].sum()) - real * scores.share_above(0.3)
    draws = glmcube.fit(cube, sources="slow,fast,LEO,artefacts", bias=BIAS, **QUICK)["posterior"]
    low, high = draws["artefact_count"].sel(artefact="lightning").quantile([0.005, 0.995])
    assert 0.3 * false < low < false < high


def test_a_catalogue_listed_twice_is_no_surer_when_pairs_count_once(tmp_path):
    (tmp_path / "twins.toml").write_text(
        "replace = true\n"
        + "".join(
            f"[satellites.{label}]\nlongitude = -75.2\noutlines.up = 'G16'\n"
            "schedule = [{ start = 2019-01-01 }]\n"
            for label in ("G16", "G17")
        )
    )
    events = scattered(1500).query("satellite == 'G16'")
    twins = pd.concat([events, events.assign(satellite="G17")])
    cube = small_cube(twins, satellite_table=tmp_path / "twins.toml").compute()
    for options in (
        {"rate": "1"},
        {"rate": "1", "engine": "bambi"},
        {"sources": "slow", "entry_exponent": 1},
    ):
        alone, once, twice = (
            np.log(
                glmcube.fit(cube, bias="1", chains=2, draws=1500, **options | more)["posterior"][
                    "rate"
                ]
            ).std()
            for more in ({"satellites": "G16"}, {"pairs": "once"}, {"pairs": "twice"})
        )
        assert once == pytest.approx(float(alone), rel=0.08)
        assert twice == pytest.approx(float(alone) / 2**0.5, rel=0.08)


def test_the_command_takes_own_radiants_and_repeats_the_fit_in_python(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    glmcube.save_cube(small_cube(seeds=2), "cube.zarr")
    theory.source_radiants("toroidal").to_netcdf("ring.nc")
    line = "fit cube.zarr -o p.zarr --sources slow,ring=ring.nc,gem --bias aoi"
    line += " --draws 20 --tune 30 --chains 2"
    assert main(line.split()) == 0
    assert "share of ring" in capsys.readouterr().out
    sources = {
        "slow": None,
        "ring": theory.source_radiants("toroidal"),
        "gem": theory.get_shower("GEM"),
    }
    again = glmcube.fit(
        glmcube.open_cube("cube.zarr").sel(seed=1),
        sources=sources,
        bias="aoi",
        draws=20,
        tune=30,
        chains=2,
    )
    stored = glmcube.open_posterior("p.zarr").sel(seed=[1])
    xr.testing.assert_equal(stored["posterior"]["share"].compute(), again["posterior"]["share"])


def test_sources_that_the_slice_cannot_separate_are_named():
    sources = {"slow": None, "slower": theory.source_radiants("slow", speed=20)}
    with pytest.warns(GlmcubeWarning, match="cannot separate slow from slower"):
        glmcube.fit(small_cube(), sources=sources, bias="1", **QUICK)


def test_the_shares_are_given_for_each_variant(cube):
    variants = {"no fast": {"sources": "slow,LEO"}}
    found = check.source_sensitivity(
        cube, "slow,fast,LEO", variants=variants, bias="aoi", chains=1, draws=60, tune=60
    )
    assert found["variant"].values.tolist() == ["as listed", "no fast"]
    assert found["share"].sel(variant="no fast", source="fast").isnull().all()
    assert found["share"].sel(statistic="median", source="slow").diff("variant") > 0.2
    assert found["elpd"].diff("variant") < -50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": "slow,fsat"}, "fsat: there is no such source.*Did you mean 'fast'"),
        ({"sources": "fast,apex"}, "fast and apex fall on the globe in the same pattern"),
        ({"sources": "slow,slow"}, "slow is listed twice"),
        ({"sources": "LEO"}, "no source that is on all year"),
        ({"sources": ""}, "no source that is on all year"),
        ({"sources": "slow,mine=missing.nc"}, "mine: missing.nc"),
        ({"sources": {"slow": 3}}, "slow: a int is no source"),
        ({"sources": "slow", "rate": "lat"}, "free_shape='slow'"),
        ({"sources": "slow,LEO", "free_shape": "LEO"}, "one of the sporadic sources"),
        ({"sources": "slow", "model": 6}, "list the showers among them"),
        ({"free_shape": "slow"}, "need sources"),
    ],
)
def test_a_wrong_list_gets_a_plain_message(options, message):
    with pytest.raises(InputError, match=message):
        glmcube.fit(small_cube(), **options)


def test_a_catalogue_that_cannot_tell_sources_apart_gets_a_plain_message():
    events = scattered()
    for cube, sources, message in [
        (small_cube(events.drop(columns="time")), "slow", "has no times"),
        (small_cube(events.assign(time=events["time"].dt.floor("D"))), "slow", "dates alone"),
        (small_cube(events, end="2020-06-01"), "slow,LEO", "LEO was never on"),
        (small_cube(events).pipe(lambda x: x.assign(count=2 * x["count"])), "slow", "not that of"),
    ]:
        with pytest.raises(InputError, match=message):
            glmcube.fit(cube, sources=sources, bias="1")


def test_a_skewed_shower_keeps_its_side():
    """A stream that peaks 2° late, so that the profile is high after the listed peak alone."""
    listed, window = theory.get_shower("LEO"), {"start": "2020-10-20", "end": "2020-12-20"}
    late = replace(listed, solar_longitude=listed.solar_longitude + 2)
    parts = [
        theory.simulate_impacts(theory.source_radiants("slow"), n=4000, **window),
        theory.simulate_impacts(shower=late, shower_days=1, n=3000, **window),
    ]
    events = pd.concat([each.to_dataframe()[["time", "lat", "lon"]] for each in parts])
    cube = glmcube.build_cube(events.assign(satellite="G16"), polygons=60, **window)
    posterior = glmcube.fit(cube, sources="slow,LEO", bias="1", entry_exponent=1, **QUICK)
    profile = posterior["posterior"]["shower_profile"].sel(shower="LEO").median(SAMPLE)
    assert profile.idxmax() == 2
    assert profile.sel(from_peak=2) > 10 * profile.sel(from_peak=-2)


def test_the_apex_is_high_at_dawn(cube, posterior):
    """Against Astropy, for which the apex is 90° west of the Sun along the ecliptic."""
    events = counted_detections(cube)
    with iers.conf.set_temp("auto_download", False):
        time = Time(events["time"].to_numpy())
        sidereal = time.earth_rotation_angle("tio").deg + events["lon"].to_numpy()
    zenith = SkyCoord(sidereal, events["lat"].to_numpy(), unit="deg")
    longitude = sun.solar_longitude(events["time"].to_numpy()) - 90
    apex = SkyCoord(longitude, 0, unit="deg", frame="barycentricmeanecliptic")
    altitude = 90 - zenith.separation(apex.icrs).deg
    found = check.seen_and_expected(posterior, "apex_altitude")
    high = found.sel(apex_altitude=slice(30, 90)).sum()
    assert (altitude > 30).sum() > 2 * (altitude < -30).sum()
    assert float(high["seen"]) == pytest.approx((altitude > 30).sum(), rel=0.02)
    assert float(high["expected"]) == pytest.approx((altitude > 30).sum(), rel=0.06)


def test_weights_take_the_daylight_factor_out():
    events = scattered(6000).drop(columns="confidence")
    by_day = sun.solar_altitude(events["time"].to_numpy(), events["lat"], events["lon"]) > 0
    cube = small_cube(events[~by_day | (np.random.default_rng(0).random(len(events)) < 0.4)])
    sky = xr.ones_like(theory.source_radiants("helion"))
    even = {"even": sky * np.cos(np.radians(sky["ecliptic_lat"]))}
    weighted = check.weights(cube, glmcube.fit(cube, sources=even, bias="1", **QUICK))
    day = sun.solar_altitude(weighted["time"].to_numpy(), weighted["lat"], weighted["lon"]) > 0
    assert day.sum() / (~day).sum() == pytest.approx(0.4, rel=0.1)
    assert weighted["weight"][day].sum() / weighted["weight"][~day].sum() == pytest.approx(
        1, rel=0.03
    )


def test_a_comparison_labels_any_option_and_reports_the_curve_that_was_fitted():
    options = {"sources": "fast,slow", "free_shape": "slow", "rate": "lat", "bias": "aoi"}
    brief = {"chains": 2, "draws": 40, "tune": 100}
    fits = [glmcube.fit(small_cube(), entry_exponent=k, **options, **brief) for k in (1, 2)]
    table = glmcube.summarize(glmcube.compare(fits))
    for label, posterior in zip(("entry_exponent 1.0", "entry_exponent 2.0"), fits, strict=True):
        pd.testing.assert_frame_equal(table.loc[label], glmcube.summarize(posterior))
    assert "flux of slow north / south" in table.loc[label].index
