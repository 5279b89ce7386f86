import numpy as np
import pytest
import xarray as xr

from glmcube import InputError, theory
from glmcube.geometry import sun
from glmcube.geometry.sphere import unit_vectors
from glmcube.theory.patterns import source_pattern, stream

EXPONENTS = np.array([0.6, 1.0, 2.0, 3.4])


def directions(number, seed=0):
    rng = np.random.default_rng(seed)
    return unit_vectors(rng.uniform(-1, 1, number), rng.uniform(0, 360, number))


@pytest.mark.parametrize("speed", [5.0, 30.0, 70.0])
def test_a_stream_is_the_derivative_of_its_impact_parameter(speed):
    kappa = 398600.4418 / (6371.0 * speed**2)

    def b(psi):
        return (np.sin(psi) + np.sqrt(np.sin(psi) ** 2 + 4 * kappa * (1 - np.cos(psi)))) / 2

    psi = np.radians(np.arange(1, 90))
    slope = (b(psi + 1e-6) - b(psi - 1e-6)) / 2e-6
    pattern, log_sine = stream(np.cos(psi), speed)
    np.testing.assert_allclose(pattern, 4 * b(psi) * slope / np.sin(psi) / (1 + 2 * kappa), 1e-6)
    np.testing.assert_allclose(np.exp(2 * log_sine), 1 - b(psi) ** 2 / (1 + 2 * kappa), 1e-9)


@pytest.mark.parametrize("name", ["fast", "toroidal", "antapex"])
def test_a_pattern_is_the_sum_over_its_radiants(name):
    radiants, zenith = theory.source_radiants(name), directions(40)
    lat = np.sin(np.radians(radiants["ecliptic_lat"].values))[:, None]
    cosine = np.tensordot(zenith, unit_vectors(lat, radiants["ecliptic_lon"].values), (0, 0))
    pattern, log_sine = stream(cosine, radiants["speed"].item())
    for number, gamma in enumerate(EXPONENTS):
        each = pattern * np.exp((gamma - 1) * log_sine) * (gamma + 1) / 2
        found = source_pattern(radiants, EXPONENTS).at(zenith)[:, number]
        np.testing.assert_allclose(found, (each * radiants.values).sum((1, 2)), 2e-3, 2e-3)


def test_radiants_all_over_the_sky_fall_evenly():
    sky = xr.ones_like(theory.source_radiants("helion"))
    pattern = source_pattern(sky * np.cos(np.radians(sky["ecliptic_lat"])), EXPONENTS)
    np.testing.assert_allclose(pattern.at(directions(500)), 1, atol=1e-3)


def test_impacts_that_are_followed_one_by_one_land_as_the_pattern_says():
    radiants = theory.source_radiants("slow")
    impacts = theory.simulate_impacts(radiants, n=130_000)
    zenith = sun.zenith(*(impacts[name].values for name in ("time", "lat", "lon")))
    np.testing.assert_allclose(zenith[0], np.sin(np.radians(impacts["solar_altitude"])), atol=3e-4)
    even = directions(400_000)
    weight = source_pattern(radiants, np.array([2.0])).at(even)[:, 0]
    for axis in range(3):
        steep = np.sin(np.radians(impacts["entry_angle"].values))
        seen = np.histogram(zenith[axis], 5, (-1, 1), weights=steep, density=True)[0]
        expected = np.histogram(even[axis], 5, (-1, 1), weights=weight, density=True)[0]
        np.testing.assert_allclose(seen, expected, rtol=0.025)


def test_the_apex_is_overhead_at_six_in_the_morning():
    zenith = sun.zenith(np.array(["2021-06-21T06:02"], "M8[s]"), [0.0], [0.0])
    np.testing.assert_allclose(zenith[:, 0], [0, -1, 0], atol=0.005)


@pytest.mark.parametrize(
    ("name", "options"), [("fats", {}), ("slow", {"width": 9}), ("fast", {"speed": 0})]
)
def test_a_wrong_source_is_refused(name, options):
    with pytest.raises(InputError, match="Did you mean 'fast'|Give from"):
        theory.source_radiants(name, **options)
