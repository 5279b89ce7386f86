"""The paper's model in PyMC: Poisson counts and the regularised horseshoe, in fast coordinates."""

from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from glmcube.models import sampler
from glmcube.models.likelihood import PoissonData
from glmcube.models.ops import LogLikelihood, Whiten
from glmcube.progress import log

_compiled: dict[tuple[int, int], Any] = {}


def model_data(data: PoissonData) -> dict[str, np.ndarray]:
    """Everything that differs between two fits with the same numbers of parameters."""
    known = (np.arange(data.sources) >= data.free).astype(float)
    return data.arrays | data.expansion() | {"known": known}


def horseshoe_model(values: dict[str, np.ndarray]) -> pm.Model:
    """The model, holding `model_data` as data that can be swapped without compiling again."""
    sources, size = len(values["known"]), len(values["eta"])
    with pm.Model() as model:
        data = {name: pm.Data(name, value) for name, value in values.items()}
        tau = pm.HalfCauchy("global_scale", 1.0)
        local = pm.HalfStudentT("local_scale", nu=2.0, sigma=1.0, shape=size - sources)
        slab = pm.InverseGamma("slab_variance", 1.0, 1.0)
        # τ λ̃ with λ̃² = c² λ² / (c² + τ² λ²): Piironen and Vehtari 2017, equation 2.8.
        shrunk = tau * local * pt.sqrt(slab / (slab + (tau * local) ** 2))
        scale = pt.concatenate([np.ones(sources), shrunk])

        u = pm.Flat("u", shape=size)
        z, log_jacobian, _ = Whiten()(scale, u, data["hessian"], data["eta"])  # type: ignore[misc]
        theta = pm.Deterministic("theta", scale * z)
        intercept = z[:sources]
        free = pm.logp(pm.Cauchy.dist(0.0, 0.5), intercept)
        # A known shape's factor is exp(intercept), hence that change of variable.
        known = pm.logp(pm.HalfCauchy.dist(0.5), pt.exp(intercept)) + intercept
        prior = pt.where(data["known"], known, free).sum()
        prior += pm.logp(pm.Normal.dist(), z[sources:]).sum()
        names = ("columns", "exposure", "linear", "mixed", "layout")
        likelihood, _ = LogLikelihood()(theta, *(data[name] for name in names))  # type: ignore[misc]
        pm.Potential("density", prior + log_jacobian + likelihood)
    return model


def sample_horseshoe(data: PoissonData, **options: Any) -> sampler.Draws:
    """Draws of `theta` and the prior's scales. A process compiles each model size once."""
    values = model_data(data)
    key = (data.sources, data.size)
    if key not in _compiled:
        with sampler.compiling():
            if key not in _compiled:
                log.info("compiling the model with %d coefficients", data.size)
                _compiled[key] = nutpie.compile_pymc_model(horseshoe_model(values))
    return sampler.sample(_compiled[key].with_data(**values), **options)
