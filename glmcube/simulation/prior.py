"""Truths drawn from the paper's own prior, with NumPy and independently of the PyMC model."""

from dataclasses import replace

import numpy as np

from glmcube.models.model import Intensity, Model, Parameter, split

# The prior mostly gives no detections or astronomically many. It is narrowed by throwing such
# catalogues back: a rule on the counts alone leaves every posterior, and so the test, exact
# (Modrák et al. 2023, Bayesian Analysis, doi:10.1214/23-BA1404).
_TOTAL = (1_000, 50_000)
_MOST_IN_ONE_PERCENT = 0.2
# A mean this large cannot give an accepted total, and would overflow the Poisson generator.
_HOPELESS = 1e6


def draw_counts(
    model: Model, rng: np.random.Generator
) -> tuple[dict[Parameter, np.ndarray], dict[str, np.ndarray], Model]:
    """One draw of the parameters and of the horseshoe's scales, and the model with its counts."""
    size = sum(len(block.labels) for block in model.blocks)
    known = [source.measure == "factor" for source in model.sources]
    while True:
        tau, slab = abs(rng.standard_cauchy()), 1 / rng.gamma(1.0)
        local = abs(rng.standard_t(2, size))
        scale = 1 / np.sqrt(1 / (tau * local) ** 2 + 1 / slab)
        strengths = 0.5 * rng.standard_cauchy(len(known))
        theta = np.concatenate([np.where(known, abs(strengths), strengths), rng.normal(0, scale)])
        values = split(theta[None], [*model.sources, *model.blocks])
        with np.errstate(over="ignore", invalid="ignore"):
            (expected,) = Intensity(model, values).expected()
            if not expected.sum() < _HOPELESS:
                continue
        count = rng.poisson(expected)
        ordered = np.sort(count.sum(axis=1))
        even = ordered[-max(1, len(ordered) // 100) :].sum() <= _MOST_IN_ONE_PERCENT * count.sum()
        if even and _TOTAL[0] <= count.sum() <= _TOTAL[1]:
            scales: dict[str, float | np.ndarray]
            scales = {"global_scale": tau, "local_scale": local, "slab_variance": slab}
            arrays = {name: np.atleast_1d(value) for name, value in scales.items()}
            return values, arrays, replace(model, count=count.astype(float))
