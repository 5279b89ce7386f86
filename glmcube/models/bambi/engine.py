"""Fitting a design as a real Bambi model."""

import re
from typing import Any

import bambi as bmb
import numpy as np
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.formats.formulas import NAMESPACE
from glmcube.models import sampler
from glmcube.models.bambi import density
from glmcube.models.bambi.priors import given_priors
from glmcube.models.bambi.translation import Translation, in_python, translate
from glmcube.models.design import BIAS, RATE, Design, joined_terms
from glmcube.models.rows import Rows


def _alias(name: str) -> str:
    """nutpie, should the user choose it, fails on a comma in a dimension's name."""
    return re.sub(r",\s*", "; ", name)


def make_bambi_model(design: Design, rows: Rows) -> bmb.Model:
    """The Bambi model of the rows, whose offset is their exposure in units of `rows.unit`."""
    frame = rows.frame.assign(
        count=rows.count.sum(axis=1).astype(int),
        log_exposure=np.log(rows.exposure.sum(axis=1) / rows.unit),
    )
    priors = given_priors(design)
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


def translated(design: Design, rows: Rows) -> tuple[Translation, dict[str, np.ndarray]]:
    """The Bambi model for the sampler, and the means at which each term's columns are centred."""
    columns, means = {"Intercept": np.ones((len(rows.frame), 1))}, {}
    for term in (*design.part(BIAS), *design.part(RATE)):
        name, matrix = _alias(term.term.name), term.values(rows.frame)
        # Bambi samples the intercept at the mean of the common terms.
        means[name] = np.zeros(matrix.shape[1]) if term.grouped else matrix.mean(axis=0)
        columns[name] = matrix - means[name]
    with in_python():
        return translate(make_bambi_model(design, rows), columns), means


def sample_bambi_model(design: Design, rows: Rows, **options: Any) -> sampler.Draws:
    """Coefficients per unit of each column, and the model's other parameters."""
    model, means = translated(design, rows)
    draws = sampler.sample_density(density.log_density, model.data, model.start, **options)
    sampled = model.results(draws.variables["x"].values)
    intercept = sampled.pop("Intercept")[..., 0] - np.log(rows.unit)
    slopes = [sampled.pop(name) for name in means]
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
