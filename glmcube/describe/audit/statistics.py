"""The statistics that the searches share."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats


def waves(turns: np.ndarray, orders: int) -> np.ndarray:
    """The cosine and sine of each order, as neighbouring columns."""
    angle = 2 * np.pi * np.outer(turns, np.arange(1, orders + 1))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).reshape(len(turns), -1)


def regression(
    columns: np.ndarray, spreads: np.ndarray, count: np.ndarray, exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode and covariance of a Poisson regression with normal priors of these spreads.

    The first column is the constant.
    """
    precision = np.diag(1 / spreads**2)
    start = np.zeros(len(spreads))
    start[0] = np.log((count.sum() + 0.5) / exposure.sum())
    mode = start
    for _ in range(50):
        mean = exposure * np.exp(columns @ mode)
        covariance = np.linalg.inv((columns.T * mean) @ columns + precision)
        move = covariance @ (columns.T @ (count - mean) - precision @ (mode - start))
        largest = np.abs(move).max()
        mode = mode + move / max(1.0, largest)
        if largest < 1e-6:
            break
    return mode, covariance


def daily_cycle(count: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """A smooth rate with a mean of 1, from counts in equal parts of the day."""
    if not exposure.any():
        return np.ones(len(count))
    shapes = waves((np.arange(len(count)) + 0.5) / len(count), 4)
    spreads = np.r_[10, np.repeat([1, 0.5, 0.2, 0.2], 2)]
    mode, _ = regression(np.column_stack([np.ones(len(count)), shapes]), spreads, count, exposure)
    rate = np.exp(shapes @ mode[1:])
    return rate / rate.mean()


def running(values: np.ndarray) -> np.ndarray:
    """Sums along the first axis, from 0, so that a difference is the sum over a window."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


def flanks(sums: np.ndarray, first: np.ndarray, last: np.ndarray, size: ArrayLike) -> np.ndarray:
    """The sums of `size` items before and of `size` items after each window [first, last).

    A flank that would pass an end of the series takes the rest from the window's other side.
    """
    width, inside = last - first, sums[last] - sums[first]
    others = len(sums) - 1 - width
    size = np.minimum(size, others)
    begin = np.clip([first - size, first], 0, others - size)
    low, high = (
        np.where(k <= first, sums[k], sums[k + width] - inside) for k in (begin, begin + size)
    )
    return high - low


def excess_p(
    count: ArrayLike, exposure: ArrayLike, around: ArrayLike, its_exposure: ArrayLike
) -> np.ndarray:
    """The chance of so many, if the rate is that of the count around them.

    Given the sum of both counts it is binomial, so the background's own noise is allowed for
    (Przyborowski and Wilenski 1940).
    """
    share = np.divide(exposure, np.add(exposure, its_exposure))
    return stats.binom.sf(np.subtract(count, 1), np.round(np.add(count, around)), share)


def log_ratio(count: ArrayLike, expected: ArrayLike) -> np.ndarray:
    """The log likelihood ratio of a Poisson count against its expectation."""
    return special.kl_div(count, expected)
