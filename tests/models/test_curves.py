"""Where the results are read off, against a known truth that lies in the counts themselves."""

import numpy as np
import pytest
import xarray as xr
from making import QUICK, scattered, small_cube

import glmcube
from glmcube import GlmcubeWarning, check

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
SAMPLE = ("chain", "draw", "seed")
RATE = 1e-7


@pytest.fixture(scope="module")
def cube():
    return small_cube(polygons=200, eras="2020-07-02").compute()


def with_truth(cube, log_rate):
    """The cube with the counts that are expected at `RATE` × exp(log_rate), which are hundreds."""
    return cube.assign(count=(cube["exposure"] * RATE * np.exp(log_rate)).round().astype(int))


def medians(posterior):
    return posterior["posterior"].to_dataset().median(SAMPLE).squeeze("source")


@pytest.mark.parametrize(("satellite", "nadir"), [("G16", -75.2), ("G17", -137.2)])
def test_a_curve_in_longitude_is_read_inside_the_view_and_runs_across_180(cube, satellite, nadir):
    one = cube.sel(satellite=[satellite])
    east = (one["lon"] - nadir + 180) % 360 - 180
    with pytest.warns(GlmcubeWarning, match=r"read at lon = -\d+.*its median"):
        posterior = glmcube.fit(
            with_truth(one, -((east / 40) ** 2)), bias="bs(lon, df=5)", rate="1", **QUICK
        )
    middle = float(east.median())
    assert posterior["constant_data"]["reading_point"].item() == pytest.approx(nadir + middle)
    assert medians(posterior)["rate"] == pytest.approx(
        RATE * np.exp(-((middle / 40) ** 2)), rel=0.015
    )
    assert "lon" not in posterior["posterior"]["covariate"]
    assert check.overdispersion(posterior)["dispersion"] < 0.1


@pytest.mark.parametrize("term", ["kelvin", "poly(kelvin, 2)", "log(kelvin)"])
def test_a_covariate_whose_zero_is_far_outside_the_data_is_read_at_its_median(cube, term):
    warm = cube.assign(kelvin=280 + 20 * np.cos(cube["lon"] / 9))
    middle = float(warm["kelvin"].median())
    counted = with_truth(warm, 0.02 * (warm["kelvin"] - middle))
    found = medians(glmcube.fit(counted, bias=term, rate="1", **QUICK))
    assert found["rate"] == pytest.approx(RATE, rel=0.015)
    assert np.log(found["multiplier"].item()) == pytest.approx(0.02, rel=0.02)


def test_the_papers_straight_terms_are_still_read_at_zero(cube):
    overcast = cube.assign(cloud=0.8 + 0.1 * np.cos(cube["lon"] / 9))
    counted = with_truth(overcast, -overcast["cloud"])
    assert medians(glmcube.fit(counted, bias="cloud", rate="1", **QUICK))["rate"] == pytest.approx(
        RATE, rel=0.02
    )


def test_the_flux_of_a_map_is_its_mean_over_longitude(cube):
    one = cube.sel(satellite=["G16"])
    east = (one["lon"] - one["lon"].mean()) / 50
    counted = with_truth(one, one["lat"] / 50 * (0.3 + east) + east)
    with pytest.warns(GlmcubeWarning, match="geometric means over the slice's values of lon"):
        found = medians(glmcube.fit(counted, formula="bs(lat, df=3)*bs(lon, df=3)", **QUICK))
    np.testing.assert_allclose(
        found["flux"].sel(latitude=[-50, 50]), np.exp([-0.3, 0.3]), rtol=0.02
    )
    assert found["rate"] == pytest.approx(RATE, rel=0.02)


@pytest.mark.parametrize("terms", [{"bias": "1", "rate": "lat*era"}, {"formula": "lat*era"}])
def test_a_curve_that_differs_by_era_is_given_for_each(cube, terms):
    later = cube["era"] == "2020-07-02"
    counted = with_truth(cube, cube["lat"] / 50 * xr.where(later, 0.6, -0.2) - 0.5 * later)
    found = medians(glmcube.fit(counted, **terms, **QUICK)).sel(latitude=50)
    np.testing.assert_allclose(found["flux_by_era"], np.exp([-0.2, 0.6]), rtol=0.015)
    np.testing.assert_allclose(found["rate_by_era"], RATE * np.exp([0, -0.5]), rtol=0.015)
    assert found["era"].values.tolist() == ["2020-01-01", "2020-07-02"]
    assert found["flux"] == pytest.approx(np.exp(0.2), rel=0.015)
    assert found["rate"] * found["multiplier"].item() == pytest.approx(
        RATE * np.exp(-0.5), rel=0.015
    )


def test_weights_are_relative_to_nadir_where_the_columns_are_not_zero_there():
    cube = small_cube(scattered(3000).drop(columns="confidence"), polygons=100).compute()
    posterior = glmcube.fit(cube, bias="poly(aoi, 2)", rate="1", **QUICK)
    weighted = check.weights(cube, posterior, draws=600)
    polygon = cube["detection_polygon"].sel(seed=0).values[weighted.index]
    aoi = (
        cube["aoi"].sel(seed=0).to_series()[list(zip(weighted["satellite"], polygon, strict=True))]
    )
    inverse = (1 / posterior["posterior"]["efficiency"]).mean(SAMPLE)
    assert abs(inverse.sel(aoi=5) - 1) > 0.2
    inside = aoi.to_numpy() <= 8
    np.testing.assert_allclose(
        weighted["weight"][inside], inverse.interp(aoi=aoi[inside].to_numpy()), rtol=0.005
    )


def test_the_real_candidates_map_gives_the_flux_of_a_plain_curve(candidates):
    formulas = (
        "bs(lat, df=4)*bs(lon, df=4) + poly(aoi, 3)",
        "bs(lat, df=4) + bs(lon, df=4) + poly(aoi, 3)",
    )
    cube = glmcube.build_cube(candidates, start="2019-12-03", end="2022-07-22", polygons=400)
    of_map, plain = (
        medians(glmcube.fit(cube, formula=each, **QUICK))["flux"].sel(latitude=50)
        for each in formulas
    )
    assert of_map == pytest.approx(0.64, abs=0.07)
    assert of_map == pytest.approx(float(plain), abs=0.1)
