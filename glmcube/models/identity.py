"""A posterior's content key, and what else it records of how it was made."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import formulae
import numpy as np
import pandas as pd
import pydantic
import xarray as xr

from glmcube import __version__
from glmcube.base import cluster
from glmcube.base.keys import digest
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION
from glmcube.cube.soundness import FAULT
from glmcube.formats.formulas import without_field
from glmcube.models.options import COVARIATES
from glmcube.models.plan import FACTORS, Plan

# Raise it whenever the same plan and counts come to give another posterior. Other draws of the
# same posterior are no reason.
METHOD_VERSION = 2
# Version 2 changed where terms in other variables than these are read, and nothing else.
_ALWAYS_READ_ALIKE = {"lat", "aoi", *FACTORS}

_LIBRARIES = ("pymc", "pytensor", "nutpie", "bambi", "formulae", "arviz", "xarray", "numpy")


def posterior_key(plan: Plan, cells: xr.Dataset) -> str:
    """The key of all that determines a fit, except which seeds it has.

    It takes in whatever the plan holds, so a new option or field enters it by itself.
    """
    shared = cluster.load(cells.drop_dims("seed"))
    names = sorted({*map(str, cells.variables)} - {FAULT})
    return digest(_method_version(plan), _contents(plan), cells.attrs["cube_key"], shared, names)


def _method_version(plan: Plan) -> int:
    """The oldest version that fitted this plan as today's does, so that its results are kept."""
    terms = formulae.model_description(without_field(" + ".join(plan.formulas.values()))).terms
    others = [term for term in terms if term.name not in ("Intercept", *COVARIATES, "stereo")]
    used = set().union(*(term.var_names for term in others)) & plan.variables
    return 1 if used <= _ALWAYS_READ_ALIKE else METHOD_VERSION


def _contents(value: Any) -> Any:
    """Any object as the plain values and arrays that it holds."""
    if isinstance(value, pydantic.BaseModel):
        # An option that a later release adds leaves the keys of those who do not use it alone.
        defaults = type(value).model_fields
        fields = {name: _contents(each) for name, each in value}
        return {
            k: v for k, v in fields.items() if digest(v) != digest(_contents(defaults[k].default))
        }
    if isinstance(value, xr.DataArray | xr.Dataset):
        return [value, json.dumps(value.attrs, sort_keys=True, default=str)]
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_xarray()
    if isinstance(value, Mapping):
        # In order: that of a table of sources is that of the posterior's labels.
        return [[str(name), _contents(each)] for name, each in value.items()]
    if isinstance(value, list | tuple | set | frozenset):
        ordered = value if isinstance(value, list | tuple) else sorted(value)
        return [_contents(each) for each in ordered]
    if value is None or isinstance(value, str | int | float | np.ndarray | np.generic):
        return value
    if hasattr(value, "__dict__") and not callable(value):
        return {name: _contents(each) for name, each in vars(value).items() if not _unused(each)}
    return str(value)


def _unused(value: Any) -> bool:
    return value is None or (isinstance(value, bool | dict | list | tuple | set) and not value)


def posterior_attributes(plan: Plan, cells: xr.Dataset) -> dict[str, Any]:
    """What was fitted, to what, as the root group records it."""
    options = plan.options
    recorded = (
        {KIND: "posterior", VERSION: FORMAT_VERSION, "glmcube_version": __version__}
        | {name: each for name, each in options if name not in ("bias", "rate", "formula")}
        | plan.formulas
        | cells.attrs
        | {
            "engine": options.engine or options.default_priors,
            "default_priors": options.default_priors,
            "satellites": cells["satellite"].values.tolist(),
            "showers": plan.showers,
            "versions": {name: version(name) for name in _LIBRARIES},
            "key": posterior_key(plan, cells),
        }
    )
    return json.loads(json.dumps(recorded, default=str))
