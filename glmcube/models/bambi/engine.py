"""Fitting a design as a real Bambi model."""

import re
from collections.abc import Mapping
from typing import Any

import bambi as bmb
import numpy as np
import nutpie
import xarray as xr

from glmcube.base.errors import InputError, choices
from glmcube.base.progress import log
from glmcube.models import sampler
from glmcube.models.bambi.coordinates import in_fast_coordinates
from glmcube.models.design import BIAS, RATE, Design, joined_terms
from glmcube.models.formulas import NAMESPACE
from glmcube.models.rows import Rows

# A settings file can name these and nothing else.
_DISTRIBUTIONS = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "Uniform": ("lower", "upper"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "HalfCauchy": ("beta",),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta", "mu", "sigma"),
    "InverseGamma": ("alpha", "beta", "mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
}


def _prior(given: Any, place: str) -> Any:
    """A `bambi.Prior`, from itself or from a table such as {dist = "Normal", sigma = 1}."""
    if isinstance(given, bmb.Prior):
        return given
    name = given.get("dist") if isinstance(given, Mapping) else None
    if not isinstance(name, str) or name not in _DISTRIBUTIONS:
        raise InputError(
            f"{place}: give a bambi.Prior, or a table whose `dist` names a distribution. "
            + choices(name, _DISTRIBUTIONS)
        )
    arguments = {key: value for key, value in given.items() if key != "dist"}
    for key, value in arguments.items():
        if key not in _DISTRIBUTIONS[name]:
            raise InputError(
                f"{place}: {name} has no {key!r}. {choices(key, _DISTRIBUTIONS[name])}"
            )
        if not isinstance(value, int | float | list):
            arguments[key] = _prior(value, f"{place}.{key}")
    return bmb.Prior(name, **arguments)


def _priors(design: Design) -> dict[str, Any]:
    """The user's priors by Bambi's term names. Bambi 0.17 would ignore a misspelt one."""
    options = design.plan.options
    names = ["Intercept", *(term.term.name for term in design.terms), "common", "group_specific"]
    names += ["alpha"] if options.family == "negativebinomial" else []
    known = {name.replace(" ", ""): name for name in names}
    priors = {}
    for name, given in (options.priors or {}).items():
        key = name.replace(" ", "")
        key = key[1:-1] if key.startswith("(") else key
        if key not in known:
            raise InputError(f"priors: the model has no term {name!r}. {choices(name, names)}")
        priors[known[key]] = _prior(given, f"priors.{name}")
    return priors


def _alias(name: str) -> str:
    """nutpie and Bambi 0.21 fail together on a comma in a dimension's name."""
    return re.sub(r",\s*", "; ", name)


def make_bambi_model(design: Design, rows: Rows) -> bmb.Model:
    """The Bambi model of the rows, whose offset is their exposure in units of `rows.unit`."""
    frame = rows.frame.assign(
        count=rows.count.sum(axis=1).astype(int),
        log_exposure=np.log(rows.exposure.sum(axis=1) / rows.unit),
    )
    priors = _priors(design)
    formula = f"count ~ {joined_terms(design.plan)} + offset(log_exposure)"
    try:
        model = bmb.Model(
            formula, frame, design.plan.options.family, priors=priors, extra_namespace=NAMESPACE
        )
        names = [term.term.name for term in design.terms]
        model.set_alias({name: _alias(name) for name in names if "," in name})
        model.build()
    except (ValueError, TypeError) as error:
        raise InputError(f"Bambi cannot build {formula!r}: {error}. Check the priors.") from None
    return model


def sample_bambi_model(design: Design, rows: Rows, **options: Any) -> sampler.Draws:
    """Coefficients per unit of each column, and the model's other parameters."""
    terms = {_alias(term.term.name): term for term in (*design.part(BIAS), *design.part(RATE))}
    matrices = {name: term.values(rows.frame) for name, term in terms.items()}
    # Bambi samples the intercept at the mean of the common terms.
    means = {
        name: np.zeros(matrix.shape[1]) if terms[name].grouped else matrix.mean(axis=0)
        for name, matrix in matrices.items()
    }
    columns = {"Intercept": np.ones((len(rows.frame), 1))}
    columns |= {name: matrices[name] - means[name] for name in terms}
    with sampler.compiling((design.plan.formulas, design.plan.options.family)):
        log.info("compiling the Bambi model")
        model = make_bambi_model(design, rows).backend.model
        free = [rv.name for rv in model.free_RVs if not rv.name.endswith("_offset")]
        names = list(dict.fromkeys([*columns, *free]))
        count, exposure = rows.count.sum(axis=1), rows.exposure.sum(axis=1) / rows.unit
        compiled = nutpie.compile_pymc_model(
            in_fast_coordinates(model, columns, count, exposure, names)
        )
    draws = sampler.sample(compiled, **options)

    sizes = draws.statistics["diverging"].shape
    sampled = {
        name: draws.variables[f"result_{number}"].values.reshape(*sizes, -1)
        for number, name in enumerate(names)
    }
    intercept = sampled.pop("Intercept")[..., 0] - np.log(rows.unit)
    slopes = [sampled.pop(name) for name in terms]
    for slope, mean in zip(slopes, means.values(), strict=True):
        intercept = intercept - np.einsum("cdk,k->cd", slope, mean)
    coefficient = np.concatenate([intercept[..., None], *slopes], axis=-1)
    found = xr.Dataset({"coefficient": (("chain", "draw", "term"), coefficient)})
    scales: dict[str, np.ndarray] = {}
    for name, values in sampled.items():
        if name == "alpha":
            attrs = {"long_name": "negative binomial α: variance = μ + μ²/α"}
            found["alpha"] = ("chain", "draw"), values[..., 0], attrs
        else:
            suffixes = [(f"[{k}]" if values.shape[-1] > 1 else "") for k in range(values.shape[-1])]
            scales |= {name + suffix: values[..., k] for k, suffix in enumerate(suffixes)}
    if scales:
        attrs = {"long_name": "parameters of the priors, such as a group's standard deviation"}
        dims = ("chain", "draw", "prior_parameter")
        found["hyperparameter"] = dims, np.stack(list(scales.values()), axis=-1), attrs
        found = found.assign_coords(prior_parameter=list(scales))
    return sampler.Draws(found, draws.statistics)
