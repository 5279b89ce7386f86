import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp

from glmcube import GlmcubeWarning, InputError
from glmcube.geometry.satellite import load_satellites
from glmcube.geometry.sun import times_of_solar_longitude
from glmcube.theory import (
    Shower,
    disk,
    granvik_radiants,
    impact_density,
    latitude_flux,
    shower_flux,
    simulate_impacts,
)


def stream(speed, lat, lon):
    return xr.DataArray(1.0, {"speed": speed, "ecliptic_lat": lat, "ecliptic_lon": lon})


def isotropic():
    edges = np.radians(np.arange(-90, 91, 30))
    coords = {"ecliptic_lat": np.arange(-75, 90, 30), "speed": 15}
    return xr.DataArray(np.diff(np.sin(edges)), coords, "ecliptic_lat")


def assert_same_latitudes(impacts, curve):
    """The histogram is within its own noise of the curve's mean over each band."""
    counted = impact_density(impacts, "lat", bins=18)
    fine = np.arange(-89.875, 90, 0.25)
    area = np.cos(np.radians(fine)).reshape(18, -1)
    flux = curve(latitude=fine).values.reshape(18, -1)
    expected = (flux * area).sum(1) / area.sum(1) / np.average(flux, weights=area)
    assert (abs(counted - expected) <= 4 * counted["standard_error"] + 1e-3).all()


@pytest.mark.parametrize(("speed", "share"), [(3, 0.2), (3, 0.99), (20, 0.5), (70, 0.999)])
def test_the_impact_point_is_where_a_falling_body_lands(speed, share):
    gm, radius = 398600.4418, 6371.0
    offset = radius * np.sqrt(share * (1 + 2 * gm / radius / speed**2))

    def fall(_, state):
        return [*state[2:], *(-gm * state[:2] / np.hypot(*state[:2]) ** 3)]

    def ground(_, state):
        return np.hypot(*state[:2]) - radius

    ground.terminal = True
    path = solve_ivp(fall, (0, 1e11), [1e10, offset, -speed, 0], events=ground, rtol=1e-10)
    assert disk.impact_cosine(share, speed) == pytest.approx(path.y[0, -1] / radius, abs=1e-3)


@pytest.mark.parametrize("speed", [1, 11, 70])
def test_the_surface_density_is_that_of_the_impact_points(speed):
    shares = np.linspace(0, 1, 6)
    cosines = disk.impact_cosine(shares, speed)
    enclosed = [quad(disk.surface_density, cosine, 1, (speed,))[0] for cosine in cosines]
    np.testing.assert_allclose(enclosed, shares, atol=1e-7)
    assert disk.surface_density(cosines[-1] - 1e-9, speed) == 0


@pytest.mark.parametrize("declination", [-40, 10, 66.56])
def test_impacts_centre_beneath_the_radiant(declination):
    shower = Shower("XXX", "made up", 280, 270, declination, 30)
    (peak,) = times_of_solar_longitude(280, "1999-06-01", "2000-06-01")
    end = peak + np.timedelta64(1, "s")
    impacts = simulate_impacts(shower=shower, start=peak, end=end, n=60_000)
    lat, lon = np.radians(impacts["lat"]), np.radians(impacts["lon"])
    centre = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    x, y, z = (part.mean().item() for part in centre)
    days = (peak - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D")
    sidereal = 280.46061837 + 360.98564736629 * days  # Meeus, Astronomical Algorithms, 12.4
    assert np.degrees(np.arctan2(z, np.hypot(x, y))) == pytest.approx(declination, abs=0.6)
    east = (np.degrees(np.arctan2(y, x)) - (270 - sidereal) + 180) % 360 - 180
    assert east * np.cos(np.radians(declination)) == pytest.approx(0, abs=0.6)


@pytest.mark.parametrize(("lon", "hour"), [(0, 12), (270, 6), (90, 18)])
def test_the_sun_the_apex_and_the_antapex_have_their_hours(lon, hour):
    impacts = simulate_impacts(stream(40, 0, lon), n=30_000)
    angle = np.angle(np.exp(1j * np.pi / 12 * impacts["solar_hour"]).mean().item())
    assert angle * 12 / np.pi % 24 == pytest.approx(hour, abs=0.1)


def test_slow_bodies_from_the_sun_also_land_at_night():
    impacts = simulate_impacts(stream(8, 0, 0), n=60_000)
    k = 398600.4418 / 6371 / 8**2
    # The path that lands on the terminator has b² = b + k.
    by_day = ((1 + np.sqrt(1 + 4 * k)) / 2) ** 2 / (1 + 2 * k)
    assert (impacts["solar_altitude"] > 0).mean() == pytest.approx(by_day, abs=0.005)


def test_an_even_sky_gives_an_even_flux_up_to_the_poles():
    np.testing.assert_allclose(latitude_flux(isotropic()), 1, atol=1e-3)
    with pytest.warns(GlmcubeWarning, match="no ecliptic longitudes"):
        impacts = simulate_impacts(isotropic(), n=100_000)
    assert_same_latitudes(impacts, lambda latitude: xr.DataArray(np.ones_like(latitude)))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_speed": 30.5, "max_speed": 40, "start": "2021-09-01", "end": "2021-10-15"},
        {"focusing": True},
        {"radiants": stream(20, 90, 0)},
    ],
)
def test_the_curve_is_the_mean_of_the_monte_carlo(options):
    impacts = simulate_impacts(n=130_000, **options)
    assert_same_latitudes(impacts, lambda **at: latitude_flux(**options, **at))


def test_a_showers_curve_is_the_mean_of_the_monte_carlo():
    impacts = simulate_impacts(shower="PER", shower_days=0.5, start="2000", end="2001", n=130_000)
    assert_same_latitudes(impacts, lambda **at: shower_flux("PER", **at))


def test_a_fast_shower_follows_the_daily_insolation_formula():
    lat = np.linspace(-90, 90, 37)
    phi, delta = np.radians(lat), np.radians(25)
    sunset = np.arccos(np.clip(-np.tan(phi) * np.tan(delta), -1, 1))
    daily = sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset)
    curve = shower_flux(Shower("XXX", "made up", 0, 0, 25, 100), latitude=lat)
    # Even at 100 km/s, gravity adds 2k = 1.25% of the flux at the zenith.
    np.testing.assert_allclose(curve, daily / np.cos(delta), atol=0.025)


def test_a_showers_curve_covers_the_globe_and_folds():
    curve, folded = shower_flux("PER"), shower_flux("PER", folded=True)
    assert curve.sel(latitude=0) == pytest.approx(1, abs=1e-14)
    assert (curve.sel(latitude=slice(-90, -34)) == 0).all()
    assert (curve.sel(latitude=slice(-32, 90)) > 0).all()
    np.testing.assert_allclose(folded, (curve.values[180:] + curve.values[180::-1]) / 2)


def test_the_apex_favours_the_north_in_september():
    curve = latitude_flux(stream(60, 0, 270), start="2021-09-01", end="2021-10-15")
    assert curve.sel(latitude=40) > 2 * curve.sel(latitude=-40)


def test_focusing_weights_by_the_disk_and_is_never_applied_twice():
    coords = {"speed": [10, 11, 12], "ecliptic_lat": 0, "ecliptic_lon": 0}
    plain = xr.DataArray([1.0, 0, 1], coords, "speed")
    gain = 1 + (11.186 / np.array([10, 12])) ** 2

    def slow_share(radiants, **options):
        return (simulate_impacts(radiants, n=60_000, **options)["speed"] < 11).mean()

    focused = plain.assign_attrs(focusing=1)
    assert slow_share(plain, focusing=True) == pytest.approx(gain[0] / gain.sum(), abs=0.008)
    assert slow_share(focused, focusing=True) == slow_share(focused) == slow_share(plain)
    assert slow_share(focused, focusing=False) == pytest.approx(gain[1] / gain.sum(), abs=0.008)


def test_conditions_hold():
    impacts = simulate_impacts(
        min_speed=20.25, max_speed=30, start="2020-03-01", end="2020-05-01", satellite="g17", n=9999
    )
    assert impacts.sizes["impact"] == 9999
    assert 20.25 <= impacts["speed"].min() < 20.3
    assert 29.9 < impacts["speed"].max() < 30
    days = impacts["time"].values.astype("datetime64[D]")
    assert (str(days.min()), str(days.max())) == ("2020-03-01", "2020-04-30")
    assert load_satellites()["G17"].in_view(impacts["lat"], impacts["lon"], impacts["time"]).all()
    # The outline holds 128 of Earth's 510 million km².
    assert impacts.attrs["share_in_view"] == pytest.approx(128 / 510, abs=0.015)


def test_a_shower_falls_around_each_years_peak():
    times = simulate_impacts(shower="LEO", start="2020", end="2022", n=5000)["time"]
    assert set(times.dt.year.values) == {2020, 2021}
    assert set(times.dt.month.values) == {11}
    assert set(times.dt.day.values) == set(range(12, 23))


def test_a_site_sees_what_the_impacts_near_it_do():
    options = {"shower": "ORI", "shower_days": 0.5, "start": "2021", "end": "2022"}
    at_site = simulate_impacts(site=(40, 255), n=30_000, **options)
    assert (at_site["lat"] == 40).all()
    assert (at_site["lon"] == -105).all()
    anywhere = simulate_impacts(n=200_000, **options)
    near = anywhere.isel(impact=abs(anywhere["lat"] - 40) < 3)
    ours, theirs = (impact_density(part, "solar_hour", bins=12) for part in (at_site, near))
    noise = np.hypot(ours["standard_error"], theirs["standard_error"])
    assert (abs(ours - theirs) <= 4 * noise + 1e-4).all()


def test_a_seed_fixes_the_impacts():
    first = simulate_impacts(n=10, seed=3)
    xr.testing.assert_identical(first, simulate_impacts(n=1000, seed=3).isel(impact=slice(10)))
    assert not first.equals(simulate_impacts(n=10, seed=4))


def test_changing_the_shipped_distribution_changes_only_the_copy():
    granvik_radiants()[:] = 0
    assert granvik_radiants().sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n is 0"),
        ({"n": 1e12}, "past the limit"),
        ({"seed": -1}, "seed is -1"),
        ({"min_speed": 65}, "no radiant at speeds from 65 km/s. It holds 3 to 64"),
        ({"min_speed": 30, "max_speed": 20}, "no range"),
        ({"start": "2020"}, "both start and end"),
        ({"start": "2021", "end": "2020"}, "start before the end"),
        ({"start": "01/02/2021", "end": "2022"}, "day or the month first"),
        ({"shower": "LEO", "start": "2021-01-01", "end": "2021-06-01"}, "no peak"),
        ({"shower": "LEO", "radiants": stream(1, 2, 3)}, "not both"),
        ({"shower": "PER", "site": (-80, 0)}, "where the radiant rises"),
        ({"site": (100, 0)}, "latitude, longitude"),
        ({"satellite": "G15"}, "Available: G16"),
        ({"satellite": "G19", "start": "2020", "end": "2021"}, "not in service"),
        ({"radiants": "LEO"}, "not a DataArray"),
        ({"radiants": -stream(20, 0, 0)}, "negative or missing"),
        ({"radiants": stream(20, 95, 0)}, "ecliptic_lat as numbers from -90 to 90"),
        ({"radiants": isotropic().isel(ecliptic_lat=[0, 1, 3])}, "not evenly spaced"),
        ({"radiants": isotropic().rename(ecliptic_lat="lat")}, "Give it speed, ecliptic_lat"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(InputError, match=message):
        simulate_impacts(**{"n": 10, **options})
