"""Checking a fit against its counts, and putting it to use. See docs/posterior.md."""

from glmcube.check.correction import absolute_rates, weights
from glmcube.check.field import field_map
from glmcube.check.predictive import (
    overdispersion,
    predictive_counts,
    residuals,
    residuals_against,
)
from glmcube.check.sources import membership, seen_and_expected, source_sensitivity
from glmcube.check.verdict import verdict
from glmcube.posterior.diagnostics import convergence

__all__ = [
    "absolute_rates",
    "convergence",
    "field_map",
    "membership",
    "overdispersion",
    "predictive_counts",
    "residuals",
    "residuals_against",
    "seen_and_expected",
    "source_sensitivity",
    "verdict",
    "weights",
]
