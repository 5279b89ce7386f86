"""The paper's model as a plain PyMC model, to read, extend and sample."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmcube.models.design import Design
from glmcube.models.horseshoe.engine import natural_units, poisson_data
from glmcube.models.poisson.likelihood import PoissonData
from glmcube.models.rows import Rows


def pymc_model(design: Design, rows: Rows, periods: list[str]) -> pm.Model:
    """The model that `sample_paper_model` samples. Its `coefficient` is the posterior's."""
    sources, terms = design.plan.sources, design.columns()[0]
    mapping, shift = natural_units(design, rows)
    data = poisson_data(design, rows, periods)
    with textbook_model(data, sources, terms[len(sources) :]) as model:
        model.add_coord("term", terms)
        pm.Deterministic("coefficient", mapping @ model["theta"] + shift, dims="term")
    return model


def textbook_model(data: PoissonData, sources: list[str], terms: list[str]) -> pm.Model:
    """The non-centred regularised horseshoe of Piironen and Vehtari 2017, appendix C.1.

    `theta` is the intercepts and the coefficients of the standardised columns. `count` is row ×
    source period, and with one source the periods are summed.
    """
    coords = {"free_source": sources[: data.free], "known_source": sources[data.free :]}
    with pm.Model(coords=coords | {"shrunk_term": terms}) as model:
        tau = pm.HalfCauchy("global_scale", 1.0)
        slab = pm.InverseGamma("slab_variance", 1.0, 1.0)
        local = pm.HalfStudentT("local_scale", nu=2.0, sigma=1.0, dims="shrunk_term")
        z = pm.Normal("z", dims="shrunk_term")
        slopes = z * tau * local * pt.sqrt(slab / (slab + (tau * local) ** 2))
        intercepts = pm.Cauchy("intercept", 0.0, 0.5, dims="free_source")
        if data.free < data.sources:
            factor = pm.HalfCauchy("factor", 0.5, dims="known_source")
            intercepts = pt.concatenate([intercepts, pt.log(factor)])
        pm.Deterministic("theta", pt.concatenate([intercepts, slopes]))

        count, exposure = data.count, data.exposure
        if data.sources == 1:
            count, exposure = (each.sum(axis=1, keepdims=True) for each in (count, exposure))
        biases, rates = data.bias.shape[1], data.rate.shape[1]
        bias = data.bias @ slopes[:biases]
        # A cell with no exposure has no count. A mean of one there adds only a constant, where a
        # mean of zero would have no gradient.
        mean = np.where(exposure.any(axis=2), 0.0, 1.0)
        for s in range(data.sources):
            rate = data.rate @ slopes[biases + s * rates :][:rates] if s < data.free else 0.0
            mean = mean + exposure[:, :, s] * pt.exp(intercepts[s] + bias + rate)[:, None]
        if (count % 1).any():
            # Weighted counts, which pm.Poisson would round down.
            pm.Potential("count", count * pt.log(mean) - mean)
        else:
            pm.Poisson("count", mean, observed=count)
    return model
