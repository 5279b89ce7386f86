"""The Monte Carlo over the impact disk, with real dates (Ozerov et al. 2023, step 3)."""

import numbers
import warnings
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import intervals, limits
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.geometry import sun
from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.satellite import Satellite, load_satellites
from glmcube.geometry.showers import Shower, get_shower
from glmcube.geometry.sphere import unit_vectors
from glmcube.theory import dates
from glmcube.theory.disk import impact_cosine
from glmcube.theory.patterns import stream
from glmcube.theory.selection import Selection, as_radiants, select

VARIABLES: dict[str, dict[str, str]] = {
    "time": {"long_name": "time of impact, UTC"},
    "lat": {"units": "degrees_north", "long_name": "latitude"},
    "lon": {"units": "degrees_east", "long_name": "longitude"},
    "solar_hour": {"units": "h", "long_name": "local apparent solar time"},
    "solar_altitude": {"units": "degree", "long_name": "altitude of the Sun"},
    "speed": {"units": "km s-1", "long_name": "geocentric speed"},
    "entry_angle": {"units": "degree", "long_name": "angle of the path above the horizontal"},
}
# Small enough for the processor's cache; fixed, so that a larger sample extends a smaller one.
_BATCH = 2**16
# Past this many trials, keeping fewer than one in a thousand is taken for a mistake.
_PATIENCE = 8 * _BATCH


class _Sampler:
    """Draws speeds and radiants, spread evenly inside their bins."""

    def __init__(self, chosen: Selection, rng: np.random.Generator) -> None:
        self.chosen, self.rng = chosen, rng
        self.filled = np.flatnonzero(chosen.weights)
        self.cumulative = np.cumsum(chosen.weights.ravel()[self.filled])

    def _within(self, edges: Floats, index: np.ndarray) -> Floats:
        return edges[index, 0] + self.rng.random(_BATCH) * np.diff(edges).ravel()[index]

    def draw(self) -> tuple[Floats, Floats]:
        # Searching in order and shuffling afterwards is several times faster than the reverse.
        shares = np.sort(self.rng.random(_BATCH)) * self.cumulative[-1]
        bins = self.rng.permutation(self.filled[np.searchsorted(self.cumulative, shares)])
        speed, lat, lon = np.unravel_index(bins, self.chosen.weights.shape)
        sin_lat = self._within(np.sin(np.radians(self.chosen.lat)), lat)
        radiant = unit_vectors(sin_lat, self._within(self.chosen.lon, lon))
        return self._within(self.chosen.speed, speed), radiant


def _on_earth(direction: Floats, time: dates.Times) -> tuple[Floats, Floats]:
    """The sine of the latitude, and the longitude, beneath directions of the Sun-centred frame."""
    (x, y, z), (axis_x, axis_y, axis_z) = direction, sun.earth_axis(time)
    sin_lat = np.clip(x * axis_x + y * axis_y + z * axis_z, -1, 1)
    # The angle about Earth's axis from the Sun, which lies along x.
    east_of_sun = np.degrees(np.arctan2(y * axis_z - z * axis_y, x - sin_lat * axis_x))
    return sin_lat, east_of_sun - 15 * (sun.solar_hour(time, 0) - 12)


def _anywhere(
    speed: Floats, radiant: Floats, time: dates.Times, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and sin h of the impacts from even points of the impact disk."""
    enclosed = rng.random(_BATCH)
    along, aside, up = unit_vectors(impact_cosine(enclosed, speed), 360 * rng.random(_BATCH))[::-1]
    x, y, z = radiant
    level = np.maximum(np.hypot(x, y), 1e-300)
    # Eastward on the sky at the radiant; at a pole of the ecliptic any direction serves.
    east_x, east_y = -y / level, np.where(level > 1e-300, x / level, 1)
    point = np.array(
        [
            along * x + aside * east_x - up * z * east_y,
            along * y + aside * east_y + up * z * east_x,
            along * z + up * level,
        ]
    )
    sin_lat, lon = _on_earth(point, time)
    # Angular momentum makes cos h the impact parameter over the disk's radius.
    return np.degrees(np.arcsin(sin_lat)), (lon + 180) % 360 - 180, np.sqrt(1 - enclosed)


def _chance_at(
    site: Floats, speed: Floats, radiant: Floats, time: dates.Times
) -> tuple[Floats, Floats]:
    """The flux at the site, over the greatest that any stream can put there, and sin h."""
    sin_lat, lon = _on_earth(radiant, time)
    zenith = unit_vectors(np.sin(np.radians(site[0])), site[1])
    flux, log_sine = stream(zenith @ unit_vectors(sin_lat, lon), speed)
    return flux / 4, np.exp(log_sine)


def _checked_site(site: tuple[float, float]) -> Floats:
    try:
        lat, lon = map(float, site)
    except (TypeError, ValueError):
        lat = lon = np.nan
    if not (abs(lat) <= 90 and -180 <= lon <= 360):
        raise InputError(f"site is {site!r}. Give (latitude, longitude) in degrees.")
    return np.array([lat, (lon + 180) % 360 - 180])


def _imager(satellite: str | Satellite) -> Satellite:
    if isinstance(satellite, Satellite):
        return satellite
    known, label = load_satellites(), str(satellite).strip().upper()
    if label not in known:
        raise InputError(f"Unknown satellite {satellite!r}. {choices(label, known)}")
    return known[label]


def simulate_impacts(
    radiants: xr.DataArray | None = None,
    *,
    n: int = 500_000,
    seed: int = 0,
    min_speed: float = 0,
    max_speed: float | None = None,
    start: Any = None,
    end: Any = None,
    shower: str | Shower | None = None,
    shower_days: float = 5,
    site: tuple[float, float] | None = None,
    satellite: str | Satellite | None = None,
    focusing: bool | None = None,
) -> xr.Dataset:
    """Simulate impacts by following paths from their radiants to the ground.

    Parameters
    ----------
    radiants
        A radiant distribution; by default `granvik_radiants()`.
    n
        How many impacts that meet every condition to return.
    seed
        The seed of the random numbers.
    min_speed, max_speed
        Keep the geocentric speeds in [min_speed, max_speed), in km/s.
    start, end
        The dates [start, end) in UTC; by default the year 2021.
    shower
        A shower in place of `radiants`.
    shower_days
        A shower's impacts fall within this many days of its peaks.
    site
        A latitude and longitude. Every impact is at that point, timed by the flux there.
    satellite
        Keep only impacts in its field of view. With dates, its schedule applies too.
    focusing
        Whether slow radiants count more for Earth's pull. By default they stay as `radiants` has
        them. Paths are always bent.

    Returns
    -------
    A Dataset along `impact` of `time`, `lat`, `lon`, `solar_hour`, `solar_altitude`, `speed` and
    `entry_angle`.
    """
    for name, value, least in (("n", n, 1), ("seed", seed, 0)):
        if not isinstance(value, numbers.Real) or not value >= least or value % 1:
            raise InputError(f"{name} is {value!r}. Give a whole number, at least {least}.")
    limits.require_at_most(n, limits.SIMULATED_EVENTS, "Impacts", "Simulate with several seeds.")
    spans = dates.window(start, end)
    about: dict[str, Any] = {"start": intervals.iso(spans[0, 0]), "end": intervals.iso(spans[0, 1])}
    if shower is not None:
        if radiants is not None:
            raise InputError("Give radiants or a shower, not both.")
        named = get_shower(shower)
        radiants, spans = as_radiants(named), dates.around_peaks(named, shower_days, spans)
    place = None if site is None else _checked_site(site)
    imager = None if satellite is None else _imager(satellite)
    if imager is not None:
        about["satellite"] = imager.label
        if start is not None and not sum(imager.hours(spans).values()):
            raise InputError(
                f"{imager.label} is not in service from {start} to {end}. Change the dates."
            )
    chosen = select(radiants, min_speed, max_speed, focusing)
    if radiants is not None and "ecliptic_lon" not in radiants.coords:
        warnings.warn(
            f"{chosen.attrs['source']} has no ecliptic longitudes, so they are spread evenly. "
            "The latitudes over a whole year hold; solar hours and altitudes mean nothing.",
            GlmcubeWarning,
            stacklevel=2,
        )

    columns, share = _run(int(n), int(seed), chosen, spans, place, imager, start is not None)
    if place is not None:
        about["site"] = place.tolist()
    elif imager is not None:
        about["share_in_view"] = share
    return xr.Dataset(
        {name: ("impact", columns[name], attrs) for name, attrs in VARIABLES.items()},
        attrs={**chosen.attrs, **about, "seed": int(seed)},
    )


def _run(
    n: int,
    seed: int,
    chosen: Selection,
    spans: dates.Times,
    site: Floats | None,
    imager: Satellite | None,
    scheduled: bool,
) -> tuple[dict[str, np.ndarray], float]:
    """The impacts' columns, and the share of the trials that met the conditions."""
    rng = np.random.default_rng(seed)
    sampler = _Sampler(chosen, rng)
    columns = {name: np.empty(n, spans.dtype if name == "time" else float) for name in VARIABLES}
    tried = kept = 0
    while kept < n:
        if tried >= _PATIENCE and kept < tried / 1000:
            raise InputError(
                f"Only {kept} of {tried:,} impacts from {chosen.attrs['source']} are at the site "
                "or in view. Choose a place and dates where the radiant rises and is observed."
            )
        time = dates.times_at(rng.random(_BATCH), spans)
        speed, radiant = sampler.draw()
        if site is None:
            (lat, lon, sine), keep = _anywhere(speed, radiant, time, rng), np.ones(_BATCH, bool)
        else:
            lat, lon = np.full(_BATCH, site[0]), np.full(_BATCH, site[1])
            chance, sine = _chance_at(site, speed, radiant, time)
            keep = rng.random(_BATCH) < chance
        if imager is not None:
            keep &= imager.in_view(lat, lon, time if scheduled else None)
        rows = np.flatnonzero(keep)[: n - kept]
        time, lat, lon = time[rows], lat[rows], lon[rows]
        hour, altitude = sun.solar_hour(time, lon), sun.solar_altitude(time, lat, lon)
        found = (time, lat, lon, hour, altitude, speed[rows], np.degrees(np.arcsin(sine[rows])))
        for name, values in zip(VARIABLES, found, strict=True):
            columns[name][kept : kept + len(rows)] = values
        tried, kept = tried + _BATCH, kept + int(keep.sum())
    return columns, kept / tried


# The range, the usual number of bins, and the unit of the density.
_AXES = {
    "solar_hour": (0, 24, 48, "h-1"),
    "solar_altitude": (-90, 90, 45, "degree-1"),
    "lat": (-90, 90, 45, "1"),
    "lon": (-180, 180, 36, "degree-1"),
    "speed": (0, 100, 100, "s km-1"),
}


def impact_density(impacts: xr.Dataset, variable: str, *, bins: int | None = None) -> xr.DataArray:
    """The probability density of one variable of simulated impacts.

    Parameters
    ----------
    impacts
        A result of `simulate_impacts`.
    variable
        "solar_hour", "solar_altitude", "lat", "lon" or "speed". "lat" is per unit area: each band's
        exact area divides it, and 1 is the mean over the globe.
    bins
        How many even bins to use.

    Returns
    -------
    A DataArray. Its coordinate `standard_error` is the Monte Carlo's, and leaves out the sampling
    of orbits.
    """
    if variable not in _AXES:
        raise InputError(f"No density over {variable!r}. {choices(variable, _AXES)}")
    low, high, usual, units = _AXES[variable]
    if bins is not None and not (isinstance(bins, int | np.integer) and 1 <= bins <= 100_000):
        raise InputError(f"bins is {bins!r}. Give a whole number from 1 to 100,000.")
    values = impacts[variable].values
    if not values.size:
        raise InputError("There are no impacts to count. Select fewer out, or simulate more.")
    counts, edges = np.histogram(values, bins or usual, (low, max(high, values.max())))
    axis = VARIABLES[variable]
    if variable == "lat":
        sizes = np.diff(np.sin(np.radians(edges))) / 2
        meaning = "flux per unit area, relative to the mean over the globe"
    else:
        sizes, meaning = np.diff(edges), "probability density"
    share = counts / values.size
    error = np.sqrt(share * (1 - share) / values.size) / sizes
    return xr.DataArray(
        share / sizes,
        {
            variable: (variable, (edges[:-1] + edges[1:]) / 2, axis),
            "standard_error": (variable, error, {"units": units, "long_name": "standard error"}),
        },
        variable,
        name="density",
        attrs={**impacts.attrs, "units": units, "long_name": meaning, "impacts": values.size},
    )
