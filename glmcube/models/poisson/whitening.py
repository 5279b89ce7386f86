"""The fast coordinates: u, a unit normal wherever the likelihood is close to its expansion.

S is the diagonal of the prior's scales, θ = S z, and H and η are `PoissonData.expansion`'s.
"""

import numpy as np

from glmcube.base.jit import jit


@jit
def _solve(lower: np.ndarray, x: np.ndarray) -> None:
    """x ← L⁻¹ x."""
    for i in range(len(x)):
        for j in range(i):
            x[i] -= lower[i, j] * x[j]
        x[i] /= lower[i, i]


@jit
def _solve_transposed(lower: np.ndarray, x: np.ndarray) -> None:
    """x ← L⁻ᵀ x."""
    for i in range(len(x) - 1, -1, -1):
        x[i] /= lower[i, i]
        for j in range(i):
            x[j] -= lower[i, j] * x[i]


@jit
def whiten(
    scale: np.ndarray, u: np.ndarray, hessian: np.ndarray, eta: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """z = L⁻ᵀ(L⁻¹ S η + u), log |∂z/∂u| and L, where L Lᵀ = S H S + I."""
    n = len(u)
    lower, z, inverse, log_jacobian = np.empty((n, n)), np.empty(n), 0.0, 0.0
    # Column by column, since the entries of one need not wait for each other.
    for j in range(n):
        for i in range(j, n):
            rest = scale[i] * hessian[i, j] * scale[j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j:
                lower[j, j] = np.sqrt(rest + 1.0)
                inverse = 1 / lower[j, j]
            else:
                lower[i, j], lower[j, i] = rest * inverse, 0.0
        log_jacobian -= np.log(lower[j, j])
        z[j] = scale[j] * eta[j]
    _solve(lower, z)
    for i in range(n):
        z[i] += u[i]
    _solve_transposed(lower, z)
    return z, log_jacobian, lower


@jit
def whiten_backward(
    scale: np.ndarray,
    hessian: np.ndarray,
    eta: np.ndarray,
    z: np.ndarray,
    lower: np.ndarray,
    d_z: np.ndarray,
    d_log_jacobian: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Derivatives with respect to `whiten`'s scale and u, from those of its results."""
    n = len(z)
    centre, d_u, d_eta, d_scale = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        centre[i], d_u[i] = scale[i] * eta[i], d_z[i]
    _solve(lower, centre)
    _solve(lower, d_u)
    for i in range(n):
        d_eta[i] = d_u[i]
    _solve_transposed(lower, d_eta)
    d_lower = np.empty((n, n))
    for i in range(n):
        d_scale[i] = d_eta[i] * eta[i]
        for j in range(i + 1):
            d_lower[i, j] = -z[i] * d_u[j] - d_eta[i] * centre[j]
        d_lower[i, i] -= d_log_jacobian / lower[i, i]
    # The factorisation of `whiten`, step by step in reverse (Smith 1995).
    for i in range(n - 1, -1, -1):
        for j in range(i, -1, -1):
            d_rest = d_lower[i, j] / lower[j, j] * (1.0 if j < i else 0.5)
            if j < i:
                d_lower[j, j] -= d_rest * lower[i, j]
            for k in range(j):
                d_lower[i, k] -= d_rest * lower[j, k]
            for k in range(j):
                d_lower[j, k] -= d_rest * lower[i, k]
            d_scale[i] += d_rest * hessian[i, j] * scale[j]
            d_scale[j] += d_rest * hessian[i, j] * scale[i]
    return d_scale, d_u
