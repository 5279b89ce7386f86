"""The density of `statement.pymc_model` and its gradient, compiled once for every fit."""

import numpy as np

from glmcube.base.jit import jit
from glmcube.models.poisson.kernels import exp_in_place

# Reordering long sums lets them use vector instructions.
_vectorised = jit(fastmath={"reassoc", "contract", "nsz"})


@_vectorised
def _add_rows(out: np.ndarray, table: np.ndarray, weights: np.ndarray) -> None:
    """out += weights @ table."""
    for k in range(0, len(table) - 1, 2):
        a, b = weights[k], weights[k + 1]
        for i in range(len(out)):
            out[i] += a * table[k, i] + b * table[k + 1, i]
    if len(table) % 2:
        last, a = table[-1], weights[len(table) - 1]
        for i in range(len(out)):
            out[i] += a * last[i]


@_vectorised
def _products(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """table @ values."""
    out = np.empty(len(table))
    for k in range(0, len(table), 2):
        a, b, following = 0.0, 0.0, min(k + 1, len(table) - 1)
        for i in range(len(values)):
            a += table[k, i] * values[i]
            b += table[following, i] * values[i]
        out[k], out[following] = a, b
    return out


@jit
def _combined(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """weights @ table."""
    out = np.zeros(table.shape[1])
    _add_rows(out, table, weights)
    return out


@jit
def _short(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """table @ values, in a fixed order: a short vectorised sum depends on memory addresses."""
    out = np.zeros(len(table))
    for k in range(len(table)):
        for i in range(len(values)):
            out[k] += table[k, i] * values[i]
    return out


@jit
def _at_detections(
    rows: np.ndarray,
    daylight: float,
    gamma: float,
    blend: np.ndarray,
    amplitude: np.ndarray,
    artefacts: np.ndarray,
    free: int,
    points: tuple,
) -> tuple:
    """Σ weight × log(intensity), and its derivatives.

    `rows` is the efficiency and the free shape, and the derivatives are by their logs.
    """
    row, day, weight, sporadic, artefact, member, tent, stream = points
    n, sources = len(row), len(sporadic)
    patterns, sky = np.zeros((sources, n)), np.zeros(n)
    for k in range(sources):
        _add_rows(patterns[k], sporadic[k], blend)
        if k == free:
            for i in range(n):
                patterns[k, i] *= rows[1, row[i]]
    _add_rows(sky, patterns, amplitude)
    steep = np.empty(len(member))
    for m in range(len(member)):
        steep[m] = np.exp((gamma - 1) * stream[m, 2])
        activity = amplitude[tent[m]] * stream[m, 0] + amplitude[tent[m] + 1] * stream[m, 1]
        sky[member[m]] += steep[m] * activity
    inverse, d_sky = _combined(artefact, artefacts), np.empty(n)
    value, d_daylight, d_gamma, d_rows = 0.0, 0.0, 0.0, np.zeros(rows.shape)
    for i in range(n):
        seen = rows[0, row[i]] * (1 + (daylight - 1) * day[i])
        intensity = seen * sky[i] + inverse[i]
        value += weight[i] * np.log(intensity)
        inverse[i] = weight[i] / intensity
        d_sky[i] = inverse[i] * seen
        d_rows[0, row[i]] += d_sky[i] * sky[i]
        d_daylight += d_sky[i] * sky[i] * day[i]
    d_amplitude, d_blend = np.zeros(len(amplitude)), np.zeros(len(blend))
    for k in range(sources):
        d_pattern = d_sky
        if k == free:
            d_pattern = np.empty(n)
            for i in range(n):
                d_pattern[i] = d_sky[i] * rows[1, row[i]]
                d_rows[1, row[i]] += d_sky[i] * amplitude[k] * patterns[k, i]
        at_nodes = _products(sporadic[k], d_pattern)
        for j in range(len(blend)):
            d_amplitude[k] += blend[j] * at_nodes[j]
            d_blend[j] += amplitude[k] * at_nodes[j]
    for m in range(len(member)):
        for side in range(2):
            slope = d_sky[member[m]] * steep[m] * stream[m, side]
            d_amplitude[tent[m] + side] += slope
            d_gamma += slope * amplitude[tent[m] + side] * stream[m, 2]
    return value, d_rows, d_daylight, d_gamma, d_blend, d_amplitude, _products(artefact, inverse)


@jit
def log_density(theta: np.ndarray, cells: tuple, points: tuple) -> tuple[float, np.ndarray]:
    """The log-density, less a constant, at the `statement.Parameters` laid end to end."""
    bias, shape, basis, loadings, group, height, usual, walk, polynomial, free = cells
    first_step = len(bias) + len(shape)
    at_gamma = first_step + walk.shape[1] + 1
    daylight, gamma, counts = np.exp(theta[at_gamma - 1]), theta[at_gamma], theta[at_gamma + 1 :]
    nodes, components, layers = len(polynomial), len(group), 2 if free >= 0 else 1

    rows = np.zeros((layers, bias.shape[1]))
    _add_rows(rows[0], bias, theta)
    if free >= 0:
        _add_rows(rows[1], shape, theta[len(bias) :])
    exp_in_place(rows.reshape(-1))
    powers, slopes = np.ones(nodes), np.zeros(nodes)
    for k in range(1, nodes):
        powers[k], slopes[k] = powers[k - 1] * (gamma - 2), k * powers[k - 1]
    blend = _short(polynomial, powers)
    heights = _short(walk, theta[first_step : at_gamma - 1])
    for k in range(len(heights)):
        heights[k] = np.exp(usual[k] + heights[k])

    # Layer 0 is the exposure under the bias, and layer 1 under the free shape too.
    factor = rows.copy()
    if free >= 0:
        for i in range(rows.shape[1]):
            factor[1, i] *= rows[0, i]
    tables = np.zeros((layers, loadings.shape[1]))
    for layer in range(layers):
        _add_rows(tables[layer], loadings, _products(basis, factor[layer]))
    exposure, of_group = np.zeros(components), np.zeros(group[-1] + 1)
    for c in range(components):
        table = tables[int(c == free), 2 * nodes * c :]
        for j in range(nodes):
            exposure[c] += blend[j] * (table[j] + daylight * table[nodes + j])
        of_group[group[c]] += heights[height[c]] * exposure[c]
    amplitude = np.empty(components)
    for c in range(components):
        amplitude[c] = heights[height[c]] * counts[group[c]] / of_group[group[c]]

    value, d_rows, d_daylight, d_gamma, d_blend, d_amplitude, d_artefacts = _at_detections(
        rows, daylight, gamma, blend, amplitude, counts[len(of_group) :], free, points
    )

    # Backward. `claimed` is the number of detections that each group claims.
    claimed, d_heights = np.zeros(len(of_group)), np.zeros(len(heights))
    for c in range(components):
        claimed[group[c]] += d_amplitude[c] * amplitude[c]
    d_tables = np.zeros(tables.shape)
    for c in range(components):
        d_exposure = -claimed[group[c]] / of_group[group[c]] * heights[height[c]]
        d_heights[height[c]] += d_amplitude[c] * amplitude[c] + d_exposure * exposure[c]
        layer, first = int(c == free), 2 * nodes * c
        for j in range(nodes):
            by_day = daylight * tables[layer, first + nodes + j]
            d_blend[j] += d_exposure * (tables[layer, first + j] + by_day)
            d_daylight += d_exposure * blend[j] * by_day
            d_tables[layer, first + j] = d_exposure * blend[j]
            d_tables[layer, first + nodes + j] = d_exposure * blend[j] * daylight
    for layer in range(layers):
        d_factor = _combined(basis, _products(loadings, d_tables[layer]))
        for each in range(layer + 1):
            for i in range(len(d_factor)):
                d_rows[each, i] += d_factor[i] * factor[layer, i]

    gradient = np.zeros(len(theta))
    of_bias, of_shape = _products(bias, d_rows[0]), _products(shape, d_rows[-1])
    for k in range(first_step):
        gradient[k] = of_bias[k] if k < len(bias) else of_shape[k - len(bias)]
    for k in range(walk.shape[1]):
        for j in range(len(walk)):
            gradient[first_step + k] += walk[j, k] * d_heights[j]
    gradient[at_gamma - 1], gradient[at_gamma] = d_daylight, d_gamma
    d_blend_by_gamma = _short(polynomial, slopes)
    for j in range(nodes):
        gradient[at_gamma] += d_blend[j] * d_blend_by_gamma[j]
    for k in range(at_gamma):
        value -= theta[k] ** 2 / 2
        gradient[k] -= theta[k]
    # The likelihood's expected total, and the counts' exponential prior.
    rate = 1 + 1 / len(points[0])
    for g in range(len(counts)):
        value -= rate * counts[g]
        own = claimed[g] / counts[g] if g < len(claimed) else d_artefacts[g - len(claimed)]
        gradient[at_gamma + 1 + g] = own - rate
    return value, gradient


@jit
def in_coordinates(u: np.ndarray, d_u: np.ndarray, data: tuple) -> float:
    """`log_density` in the unbounded `sampling.Coordinates`. Its gradient goes into `d_u`."""
    (centre, root, lowest, highest, scale), cells, points = data
    theta = _short(root, u)
    for k in range(len(u)):
        theta[k], d_u[k] = theta[k] + centre[k], 0.0
    slope, d_jacobian, jacobian = np.ones(len(u)), np.zeros(len(u)), 0.0
    at_gamma = len(u) - len(scale) - 1
    for k in range(at_gamma, len(u)):
        x = theta[k]
        softplus = max(x, 0.0) + np.log1p(np.exp(-abs(x)))
        logistic = np.exp(x - softplus)
        if k == at_gamma:
            theta[k] = lowest + (highest - lowest) * logistic
            slope[k] = (highest - lowest) * logistic * (1 - logistic)
            jacobian, d_jacobian[k] = jacobian + x - 2 * softplus, 1 - 2 * logistic
        else:
            theta[k], slope[k] = (
                scale[k - at_gamma - 1] * softplus,
                scale[k - at_gamma - 1] * logistic,
            )
            jacobian, d_jacobian[k] = jacobian + x - softplus, 1 - logistic
    value, gradient = log_density(theta, cells, points)
    for k in range(len(u)):
        for j in range(len(u)):
            d_u[j] += root[k, j] * (gradient[k] * slope[k] + d_jacobian[k])
    return value + jacobian
