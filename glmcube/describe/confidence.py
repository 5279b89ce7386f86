"""Exact confidence intervals for counts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glmcube.base.errors import InputError

ONE_SIGMA = 0.6827


def _tail(prob: float) -> float:
    if not 0 < prob < 1:
        raise InputError(f"prob is {prob}. Give the interval's probability, such as 0.9.")
    return (1 - prob) / 2


def poisson_interval(count: ArrayLike, prob: float = ONE_SIGMA) -> tuple[np.ndarray, np.ndarray]:
    """Exact limits on the Poisson mean behind each count (Garwood 1936).

    Parameters
    ----------
    count
        A count, or an array of them.
    prob
        The confidence level; by default one standard deviation's.

    Returns
    -------
    The lower and the upper limits, as two arrays.

    Examples
    --------
    >>> from glmcube.describe import poisson_interval
    >>> [round(float(limit), 2) for limit in poisson_interval(10, 0.95)]
    [4.8, 18.39]
    """
    tail, n = _tail(prob), np.asarray(count, float)
    if not (n >= 0).all():
        raise InputError("A count is negative or missing. Give counts of zero or more.")
    return np.where(n > 0, special.gammaincinv(n, tail), 0), special.gammaincinv(n + 1, 1 - tail)


def ratio_interval(a: np.ndarray, b: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits on the ratio of two Poisson means: given a + b, a is binomial (Clopper–Pearson)."""
    tail = _tail(prob)
    lower = np.where(a > 0, special.betaincinv(a, b + 1, tail), 0)
    upper = np.where(b > 0, special.betaincinv(a + 1, b, 1 - tail), 1)
    with np.errstate(divide="ignore"):
        return lower / (1 - lower), upper / (1 - upper)
