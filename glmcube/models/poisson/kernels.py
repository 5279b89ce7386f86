"""Compiled values and gradients for the sampler's inner loop.

They hold no priors: each engine states its own.
"""

import math

import numba
import numpy as np

from glmcube.base.jit import jit

# Rows are handled in blocks that stay in the processor's first cache for value and gradient.
BLOCK = 256
# The paper's polynomials have this degree. Their powers are computed faster than they are loaded.
POWERS = 6

# Reordering sums lets them use vector instructions; NaN and infinity keep their meaning.
_vectorised = jit(fastmath={"reassoc", "contract", "nsz"})
_inlined = numba.njit(inline="always")
_C = tuple(1 / math.factorial(k) for k in range(14))


@jit(fastmath={"contract"})
def exp_in_place(values: np.ndarray) -> None:
    """exp to rounding error within ±700, in a form that vectorises, as the C library's does not."""
    for i in range(len(values)):
        x = values[i]
        x = -700.0 if x < -700.0 else x
        x = 700.0 if x > 700.0 else x
        # Adding 1.5 × 2⁵² rounds x / ln 2 to an integer k, and leaves k in the low bits.
        shifted = np.float64(x * 1.4426950408889634 + 6755399441055744.0)
        k = shifted - 6755399441055744.0
        # ln 2 in two parts keeps the remainder exact (Cody and Waite 1980).
        r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10
        # Taylor's series, grouped so that its parts need not wait for each other (Estrin 1960).
        r2 = r * r
        r4 = r2 * r2
        low = (_C[2] + _C[3] * r) + (_C[4] + _C[5] * r) * r2
        middle = (_C[6] + _C[7] * r) + (_C[8] + _C[9] * r) * r2
        high = (_C[10] + _C[11] * r) + (_C[12] + _C[13] * r) * r2
        series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
        values[i] = series * np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)


@jit(fastmath={"contract"})
def log1p_in_place(values: np.ndarray) -> None:
    """log(1 + x) to rounding error for x from 0 up, likewise."""
    for i in range(len(values)):
        x = values[i]
        whole = np.float64(1.0 + x)
        # 1 + x = 2ᵏ m with m between √½ and √2. The constant is the bits of 1 less those of √½.
        exponent = np.int64((whole.view(np.int64) + 0x95F619980C433) >> 52)
        m = np.int64(whole.view(np.int64) - ((exponent - 1023) << 52)).view(np.float64)
        k = np.int64(exponent | 0x4330000000000000).view(np.float64) - (2.0**52 + 1023)
        # log m = 2 artanh s.
        s = (m - 1.0) / (m + 1.0)
        t = s * s
        t2 = t * t
        low = (1 / 3 + t * (1 / 5)) + t2 * (1 / 7 + t * (1 / 9))
        middle = (1 / 11 + t * (1 / 13)) + t2 * (1 / 15 + t * (1 / 17))
        series = low + t2 * t2 * (middle + t2 * t2 * (1 / 19 + t * (1 / 21)))
        # What rounding took from 1 + x comes back to first order.
        small = 2 * s * t * series + (x - (whole - 1.0)) / whole
        values[i] = k * 0.6931471805599453 + (2 * s + small)


@_inlined
def add_columns(out: np.ndarray, x: np.ndarray, weights: np.ndarray, powers: int) -> None:
    """out += weights x, for x as column × row, whose first `powers` are powers of the first."""
    if powers:
        a, b, c, d, e, f = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
        for i in range(BLOCK):
            t = x[0, i]
            out[i] += t * (a + t * (b + t * (c + t * (d + t * (e + t * f)))))
    # Four columns a pass spare loads and stores.
    fours = len(x) - (len(x) - powers) % 4
    for k in range(powers, fours, 4):
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(BLOCK):
            out[i] += a * x[k, i] + b * x[k + 1, i] + c * x[k + 2, i] + d * x[k + 3, i]
    for k in range(fours, len(x)):
        a = weights[k]
        for i in range(BLOCK):
            out[i] += a * x[k, i]


@_inlined
def subtract_products(out: np.ndarray, x: np.ndarray, weights: np.ndarray, powers: int) -> None:
    """out −= x weights, likewise."""
    if powers:
        a = b = c = d = e = f = 0.0
        for i in range(BLOCK):
            t = x[0, i]
            first = weights[i] * t
            third = first * (t * t)
            fifth = third * (t * t)
            a, c, e = a + first, c + third, e + fifth
            b, d, f = b + first * t, d + third * t, f + fifth * t
        for k, total in enumerate((a, b, c, d, e, f)):
            out[k] -= total
    fours = len(x) - (len(x) - powers) % 4
    for k in range(powers, fours, 4):
        a = b = c = d = 0.0
        for i in range(BLOCK):
            a += weights[i] * x[k, i]
            b += weights[i] * x[k + 1, i]
            c += weights[i] * x[k + 2, i]
            d += weights[i] * x[k + 3, i]
        out[k] -= a
        out[k + 1] -= b
        out[k + 2] -= c
        out[k + 3] -= d
    for k in range(fours, len(x)):
        a = 0.0
        for i in range(BLOCK):
            a += weights[i] * x[k, i]
        out[k] -= a


@_vectorised
def _subtract_means(
    theta: np.ndarray,
    columns: np.ndarray,
    exposure: np.ndarray,
    layout: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Minus the expected total, whose gradient is added to `gradient`."""
    sources, biases, rates, free = layout[0], layout[1], layout[2], layout[3]
    bias_powers, rate_powers, value = layout[4], layout[5], 0.0
    bias, mean, total = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for b in range(len(columns)):
        for i in range(BLOCK):
            bias[i] = total[i] = 0.0
        add_columns(bias, columns[b][:biases], theta[sources:], bias_powers)
        for s in range(sources):
            first, intercept, expected = sources + biases + s * rates, theta[s], 0.0
            for i in range(BLOCK):
                mean[i] = bias[i] + intercept
            if rates and s < free:
                add_columns(mean, columns[b][biases:], theta[first:], rate_powers)
            exp_in_place(mean)
            for i in range(BLOCK):
                mean[i] *= exposure[b, s, i]
                total[i] += mean[i]
                expected += mean[i]
            value -= expected
            gradient[s] -= expected
            if rates and s < free:
                subtract_products(gradient[first:], columns[b][biases:], mean, rate_powers)
        subtract_products(gradient[sources:], columns[b][:biases], total, bias_powers)
    return value


# No reordering here: on short arrays, the order would depend on where in memory they lie, and a
# fit would not repeat.
@jit
def log_likelihood(
    coefficients: np.ndarray,
    basis: np.ndarray,
    columns: np.ndarray,
    exposure: np.ndarray,
    linear: np.ndarray,
    mixed: np.ndarray,
    layout: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The Poisson log-likelihood of a sum of sources, less a constant, and its gradient.

    `likelihood.PoissonData` describes the arguments.
    """
    sources, biases, rates, free = layout[0], layout[1], layout[2], layout[3]
    value, theta, gradient = 0.0, np.zeros(len(linear)), np.empty(len(linear))
    for k in range(len(linear)):
        for j in range(k, len(linear)):
            theta[k] += basis[k, j] * coefficients[j]
        value += linear[k] * theta[k]
        gradient[k] = linear[k]
    value += _subtract_means(theta, columns, exposure, layout, gradient)

    mean = np.empty(sources)
    for m in range(len(mixed)):
        rate = 0.0
        for s in range(sources):
            mean[s] = 0.0
            if mixed[m, 1 + s] > 0:
                log_rate = theta[s]
                for k in range(rates if s < free else 0):
                    log_rate += theta[sources + biases + s * rates + k] * mixed[m, 1 + sources + k]
                mean[s] = mixed[m, 1 + s] * np.exp(log_rate)
                rate += mean[s]
        value += mixed[m, 0] * np.log(rate)
        for s in range(sources):
            share = mixed[m, 0] * mean[s] / rate
            gradient[s] += share
            for k in range(rates if s < free else 0):
                gradient[sources + biases + s * rates + k] += share * mixed[m, 1 + sources + k]

    slopes = np.zeros(len(coefficients))
    for k in range(len(linear)):
        for j in range(k, len(linear)):
            slopes[j] += basis[k, j] * gradient[k]
    return value, slopes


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
