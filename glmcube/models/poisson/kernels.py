"""The compiled Poisson likelihood and its gradient, the sampler's inner loop.

It holds no priors: each engine states its own.
"""

import math

import numpy as np

from glmcube.base.jit import jit

# Rows are handled in blocks that stay in the processor's first cache for value and gradient.
BLOCK = 256
# The paper's polynomials have this degree. Their powers are computed faster than they are loaded.
POWERS = 6

# Reordering sums lets them use vector instructions; NaN and infinity keep their meaning.
_vectorised = jit(fastmath={"reassoc", "contract", "nsz"})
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
def _log(x: float, correction: float) -> float:
    """log x + a small `correction`, for a positive normal number x."""
    bits = np.float64(x).view(np.int64)
    # x = 2ᵏ m with m between √½ and √2. The constant is the bits of 1 less those of √½.
    exponent = (bits + 0x95F619980C433) >> 52
    m = np.int64(bits - ((exponent - 1023) << 52)).view(np.float64)
    k = np.int64(exponent | 0x4330000000000000).view(np.float64) - (2.0**52 + 1023)
    # log m = 2 artanh s.
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    t2 = t * t
    low = (1 / 3 + t * (1 / 5)) + t2 * (1 / 7 + t * (1 / 9))
    middle = (1 / 11 + t * (1 / 13)) + t2 * (1 / 15 + t * (1 / 17))
    series = low + t2 * t2 * (middle + t2 * t2 * (1 / 19 + t * (1 / 21)))
    return k * 0.6931471805599453 + (2 * s + (2 * s * t * series + correction))


@jit(fastmath={"contract"})
def log_in_place(values: np.ndarray) -> None:
    """log to rounding error from 10⁻³⁰⁷ to 10³⁰⁸, in a form that vectorises."""
    for i in range(len(values)):
        values[i] = _log(values[i], 0.0)


@jit(fastmath={"contract"})
def log1p_in_place(values: np.ndarray) -> None:
    """log(1 + x) from 0 up, likewise. What rounding takes from 1 + x comes back to first order."""
    for i in range(len(values)):
        whole = 1.0 + values[i]
        values[i] = _log(whole, (values[i] - (whole - 1.0)) / whole)


@_vectorised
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


@_vectorised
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
        out[0], out[1], out[2] = out[0] - a, out[1] - b, out[2] - c
        out[3], out[4], out[5] = out[3] - d, out[4] - e, out[5] - f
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
def _over_rows(
    theta: np.ndarray,
    columns: np.ndarray,
    exposure: np.ndarray,
    mixed: np.ndarray,
    layout: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """−μ summed over the rows, and count × log μ over the mixed cells. It adds to `gradient`."""
    sources, biases, rates, free = layout[0], layout[1], layout[2], layout[3]
    bias_powers, rate_powers, plain, value = layout[4], layout[5], len(columns) - len(mixed), 0.0
    bias, rate, total = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    means = np.empty((sources, BLOCK))
    for b in range(len(columns)):
        for i in range(BLOCK):
            bias[i] = total[i] = 0.0
        add_columns(bias, columns[b][:biases], theta[sources:], bias_powers)
        for s in range(sources):
            # The sources of known shape share one exponential.
            inside, factor = (theta[s], 1.0) if s < free else (0.0, np.exp(theta[s]))
            if s <= free:
                for i in range(BLOCK):
                    rate[i] = bias[i] + inside
                if rates and s < free:
                    own = theta[sources + biases + s * rates :]
                    add_columns(rate, columns[b][biases:], own, rate_powers)
                exp_in_place(rate)
            for i in range(BLOCK):
                means[s, i] = rate[i] * exposure[b, s, i] * factor
                total[i] += means[s, i]
        if b >= plain:
            # count × log μ has the gradient of −μ, weighted by −count / μ.
            for i in range(BLOCK):
                rate[i], bias[i] = -mixed[b - plain, 0, i] / total[i], total[i]
                total[i] *= rate[i]
            log_in_place(bias)
            for i in range(BLOCK):
                value += mixed[b - plain, 0, i] * bias[i]
            for s in range(sources):
                for i in range(BLOCK):
                    means[s, i] *= rate[i]
        for s in range(sources):
            expected = 0.0
            for i in range(BLOCK):
                expected += means[s, i]
            value -= expected if b < plain else 0.0
            gradient[s] -= expected
            if rates and s < free:
                own = gradient[sources + biases + s * rates :]
                subtract_products(own, columns[b][biases:], means[s], rate_powers)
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
    value, theta, gradient = 0.0, np.zeros(len(linear)), np.empty(len(linear))
    for k in range(len(linear)):
        for j in range(k, len(linear)):
            theta[k] += basis[k, j] * coefficients[j]
        value += linear[k] * theta[k]
        gradient[k] = linear[k]
    value += _over_rows(theta, columns, exposure, mixed, layout, gradient)
    slopes = np.zeros(len(coefficients))
    for k in range(len(linear)):
        for j in range(k, len(linear)):
            slopes[j] += basis[k, j] * gradient[k]
    return value, slopes
