"""Counts and columns in the form that the compiled likelihood takes, and its expansion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from glmcube.models.poisson import kernels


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
        """The arguments of `kernels.log_likelihood` after θ. They are sufficient statistics.

        The kernel's columns are ours with any polynomial as plain powers, and its coefficients
        are the upper triangular `basis` × θ.
        """
        bias, of_bias, bias_powers = _as_powers(self.bias)
        rate, of_rate, rate_powers = _as_powers(self.rate)
        basis = block_diag(np.eye(self.sources), of_bias[1:], *[of_rate[1:]] * self.free)
        for source in range(self.sources):
            own = [of_rate[0] * (s == source) for s in range(self.free)]
            basis[source, self.sources :] = np.concatenate([of_bias[0], *own])

        # Where only the background is on, log μ is linear in θ and the counts can be summed.
        several = (self.exposure[:, :, 1:] > 0).any(axis=2)
        background = replace(self, bias=bias, rate=rate).columns(0)
        linear = np.einsum("n,nk->k", (self.count * ~several).sum(axis=1), background)
        # The other cells with counts follow the rows. Copies with no count fill their last block.
        row, period = np.nonzero(several & (self.count > 0))
        mixed = blocks(self.count[row, period][:, None])
        row, period = (np.resize(index, mixed.size) for index in (row, period))
        columns = np.hstack([bias, rate])
        exposures = self.exposure.sum(axis=1), self.exposure[row, period]
        sizes = [self.sources, bias.shape[1], rate.shape[1], self.free]
        return {
            "basis": np.ascontiguousarray(basis),
            "columns": np.concatenate([blocks(columns), blocks(columns[row])]),
            "exposure": np.concatenate([blocks(each) for each in exposures]),
            "linear": linear,
            "mixed": mixed,
            "layout": np.array([*sizes, bias_powers, rate_powers]),
        }

    def log_likelihood(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, less a constant, and the gradient."""
        return kernels.log_likelihood(theta, *self.arrays.values())

    def near(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood less a constant, its gradient and the Fisher information.

        In NumPy, and with einsum: the kernel's last digits change once Numba has cached it, and
        those of BLAS with its threads. Either would change the coordinates, and so the draws.
        """
        columns = np.array([self.columns(s) for s in range(self.sources)])
        rates = np.exp(np.einsum("snk,k->ns", columns, theta).clip(-300, 300))
        means = self.exposure * rates[:, None]
        total = np.maximum(means.sum(axis=2), 1e-300)
        slopes = np.einsum("nts,snk->ntk", means / total[..., None], columns)
        return (
            float(np.sum(self.count * np.log(total) - total)),
            np.einsum("nt,ntk->k", self.count - total, slopes),
            np.einsum("nti,ntj->ij", slopes * total[..., None], slopes),
        )

    def expansion(self) -> dict[str, np.ndarray]:
        """H and η of log L ≈ η θ − θ H θ / 2 near the mode. They choose coordinates, no more."""
        theta = np.zeros(self.size)
        value, gradient, hessian = self.near(theta)
        # Fisher scoring. A unit normal prior keeps the mode finite where the counts do not.
        for _ in range(50):
            step = np.linalg.solve(hessian + np.eye(self.size), gradient - theta)
            if step @ (gradient - theta) < 1e-2:
                break
            for _ in range(40):
                trial, step = theta + step, step / 2
                found = self.near(trial)
                if found[0] - trial @ trial / 2 > value - theta @ theta / 2:
                    theta, (value, gradient, hessian) = trial, found
                    break
        return {"hessian": hessian, "eta": gradient + np.einsum("ij,j->i", hessian, theta)}


def _as_powers(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """T and M with columns = [1, T] M, and how many of T's first are powers of its first.

    That is none, unless the columns begin with polynomials of degrees 1 to 6 to rounding error.
    """
    mapping, degree = np.eye(columns.shape[1] + 1)[:, 1:], kernels.POWERS
    if columns.shape[1] < degree or len(np.unique(columns[:, 0])) <= 2 * degree:
        return columns, mapping, 0
    powers, rest = np.vander(columns[:, 0], degree + 1, increasing=True), columns[:, :degree].copy()
    gram, found = np.einsum("ni,nj->ij", powers, powers), np.zeros((degree + 1, degree))
    for k in range(degree):
        own = slice(k + 2)
        # Least squares, repeated on what is left, since the normal equations lose digits.
        for _ in range(3):
            step = np.linalg.solve(gram[own, own], np.einsum("ni,n->i", powers[:, own], rest[:, k]))
            found[own, k] += step
            rest[:, k] -= np.einsum("ni,i->n", powers[:, own], step)
    if np.abs(np.einsum("ni,ik->nk", powers, found) - columns[:, :degree]).max() > 1e-12:
        return columns, mapping, 0
    mapping[: degree + 1, :degree] = found
    return np.hstack([powers[:, 1:], columns[:, degree:]]), mapping, degree


def blocks(table: np.ndarray) -> np.ndarray:
    """Row × column, as block × column × row, padded with zeros."""
    padded = np.pad(table, ((0, -len(table) % kernels.BLOCK), (0, 0)))
    shape = (len(padded) // kernels.BLOCK, kernels.BLOCK, table.shape[1])
    return np.ascontiguousarray(padded.reshape(shape).transpose(0, 2, 1), dtype=float)
