"""Bolides from directional sources, drawn by following each impact from its radiant.

No fitted pattern is used, so these catalogues are an independent check of that model.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.periods import shower_intervals
from glmcube.geometry import projections, sun
from glmcube.geometry.showers import Shower, get_shower
from glmcube.geometry.sphere import EARTH_RADIUS_KM
from glmcube.posterior.variables import ARTEFACTS
from glmcube.simulation.points import World
from glmcube.theory import simulate_impacts, source_radiants
from glmcube.theory.dates import around_peaks

# The true shares are averages over this many further impacts, which are good to 0.3% of a share.
_FOR_THE_TRUTH = 2**18
# A shower is followed for this many times its width, past which 0.2% of it is left.
_WIDTHS = 6


def directional_bolides(world: World, window: np.ndarray) -> tuple[list[pd.DataFrame], xr.Dataset]:
    """The detections of the truth's sources and showers, and their true shares."""
    truth, expected = world.truth, {}
    parts: list[pd.DataFrame] = []
    sporadic = sum(truth.sources.values())
    rates: dict[Any, float] = {name: each / sporadic for name, each in truth.sources.items()}
    rates |= {get_shower(code): strength for code, strength in truth.showers.items()}
    for source, rate in rates.items():
        name, spans, arguments = source, window, {"start": window[0, 0], "end": window[0, 1]}
        if isinstance(source, Shower):
            name, days = source.code, _WIDTHS * truth.shower_width
            if not len(shower_intervals(source, window, days)):
                continue
            spans = around_peaks(source, days, window)
            arguments |= {"shower": source, "shower_days": days}
        else:
            arguments["radiants"] = source_radiants(source)
        # Over the impact disk, the mean of (sin h)^(γ − 1) is 2 / (γ + 1).
        impacts = truth.rate * rate * (truth.entry_exponent + 1) / 2
        impacts *= 4 * np.pi * EARTH_RADIUS_KM**2 * intervals.overlap_hours(spans, spans)
        sample = _impacts(world, _FOR_THE_TRUTH // (4 if "shower" in arguments else 1), arguments)
        weight, most = _weights(world, sample, source)
        expected[name] = impacts * np.mean(weight * _efficiency(world, sample))
        offered = world.rng.poisson(impacts * most * world.best * world.offers.sum())
        points = _impacts(world, offered, arguments)
        kept = world.rng.uniform(0, most, len(points)) < _weights(world, points, source)[0]
        parts += world.detected(points.loc[kept, ["time", "lat", "lon"]])
    if truth.storms:
        storms, expected[ARTEFACTS] = world.storms(window)
        parts += storms
    count = xr.DataArray(list(expected.values()), {"source": list(expected)})
    true = xr.Dataset({"share": count / count.sum(), "entry_exponent": truth.entry_exponent})
    if truth.seasons:
        true.coords["solar_longitude"] = grid = np.arange(0.0, 360, 10)
        strengths = [truth.by_season(name, grid) for name in expected]
        true["seasonal_strength"] = ("source", "solar_longitude"), strengths
    return parts, true


def _impacts(world: World, number: int, arguments: dict[str, Any]) -> pd.DataFrame:
    found = simulate_impacts(n=max(number, 1), seed=int(world.rng.integers(2**62)), **arguments)
    return found.to_dataframe().iloc[:number].assign(time=lambda rows: rows["time"].dt.floor("ms"))


def _weights(world: World, impacts: pd.DataFrame, source: str | Shower) -> tuple[np.ndarray, float]:
    """Each impact's factor on the rate but for the angle of incidence, and a bound on it."""
    truth = world.truth
    weight, most = world.ground(impacts["lat"].to_numpy(), impacts["lon"].to_numpy())
    weight *= np.sin(np.radians(impacts["entry_angle"].to_numpy())) ** (truth.entry_exponent - 1)
    weight *= np.where(impacts["solar_altitude"] > 0, truth.daylight, 1.0)
    if isinstance(source, Shower):
        time, by_year = impacts["time"].to_numpy(), truth.outbursts.get(source.code, {})
        offset = (sun.solar_longitude(time) - source.solar_longitude + 180) % 360 - 180
        year = pd.DatetimeIndex(time - offset * np.timedelta64(87_660, "s")).year
        outburst = [by_year.get(each, 1.0) for each in year]
        weight *= np.exp(-abs(offset) / truth.shower_width) * outburst
        most *= max([1.0, *by_year.values()])
    elif source in truth.seasons:
        weight *= truth.by_season(source, sun.solar_longitude(impacts["time"].to_numpy()))
        most *= 1 + truth.seasons[source][0]
    return weight, most * max(1.0, truth.daylight)


def _efficiency(world: World, impacts: pd.DataFrame) -> np.ndarray:
    """Summed over the satellites that have each impact in view."""
    time, lat, lon = (impacts[name].to_numpy() for name in ("time", "lat", "lon"))
    total = np.zeros(len(impacts))
    for satellite in world.satellites.values():
        seen = satellite.in_view(lat, lon, time)
        aoi = projections.angle_of_incidence(lat[seen], lon[seen], satellite.longitude)
        total[seen] += world.truth.efficiency(aoi)
    return total
