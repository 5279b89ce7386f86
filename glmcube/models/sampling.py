"""Drawing from a `Model`: by the kernel where it can, and otherwise by PyMC."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from glmcube.base import sampler
from glmcube.formats.formulas import has_hsgp
from glmcube.models.kernel.coordinates import FastModel
from glmcube.models.model import Model, Parameter, split
from glmcube.models.options import FitOptions

_ALL_VALUES = "glmcube values"
# Chains share Python's lock between gradients. Below this size they would mostly wait for it.
_WORTH_THREADS = 200_000


class Draws(NamedTuple):
    """The parameters' `values` and PyMC's free `variables`, as draw × value, chain after chain."""

    values: dict[Parameter, np.ndarray]
    variables: dict[str, np.ndarray]
    statistics: xr.Dataset


def why_pymc(options: FitOptions) -> str | None:
    """What sends a fit to PyMC, or None if the kernel can sample it."""
    if options.engine == "pymc":
        return "engine='pymc'"
    if options.family not in ("poisson", "negativebinomial"):
        return f"the family {options.family}"
    if any(has_hsgp(terms) for terms in (options.formula, options.bias, options.rate) if terms):
        return "hsgp()"
    if options.priors:
        from glmcube.models.from_bambi import given_prior, kernel_has

        for name, prior in options.priors.items():
            if not kernel_has(given_prior(prior, name), name):
                return f"the prior of {name}"
    return None


def needs_pymc(options: FitOptions, model: Model) -> bool:
    """Whether the options, or a prior that a part of the model brought, rule out the kernel."""
    sizes = {
        prior: sum(len(each.labels) for each in drawn) for prior, drawn in model.priors.items()
    }
    return bool(why_pymc(options)) or not all(prior.in_kernel(n) for prior, n in sizes.items())


def sample(model: Model, by_pymc: bool, **options: Any) -> Draws:
    """Draws of any model. The options are nutpie's."""
    sampled = sample_by_pymc if by_pymc else sample_by_kernel
    if model.overlap is None:
        return sampled(model, **options)
    from glmcube.models.sources.pairs import Split

    parts = Split(model)
    draws = sampled(parts.model, **options)
    return draws._replace(values=parts.whole_values(draws.values))


def sample_by_kernel(model: Model, **options: Any) -> Draws:
    """Draws in the fast coordinates. The options are nutpie's."""
    fast = FastModel(model)
    if fast.size < _WORTH_THREADS:
        options["cores"] = 1
    points, statistics = sampler.sample_density(fast.log_density, fast.start, **options)
    return Draws(*fast.parameters(np.concatenate(points)), statistics)


def sample_by_pymc(model: Model, **options: Any) -> Draws:
    """Draws of the PyMC model itself, which is compiled anew for each seed."""
    import nutpie
    import pymc as pm

    from glmcube.models.from_bambi import in_python
    from glmcube.models.to_pymc import to_pymc
    from glmcube.posterior.compat import LOW_RANK

    with in_python(), warnings.catch_warnings():
        # Remarks on speed that a user can do nothing about.
        warnings.filterwarnings("ignore", r".*(Loop fusion failed|faster on contiguous arrays)")
        graph, intensity = to_pymc(model)
        vector = pm.math.concatenate([each[0] for each in intensity.values.values()])
        pm.Deterministic(_ALL_VALUES, vector, model=graph)
        names = [variable.name for variable in graph.free_RVs]
        # From random coefficients, in the units of their columns, a chain can stick for good.
        bounded = {each for each in graph.free_RVs if graph.rvs_to_transforms[each] is not None}
        compiled = nutpie.compile_pymc_model(
            graph, jitter_rvs=bounded, var_names=[*names, _ALL_VALUES]
        )
    # A polynomial's columns are too nearly collinear for a diagonal mass matrix.
    trace, statistics = sampler.sample_compiled(compiled, **LOW_RANK, **options)
    draws = statistics["diverging"].size
    variables = {name: trace[name].values.reshape(draws, -1) for name in (*names, _ALL_VALUES)}
    return Draws(split(variables.pop(_ALL_VALUES), list(intensity.values)), variables, statistics)
