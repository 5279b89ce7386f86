"""The paper's model in fast coordinates: Poisson counts and the regularised horseshoe.

A point x is log τ, log c², a w for the λ of each shrunk coefficient, and the whitened u.
`in_pymc` states the same model in PyMC, and the tests hold this one to it.
"""

from typing import Any

import numpy as np
import xarray as xr

from glmcube.base.jit import jit
from glmcube.models import sampler
from glmcube.models.poisson.kernels import log_likelihood
from glmcube.models.poisson.likelihood import PoissonData
from glmcube.models.poisson.whitening import whiten, whiten_backward

# The data fix τλ for a large coefficient and leave λ free of τ for a small one. Sampling λ τ^0.4,
# between the two, gives the same posterior and 1.2 to 1.4 times the ESS per gradient.
CENTRING = 0.4
# The log of λ has exponential tails, which NUTS crosses slowly. With log λ τ^0.4 = w √(1 + 0.15 w²)
# those of w are normal, for another 1.2 to 1.5 times.
STRETCH = 0.15


@jit
def _scales(x: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each log λ, and the prior's scale of each place of θ, which is 1 for an intercept."""
    log_local, scale = np.empty(len(x) - 2 - size), np.empty(size)
    slab, first = np.exp(x[1]), size - len(log_local)
    for k in range(first):
        scale[k] = 1.0
    for k in range(len(log_local)):
        w = x[2 + k]
        log_local[k] = w * np.sqrt(1 + STRETCH * w * w) - CENTRING * x[0]
        # τ λ̃ with λ̃² = c² λ² / (c² + τ² λ²): Piironen and Vehtari 2017, equation 2.8.
        plain = np.exp(x[0] + log_local[k])
        scale[first + k] = plain * np.sqrt(slab / (slab + plain * plain))
    return log_local, scale


@jit
def log_density(x: np.ndarray, gradient: np.ndarray, data: tuple) -> float:
    """The log posterior less a constant, and its gradient. `data` is from `density_data`."""
    hessian, eta, free, likelihood = data
    size = len(eta)
    log_local, scale = _scales(x, size)
    first = size - len(log_local)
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
    for k in range(len(log_local)):
        place, w, half = first + k, x[2 + k], np.exp(2 * log_local[k]) / 2
        bend = 1 + STRETCH * w * w
        stretch = (2 * bend - 1) / np.sqrt(bend)
        value += log_local[k] + np.log(stretch / ((1 + half) * np.sqrt(1 + half)))
        d_log_scale = (d_scale[place] + d_theta[place] * z[place]) * scale[place]
        of_slab = scale[place] * scale[place] / slab
        d_log_local = 1 - 3 * half / (1 + half) + d_log_scale * (1 - of_slab)
        gradient[2 + k] = d_log_local * stretch + STRETCH * w * (4 / (2 * bend - 1) - 1 / bend)
        gradient[0] += d_log_scale * (1 - of_slab) - CENTRING * d_log_local
        gradient[1] += d_log_scale * of_slab / 2
    return value


@jit
def _unwhitened(points: np.ndarray, hessian: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """The points with each w as log λ, and u as θ."""
    found, size = np.empty((len(points), points.shape[1])), len(eta)
    for n in range(len(points)):
        x, first = points[n], points.shape[1] - size
        log_local, scale = _scales(x, size)
        z = whiten(scale, x[first:], hessian, eta)[0]
        for k in range(first):
            found[n, k] = x[k] if k < 2 else log_local[k - 2]
        for k in range(size):
            found[n, first + k] = scale[k] * z[k]
    return found


def density_data(data: PoissonData) -> tuple:
    """The last argument of `log_density`."""
    return *data.expansion().values(), data.free, tuple(data.arrays.values())


def parameters(points: np.ndarray, data: tuple) -> dict[str, np.ndarray]:
    """θ and the prior's scales at points x, which lie along the last axis."""
    hessian, eta = data[:2]
    flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
    found = _unwhitened(flat, hessian, eta).reshape(points.shape)
    return {
        "global_scale": np.exp(found[..., 0]),
        "slab_variance": np.exp(found[..., 1]),
        "local_scale": np.exp(found[..., 2 : -len(eta)]),
        "theta": found[..., -len(eta) :],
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
