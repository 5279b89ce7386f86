"""Where the Sun is. Times are naive-UTC datetime64 of any unit, and NaT gives NaN."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmcube.base.errors import InputError
from glmcube.geometry.ephemeris import J2000, Floats, days_since_j2000, interpolate

SIDEREAL_YEAR_DAYS = 365.256363
_OBLIQUITY = 23.4393


def solar_longitude(times: ArrayLike) -> Floats:
    """The Sun's geometric ecliptic longitude (J2000), in degrees from 0 to 360."""
    (longitude,) = interpolate(days_since_j2000(times), "longitude")
    return longitude % 360


def times_of_solar_longitude(longitude: float, start: Any, end: Any) -> NDArray[np.datetime64]:
    """Every instant in [start, end) at which the Sun is at `longitude`, to the second."""
    start, end = np.datetime64(start, "us"), np.datetime64(end, "us")
    if np.isnat(start) or np.isnat(end) or not np.isfinite(longitude):
        raise InputError(
            f"Cannot find solar longitude {longitude} from {start} to {end}. "
            "Give a number of degrees and two dates."
        )
    first, last = days_since_j2000([start, end])
    rate = 360 / SIDEREAL_YEAR_DAYS
    # The mean Sun is at 280.46° at J2000, and never more than two days from the true one.
    phase = (longitude - 280.46) / rate
    lowest, highest = (np.array([first - 3, last + 3]) - phase) / SIDEREAL_YEAR_DAYS
    days = phase + SIDEREAL_YEAR_DAYS * np.arange(np.ceil(lowest), np.floor(highest) + 1)
    # The true rate is within 3.4% of the mean, so each step divides the error by 30.
    for _ in range(6):
        days -= ((interpolate(days, "longitude")[0] - longitude + 180) % 360 - 180) / rate
    times = J2000 + np.round(days * 86400).astype("timedelta64[s]")
    return times[(times >= start) & (times < end)].astype("datetime64[ns]")


def _hour_angle(days: Floats, equation_of_time: Floats, lon: ArrayLike) -> Floats:
    return 360 * (days % 1) + equation_of_time + np.asarray(lon, float)


def solar_hour(times: ArrayLike, lon: ArrayLike) -> Floats:
    """Local apparent solar time, from 0 to 24: the Sun crosses the meridian at 12."""
    days = days_since_j2000(times)
    (equation_of_time,) = interpolate(days, "equation_of_time")
    return (12 + _hour_angle(days, equation_of_time, lon) / 15) % 24


def solar_altitude(times: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Degrees from the horizon up to the Sun's centre, without refraction."""
    days = days_since_j2000(times)
    equation_of_time, declination = interpolate(days, "equation_of_time", "declination")
    hour_angle = np.radians(_hour_angle(days, equation_of_time, lon))
    phi, delta = np.radians(np.asarray(lat, float)), np.radians(declination)
    sine = np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.cos(hour_angle)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def earth_axis(times: ArrayLike) -> Floats:
    """Unit vectors (first dimension x, y, z) of the north pole in the Sun-centred ecliptic frame.

    x points at the Sun and z at the north pole of the ecliptic.
    """
    axis = np.array(interpolate(days_since_j2000(times), "axis_x", "axis_y", "axis_z"))
    return axis / np.sqrt((axis**2).sum(axis=0))


def axis_at(solar_longitude: ArrayLike) -> Floats:
    """`earth_axis` from the season alone. It leaves out precession, about 0.1° in 20 years."""
    season, tilt = np.radians(solar_longitude), np.radians(_OBLIQUITY)
    level = np.sin(tilt) * np.array([np.sin(season), np.cos(season)])
    return np.array([*level, np.full(np.shape(season), np.cos(tilt))])


def zenith_about(axis: Floats, lat: ArrayLike, hour: ArrayLike) -> Floats:
    """Unit vectors of the zenith in the Sun-centred frame, from Earth's axis and the solar hour."""
    x, y, z = axis
    level = np.sqrt(1 - x**2)
    # The equator's points where it is noon, and where it is 18:00.
    noon, evening = (level, -x * y / level, -x * z / level), (0.0, z / level, -y / level)
    phi, angle = np.radians(lat), np.radians(15 * (np.asarray(hour) - 12))
    up, along, aside = np.sin(phi), np.cos(phi) * np.cos(angle), np.cos(phi) * np.sin(angle)
    return np.array([up * axis[k] + along * noon[k] + aside * evening[k] for k in range(3)])


def zenith(times: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> Floats:
    """The zenith of each place at its time. Its x is the sine of the Sun's altitude."""
    return zenith_about(earth_axis(times), lat, solar_hour(times, lon))


def is_day(altitude: ArrayLike) -> np.ndarray:
    """Whether the Sun's centre is above the horizon, from its altitude or the sine of that."""
    return np.asarray(altitude) > 0
