"""The random field, the artefacts' formula, seasons and a fit's own check, on simulated data."""

import numpy as np
import pytest
import xarray as xr
from making import scattered, small_cube

import glmcube
from glmcube import GlmcubeWarning, InputError, check, plots
from glmcube.cli import main
from glmcube.cube.record import Record
from glmcube.geometry import sphere
from glmcube.geometry.satellite import WHOLE_GLOBE, load_satellites
from glmcube.models.field import basis_for
from glmcube.models.priors import spectrum
from glmcube.posterior.verdict import failure
from glmcube.simulation.truth import Truth, simulated_field

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
QUICK = {"chains": 2, "tune": 150, "draws": 200}
TERMS = {"bias": "poly(aoi, 4) + land + flash + cloud", "rate": "poly(lat, 2)", "pairs": "once"}


def simulated(truth, polygons):
    simulation = glmcube.simulate({"showers": {}, "false_positives": 0} | truth, seed=3)
    cube = glmcube.build_cube(simulation.machine, polygons=polygons, covariates=simulation.rasters)
    return simulation.truth, cube.compute()


@pytest.fixture(scope="module")
def patchy():
    # Polygons that are nearly as wide as the range would make it come out too long.
    truth, cube = simulated({"field_sd": 0.4, "field_km": 1200}, 600)
    return truth, cube, glmcube.fit(cube, field=True, **TERMS, **QUICK)


@pytest.fixture(scope="module")
def stormy():
    keys = {"sources": {"slow": 1, "fast": 1}, "seasons": {"fast": (0.5, 130)}, "rate": 2e-9}
    truth, cube = simulated(
        keys | {"storms": 0.25, "storm_exponent": 0.7, "storm_daylight": 2}, 200
    )
    options = {"artefacts": "log1p(flash) + daylight", "seasonal": "fast", "bias": TERMS["bias"]}
    return truth, cube, glmcube.fit(cube, sources="slow,fast", **options, **QUICK)


def matern(km, distance):
    return (1 + np.sqrt(3) * distance / km) * np.exp(-np.sqrt(3) * distance / km)


@pytest.mark.parametrize(
    ("sensor", "km"), [("G17", 700), ("G17", 1500), ("G17", 2500), (WHOLE_GLOBE.label, 1500)]
)
def test_the_basis_has_the_matern_covariance_across_the_date_line(sensor, km):
    satellite = (load_satellites() | {WHOLE_GLOBE.label: WHOLE_GLOBE})[sensor]
    basis = basis_for(
        Record(source="", satellites={sensor: satellite}, tessellation={"polygons": 2400})
    )
    lat, lon = np.array([10, 11, 13, 20, -5.0]), np.array([-178, 179, 174, -165, -140.0])
    columns, places = basis.at(lat, lon) * spectrum(km, basis.wavenumber), sphere.vectors(lat, lon)
    expected = matern(km, sphere.kilometres(places[0], places))
    np.testing.assert_allclose(columns[0] @ columns.T, expected, atol=0.08)


def test_the_simulators_field_has_that_covariance_too():
    truth, rng = Truth(field_sd=0.3, field_km=600), np.random.default_rng(0)
    tropics = np.array([simulated_field(truth, rng).values[80:100] for _ in range(4)])
    for step in (0, 3, 8):
        covariance = np.mean(tropics * np.roll(tropics, step, axis=2))
        assert covariance / 0.3**2 == pytest.approx(matern(600, 110.6 * step), abs=0.1)


def test_the_fit_finds_the_field_and_passes_its_own_check(patchy):
    truth, _, posterior = patchy
    for name, true in (("field_sd", 0.4), ("field_km", 1200)):
        found = glmcube.summarize(posterior["posterior"][name], 0.99)
        assert found["lower"] < true < found["upper"]
    assert posterior["posterior"]["field_sd"].quantile(0.01) > 0.2
    field = check.field_map(posterior)
    true = truth["field"].interp(lat=field["lat"], lon=field["lon"]).where(field["mean"].notnull())
    assert xr.corr(field["mean"], true) > 0.7
    assert true.where(field["p_above_0"] > 0.95).mean() > 0.3
    assert field["mean"].sel(lat=1, lon=61).isnull() and field["mean"].sel(lat=1, lon=179).notnull()
    assert not failure(posterior)


def test_without_the_field_the_fit_warns_and_is_too_sure(patchy):
    _, cube, with_field = patchy
    with pytest.warns(GlmcubeWarning, match=r"scatter more than the model allows.*field=True"):
        without = glmcube.fit(cube, **TERMS, **QUICK)
    wide, narrow = (
        np.log(p["posterior"]["flux"].sel(latitude=40)).std() for p in (with_field, without)
    )
    assert wide > 2 * narrow
    ranking = glmcube.loo({"field": with_field, "none": without})
    assert ranking.loc["none", "elpd_diff"] > 4 * ranking.loc["none", "diff_se"]


def test_too_little_scatter_is_a_fault_too(patchy):
    cube = patchy[1]
    even = (cube["exposure"] * 10 / cube["exposure"].mean()).round().astype(int)
    with pytest.warns(GlmcubeWarning, match="scatter less than the model expects"):
        glmcube.fit(cube.assign(count=even), bias="aoi", rate="lat", **QUICK)


def test_a_stored_field_is_checked_and_weighted_without_its_cube(patchy, tmp_path):
    truth, cube, posterior = patchy
    posterior.to_netcdf(tmp_path / "fit.nc")
    stored = glmcube.open_posterior(tmp_path / "fit.nc")
    own = posterior["diagnostics"]["scatter"].sel(statistic="chi_square").item()
    assert check.overdispersion(stored)["dispersion"].item() == pytest.approx(own, abs=0.03)
    rows = check.weights(cube, stored)
    places = {name: xr.DataArray(rows[name].to_numpy()) for name in ("lat", "lon")}
    true = truth["field"].sel(places, method="nearest")
    assert np.corrcoef(np.log(rows["weight"]), true)[0, 1] < -0.5


def test_storms_and_seasons_are_recovered(stormy):
    truth, _, posterior = stormy
    draws = posterior["posterior"]
    terms = glmcube.summarize(draws["artefact_coefficient"], 0.99)
    for name, true in (("log1p(flash)", 0.7), ("daylight", np.log(2))):
        found = terms.sel(artefact_term=name)
        assert 0 < found["lower"] < true < found["upper"]
    share = glmcube.summarize(draws["share"], 0.99)
    assert ((share["lower"] < truth["share"]) & (truth["share"] < share["upper"])).sum() == 3
    strength = draws["seasonal_strength"]
    np.testing.assert_allclose(strength.mean("solar_longitude"), 1, atol=1e-5)
    error = strength.median(["chain", "draw", "seed"]) - truth["seasonal_strength"]
    assert abs(error).max() < 0.2
    assert check.seen_and_expected(posterior, "season")["chi_square"] < 1.4
    assert check.overdispersion(posterior)["dispersion"] == pytest.approx(1, abs=0.2)


def test_they_are_drawn_and_reported(patchy, stormy, tmp_path):
    (image,) = plots.field_map(patchy[2]).Image
    assert image.range(0)[0] < -180 < image.range(0)[1]
    for plot in (plots.field_map(patchy[2]), plots.seasonal_strength(stormy[2])):
        plots.save(plot, tmp_path / "figure.png", overwrite=True)
    glmcube.write_report({"a": patchy[2], "b": stormy[2]}, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Field of the bias (simulated)" in page and "Strength through the year" in page


@pytest.mark.slow
def test_the_command_takes_them(stormy, tmp_path):
    glmcube.save_cube(stormy[1], tmp_path / "cube.zarr")
    words = (
        "--sources slow,fast --seasonal fast --field --artefacts field(km=900) --draws 5 --tune 20"
    )
    main(["fit", str(tmp_path / "cube.zarr"), "-o", str(tmp_path / "fit.zarr"), *words.split()])
    posterior = glmcube.open_posterior(tmp_path / "fit.zarr")
    assert (posterior["posterior"]["artefact_field_km"] == 900).all()
    assert check.field_map(posterior, "artefacts").attrs["of"] == "artefacts"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias": "field():land"}, "a term by itself"),
        ({"bias": "field() + field(km=500)"}, "write one field"),
        ({"bias": "field(km=1)"}, "range of 50"),
        ({"bias": "field(lat)"}, "write one field"),
        ({"rate": "field()"}, "a term of the bias"),
        ({"artefacts": "land"}, "need sources"),
        ({"sources": "slow,LEO", "seasonal": "LEO"}, "one of the sporadic sources"),
        ({"sources": "slow", "artefacts": "land:daylight"}, "daylight must be a term by itself"),
        ({"sources": "slow", "artefacts": "log(land)"}, "try log1p"),
        ({"sources": "slow", "artefacts": "rain"}, "has no 'rain'"),
    ],
)
def test_what_cannot_be_fitted_gets_a_plain_message(options, message):
    with pytest.raises(InputError, match=message):
        glmcube.fit(small_cube(scattered(200)), **options)
