"""The paper's model in PyMC: Poisson counts and the regularised horseshoe, in fast coordinates."""

from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from glmcube.base.progress import log
from glmcube.models import sampler
from glmcube.models.poisson.likelihood import PoissonData
from glmcube.models.poisson.ops import log_likelihood, whiten

# What each place of θ is.
SHRUNK, SPARE, FREE_INTERCEPT, KNOWN_INTERCEPT = range(4)
# The data fix τλ for a large coefficient and leave λ free of τ for a small one. Sampling λ τ^0.4,
# between the two, gives the same posterior and 1.2 to 1.4 times the ESS per gradient.
CENTRING = 0.4

_compiled: dict[int, Any] = {}


def padded_size(size: int) -> int:
    """θ is padded to 18, 30, 42, ... places, so that one compiled model serves many.

    A spare place has its prior and no likelihood. It integrates to one, and changes nothing.
    """
    return 18 + 12 * max(0, -(-(size - 18) // 12))


def model_data(data: PoissonData) -> dict[str, np.ndarray]:
    """Everything that differs between two fits of the same padded size."""
    spare = padded_size(data.size) - data.size
    role = np.array([SHRUNK] * data.size + [SPARE] * spare)
    role[: data.sources] = KNOWN_INTERCEPT
    role[: data.free] = FREE_INTERCEPT
    expansion = {name: np.pad(values, (0, spare)) for name, values in data.expansion().items()}
    return data.arrays | expansion | {"role": role}


def horseshoe_model(values: dict[str, np.ndarray]) -> pm.Model:
    """The model, holding `model_data` as data that can be swapped without compiling again."""
    size = len(values["role"])
    with pm.Model(check_bounds=False) as model:
        data = {name: pm.Data(name, value) for name, value in values.items()}
        shrunk = data["role"] <= SPARE
        tau = pm.HalfCauchy("global_scale", 1.0)
        unit = pt.where(pt.eq(data["role"], SHRUNK), tau**CENTRING, 1.0)
        centred = pm.HalfStudentT("centred_local_scale", nu=2.0, sigma=unit, shape=size)
        local = pm.Deterministic("local_scale", centred / unit)
        slab = pm.InverseGamma("slab_variance", 1.0, 1.0)
        # τ λ̃ with λ̃² = c² λ² / (c² + τ² λ²): Piironen and Vehtari 2017, equation 2.8.
        scale = pt.where(shrunk, tau * local * pt.sqrt(slab / (slab + (tau * local) ** 2)), 1.0)

        u = pm.Flat("u", shape=size)
        z, log_jacobian, _ = whiten(scale, u, data["hessian"], data["eta"])
        theta = pm.Deterministic("theta", scale * z)
        intercept = pt.where(shrunk, 0.0, z)
        free = pm.logp(pm.Cauchy.dist(0.0, 0.5), intercept)
        # A known shape's factor is exp(intercept), hence that change of variable.
        known = pm.logp(pm.HalfCauchy.dist(0.5), pt.exp(intercept)) + intercept
        of_intercepts = pt.where(pt.eq(data["role"], FREE_INTERCEPT), free, known)
        prior = pt.where(shrunk, pm.logp(pm.Normal.dist(), z), of_intercepts).sum()

        names = ("basis", "columns", "exposure", "linear", "mixed", "layout")
        likelihood, _ = log_likelihood(theta, *(data[name] for name in names))
        pm.Potential("density", prior + log_jacobian + likelihood)
    return model


def sample_horseshoe(data: PoissonData, **options: Any) -> sampler.Draws:
    """Draws of `theta` and the prior's scales. A process compiles each padded size once."""
    values = model_data(data)
    size = len(values["role"])
    if size not in _compiled:
        with sampler.compiling(size):
            if size not in _compiled:
                log.info("compiling the model (slow only the first time on a machine)")
                _compiled[size] = nutpie.compile_pymc_model(horseshoe_model(values))
    draws = sampler.sample(_compiled[size].with_data(**values), **options)
    found = draws.variables
    places = {
        found["theta"].dims[-1]: slice(data.size),
        found["local_scale"].dims[-1]: slice(data.sources, data.size),
    }
    return sampler.Draws(found.isel(places), draws.statistics)
