"""What Bambi defines: its model of a formula, its default priors, any `bambi.Prior`, and hsgp()."""

import inspect
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from glmcube.base import limits
from glmcube.base.errors import InputError, choices
from glmcube.formats.formulas import NAMESPACE, is_hsgp, without_field
from glmcube.models.families import FAMILIES
from glmcube.models.model import DAYLIGHT, EXPONENT
from glmcube.models.options import FitOptions
from glmcube.models.plan import Plan
from glmcube.models.priors import DISTRIBUTIONS, Distribution, KernelForm, Prior, Scale
from glmcube.models.rows import Rows
from glmcube.models.terms import term_names
from glmcube.posterior.compat import bambi_terms

_ONE_THREAD = threading.RLock()
# Names in Bambi's model, and those that ours adds. A variable of such a name gets an underscore.
_BAMBIS_NAMES = ("alpha", "psi", "mu", "Intercept", "log_exposure", "pair_weight", "coefficient")
_OUR_NAMES = (
    *("z", "theta", "intercept", "factor", "bias", "shape", "term", "group", "likelihood"),
    *("global_scale", "local_scale", "slab_variance", "expected_count", EXPONENT),
)
# Bambi holds the distance between every two rows of an hsgp() in memory.
_MOST_HSGP_ROWS = 15_000


@contextmanager
def in_python() -> Iterator[None]:
    """PyTensor without its C compiler or its cache, which other processes share and can spoil.

    Its flags are the whole process's, so threads take turns (pymc-devs/pymc#7819). With fast
    maths, the order of a short sum depends on memory addresses, and fits would not repeat.
    """
    flags = {"mode": "FAST_COMPILE", "cxx": "", "numba__cache": False, "numba__fastmath": False}
    with _ONE_THREAD, pytensor.config.change_flags(**flags):
        yield


class BambiModel:
    """Bambi's model of a plan's formulas on its rows, without any field, as if of one source.

    `prefix` goes before the names of its PyMC variables, so that a further source can have its own.
    """

    def __init__(self, plan: Plan, rows: Rows, prefix: str = "") -> None:
        options, terms, frame = plan.options, without_field(plan.formula), rows.frame
        response = pd.DataFrame({"count": rows.count.sum(axis=1).astype(int)})
        response["log_exposure"] = np.log(rows.exposure.sum(axis=1) / rows.unit)
        if options.pairs == "once":
            response["pair_weight"] = rows.weight
        alone = options.default_priors == "bambi" and options.sources is None
        self._taken = _BAMBIS_NAMES if alone else (*_BAMBIS_NAMES, *_OUR_NAMES)
        self._prefix, self._family = prefix, FAMILIES[options.family]
        self.names = term_names(terms)
        self.given = _by_term(options, self.names)
        if any(map(is_hsgp, self.names)):
            remedy = "Fit fewer polygons or source periods."
            limits.require_at_most(len(frame), _MOST_HSGP_ROWS, "Rows for hsgp()", remedy)
        data = frame.rename(columns=self._renamed).join(response)
        if DAYLIGHT in self.given and DAYLIGHT not in self.names:
            # Daylight varies within a row. Bambi only needs a column to hang its prior on.
            terms, data = f"{terms} + {DAYLIGHT}", data.assign(daylight=data.index % 2)
        count = "weighted(count, pair_weight)" if "pair_weight" in data else "count"
        self.formula = f"{count} ~ {self._renamed(terms)} + offset(log_exposure)"
        priors = {self._bambis_name(name): prior for name, prior in self.given.items()}
        with self._explained():
            self.model = bmb.Model(
                self.formula, data, options.family, priors=priors, extra_namespace=dict(NAMESPACE)
            )
        self.terms = bambi_terms(self.model)
        aliases = {self._bambis_name(name): self._alias(name) for name in self.names}
        self.model.set_alias({name: alias for name, alias in aliases.items() if name != alias})
        for name in filter(is_hsgp, self.terms):
            _scale_boundary(self.terms[name])

    @cached_property
    def built(self) -> bmb.Model:
        """The model, with its PyMC graph."""
        # Inside another PyMC model, Bambi's would become a part of that one.
        with self._explained(), pm.Model(model=None):
            self.model.build()
        return self.model

    def prior(self, name: str, *, of_family: bool = False) -> "FromBambi":
        """The prior of a term or of the intercept, or else of a parameter of the family."""
        term = self.terms[name if of_family else self._bambis_name(name)]
        levels = len(term.groups) if "|" in name else 1
        return FromBambi(self, term.alias or term.name, term.prior, levels)

    def hsgp_basis(self, name: str, values: np.ndarray) -> np.ndarray:
        """Row × function of an hsgp() term, from the values of its variables and its `by`."""
        term = self.terms[self._bambis_name(name)]
        with in_python():
            assert self.built
            unit = term.maximum_distance if term.scale_predictors else 1.0
            if term.by_levels is None:
                return term.hsgp.prior_linearized((values - term.mean) / unit)[0].eval()
            level = values[:, -1].astype(int)
            centred = (values[:, :-1] - term.mean[level]) / unit
            bases = [
                term.hsgp[label].prior_linearized(centred)[0].eval() * (level == number)[:, None]
                for number, label in enumerate(term.by_levels)
            ]
        return np.stack(bases, axis=2).reshape(len(values), -1)

    def _renamed(self, text: str) -> str:
        return re.sub(rf"(?<![\w.'\"])({'|'.join(self._taken)})(?![\w('\"])", r"\1_", text)

    def _bambis_name(self, name: str) -> str:
        reserved = name == "Intercept" or (
            name in self._family.parameters and name not in self.names
        )
        return name if reserved else self._renamed(name)

    def _alias(self, name: str) -> str:
        name = self._bambis_name(name) if name in self._taken else name
        # nutpie fails on a comma in a dimension's name.
        return self._prefix + re.sub(r",\s*", "; ", name)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, KeyError, NotImplementedError) as error:
            raise InputError(
                f"Bambi cannot build {self.formula!r}: {error}. Check the terms and their priors."
            ) from None


def _scale_boundary(term: Any) -> None:
    """Bambi scales hsgp()'s variables and not their boundary, so its curve could hardly bend."""
    if term.scale_predictors:
        term.hsgp_attributes.update(L=term.L / term.maximum_distance, c=None)


@dataclass(frozen=True, eq=False)
class FromBambi(Prior):
    """A prior exactly as Bambi builds it for the term whose PyMC variable is `name`.

    `levels` is the number of a group term's levels.
    """

    bambi: BambiModel
    name: str
    prior: bmb.Prior | dict[str, bmb.Prior]
    levels: int

    def in_pymc(self, labels: list[str]) -> TensorVariable:
        theirs, ours = self.bambi.built.backend.model, pm.modelcontext(None)
        name = f"{self.name}_weights" if isinstance(self.prior, dict) else self.name
        needed = set(ancestors([theirs[name]]))
        for variable in (each for each in theirs.named_vars.values() if each in needed):
            dims = theirs.named_vars_to_dims.get(variable.name)
            ours.add_coords(
                {dim: theirs.coords[dim] for dim in dims or () if dim not in ours.coords}
            )
            if variable in theirs.rvs_to_values:
                ours.register_rv(
                    variable,
                    variable.name,
                    dims=dims,
                    default_transform=theirs.rvs_to_transforms[variable],
                    initval=theirs.rvs_to_initial_values[variable],
                )
            else:
                pm.Deterministic(variable.name, variable, dims=dims)
        return theirs[name].ravel()

    def in_kernel(self, size: int) -> KernelForm | None:
        if not kernel_has(self.prior, self.name):
            return None
        assert isinstance(self.prior, bmb.Prior)
        if distribution := _distribution(self.prior, self.name):
            return KernelForm(self.name, _for_each(distribution, size, self.name))
        # A group term has a scale for each column of its expression, which its levels share.
        width = size // self.levels
        sigma = _distribution(self.prior.args["sigma"], self.name)
        assert sigma is not None
        name = f"{self.name}_sigma"
        scale = Scale(name, _for_each(sigma, width, name), np.arange(size) % width)
        return KernelForm(f"{self.name}_offset", DISTRIBUTIONS["Normal"](), shared=scale)

    def hyperparameters(self, variables: Mapping[str, np.ndarray]) -> list[str]:
        terms = {term.alias or term.name for term in self.bambi.terms.values()}
        return [
            name
            for name in variables
            if name.startswith(f"{self.name}_")
            and name not in terms
            and not name.endswith(("_offset", "_weights", "_weights_raw"))
        ]


def kernel_has(prior: object, name: str) -> bool:
    """Whether a prior is one of `DISTRIBUTIONS`, or a normal one about 0 whose scale is."""
    if not isinstance(prior, bmb.Prior):
        return False
    arguments = dict(prior.args)
    sigma, mu = arguments.pop("sigma", None), arguments.pop("mu", 0)
    if isinstance(sigma, bmb.Prior) and prior.name == "Normal" and not (prior.dist or arguments):
        centred = not isinstance(mu, bmb.Prior) and not np.any(mu)
        return centred and _distribution(sigma, name) is not None
    return _distribution(prior, name) is not None


def _distribution(prior: bmb.Prior, name: str) -> Distribution | None:
    # A None can mean much: `transform=None` takes a variable's bounds away.
    if prior.dist or prior.name not in DISTRIBUTIONS or any(x is None for x in prior.args.values()):
        return None
    try:
        arguments = {key: np.asarray(value, float) for key, value in prior.args.items()}
        with np.errstate(all="ignore"):
            distribution = DISTRIBUTIONS[prior.name](**arguments)
    except TypeError:  # A parameter with a prior of its own, or another, such as `tau`.
        return None
    if distribution and not distribution.is_proper:
        raise InputError(
            f"priors: {prior} for {name} is no distribution. Give scales, rates and shapes above "
            "zero, and a lower bound below the upper."
        )
    return distribution


def _for_each(distribution: Distribution, size: int, name: str) -> Distribution:
    try:
        return Distribution(*(np.broadcast_to(np.ravel(field), size) for field in distribution))
    except ValueError:
        raise InputError(
            f"priors: {name} has {size} value(s). "
            "Give each parameter of its prior as one number, or as a list of as many."
        ) from None


def given_prior(given: object, name: str) -> bmb.Prior | dict[str, Any]:
    """A `bambi.Prior`, from itself or from a table such as {dist = "Normal", sigma = 1}.

    That of an hsgp() term is a table of those, for its `sigma` and its `ell`.
    """
    if is_hsgp(name):
        if not isinstance(given, Mapping) or set(given) != {"sigma", "ell"}:
            raise InputError(f"priors.{name}: give a table of two priors, `sigma` and `ell`.")
        return {key: given_prior(value, f"{key} of {name}") for key, value in given.items()}
    if isinstance(given, bmb.Prior):
        return given
    distribution = given.get("dist") if isinstance(given, Mapping) else None
    if not isinstance(given, Mapping) or str(distribution) not in DISTRIBUTIONS:
        raise InputError(
            f"priors.{name}: give a bambi.Prior, or a table whose `dist` names a distribution. "
            + choices(distribution, DISTRIBUTIONS)
        )
    arguments = {key: value for key, value in given.items() if key != "dist"}
    known = list(inspect.signature(DISTRIBUTIONS[given["dist"]]).parameters)
    for key, value in arguments.items():
        if key not in known:
            raise InputError(f"priors.{name}: {distribution} has no {key!r}. {choices(key, known)}")
        if not isinstance(value, int | float | list):
            arguments[key] = given_prior(value, f"{name}.{key}")
    return bmb.Prior(distribution, **arguments)


def _by_term(options: FitOptions, terms: list[str]) -> dict[str, Any]:
    """The user's priors by the terms' own names. Bambi 0.17 would ignore a misspelt one."""
    of_family = FAMILIES[options.family].parameters
    names = [*terms, *of_family, "common", "group_specific"]
    if options.sources is not None:
        # A directional source has an expected count in place of an intercept.
        names = [DAYLIGHT if name == "Intercept" else name for name in names]
    known = {name.replace(" ", ""): name for name in names}
    priors = {}
    for name, prior in (options.priors or {}).items():
        key = name.replace(" ", "")
        key = key[1:-1] if key.startswith("(") else key
        if key not in known:
            raise InputError(f"priors: the model has no term {name!r}. {choices(name, names)}")
        if key in of_family and key in terms:
            raise InputError(
                f"priors: {name!r} names both a variable and a parameter of the family. "
                "Rename the cube's variable."
            )
        priors[known[key]] = given_prior(prior, known[key])
    return priors
