import socket
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, GeocentricMeanEcliptic, get_sun
from astropy.time import Time
from astropy.utils import iers

from glmcube import InputError
from glmcube.geometry import ephemeris, sun

TIMES = np.datetime64("2016-10-01", "s") + np.random.default_rng(0).integers(0, 4e7, 40)


def test_known_events(shared):
    events = pd.read_csv(shared / "detections/known_events.csv", parse_dates=["datetime"])
    time, lat, lon = events["datetime"], events["latitude"], events["longitude"]
    np.testing.assert_allclose(sun.solar_hour(time, lon), events["solarhour"], atol=0.01)
    np.testing.assert_allclose(sun.solar_altitude(time, lat, lon), events["sun_alt"], atol=0.2)


def test_agrees_with_astropys_own_frames():
    lat, lon = np.linspace(-89, 89, 40), np.linspace(179, -180, 40)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(TIMES)
        seen = get_sun(time)
        place = EarthLocation(lat=lat * units.deg, lon=lon * units.deg)
        altitude = seen.transform_to(AltAz(obstime=time, location=place)).alt.deg
        longitude = seen.transform_to(GeocentricMeanEcliptic(obstime=time)).lon.deg
    # Parallax is 0.0024° and UT1 − UTC up to 0.0038°.
    np.testing.assert_allclose(sun.solar_altitude(TIMES, lat, lon), altitude, atol=0.007)
    # Astropy's is apparent: aberration puts it 20.5″ behind the geometric Sun.
    np.testing.assert_allclose(sun.solar_longitude(TIMES), longitude + 20.5 / 3600, atol=3e-4)


def test_the_axis_leans_toward_the_sun_in_june():
    axis = sun.earth_axis(np.datetime64("2000-06-21T01:48"))
    np.testing.assert_allclose(axis, [0.3978, 0, 0.9175], atol=3e-4)


def test_a_date_past_the_iers_table_needs_no_network_and_gives_no_warning(monkeypatch):
    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **kw: attempts.append(args))
    ephemeris._block.cache_clear()
    before = iers.conf.auto_download
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hour = sun.solar_hour(np.datetime64("2080-11-03T12:00"), 0)
    # The Sun runs 16.4 minutes fast in early November.
    assert hour == pytest.approx(12 + 16.4 / 60, abs=0.005)
    assert not attempts
    assert iers.conf.auto_download == before


@pytest.mark.parametrize("unit", ["D", "s", "ms", "ns"])
def test_any_unit_and_shape_with_missing_times(unit):
    times = np.array([["2017-03-01", "NaT"]], f"datetime64[{unit}]")
    for function in (sun.solar_longitude, lambda t: sun.solar_altitude(t, 10, 20)):
        np.testing.assert_array_equal(function(times), [[function("2017-03-01"), np.nan]])
        assert np.isnan(function(times[:, 1])).all()
        assert function(times[:0]).shape == (0, 2)


def test_numbers_are_not_taken_for_times():
    with pytest.raises(InputError, match="datetime64"):
        sun.solar_longitude([1605571200000])


def test_threads_agree():
    expected = sun.solar_longitude(TIMES)
    ephemeris._block.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(sun.solar_longitude, TIMES.reshape(4, -1)))
    np.testing.assert_array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize("longitude", [0, 0.001, 140, 280.46, 359.999])
def test_each_year_has_one_time_of_a_longitude(longitude):
    times = sun.times_of_solar_longitude(longitude, "2016-06-01", "2019-06-01")
    assert times.dtype == "datetime64[ns]"
    assert len(times) == 3
    np.testing.assert_allclose((sun.solar_longitude(times) - longitude + 180) % 360, 180, atol=1e-5)


def test_the_window_is_half_open():
    (peak,) = sun.times_of_solar_longitude(235, "2017-01-01", "2018-01-01")
    assert peak.astype("datetime64[D]") == np.datetime64("2017-11-17")
    second = np.timedelta64(1, "s")
    assert len(sun.times_of_solar_longitude(235, peak, peak + second)) == 1
    assert len(sun.times_of_solar_longitude(235, peak - second, peak)) == 0
