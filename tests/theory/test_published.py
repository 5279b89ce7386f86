"""Against the results of Ozerov et al. 2023 and of Pokorný's program, without focusing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from theory import brute_force

from glmcube import GlmcubeWarning, theory


@pytest.fixture(scope="module")
def granvik(shared):
    with pytest.warns(GlmcubeWarning, match="30 of 10,000 orbits repeat"):
        return theory.read_orbits(sorted((shared / "orbits").glob("granvik_sample_*.txt")))


@pytest.fixture(scope="module")
def pvi(shared):
    return theory.read_radiants(shared / "published/pvi2018.dat")


def published_curve(path, column, reach):
    table = pd.read_csv(path)
    table["flux"] = table[column] / np.interp(0, table["x_lat"], table[column])
    near = table[table["x_lat"].abs() <= reach]
    return near["x_lat"].to_numpy(), near["flux"].to_numpy()


def test_probabilities_and_their_outliers(shared):
    table = pd.read_csv(shared / "published/collision_probabilities.csv")
    ours = theory.collision_probability(table).to_dataframe()
    hits = table["probability"] > 0
    assert ((ours["probability"] > 0) == hits).all()
    errors = (ours / table - 1)[hits].abs()
    assert (errors[["probability", "mean_speed", "mean_abs_ecliptic_lat"]].median() < 0.02).all()
    outliers = ours[hits][errors["probability"] > 1e-5]
    assert len(outliers) == 13
    expected = [brute_force.probability(*row) for row in outliers[["a", "e", "i", "peri"]].values]
    np.testing.assert_allclose(outliers["probability"], expected, rtol=1e-5)


def test_mercury():
    orbit = {"a": 0.9, "e": 0.1, "i": 55, "peri": 0}
    mercury = theory.Target(a=0.3871, e=0.2056)
    ours = theory.collision_probability(pd.DataFrame([orbit]), target=mercury)["probability"].item()
    assert ours == pytest.approx(2.586, rel=0.01)
    slow = brute_force.probability(*orbit.values(), target=(0.3871, 0.2056))
    assert ours == pytest.approx(slow, rel=1e-5)


def test_the_samples_means(granvik):
    result = theory.collision_probability(granvik)
    assert result.sizes["orbit"] == 9970
    assert result["probability"].mean() == pytest.approx(0.50, rel=0.02)
    speed = result["mean_speed"].weighted(result["probability"]).mean()
    assert speed == pytest.approx(18.4, rel=0.02)


def test_the_shipped_distribution_is_what_the_code_gives(granvik):
    fresh, shipped = theory.radiant_distribution(granvik), theory.granvik_radiants()
    xr.testing.assert_allclose(shipped, fresh, rtol=2e-4, atol=1e-9)
    assert shipped.attrs == pytest.approx(fresh.attrs)


def test_pole_to_equator(pvi):
    assert pvi["speed"].weighted(pvi).mean() == pytest.approx(18.41, abs=0.005)
    assert theory.latitude_flux(pvi, folded=True).sel(latitude=90) == pytest.approx(1.08, abs=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"min_speed": 65}, {"min_speed": 10, "max_speed": 31, "focusing": True}]
)
def test_the_shipped_curves_are_what_the_code_gives(pvi, options):
    options = options | {"latitude": np.linspace(-90, 90, 78)}
    shipped, fresh = (theory.latitude_flux(each, **options) for each in (None, pvi))
    np.testing.assert_allclose(shipped, fresh, atol=1e-4)


@pytest.mark.filterwarnings("error::glmcube.GlmcubeWarning")
@pytest.mark.parametrize("speed", [0, 25, 45, 50, 65])
def test_latitude_curves(shared, speed):
    lat, expected = published_curve(shared / "published/impact-dists.csv", f"v{speed}_lat", 60)
    ours = theory.latitude_flux(min_speed=speed, latitude=lat)
    np.testing.assert_allclose(ours, expected, atol=0.03, rtol=0)


@pytest.mark.parametrize(("code", "name"), [("LEO", "leonids"), ("PER", "perseids")])
def test_shower_curves(shared, code, name):
    lat, expected = published_curve(shared / f"published/{name}-dists.csv", "lat", 50)
    np.testing.assert_allclose(theory.shower_flux(code, latitude=lat), expected, 0.03, 0.04)


def test_all_speeds_peak_near_noon_and_midnight():
    hours = theory.impact_density(theory.simulate_impacts(), "solar_hour", bins=24)
    night = hours.where(abs(hours["solar_hour"] - 12) > 6).idxmax().item()
    assert abs(night - 12) >= 10.5
    assert abs(hours.sel(solar_hour=slice(6, 18)).idxmax() - 12) <= 1.5


@pytest.mark.parametrize("satellite", [None, "G16"])
def test_fast_impactors_peak_at_dawn_as_published(shared, satellite):
    with pytest.warns(GlmcubeWarning, match="effective number of orbits is only 20.8"):
        impacts = theory.simulate_impacts(min_speed=50, n=100_000, satellite=satellite)
    table, suffix = pd.read_csv(shared / "published/impact-dists.csv"), "_glm" if satellite else ""
    hours = theory.impact_density(impacts, "solar_hour", bins=24)
    assert abs(hours.idxmax() - 6) <= 0.5
    altitudes = theory.impact_density(impacts, "solar_altitude", bins=18)
    for ours, name in ((hours, "solarhour"), (altitudes, "sun_alt")):
        expected = np.interp(ours[ours.dims[0]], table[f"x_{name}"], table[f"v50_{name}{suffix}"])
        # Theirs are smoothed, and come from 80 times as many orbits.
        np.testing.assert_allclose(ours, expected, atol=0.08 * expected.max())


def test_dates_fall_back_on_the_sample_and_a_thin_tail_warns():
    whole, dated = theory.latitude_flux(), theory.latitude_flux(start="2021", end="2022")
    np.testing.assert_allclose(dated, whole, atol=0.005)
    ratio = whole.attrs["effective_orbits"] / dated.attrs["effective_orbits"]
    assert ratio == pytest.approx(802_000 / 9970, rel=0.05)
    with pytest.warns(GlmcubeWarning, match="effective number of orbits is only"):
        theory.latitude_flux(min_speed=68)
