import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from theory import brute_force

from glmcube import GlmcubeWarning, InputError
from glmcube.theory import (
    Target,
    collision_probability,
    collisions,
    latitude_flux,
    radiant_distribution,
)

AU_KM = 149_597_870.7
CIRCULAR = Target(a=1, e=0)


def orbits(*rows):
    return pd.DataFrame(rows, columns=["a", "e", "i", "peri"])


def probability(*orbit, **options):
    return collision_probability(orbits(orbit), **options)["probability"].item()


def population(count):
    rng = np.random.default_rng(0)
    return orbits(*rng.uniform([0.6, 0, 0, 0], [3, 0.95, 180, 360], (count, 4)))


@pytest.mark.parametrize(
    "orbit",
    [
        pytest.param((1.6, 0.25, 55, 0), id="does not cross today"),
        pytest.param((1.6, 0.25, 55, 90), id="librates"),
        pytest.param((2.2, 0.7, 150, 40), id="retrograde"),
        pytest.param((2.0, 0.5, 89.5, 30), id="polar"),
        pytest.param((1.5, 0.5, 0.3, 10), id="nearly coplanar"),
        pytest.param((2.0, 0.4917, 1, 0), id="tangent at aphelion"),
        pytest.param((0.7, 0.41, 3, 200), id="tangent from inside"),
        pytest.param((1.005, 0.004, 10, 70), id="never leaves the ring"),
        pytest.param((1.3, 0.01, 70, 45), id="near the separatrix"),
    ],
)
def test_against_brute_force(orbit):
    rate, speed, lat, _ = brute_force.encounters(*orbit)
    result = collision_probability(orbits(orbit)).squeeze()
    assert rate.sum() > 0
    assert result["probability"] == pytest.approx(rate.sum(), rel=1e-3)
    assert result["mean_speed"] == pytest.approx(np.average(speed, weights=rate), rel=1e-3)
    assert result["mean_abs_ecliptic_lat"] == pytest.approx(
        np.average(abs(lat), weights=rate), abs=0.05
    )


def test_random_orbits_against_brute_force():
    table = population(25)
    expected = [brute_force.probability(*row) for row in table.values]
    np.testing.assert_allclose(collision_probability(table)["probability"], expected, rtol=1e-3)


@pytest.mark.parametrize("i", [1, 179])
def test_opiks_formula_holds_at_low_inclination(i):
    a, e, angle = 1.5, 0.6, np.radians(i)
    speed = np.sqrt(3 - 1 / a - 2 * np.sqrt(a * (1 - e * e)) * np.cos(angle))
    radial = np.sqrt(2 - 1 / a - a * (1 - e * e))
    # The cycle tilts the orbit as ω turns: sin i ∝ (1 − e² + 2.5 e² sin²ω) ^ −1/2.
    peri = np.degrees(np.arccos((a * (1 - e * e) - 1) / e))
    wobble = quad(lambda w: (1 - e * e + 2.5 * (e * np.sin(w)) ** 2) ** -1, 0, np.pi)[0] / np.pi
    dwell = 1 / (1 - e * e + 2.5 * (e * np.sin(np.radians(peri))) ** 2) / wobble
    opik = speed / (np.pi * np.sin(angle) * radial * a**1.5)
    assert probability(a, e, i, peri, target=CIRCULAR) == pytest.approx(opik * dwell, rel=2e-3)


@pytest.mark.parametrize("i", [0, 1e-9, 180])
def test_a_coplanar_orbit_has_the_rate_of_two_dimensions(i):
    a, e, radius = 1.5, 0.6, 6371 / AU_KM
    speed = np.sqrt(3 - 1 / a - 2 * np.sqrt(a * (1 - e * e)) * np.cos(np.radians(i)))
    radial = np.sqrt(2 - 1 / a - a * (1 - e * e))
    per_year = 2 * radius * speed * 2 / (a**1.5 * radial * 2 * np.pi)
    assert probability(a, e, i, 0, target=CIRCULAR) * radius**2 == pytest.approx(per_year, rel=1e-3)


@pytest.mark.parametrize("i", [0.001, 0.003, 0.005, 0.02])
def test_an_orbit_that_clears_the_target_only_part_of_the_time(i):
    a, e, radius = 1.5, 0.6, 6371 / AU_KM
    _, tilt, peri = brute_force.cycle(e, i, 30, steps=20_000)
    heights = np.sin(tilt) * np.sin(peri + np.arccos((a * (1 - e * e) - 1) / e))
    chord = np.sqrt(np.maximum(1 - (heights / radius) ** 2, 0)).mean()
    share = probability(a, e, i, 30, target=CIRCULAR) / probability(a, e, 0, 30, target=CIRCULAR)
    assert share == pytest.approx(chord, rel=2e-3)


def test_exact_tangency_is_finite_and_like_its_neighbours():
    earth = Target()
    apsides = earth.a * (1 + earth.e * np.array([-1, 1]))
    for a in apsides:
        inward = np.sign(1 - a) * 3000 / AU_KM
        assert 0.5 < probability(a, 0, 10, 0) / probability(a + inward, 0, 10, 0) < 2
    touching = probability(2, 0.5, 10, 0, target=CIRCULAR)
    assert probability(2, 0.51, 10, 0, target=CIRCULAR) < touching < np.inf


@given(
    st.floats(0.05, 5),
    st.floats(0, 0.999999) | st.just(0),
    st.floats(0, 180) | st.sampled_from([0, 39.2315, 90, 180]),
    st.floats(0, 360) | st.sampled_from([0, 90, 180]),
)
def test_any_orbit_gives_a_number_that_mirroring_keeps(a, e, i, peri):
    mirrored = orbits((a, e, i, peri), (a, e, i, -peri), (a, e, i, peri - 180))
    result = collision_probability(mirrored)["probability"].values
    assert np.isfinite(result).all()
    assert (result >= 0).all()
    np.testing.assert_allclose(result, result[0], rtol=1e-3)


def test_an_orbit_that_never_crosses():
    result = collision_probability(orbits((2.5, 0.1, 5, 0)).set_axis(["Vesta-like"]))
    assert result["probability"].sel(orbit="Vesta-like") == 0
    assert np.isnan(result["mean_speed"]).all()
    with pytest.raises(InputError, match="ever meets Earth"):
        radiant_distribution(orbits((2.5, 0.1, 5, 0)))


def test_focusing_enlarges_the_cross_section():
    rate, speed, _, _ = brute_force.encounters(1.2, 0.3, 4, 50)
    expected = (rate * (1 + (11.186 / speed) ** 2)).sum()
    assert probability(1.2, 0.3, 4, 50, focusing=True) == pytest.approx(expected, rel=1e-3)
    focused = radiant_distribution(orbits((1.2, 0.3, 4, 50)), focusing=True)
    assert focused.attrs["mean_probability"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("peri", [0, 90, 270])
def test_radiants_against_brute_force(peri):
    orbit = (1.6, 0.4, 55, peri)
    rate, *radiant = brute_force.encounters(*orbit, steps=200_000)
    edges = [np.arange(0, 81, 4), np.arange(-90, 91, 10), np.arange(0, 361, 10)]
    expected = np.histogramdd(radiant, edges, weights=rate / rate.sum())[0]
    ours = radiant_distribution(orbits(orbit)).coarsen(speed=4, ecliptic_lat=5, ecliptic_lon=5)
    # Of 48 nodes, one that straddles a bin's edge holds up to 5% of a stretch.
    assert np.abs(ours.sum().values - expected).sum() / 2 < 0.05


def test_a_weight_counts_as_copies():
    table = population(6)
    weighted = radiant_distribution(table.assign(weight=[1, 2, 0, 1, 1, 1]))
    np.testing.assert_allclose(weighted, radiant_distribution(table.iloc[[0, 1, 1, 3, 4, 5]]))


def test_the_effective_number_of_orbits():
    table = population(40)
    radiants = radiant_distribution(table)
    each = collision_probability(table)["probability"].values
    assert radiants.attrs["effective_orbits"] == pytest.approx(each.sum() ** 2 / (each**2).sum())
    parts = [brute_force.encounters(*row, steps=5000) for row in table.values]

    def kish(low, high):
        each = np.array([rate[(low <= v) & (v < high)].sum() for rate, v, _, _ in parts])
        return each.sum() ** 2 / (each**2).sum()

    with pytest.warns(GlmcubeWarning, match="effective number of orbits is only"):
        fast = latitude_flux(radiants, min_speed=45)
        sliced = latitude_flux(3 * radiants.sel(speed=slice(45, None)))
        between = latitude_flux(radiants, min_speed=30, max_speed=45)
    assert fast.attrs["effective_orbits"] == pytest.approx(kish(45, 99), rel=0.01)
    assert sliced.attrs["effective_orbits"] == pytest.approx(fast.attrs["effective_orbits"])
    assert 0.7 < between.attrs["effective_orbits"] / kish(30, 45) < 1.01


def test_chunking_changes_nothing(monkeypatch):
    table = population(30)
    whole = collision_probability(table), radiant_distribution(table)
    monkeypatch.setattr(collisions, "CHUNK_ORBITS", 7)
    xr.testing.assert_identical(collision_probability(table), whole[0])
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_allclose(radiant_distribution(table), whole[1], rtol=1e-9, atol=1e-15)


def test_orbits_beyond_jupiter_warn():
    with pytest.warns(GlmcubeWarning, match="1 of 1 orbits have a ≥ 5.2"):
        assert probability(17.8, 0.967, 162, 111) > 0


@pytest.mark.parametrize("wrong", [{"e": 1}, {"a": -1}, {"radius_km": 0}, {"a": np.nan}])
def test_an_impossible_target(wrong):
    with pytest.raises(InputError, match="not possible"):
        Target(**wrong)
