"""Truths drawn from the paper's own prior, with NumPy and independently of the PyMC model."""

from dataclasses import replace

import numpy as np

from glmcube.models.poisson.likelihood import PoissonData

# The prior mostly gives no detections or astronomically many. It is narrowed by throwing such
# catalogues back: a rule on the counts alone leaves every posterior, and so the test, exact
# (Modrák et al. 2023, Bayesian Analysis, doi:10.1214/23-BA1404).
_TOTAL = (1_000, 50_000)
_MOST_IN_ONE_PERCENT = 0.2
# A mean this large cannot give an accepted total, and would overflow the Poisson generator.
_HOPELESS = 1e6


def draw_counts(
    design: PoissonData, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], PoissonData]:
    """Parameters from the prior, and the design with counts drawn from them."""
    columns = np.array([design.columns(source) for source in range(design.sources)])
    exposure = design.exposure.sum(axis=1).T
    while True:
        tau, slab = abs(rng.standard_cauchy()), 1 / rng.gamma(1.0)
        local = abs(rng.standard_t(2, design.size - design.sources))
        scale = 1 / np.sqrt(1 / (tau * local) ** 2 + 1 / slab)
        intercepts = 0.5 * rng.standard_cauchy(design.sources)
        intercepts[design.free :] = np.log(abs(intercepts[design.free :]))
        theta = np.concatenate([intercepts, rng.normal(0, scale)])
        rates = np.exp(np.minimum(np.einsum("snk,k->sn", columns, theta), 100))
        if np.sum(exposure * rates) > _HOPELESS:
            continue
        count = rng.poisson(np.einsum("nts,sn->nt", design.exposure, rates))
        ordered = np.sort(count.sum(axis=1))
        even = ordered[-max(1, len(ordered) // 100) :].sum() <= _MOST_IN_ONE_PERCENT * count.sum()
        if even and _TOTAL[0] <= count.sum() <= _TOTAL[1]:
            true = {
                "theta": theta,
                "global_scale": tau,
                "local_scale": local,
                "slab_variance": slab,
            }
            return {k: np.asarray(v) for k, v in true.items()}, replace(design, count=count * 1.0)
