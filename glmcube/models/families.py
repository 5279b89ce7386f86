"""How a cell's count scatters about its expected value μ: Bambi's families for counts.

Each is a Poisson or a negative binomial distribution, of variance μ + μ²/α. A zero-inflated family
multiplies the chance of every count above zero by ψ, and a hurdle family makes their sum ψ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special, stats

# Draws of the family's own parameters, by name.
Scalars = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Family:
    """`distribution` and `parameters` are PyMC's names. `mu` is always draw × row × period."""

    distribution: str
    parameters: tuple[str, ...] = ()
    zeros: Literal["inflated", "hurdle"] | None = None

    def mean(self, mu: np.ndarray, scalars: Scalars) -> np.ndarray:
        """The mean count, which is μ unless the zeros are changed."""
        return self._kept(mu, scalars) * mu

    def variance(self, mu: np.ndarray, scalars: Scalars) -> np.ndarray:
        """The variance of the count."""
        kept, alpha = self._kept(mu, scalars), _of_cells(scalars.get("alpha", np.inf))
        return kept * mu * (1 + mu * (1 / alpha + 1 - kept))

    def log_probability(self, count: np.ndarray, mu: np.ndarray, scalars: Scalars) -> np.ndarray:
        """The log probability of the counts."""
        plain = _log_probability(count, mu, scalars)
        if self.zeros is None:
            return plain
        kept = self._kept(mu, scalars)
        of_zero = np.log1p(-kept * _chance_of_any(mu, scalars))
        return np.where(count > 0, np.log(kept) + plain, of_zero)

    def draw(self, mu: np.ndarray, scalars: Scalars, rng: np.random.Generator) -> np.ndarray:
        """Random counts."""
        alpha = _of_cells(scalars["alpha"]) if "alpha" in scalars else None
        if self.zeros is None:
            return rng.poisson(mu if alpha is None else rng.gamma(alpha, mu / alpha))
        tail, count = rng.random(mu.shape) / self._kept(mu, scalars), np.zeros(mu.shape, int)
        some = tail < _chance_of_any(mu, scalars)
        if alpha is None:
            count[some] = stats.poisson.isf(tail[some], mu[some])
        else:
            size = np.broadcast_to(alpha, mu.shape)[some]
            count[some] = stats.nbinom.isf(tail[some], size, size / (size + mu[some]))
        return count

    def _kept(self, mu: np.ndarray, scalars: Scalars) -> np.ndarray | float:
        """The factor on the chance of every count above zero."""
        if self.zeros is None:
            return 1.0
        if self.zeros == "inflated":
            return _of_cells(scalars["psi"])
        return _of_cells(scalars["psi"]) / np.where(mu > 0, _chance_of_any(mu, scalars), 1.0)


def _of_cells(draws: np.ndarray | float) -> np.ndarray:
    return np.reshape(draws, (-1, 1, 1))


def _log_probability(count: np.ndarray, mu: np.ndarray, scalars: Scalars) -> np.ndarray:
    if "alpha" not in scalars:
        return special.xlogy(count, mu) - mu - special.gammaln(count + 1)
    alpha = _of_cells(scalars["alpha"])
    return stats.nbinom.logpmf(count, alpha, alpha / (alpha + mu))


def _chance_of_any(mu: np.ndarray, scalars: Scalars) -> np.ndarray:
    return -np.expm1(_log_probability(np.zeros(()), mu, scalars))


FAMILIES = {
    "poisson": Family("Poisson"),
    "negativebinomial": Family("NegativeBinomial", ("alpha",)),
    "zero_inflated_poisson": Family("ZeroInflatedPoisson", ("psi",), "inflated"),
    "zero_inflated_negativebinomial": Family(
        "ZeroInflatedNegativeBinomial", ("alpha", "psi"), "inflated"
    ),
    "hurdle_poisson": Family("HurdlePoisson", ("psi",), "hurdle"),
    "hurdle_negativebinomial": Family("HurdleNegativeBinomial", ("alpha", "psi"), "hurdle"),
}
