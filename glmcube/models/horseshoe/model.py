"""The paper's model in fast coordinates: Poisson counts and the regularised horseshoe.

A point x is log τ, log c², a log λ τ^0.4 for each shrunk coefficient, and the whitened u.
`in_pymc` states the same model in PyMC, and the tests hold this one to it.
"""

from typing import Any

import numpy as np
import xarray as xr

from glmcube.base.jit import jit
from glmcube.models import sampler
from glmcube.models.poisson.kernels import log_likelihood, whiten, whiten_backward
from glmcube.models.poisson.likelihood import PoissonData

# The data fix τλ for a large coefficient and leave λ free of τ for a small one. Sampling λ τ^0.4,
# between the two, gives the same posterior and 1.2 to 1.4 times the ESS per gradient.
CENTRING = 0.4


@jit
def _scales(x: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each λ, and the prior's scale of each place of θ, which is 1 for an intercept."""
    local, scale = np.empty(len(x) - 2 - size), np.empty(size)
    tau, slab, first = np.exp(x[0]), np.exp(x[1]), size - len(local)
    for k in range(first):
        scale[k] = 1.0
    for k in range(len(local)):
        local[k] = np.exp(x[2 + k] - CENTRING * x[0])
        # τ λ̃ with λ̃² = c² λ² / (c² + τ² λ²): Piironen and Vehtari 2017, equation 2.8.
        plain = tau * local[k]
        scale[first + k] = plain * np.sqrt(slab / (slab + plain * plain))
    return local, scale


@jit
def log_density(x: np.ndarray, gradient: np.ndarray, data: tuple) -> float:
    """The log posterior less a constant, and its gradient. `data` is from `density_data`."""
    hessian, eta, free, likelihood = data
    size = len(eta)
    local, scale = _scales(x, size)
    first = size - len(local)
    z, value, lower = whiten(scale, x[len(x) - size :], hessian, eta)
    theta, d_z = np.empty(size), np.empty(size)
    for k in range(size):
        theta[k] = scale[k] * z[k]
    of_counts, d_theta = log_likelihood(theta, *likelihood)
    value += of_counts

    for k in range(size):
        if k < free:  # Cauchy(0, 0.5)
            prior, slope = -np.log1p(4 * z[k] * z[k]), -8 * z[k] / (1 + 4 * z[k] * z[k])
        elif k < first:  # A known shape's factor, exp(intercept), is half-Cauchy(0.5).
            ratio = 4 * np.exp(2 * z[k])
            prior, slope = z[k] - np.log1p(ratio), 1 - 2 * ratio / (1 + ratio)
        else:
            prior, slope = -z[k] * z[k] / 2, -z[k]
        value += prior
        d_z[k] = slope + scale[k] * d_theta[k]
    d_scale, d_u = whiten_backward(scale, hessian, eta, z, lower, d_z, 1.0)
    for k in range(size):
        gradient[len(x) - size + k] = d_u[k]

    # τ is half-Cauchy(1), c² inverse gamma(1, 1) and λ half-t₂, each as a density of its log.
    tau2, slab = np.exp(2 * x[0]), np.exp(x[1])
    value += x[0] - np.log1p(tau2) - x[1] - 1 / slab
    gradient[0], gradient[1] = 1 - 2 * tau2 / (1 + tau2), 1 / slab - 1
    for k in range(len(local)):
        place, half = first + k, local[k] * local[k] / 2
        value += x[2 + k] - CENTRING * x[0] - 1.5 * np.log1p(half)
        d_log_scale = (d_scale[place] + d_theta[place] * z[place]) * scale[place]
        of_slab = scale[place] * scale[place] / slab
        gradient[2 + k] = 1 - 3 * half / (1 + half) + d_log_scale * (1 - of_slab)
        gradient[0] += d_log_scale * (1 - of_slab) - CENTRING * gradient[2 + k]
        gradient[1] += d_log_scale * of_slab / 2
    return value


@jit
def _thetas(points: np.ndarray, hessian: np.ndarray, eta: np.ndarray) -> np.ndarray:
    size = len(eta)
    thetas = np.empty((len(points), size))
    for n in range(len(points)):
        x = points[n]
        scale = _scales(x, size)[1]
        z = whiten(scale, x[len(x) - size :], hessian, eta)[0]
        for k in range(size):
            thetas[n, k] = scale[k] * z[k]
    return thetas


def density_data(data: PoissonData) -> tuple:
    """The last argument of `log_density`."""
    return *data.expansion().values(), data.free, tuple(data.arrays.values())


def parameters(points: np.ndarray, data: tuple) -> dict[str, np.ndarray]:
    """θ and the prior's scales at points x, which lie along the last axis."""
    hessian, eta = data[:2]
    thetas = _thetas(np.ascontiguousarray(points.reshape(-1, points.shape[-1])), hessian, eta)
    return {
        "global_scale": np.exp(points[..., 0]),
        "slab_variance": np.exp(points[..., 1]),
        "local_scale": np.exp(points[..., 2 : -len(eta)] - CENTRING * points[..., :1]),
        "theta": thetas.reshape(*points.shape[:-1], -1),
    }


def sample_horseshoe(data: PoissonData, **options: Any) -> sampler.Draws:
    """Draws of `theta` and the prior's scales."""
    arrays, start = density_data(data), np.zeros(2 + 2 * data.size - data.sources)
    draws = sampler.sample_density(log_density, arrays, start, **options)
    variables = {
        name: (("chain", "draw", f"{name}_place")[: values.ndim], values)
        for name, values in parameters(draws.variables["x"].values, arrays).items()
    }
    return sampler.Draws(xr.Dataset(variables, draws.statistics.coords), draws.statistics)
