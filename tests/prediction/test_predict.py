"""Predictions against a fit's own expected counts and against simulated truths."""

import json
import shlex

import numpy as np
import pytest
import shapely
import xarray as xr
from making import without_times

import glmcube
from glmcube import GlmcubeWarning, InputError, check, plots
from glmcube.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
QUICK = {"chains": 1, "tune": 100, "draws": 100}
TRUTH = {"sources": {"slow": 1, "fast": 2}, "showers": {"LEO": 10}, "storms": 0.1}
TRUTH |= {"seasons": {"fast": (0.4, 100)}, "false_positives": 0}
TEXAS = (-106.6, 25.8, -93.5, 36.5)
SOURCES = "slow,fast,LEO,artefacts"
KINDS = {
    "known showers": {"model": 6},
    "a formula": {"formula": "bs(lat, df=4) + bs(lon, df=4) + land + (1|satellite)"},
    "a field": {"bias": "aoi", "rate": "lat", "field": True, "family": "negativebinomial"},
    "sources": {"sources": SOURCES, "bias": "aoi + land", "free_shape": "slow", "rate": "lat"},
    "all of it": {
        "sources": {"slow": None, "mine": "fast", "LEO": None},
        "bias": "aoi + field(km=2000)",
        "seasonal": "mine",
        "artefacts": "log1p(flash) + satellite + daylight + field()",
    },
}


@pytest.fixture(scope="module")
def simulation():
    return glmcube.simulate(TRUTH, seed=2)


def cube_of(simulation, events, **options):
    usual = {"polygons": 60, "showers": "LEO", "covariates": simulation.rasters}
    return glmcube.build_cube(events, **usual | options)


@pytest.fixture(scope="module")
def cube(simulation):
    return cube_of(simulation, simulation.machine).compute()


@pytest.fixture(scope="module")
def posterior(cube):
    return glmcube.fit(cube, sources=SOURCES, bias="poly(aoi, 2) + land + satellite", **QUICK)


@pytest.mark.parametrize("kind", KINDS)
def test_on_its_own_cube_a_fit_predicts_what_it_expects(cube, kind):
    posterior = glmcube.fit(cube, **KINDS[kind], **QUICK)
    north = cube.where(cube["lat"] > 10)
    expected = glmcube.predict(posterior, north)["expected"].mean(["chain", "draw"])
    own = check.residuals(posterior)["expected"].where(cube["lat"] > 10).sum("polygon")
    np.testing.assert_allclose(expected.sum("source_period").T, own, rtol=0.01)


def test_a_quiet_week_is_usual_and_an_outburst_is_not(simulation, cube):
    quiet = glmcube.fit(cube, sources="slow,fast", bias="aoi", end="2020-11-01", **QUICK)
    for start, end, unusual in (
        ("2020-11-14", "2020-11-21", True),
        ("2021-02-01", "2021-02-08", False),
    ):
        week = cube_of(simulation, simulation.machine, start=start, end=end, showers=())
        result = glmcube.predict(quiet, week)
        assert result["observed"].sum() == week["count"].sum().compute()
        assert (result["p_value"] < 1e-6).all() if unusual else (result["p_value"] > 0.01).all()
    assert "no baseline" in str(glmcube.audit(simulation.machine, start=start, end=end))


def test_regions_add_up_across_the_date_line_and_in_any_form(posterior, cube, tmp_path):
    def total(region):
        result = glmcube.predict(posterior, cube, region, draws=4)
        return np.array([result["expected"].sum(), result["observed"].sum()])

    np.testing.assert_allclose(
        total((100, -90, -120, 90)) + total((-120, -90, 100, 90)), total(None)
    )
    shape = shapely.geometry.mapping(shapely.box(*TEXAS))
    features = [{"type": "Feature", "geometry": shape, "properties": {}}]
    (tmp_path / "texas.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    np.testing.assert_allclose(total(tmp_path / "texas.json"), total(TEXAS))
    counted = glmcube.describe.detection_table(cube)
    inside = counted["lon"].between(*TEXAS[::2]) & counted["lat"].between(*TEXAS[1::2])
    assert total(TEXAS)[1] == inside.sum() > 10
    assert total((60, 0, 70, 10)).tolist() == [0, 0]


def test_a_region_counts_by_its_area(cube):
    even = glmcube.fit(cube.sel(satellite="G16"), bias="1", rate="1", **QUICK)
    result = glmcube.predict(even, cube.sel(satellite="G16"), TEXAS)
    area = 6371**2 * np.radians(13.1) * (np.sin(np.radians(36.5)) - np.sin(np.radians(25.8)))
    rate = even["posterior"]["rate"].mean() * cube["period_hours"].sum() * area
    assert result["expected"].sum("source_period").mean() == pytest.approx(float(rate), rel=0.005)


def test_the_future_says_what_it_assumes_and_widens_for_an_unseen_shower(
    simulation, posterior, tmp_path
):
    future = cube_of(simulation, None, start="2027-01-01", end="2028-01-01", seeds=[5])
    with pytest.warns(GlmcubeWarning, match="never saw the satellite G19"):
        result = glmcube.predict(posterior, future)
    assert "observed" not in result and "LEO in 2027 is drawn" in result.attrs["notes"]
    spread = np.log(result["expected"].sum("satellite")).std(["chain", "draw", "seed"])
    assert spread.sel(source_period="LEO") > 5 * spread.sel(source_period="background")
    # The counting noise is Poisson: 400 squares have a mean of 1 ± 0.07.
    plain = glmcube.predict(without_times(posterior), future)
    squares = (plain["count"] - plain["expected"]) ** 2 / plain["expected"]
    assert float(squares.mean()) == pytest.approx(1, abs=0.25)
    plots.save(plots.prediction(result), tmp_path / "next.png")


def test_outside_its_view_a_field_is_drawn_from_its_prior(simulation, cube):
    patchy = glmcube.simulate({"field_sd": 0.5, "showers": {}}).machine
    own = cube_of(simulation, patchy, satellites="G16", polygons=200)
    posterior = glmcube.fit(own, bias="1", rate="1", field=True, **QUICK)
    far, near = (
        glmcube.predict(posterior, cube, box)["expected"].sum(["satellite", "source_period"])
        for box in ((-180, -8, -165, 8), (-80, -8, -65, 8))
    )
    assert np.log(far).std() > 2 * np.log(near).std()
    # One place has all of the field's variance.
    point = glmcube.predict(posterior, cube, (-175, 0, -174.9, 0.1))["expected"].sum(
        ["satellite", "source_period"]
    )
    assert np.log(point).std() == pytest.approx(
        float(posterior["posterior"]["field_sd"].mean()), rel=0.2
    )


def test_the_commands_and_several_seeds(simulation, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    seeds = cube_of(simulation, simulation.machine, seeds=2)
    glmcube.fit(seeds, bias="aoi", rate="lat", output="fit.zarr", **QUICK)
    assert (
        main(shlex.split("build -o next.zarr --start 2027-01-01 --end 2027-02-01 --polygons 30"))
        == 0
    )
    assert main(shlex.split("predict fit.zarr next.zarr --region=-107,26,-94,36 -o next.nc")) == 0
    assert "SIMULATED detections from 2027-01-01" in capsys.readouterr().out
    assert xr.load_dataset("next.nc")["count"].sizes["seed"] == 2


def test_what_cannot_be_predicted_gets_a_plain_message(posterior, cube):
    bare = glmcube.build_cube(None, start="2027-01-01", end="2027-02-01", polygons=10)
    with pytest.raises(InputError, match="a term in 'flash', which this cube lacks"):
        glmcube.predict(posterior, bare)
    with pytest.raises(InputError, match="west, south, east, north"):
        glmcube.predict(posterior, cube, (26, -107, 36, -94))
    with pytest.raises(InputError, match="window must be given"):
        glmcube.build_cube(None)
