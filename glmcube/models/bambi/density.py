"""The density of any Bambi model of counts, compiled once for all, in the fast coordinates.

With thousands of detections, the data fix the intercept plus each group's effect, and neither
alone. In Bambi's coordinates `(1|satellite)` is then a thin curved ridge that NUTS cannot follow.

A point v is Bambi's own: its free variables end to end, as PyMC unbounds them. A point x is v with
the unbounded coefficients whitened. `translation` fills in the data from a `bambi.Model`.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from glmcube.base.jit import jit
from glmcube.models.poisson.kernels import (
    BLOCK,
    add_columns,
    exp_in_place,
    log1p_in_place,
    subtract_products,
)
from glmcube.models.poisson.whitening import whiten, whiten_backward

FLAT, NORMAL, STUDENT, LAPLACE, LOG_NORMAL, GAMMA = range(6)
# Where a result's factor comes from, if it is not the value of a place of v.
ONE, FROM_PYMC = -1, -2


class Priors(NamedTuple):
    """A `priors.Site` for each place of v, and a factor's `origin` for each result.

    `others` is the address of `other_priors`' function, or 0 if the sites are the whole prior.
    """

    sites: np.ndarray
    origin: np.ndarray
    others: int


class Coordinates(NamedTuple):
    """Result `column[k]` is its factor × v[`place[k]`], and that place is `unit[k]` × z[k].

    Every other result is its factor alone. The results are the coefficients, then the negative
    binomial's α, then the priors' parameters. `hessian` and `eta` are those of `whiten`.
    """

    column: np.ndarray
    place: np.ndarray
    unit: np.ndarray
    hessian: np.ndarray
    eta: np.ndarray


class Counts(NamedTuple):
    """Rows in blocks. `above[k]` counts those with over k detections; it is empty if Poisson."""

    columns: np.ndarray
    seen: np.ndarray
    exposure: np.ndarray
    linear: np.ndarray
    above: np.ndarray


@intrinsic
def _call(_: Any, address: Any, *arrays: Any) -> Any:
    """Call the C function at `address` with the memory of arrays."""

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], k)).data
            for k, kind in enumerate(signature.args[1])
        ]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    return types.void(address, types.StarArgTuple.from_types(arrays)), call


@jit
def _bounded(v: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """PyMC's transforms: the value, its slope, the log of that, and the slope of this log."""
    if lower > -np.inf and upper < np.inf:
        up, down = 1 / (1 + np.exp(-v)), 1 / (1 + np.exp(v))
        slope = (upper - lower) * up * down
        return lower * down + upper * up, slope, np.log(slope), down - up
    if lower > -np.inf:
        return lower + np.exp(v), np.exp(v), v, 1.0
    if upper < np.inf:
        return upper - np.exp(v), -np.exp(v), v, 1.0
    return v, 1.0, 0.0, 0.0


@jit
def _site(x: float, kind: float, location: float, scale: float, shape: float) -> tuple:
    """A site's log density less a constant, and its slope."""
    t = ((np.log(x) if kind == LOG_NORMAL else x) - location) / scale
    if kind == NORMAL:
        return -t * t / 2, -t / scale
    if kind == STUDENT:
        return -(shape + 1) / 2 * np.log1p(t * t / shape), -(shape + 1) * t / (
            shape + t * t
        ) / scale
    if kind == LAPLACE:
        return -abs(t), (1.0 if t < 0 else -1.0) / scale
    if kind == LOG_NORMAL:
        return -t * t / 2 - np.log(x), -(t / scale + 1) / x
    if kind == GAMMA:
        value = (shape - 1) * np.log(x) - x / scale - location / x
        return value, (shape - 1 + location / x) / x - 1 / scale
    return 0.0, 0.0


@jit
def _prior(v: np.ndarray, weights: np.ndarray, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
    """The results' factors followed by the log prior, and the gradient of their weighted sum."""
    last, sites = len(priors.origin), priors.sites
    out, gradient = np.zeros(last + 1), np.zeros(len(v))
    values, slopes = np.zeros(len(v)), np.zeros(len(v))
    if priors.others:
        _call(priors.others, v, weights, out, gradient)
    for k in range(len(v)):
        values[k], slopes[k], log_slope, d_log_slope = _bounded(v[k], sites[k, 4], sites[k, 5])
        value, slope = _site(values[k], sites[k, 0], sites[k, 1], sites[k, 2], sites[k, 3])
        out[last] += value + log_slope
        gradient[k] += weights[last] * (slope * slopes[k] + d_log_slope)
    for j in range(last):
        origin = priors.origin[j]
        if origin == ONE:
            out[j] = 1.0
        elif origin != FROM_PYMC:
            out[j] = values[origin]
            gradient[origin] += weights[j] * slopes[origin]
    return out, gradient


@jit(fastmath={"reassoc", "contract", "nsz"})
def _subtract_rows(theta: np.ndarray, alpha: float, counts: Counts, gradient: np.ndarray) -> tuple:
    """The part of the log-likelihood that holds the means μ, and its slope in α if there is one.

    For each row that is −μ, or else −(count + α) log(1 + μ/α).
    """
    value, d_alpha, mean, logs = 0.0, 0.0, np.zeros(BLOCK), np.zeros(BLOCK)
    for b in range(len(counts.columns)):
        for i in range(BLOCK):
            mean[i] = 0.0
        add_columns(mean, counts.columns[b], theta, 0)
        exp_in_place(mean)
        for i in range(BLOCK):
            mean[i] *= counts.exposure[b, 0, i]
        if len(counts.above):
            inverse = 1 / alpha
            for i in range(BLOCK):
                logs[i] = mean[i] * inverse
            log1p_in_place(logs)
            for i in range(BLOCK):
                mean[i] *= (counts.seen[b, 0, i] + alpha) / (mean[i] + alpha)
            for i in range(BLOCK):
                value -= (counts.seen[b, 0, i] + alpha) * logs[i]
                d_alpha += mean[i] * inverse - logs[i]
        else:
            for i in range(BLOCK):
                value -= mean[i]
        subtract_products(gradient, counts.columns[b], mean, 0)
    return value, d_alpha


@jit
def _log_likelihood(results: np.ndarray, counts: Counts) -> tuple[float, np.ndarray]:
    """Less a constant, with its gradient in the results."""
    size, gradient = len(counts.linear), np.zeros(len(results))
    alpha = results[size] if len(counts.above) else 1.0
    value, d_alpha = _subtract_rows(results, alpha, counts, gradient)
    for j in range(size):
        value += counts.linear[j] * results[j]
        gradient[j] += counts.linear[j]
    if len(counts.above):
        # Γ(n + α) / Γ(α) αⁿ = Π (1 + k/α) over k < n, which keeps its digits as α grows.
        for k in range(len(counts.above)):
            value += counts.above[k] * np.log1p(k / alpha)
            d_alpha -= counts.above[k] * k / (alpha * (alpha + k))
        gradient[size] = d_alpha
    return (value if alpha > 0 else np.nan), gradient


@jit
def _forward(x: np.ndarray, priors: Priors, moved: Coordinates) -> tuple:
    """v, the results, and the scales and all that `whiten` returns."""
    v, scale, u = np.zeros(len(x)), np.zeros(len(moved.place)), np.zeros(len(moved.place))
    for k in range(len(x)):
        v[k] = x[k]
    # No factor depends on a place that moves.
    results = _prior(x, np.zeros(len(priors.origin) + 1), priors)[0]
    for k in range(len(u)):
        scale[k], u[k] = results[moved.column[k]], x[moved.place[k]]
    z, log_jacobian, lower = whiten(scale, u, moved.hessian, moved.eta)
    for k in range(len(u)):
        v[moved.place[k]] = moved.unit[k] * z[k]
        results[moved.column[k]] *= moved.unit[k] * z[k]
    return v, results, scale, z, log_jacobian, lower


@jit
def log_density(x: np.ndarray, gradient: np.ndarray, data: tuple) -> float:
    """The log posterior less a constant, and its gradient, for Priors, Coordinates and Counts."""
    priors, moved, counts = data
    v, results, scale, z, log_jacobian, lower = _forward(x, priors, moved)
    of_counts, weights = _log_likelihood(results, counts)
    only_prior, d_z = np.zeros(len(weights)), np.zeros(len(z))
    only_prior[-1] = 1.0
    prior, d_v = _prior(v, only_prior, priors)
    for k in range(len(z)):
        d_z[k] = (d_v[moved.place[k]] + weights[moved.column[k]] * scale[k]) * moved.unit[k]
    d_scale, d_u = whiten_backward(scale, moved.hessian, moved.eta, z, lower, d_z, 1.0)
    for k in range(len(z)):
        weights[moved.column[k]] = weights[moved.column[k]] * v[moved.place[k]] + d_scale[k]
    through_factors = _prior(v, weights, priors)[1]
    for k in range(len(x)):
        gradient[k] = d_v[k] + through_factors[k]
    for k in range(len(z)):
        gradient[moved.place[k]] = d_u[k]
    return prior[-1] + log_jacobian + of_counts


@jit
def unwhitened(points: np.ndarray, priors: Priors, moved: Coordinates) -> tuple:
    """v and the results at each point x."""
    size = len(priors.origin)
    theirs, found = np.zeros((len(points), points.shape[1])), np.zeros((len(points), size))
    for n in range(len(points)):
        v, results, _, _, _, _ = _forward(points[n], priors, moved)
        for k in range(len(v)):
            theirs[n, k] = v[k]
        for j in range(size):
            found[n, j] = results[j]
    return theirs, found
