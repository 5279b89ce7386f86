"""Counts and columns in the form that the compiled likelihood takes, and its expansion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmcube.models import kernels


@dataclass(frozen=True)
class PoissonData:
    """Equations 2 to 6 of Ozerov et al. 2023, for rows (polygons) and source periods:

        count[n, t] ~ Poisson(exp(bias[n] β) Σₛ exposure[n, t, s] exp(Iₛ + rate[n] αₛ))

    `exposure` is zero where a source is off, and includes a known shape. Only the first `free`
    sources have an α. θ is the intercepts I, then β, then each α.
    """

    count: np.ndarray
    exposure: np.ndarray
    bias: np.ndarray
    rate: np.ndarray
    free: int

    @property
    def sources(self) -> int:
        """How many sources there are."""
        return self.exposure.shape[2]

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.sources + self.bias.shape[1] + self.free * self.rate.shape[1]

    def columns(self, source: int) -> np.ndarray:
        """Row × θ: the derivative of a source's log rate."""
        own = [self.rate * (s == source) for s in range(self.free)]
        ones = np.tile(np.arange(self.sources) == source, (len(self.count), 1))
        return np.hstack([ones, self.bias, *own])

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arguments of `kernels.log_likelihood` after θ. They are sufficient statistics."""
        # Where only the background is on, log μ is linear in θ and the counts can be summed.
        several = (self.exposure[:, :, 1:] > 0).any(axis=2)
        linear = np.einsum("n,nk->k", (self.count * ~several).sum(axis=1), self.columns(0))
        row, period = np.nonzero(several & (self.count > 0))
        counts = self.count[row, period]
        linear[self.sources :][: self.bias.shape[1]] += np.einsum("n,nk->k", counts, self.bias[row])
        layout = [self.sources, self.bias.shape[1], self.rate.shape[1], self.free]
        if self.sources == 1:
            # Bias and rate are then one sum, which the kernel takes in fewer passes.
            layout[1:3] = self.size - 1, 0
        return {
            "columns": _blocks(np.hstack([self.bias, self.rate])),
            "exposure": _blocks(self.exposure.sum(axis=1)),
            "linear": linear,
            "mixed": np.column_stack([counts, self.exposure[row, period], self.rate[row]]),
            "layout": np.array(layout),
        }

    def log_likelihood(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value, less a constant, and the gradient."""
        return kernels.log_likelihood(theta, *self.arrays.values())

    def information(self, theta: np.ndarray) -> np.ndarray:
        """The Fisher information, which for one source is minus the Hessian."""
        # einsum, not BLAS: its sums do not depend on the number of threads, so neither do draws.
        columns = np.array([self.columns(s) for s in range(self.sources)])
        rates = np.exp(np.einsum("snk,k->ns", columns, theta))
        means = self.exposure * rates[:, None]
        total = means.sum(axis=2, keepdims=True)
        slopes = np.einsum("nts,snk->ntk", means / np.sqrt(np.maximum(total, 1e-300)), columns)
        return np.einsum("nti,ntj->ij", slopes, slopes)

    def expansion(self) -> dict[str, np.ndarray]:
        """H and η of log L ≈ η θ − θ H θ / 2 near the mode. They choose coordinates, no more."""
        theta = np.zeros(self.size)
        # A unit normal prior keeps the mode finite where the counts do not.
        for _ in range(50):
            value, gradient = self.log_likelihood(theta)
            hessian, eta = self.information(theta), gradient
            eta = eta + np.einsum("ij,j->i", hessian, theta)
            step = np.linalg.solve(hessian + np.eye(self.size), gradient - theta)
            if step @ (gradient - theta) < 1e-2:
                break
            for _ in range(40):
                trial = theta + step
                if self.log_likelihood(trial)[0] - trial @ trial / 2 > value - theta @ theta / 2:
                    theta = trial
                    break
                step /= 2
        return {"hessian": hessian, "eta": eta}


def _blocks(table: np.ndarray) -> np.ndarray:
    """Row × column, as block × column × row, padded with zeros."""
    padded = np.pad(table, ((0, -len(table) % kernels.BLOCK), (0, 0)))
    shape = (len(padded) // kernels.BLOCK, kernels.BLOCK, table.shape[1])
    return np.ascontiguousarray(padded.reshape(shape).transpose(0, 2, 1), dtype=float)
