"""The counts that a posterior expects. Everything is rebuilt from what the posterior stores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special, stats

from glmcube.base import cluster
from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError
from glmcube.posterior.schema import require_posterior

CELL = ("satellite", "polygon", "source_period")
# The one source that does not come from the sky, and so is not multiplied by the bias.
ARTEFACTS = "artefacts"


@dataclass(frozen=True)
class SeedFit:
    """One seed in memory: draw × term coefficients, any negative binomial α, and the data.

    Directional sources also have `totals`, the draw × source expected counts.
    """

    coefficient: np.ndarray
    alpha: np.ndarray | None
    data: xr.Dataset
    totals: np.ndarray | None = None

    @property
    def seen(self) -> np.ndarray:
        """Satellite × polygon: which were fitted."""
        return self.data["exposure"].values.sum(axis=-1) > 0

    def log_terms(self, owners: list[str], relative: bool = False) -> np.ndarray:
        """Draw × satellite × polygon × period (or 1): the sum of these owners' terms."""
        own = self.data["owner"].isin(owners).values
        design = self.data["design"].values
        design = design - self.data["reference"].values if relative else design
        design = design if design.ndim == 4 else design[:, :, None]
        return np.tensordot(self.coefficient[:, own], design[..., own], (1, 3))

    def mean(self) -> np.ndarray:
        """Draw × satellite × polygon × period: the expected counts (equations 2 and 6)."""
        exposure = self.data["exposure"].values
        mean = np.zeros((len(self.coefficient), *exposure.shape))
        for number, source in enumerate(self.data["source"].values):
            own = self.data[["shape", "active"]].sel(source=source)
            weight = exposure * np.atleast_3d(own["shape"].values) * own["active"].values
            owners = [source] if source == ARTEFACTS else ["bias", source]
            count = weight * np.exp(np.minimum(self.log_terms(owners), 500))
            if self.totals is not None:
                count *= (self.totals[:, number] / count.sum(axis=(1, 2, 3)))[:, None, None, None]
            mean += count
        return mean

    def variance(self, mean: np.ndarray) -> np.ndarray:
        """The variance of counts with these means."""
        return mean if self.alpha is None else mean + mean**2 / self.alpha[:, None, None, None]

    def replicate(self, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts drawn with these means."""
        if self.alpha is None:
            return rng.poisson(mean)
        alpha = self.alpha[:, None, None, None]
        return rng.poisson(rng.gamma(alpha, mean / alpha))

    def log_likelihood(self) -> np.ndarray:
        """Draw × fitted polygon: the log probability of its counts, in all its periods."""
        count, mean = self.data["count"].values, self.mean()
        if self.alpha is None:
            cells = special.xlogy(count, mean) - mean - special.gammaln(count + 1)
        else:
            alpha = self.alpha[:, None, None, None]
            cells = stats.nbinom.logpmf(count, alpha, alpha / (alpha + mean))
        return cells.sum(axis=-1)[:, self.seen]

    def in_parts(self) -> Iterator["SeedFit"]:
        """The same, a few draws at a time, so that draws × cells stays small."""
        step = max(1, 2_000_000 // self.data["exposure"].size)
        for first in range(0, len(self.coefficient), step):
            part = slice(first, first + step)
            alpha, totals = (None if x is None else x[part] for x in (self.alpha, self.totals))
            yield SeedFit(self.coefficient[part], alpha, self.data, totals)

    def on_polygons(self, values: np.ndarray) -> xr.DataArray:
        """Satellite × polygon values, labelled, and NaN where nothing was fitted."""
        coords = {dim: self.data[dim] for dim in (*CELL[:2], "seed")}
        return xr.DataArray(np.where(self.seen, values, np.nan), coords, CELL[:2])


def seed_fits(posterior: xr.DataTree, draws: int | None) -> Iterator[SeedFit]:
    """Each seed, with this many evenly spaced draws (or all, chain after chain)."""
    posterior = require_posterior(posterior)
    if draws is not None and draws < 2:
        raise InputError(f"draws is {draws}. Give 2 or more.")
    sampled = posterior["posterior"].to_dataset()
    sampled = sampled[
        [name for name in ("coefficient", "alpha", "source_count") if name in sampled]
    ]
    data = posterior["constant_data"].to_dataset().assign(count=posterior["observed_data"]["count"])
    for seed in sampled["seed"].values:
        own = cluster.load(sampled.sel(seed=seed)).transpose("chain", "draw", ...)
        total = own.sizes["chain"] * own.sizes["draw"]
        chosen = np.unique(np.linspace(0, total - 1, min(draws or total, total)).astype(int))
        yield SeedFit(
            own["coefficient"].values.reshape(total, -1)[chosen],
            own["alpha"].values.ravel()[chosen] if "alpha" in own else None,
            cluster.load(data.sel(seed=seed)).transpose(*CELL, ...),
            own["source_count"].values.reshape(total, -1)[chosen]
            if "source_count" in own
            else None,
        )


def one_seed(posterior: xr.DataTree, seed: int | None) -> xr.DataTree:
    """The posterior of one seed (the first by default), which keeps its `seed` dimension."""
    posterior = require_posterior(posterior)
    return posterior.sel(seed=[chosen_label(posterior["posterior"], "seed", seed, "The posterior")])
