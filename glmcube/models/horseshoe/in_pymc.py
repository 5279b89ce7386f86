"""The paper's model as a plain PyMC model, to read, extend and sample."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmcube.models.design import Design
from glmcube.models.horseshoe.engine import poisson_data
from glmcube.models.poisson.likelihood import PoissonData
from glmcube.models.rows import Rows


def pymc_model(design: Design, rows: Rows, periods: list[str]) -> pm.Model:
    """The model that `sample_paper_model` samples."""
    sources = design.plan.sources
    terms = design.columns()[0][len(sources) :]
    return textbook_model(poisson_data(design, rows, periods), sources, terms)


def textbook_model(data: PoissonData, sources: list[str], terms: list[str]) -> pm.Model:
    """The non-centred regularised horseshoe of Piironen and Vehtari 2017, appendix C.1."""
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
        theta = pm.Deterministic("theta", pt.concatenate([intercepts, slopes]))
        row, period = np.nonzero(data.exposure.sum(axis=2))
        mean = sum(
            data.exposure[row, period, s] * pt.exp(data.columns(s) @ theta)[row]
            for s in range(data.sources)
        )
        pm.Poisson("count", mean, observed=data.count[row, period])
    return model
