"""What a burst was: a known shower, a stream from another radiant, or false positives.

Each explanation is a density of the excess, which is mixed with that of the sporadic bolides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmcube.describe.audit import sky
from glmcube.describe.audit.background import Background, thinned
from glmcube.geometry import sun
from glmcube.geometry.showers import BUILT_IN, PAPER_SHOWERS

SHOWER, OUTBURST, ARTEFACT, UNCLEAR = "shower", "outburst", "false positives", "unclear"
# Degrees by which a radiant may be off for reasons that the likelihood does not know of.
_SYSTEMATIC = 4.0
# The spread of a shower's activity about its peak, in degrees of solar longitude.
_SPREAD, _BROAD = 4.0, {"STA": 15.0, "NTA": 15.0, "CAP": 8.0, "ARI": 8.0}
# The prior odds of a major shower at its peak against any other cause, for a burst this long.
_MAJOR, _MAJOR_LASTS = 10.0, np.timedelta64(6, "h")
# How often two satellites list one false positive, as against one bolide.
_FALSE_STEREO = 0.2


@dataclass(frozen=True)
class Excess:
    """A burst's events, and for each of its bins the time and each satellite's share on duty."""

    events: pd.DataFrame
    expected: float
    times: np.ndarray
    on: np.ndarray

    @property
    def middle(self) -> np.datetime64:
        return self.events["time"].to_numpy()[len(self.events) // 2]


class _Mixture:
    """A burst's likelihood. Its bins differ only in their state: Earth's turn, and the duty."""

    def __init__(self, burst: Excess, background: Background) -> None:
        self.background, self.time, self.events = background, burst.middle, thinned(burst.events)
        by_bin = np.column_stack([sky.turns(burst.times), burst.on.T > 0])
        self.states, state = np.unique(by_bin, axis=0, return_inverse=True)
        on_duty = np.unique(self.states[:, 1:], axis=0)
        duties = {tuple(on): background.watched(on > 0) for on in on_duty}
        maps = np.array([duties[tuple(on)][turn] for turn, *on in self.states])
        self.length = np.bincount(state.ravel(), burst.on.max(axis=0)).astype(np.float32)
        self.maps = maps / (self.length @ maps.sum(axis=(1, 2)))
        self.state = state.ravel()[np.searchsorted(burst.times, self.events["time"], "right") - 1]

        self.lat, self.hours = self.events["lat"].to_numpy(), background.hours(self.events)
        self.share = float(np.clip(1 - burst.expected / len(burst.events), 0.02, 0.98))
        total = background.sporadic_sum(self.maps, self.states, self.time)
        self.sporadic, self.sporadic_sum = (
            (each[:, None] * (1 - self.share) / (self.length @ total)).astype(np.float32)
            for each in (background.sporadic(self.lat, self.hours, self.time), total)
        )

    def log_likelihood(self, density: np.ndarray, total: np.ndarray) -> np.ndarray:
        """From an excess's density at each event, and its sum in each state."""
        scale = self.share / (self.length @ total)[..., None, :]
        found = np.log(self.sporadic + scale * density).sum(axis=-2, dtype=float)
        if self.background.placed:
            # Of the places given the times, so that the burst's own rise and fall cannot mislead.
            number = np.bincount(self.state, minlength=len(self.states)).astype(np.float32)
            found -= number @ np.log(self.sporadic_sum + scale * total)
        return found

    def by_radiant(self) -> np.ndarray:
        """The log likelihood of each radiant, times a prior whose mean is 1."""
        to_efficiency = self.background.to_efficiency
        total = sky.flux_over(self.maps * to_efficiency[:, None], self.time)
        if self.background.placed:
            density = sky.flux_at(sky.zeniths(self.lat, self.hours), self.time)
            density *= np.interp(self.lat, sky.LATITUDES[:, 0], to_efficiency)[:, None]
        else:
            pairs = np.column_stack([self.events["sensor"], self.states[self.state, 0]])
            pairs, which = np.unique(pairs, axis=0, return_inverse=True)
            views = np.array([self.background.views[sensor][turn] for sensor, turn in pairs])
            density = sky.flux_over(views, self.time)[:, :, which.ravel()]
        found = _log_mean(self.log_likelihood(density, total).reshape(-1, len(sky.RADIANTS)))
        # A low radiant needs a stronger stream for the same count, and strong ones are rarer.
        seen = (self.length @ total).mean(axis=(0, 1))
        prior = seen - 0.99 * min(seen.min(), sky.STRAY)
        return found + np.log(prior / prior.mean())

    def by_fault(self, on: np.ndarray) -> np.ndarray:
        """The log likelihood of each kind of false positives."""
        density = self.background.faults(self.events, on)
        total = self.maps.sum(axis=(1, 2))[:, None]
        own = self.events["sensor"] != self.events["partner"]
        usual = self.background.events["sensor"] != self.background.events["partner"]
        stereo = np.where(own, _FALSE_STEREO, 1) / (1 - (1 - _FALSE_STEREO) * usual.mean())
        # Pairs speak against false positives. Their lack says little: a list may hold each once.
        return np.minimum(*(self.log_likelihood(density * k, total) for k in (1, stereo[:, None])))


def _log_mean(logs: np.ndarray) -> Any:
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


def explain(burst: Excess, background: Background) -> dict[str, Any]:
    """The columns of `bursts` that say what it was."""
    mixture = _Mixture(burst, background)
    by_radiant, by_fault = mixture.by_radiant(), mixture.by_fault(burst.on.max(axis=1) > 0)
    found = _verdict(by_radiant, _log_mean(by_fault), burst)
    if found["kind"] == OUTBURST and not background.placed:
        found["kind"] = UNCLEAR
    if background.placed and found["kind"] != ARTEFACT:
        found |= _radiant(by_radiant, burst.middle, len(mixture.events) / len(background.events))
    alone = by_fault[1 : 1 + len(background.labels)]
    only = (burst.events[["sensor", "partner"]] == alone.argmax()).all(axis=None)
    if found["kind"] in (ARTEFACT, UNCLEAR) and (only or alone.max() > by_fault[0] + 3):
        found["satellite"] = background.labels[alone.argmax()]
    return found


def _verdict(by_radiant: np.ndarray, fault: float, burst: Excess) -> dict[str, Any]:
    """Weigh false positives, an unknown radiant and each shower of that date against each other."""
    start, end = sun.solar_longitude(burst.times[[0, -1]])
    length = (end - start) % 360
    anywhere = _log_mean(by_radiant)

    def near(direction: np.ndarray) -> float:
        prior = (sky.RADIANTS @ direction - 1) / np.radians(_SYSTEMATIC) ** 2
        return special.logsumexp(by_radiant + prior) - special.logsumexp(prior)

    best, odds = near(sky.RADIANTS[by_radiant.argmax()]), {}
    for code, shower in BUILT_IN.items():
        off_peak = abs((shower.solar_longitude - start - length / 2 + 180) % 360 - 180) - length / 2
        spreads = max(off_peak, 0) / _BROAD.get(code, _SPREAD)
        # 4.6 bounds the 99% region in two dimensions.
        if spreads < 3 and (fit := near(sky.direction_of(shower, burst.middle))) > best - 4.6:
            major = code in PAPER_SHOWERS and np.ptp(burst.times) >= _MAJOR_LASTS
            odds[code] = fit - spreads**2 / 2 + np.log(_MAJOR if major else 1)
    false, _, *named = special.softmax([fault, anywhere, *odds.values()])
    found = {"evidence": (anywhere - fault) / np.log(10)}
    if sum(named) > 0.5:
        return found | {"kind": SHOWER, "shower": max(odds, key=odds.__getitem__)}
    return found | {"kind": ARTEFACT if false > 0.9 else OUTBURST if false < 0.02 else UNCLEAR}


def _radiant(by_radiant: np.ndarray, time: np.datetime64, share: float) -> dict[str, float]:
    """The posterior mean, and the radius about it that holds 90%.

    `share` is the burst's size against that of the background, whose own noise it inherits.
    """
    posterior = special.softmax(by_radiant)
    mean = posterior @ sky.RADIANTS
    apart = np.degrees(np.arccos(np.clip(sky.RADIANTS @ mean / np.linalg.norm(mean), -1, 1)))
    radius = np.quantile(apart, 0.9, weights=posterior, method="inverted_cdf") * np.sqrt(1 + share)
    ra, dec = sky.equatorial(mean, time)
    return {"ra": ra, "dec": dec, "radius": min(float(np.hypot(radius, _SYSTEMATIC)), 180.0)}
