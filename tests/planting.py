"""Simulated catalogues with faults and streams planted in them. None of it uses the audit's code.

tools/audit_trials.py measures false alarms and power with the same functions.
"""

import erfa
import numpy as np
import pandas as pd
import pyproj

import glmcube
from glmcube.geometry.projections import angle_of_incidence
from glmcube.geometry.satellite import load_satellites
from glmcube.geometry.sun import solar_altitude
from glmcube.simulation.truth import Truth
from glmcube.theory.disk import impact_cosine

COLUMNS = ["time", "lat", "lon", "satellite"]
SATELLITES = {label: load_satellites()[label] for label in ("G16", "G17")}
SPHERE = pyproj.Geod(a=6371, f=0)


def clean(seed, start, end, rate=2.9e-9):
    """About 4 rows a day from each satellite, with all that an audit must take for normal.

    That is a daily cycle, a season of ±25%, land, cloud, lightning, a falling efficiency toward the
    edge, stereo pairs, and a repeat of every twentieth row.
    """
    truth = {"showers": {}, "rate": rate, "false_positives": 0.1}
    rows = pd.DataFrame(glmcube.simulate(truth, start=start, end=end, seed=seed).machine)
    rows, rng = rows.loc[rows["confidence"] >= 0.7, COLUMNS], np.random.default_rng([seed, 1])
    bolide, times = pd.factorize(rows["time"])
    season = 1 + 0.25 * np.sin(2 * np.pi * (times.day_of_year / 365.25 + rng.uniform()))
    rows = rows[(rng.uniform(0, 1.25, len(times)) < season)[bolide]]
    again = rows.sample(frac=0.05, random_state=rng)
    return joined(rows, again.assign(time=again["time"] + pd.Timedelta(seconds=1.5)))


def joined(*parts):
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def times(rng, start, hours, number):
    return pd.Timestamp(start) + pd.to_timedelta(rng.uniform(0, hours, number), "h")


def _listed(rng, points, number, labels, stereo):
    """Rows for the first so many points that a satellite lists."""
    parts, shared = [], rng.uniform(0, 1.4, len(points))
    for label in labels:
        satellite, (time, lat, lon) = SATELLITES[label], (points[k].to_numpy() for k in COLUMNS[:3])
        efficiency = Truth().efficiency(angle_of_incidence(lat, lon, satellite.longitude))
        seen = satellite.in_view(lat, lon, time) & (shared < efficiency)
        parts.append(points[seen].assign(satellite=label))
    rows = pd.concat(parts)
    if not stereo:
        rows = rows.sample(frac=1, random_state=rng).groupby(level=0).head(1)
    return rows[rows.index.isin(np.unique(rows.index)[:number])]


def stream(rng, ra, dec, start, hours, number, speed=60.0, exponent=2.0, daylight=0.7):
    """Bolides from one radiant, drawn on the impact disk. They peak halfway through."""
    size = 200 * number
    time = pd.Timestamp(start) + pd.to_timedelta(hours * rng.beta(2, 2, size), "h")
    below = ra - np.degrees(erfa.era00(time.to_julian_date().to_numpy(), 0.0))
    share = rng.uniform(size=size)
    km = 6371 * np.arccos(impact_cosine(share, speed))
    lon, lat, _ = SPHERE.fwd(below % 360, np.full(size, float(dec)), rng.uniform(0, 360, size), km)
    lit = solar_altitude(time, lat, lon) > 0
    kept = rng.uniform(size=size) < (1 - share) ** ((exponent - 1) / 2) * np.where(lit, daylight, 1)
    points = pd.DataFrame({"time": time, "lat": lat, "lon": lon})[kept]
    return _listed(rng, points, number, SATELLITES, stereo=True)


def spell(rng, start, hours, number, labels=("G16",)):
    """False positives all over the views of these satellites."""
    size = 20 * number
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, size))), rng.uniform(-180, 180, size)
    points = pd.DataFrame({"time": times(rng, start, hours, size), "lat": lat, "lon": lon})
    return _listed(rng, points, number, labels, stereo=False)


def patch(rng, label, lat, lon, km, time):
    """Rows at these times about one place, with a normal scatter of `km` each way."""
    east, north = rng.normal(0, km, (2, len(time)))
    bearing, ones = np.degrees(np.arctan2(east, north)), np.ones(len(time))
    lon, lat, _ = SPHERE.fwd(lon * ones, lat * ones, bearing, np.hypot(east, north))
    return pd.DataFrame({"time": time, "lat": lat, "lon": lon, "satellite": label})


def thinned(rng, rows, label, start, end, share=0.0):
    """With only this share of a satellite's rows in a spell."""
    during = (rows["satellite"] == label) & (rows["time"] >= start) & (rows["time"] < end)
    # By the minute, so that a repeat goes with its row.
    minute, minutes = pd.factorize(rows["time"].dt.floor("min"))
    return rows[~during | (rng.uniform(size=len(minutes)) < share)[minute]]


def degrees_apart(ra, dec, other_ra, other_dec):
    return np.degrees(erfa.seps(*np.radians([ra, dec, other_ra, other_dec])))
