"""Reading a fit of directional sources: the bins of its checks, and its odds of fast to slow."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.posterior.schema import require_posterior

# km/s, as in the paper.
FAST = 50.0


class Axis(NamedTuple):
    """Bins along which a fit is held against its detections."""

    edges: np.ndarray
    long_name: str
    units: str

    @property
    def centres(self) -> np.ndarray:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def attrs(self) -> dict[str, str]:
        """The CF attributes."""
        return {"long_name": self.long_name, "units": self.units}


CHECK_AXES = {
    "solar_hour": Axis(np.arange(25.0), "local solar time", "h"),
    "apex_altitude": Axis(np.arange(-90.0, 91, 10), "altitude of Earth's apex", "degree"),
    "latitude": Axis(np.arange(-90.0, 91, 5), "latitude", "degrees_north"),
    "solar_longitude": Axis(np.arange(0.0, 361, 5), "solar longitude", "degree"),
}


def require_sources(posterior: xr.DataTree) -> xr.DataTree:
    """The posterior, if it is a fit of directional sources."""
    posterior = require_posterior(posterior)
    if "predictions" not in posterior.children:
        raise InputError(
            'This needs a fit of directional sources. Make one with fit(cube, sources="slow,fast").'
        )
    return posterior


def speed_odds(posterior: xr.DataTree, reference: Any, *, cut: float = FAST) -> xr.Dataset:
    """The odds of fast to slow among a catalogue's sporadic bolides, against a reference's.

    The fitted biases, the daylight factor and the field of view are taken out, and so are showers
    and artefacts. What is left mixes the sensor's preference for speed with the two catalogues'
    ranges of energy. It is a ratio of odds between catalogues, not an efficiency at a fixed mass.

    Parameters
    ----------
    posterior
        A fit of directional sources.
    reference
        Another such fit; measured geocentric speeds in km/s, of which missing ones are left out;
        or a population's radiants, such as `theory.granvik_radiants()`, taken with focusing.
    cut
        The geocentric speed in km/s from which a body is fast.

    Returns
    -------
    A Dataset of draws: `fast_share` and `reference_fast_share`, and their `odds_ratio`, which is
    above 1 if the catalogue favours fast bodies more than the reference does.
    """
    share = fast_share(posterior, cut)
    if not ((share > 0) & (share < 1)).all():
        raise InputError(
            f"The fit's sources do not lie on both sides of {cut:g} km/s. "
            "Choose another cut, or list a slow and a fast source."
        )
    rng = np.random.default_rng(0)
    if isinstance(reference, xr.DataTree):
        other = rng.choice(fast_share(reference, cut).values.ravel(), share.shape)
    elif isinstance(reference, xr.DataArray) and "ecliptic_lat" in reference.coords:
        from glmcube.theory.selection import select

        radiants = select(reference, 0, None, True)
        above = np.clip(
            (radiants.speed[:, 1] - cut + 1e-9) / (np.ptp(radiants.speed, axis=1) + 1e-9), 0, 1
        )
        other = np.full(share.shape, radiants.weights.sum(axis=(1, 2)) @ above)
        if other.all():
            # Its fast share rests on so many orbits, and has their counting error.
            with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
                orbits = select(reference, cut, None, True).attrs.get("effective_orbits")
            odds = (
                other / (1 - other) * (rng.gamma(orbits, 1 / orbits, share.shape) if orbits else 1)
            )
            other = odds / (1 + odds)
    else:
        speeds = _speeds(reference)
        # The posterior of a binomial share under Jeffreys' prior.
        other = rng.beta(np.sum(speeds >= cut) + 0.5, np.sum(speeds < cut) + 0.5, share.shape)
    if not ((other > 0) & (other < 1)).all():
        raise InputError(f"The reference lies all on one side of {cut:g} km/s. Choose another cut.")
    draws_by_name = {
        "fast_share": (share.values, f"share from {cut:g} km/s"),
        "reference_fast_share": (other, f"the reference's share from {cut:g} km/s"),
        "odds_ratio": (
            share.values / (1 - share.values) * (1 - other) / other,
            "ratio of the odds",
        ),
    }
    variables = {
        k: (share.dims, v, {"long_name": text, "units": "1"})
        for k, (v, text) in draws_by_name.items()
    }
    return xr.Dataset(
        variables, share.coords, {"cut": cut, "simulated": posterior.attrs["simulated"]}
    )


def fast_share(posterior: xr.DataTree, cut: float = FAST) -> xr.DataArray:
    """Draws of the share of the sporadic bolides that reach this speed, on the whole globe."""
    posterior = require_sources(posterior)
    speeds = cluster.load(posterior["constant_data"].to_dataset()["speeds"].isel(seed=0, drop=True))
    above = speeds.where(speeds["speed"] >= cut).sum("speed")
    return (cluster.load(posterior["posterior"].to_dataset()["sporadic_share"]) * above).sum(
        "source"
    )


def _speeds(reference: Any) -> np.ndarray:
    try:
        if getattr(reference, "unit", None):
            reference = (
                np.ma.filled(reference, np.nan) if np.ma.isMaskedArray(reference) else reference
            )
            reference = np.asarray(reference, float) * reference.unit.to("km/s")
        speeds = pd.Series(np.asarray(reference, float)).dropna().to_numpy()
    except (TypeError, ValueError):
        speeds = np.empty(0)
    if not len(speeds) or not ((speeds >= 0) & (speeds < 1000)).all():
        raise InputError(
            "reference: give a fit of directional sources, a radiant distribution, or one column "
            "of speeds in km/s."
        )
    return speeds
