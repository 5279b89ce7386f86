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


@dataclass(frozen=True)
class SeedFit:
    """One seed in memory: draw × term coefficients, any negative binomial α, and the data."""

    coefficient: np.ndarray
    alpha: np.ndarray | None
    data: xr.Dataset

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
        for source in self.data["source"].values:
            own = self.data[["shape", "active"]].sel(source=source)
            weight = exposure * own["shape"].values[..., None] * own["active"].values
            mean += weight * np.exp(np.minimum(self.log_terms(["bias", source]), 500))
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
            alpha = None if self.alpha is None else self.alpha[part]
            yield SeedFit(self.coefficient[part], alpha, self.data)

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
    sampled = sampled[[name for name in ("coefficient", "alpha") if name in sampled]]
    data = posterior["constant_data"].to_dataset().assign(count=posterior["observed_data"]["count"])
    for seed in sampled["seed"].values:
        own = cluster.load(sampled.sel(seed=seed)).transpose("chain", "draw", ...)
        total = own.sizes["chain"] * own.sizes["draw"]
        chosen = np.unique(np.linspace(0, total - 1, min(draws or total, total)).astype(int))
        yield SeedFit(
            own["coefficient"].values.reshape(total, -1)[chosen],
            own["alpha"].values.ravel()[chosen] if "alpha" in own else None,
            cluster.load(data.sel(seed=seed)).transpose(*CELL, ...),
        )


def one_seed(posterior: xr.DataTree, seed: int | None) -> xr.DataTree:
    """The posterior of one seed (the first by default), which keeps its `seed` dimension."""
    posterior = require_posterior(posterior)
    return posterior.sel(seed=[chosen_label(posterior["posterior"], "seed", seed, "The posterior")])
