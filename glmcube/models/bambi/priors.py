"""The priors that a settings file can name, which are also those that need no compiling."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import bambi as bmb
import numpy as np

from glmcube.base.errors import InputError, choices
from glmcube.models.bambi.density import FLAT, GAMMA, LAPLACE, LOG_NORMAL, NORMAL, STUDENT
from glmcube.models.design import Design


class Site(NamedTuple):
    """The prior of one number, as `density` takes it. A parameter may be an array of several.

    The log density of `GAMMA` is (shape − 1) log x − x / scale − location / x.
    """

    kind: Any = FLAT
    location: Any = 0.0
    scale: Any = 1.0
    shape: Any = 1.0
    lower: Any = -np.inf
    upper: Any = np.inf


def _gamma(alpha: Any = None, beta: Any = None, mu: Any = None, sigma: Any = None) -> Site:
    if alpha is None or beta is None:
        alpha, beta = (mu / sigma) ** 2, mu / sigma**2
    valid = np.all(alpha > 0) and np.all(beta > 0)
    return Site(GAMMA, 0, 1 / beta, alpha, 0) if valid else Site(scale=np.nan)


def _inverse_gamma(alpha: Any = None, beta: Any = 1, mu: Any = None, sigma: Any = None) -> Site:
    if alpha is None:
        alpha, beta = 2 + (mu / sigma) ** 2, mu * (1 + (mu / sigma) ** 2)
    valid = np.all(alpha > 0) and np.all(beta > 0)
    return Site(GAMMA, beta, np.inf, -alpha, 0) if valid else Site(scale=np.nan)


# PyMC's names, parameters and defaults. A settings file can name these and nothing else.
_DISTRIBUTIONS: dict[str, Any] = {
    "Normal": lambda mu=0, sigma=1: Site(NORMAL, mu, sigma),
    "StudentT": lambda nu, mu=0, sigma=1: Site(STUDENT, mu, sigma, nu),
    "Cauchy": lambda alpha, beta: Site(STUDENT, alpha, beta),
    "Laplace": lambda mu, b: Site(LAPLACE, mu, b),
    "Uniform": lambda lower=0, upper=1: Site(lower=lower, upper=upper),
    "TruncatedNormal": lambda mu=0, sigma=1, lower=-np.inf, upper=np.inf: Site(
        NORMAL, mu, sigma, lower=lower, upper=upper
    ),
    "HalfNormal": lambda sigma=1: Site(NORMAL, 0, sigma, lower=0),
    "HalfStudentT": lambda nu, sigma=1: Site(STUDENT, 0, sigma, nu, lower=0),
    "HalfCauchy": lambda beta: Site(STUDENT, 0, beta, lower=0),
    "Exponential": lambda lam: _gamma(1, lam),
    "Gamma": _gamma,
    "InverseGamma": _inverse_gamma,
    "LogNormal": lambda mu=0, sigma=1: Site(LOG_NORMAL, mu, sigma, lower=0),
}


def site_of(prior: bmb.Prior, name: str) -> Site | None:
    """The prior of the variable `name` as a `Site`, or None if only PyMC can evaluate it."""
    # A None can mean much: `transform=None` takes a variable's bounds away.
    if (
        prior.dist
        or prior.name not in _DISTRIBUTIONS
        or any(x is None for x in prior.args.values())
    ):
        return None
    try:
        given = {key: np.asarray(x, float) for key, x in prior.args.items()}
        with np.errstate(all="ignore"):
            site = _DISTRIBUTIONS[prior.name](**given)
    except TypeError:  # A parameter with a prior of its own, or another, such as `tau`.
        return None
    proper = site.kind == GAMMA or (np.all(site.shape > 0) and np.isfinite(site.scale).all())
    placed = np.isfinite(site.location).all() and np.all(site.lower < site.upper)
    if not (proper and placed and np.all(site.scale > 0)):
        raise InputError(
            f"priors: {prior} for {name} is no distribution. Give scales, rates and shapes above "
            "zero, and a lower bound below the upper."
        )
    return site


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
    known = list(inspect.signature(_DISTRIBUTIONS[name]).parameters)
    for key, value in arguments.items():
        if key not in known:
            raise InputError(f"{place}: {name} has no {key!r}. {choices(key, known)}")
        if not isinstance(value, int | float | list):
            arguments[key] = _prior(value, f"{place}.{key}")
    return bmb.Prior(name, **arguments)


def given_priors(design: Design) -> dict[str, Any]:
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
