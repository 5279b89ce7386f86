"""A posterior's content key, and what else it records of how it was made."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from glmcube import __version__
from glmcube.base import cluster
from glmcube.base.keys import digest
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION
from glmcube.cube.soundness import FAULT
from glmcube.models.plan import Plan
from glmcube.posterior.record import RECORD

# Raise it whenever the same plan and counts come to give another posterior. Other draws of the
# same posterior are no reason.
METHOD_VERSION = 2

_LIBRARIES = ("pymc", "pytensor", "nutpie", "bambi", "formulae", "arviz", "xarray", "numpy")


def posterior_key(plan: Plan, cells: xr.Dataset) -> str:
    """The key of all that determines a fit, except which seeds it has.

    An option that a later release adds leaves the keys of those who do not use it alone.
    """
    usual = type(plan.options).model_fields
    options = {k: _contents(v) for k, v in plan.options if v != usual[k].default}
    shared = cluster.load(cells.drop_dims("seed"))
    names = sorted({*map(str, cells.variables)} - {FAULT})
    model = plan.formulas, _contents(_sources(plan))
    return digest(METHOD_VERSION, options, model, cells.attrs["cube_key"], shared, names)


def _contents(value: Any) -> Any:
    """An option, such as a `bambi.Prior`, as the plain values and arrays that it holds."""
    if isinstance(value, Mapping):
        # In order: that of a table of sources is that of the posterior's labels.
        return [[str(name), _contents(each)] for name, each in value.items()]
    if isinstance(value, list | tuple):
        return [_contents(each) for each in value]
    if value is None or isinstance(value, str | int | float | np.ndarray | np.generic):
        return value
    return (
        _contents(vars(value)) if hasattr(value, "__dict__") and not callable(value) else str(value)
    )


def _sources(plan: Plan) -> dict[str, Any] | None:
    """What each directional source is."""
    if not plan.directional:
        return None
    from glmcube.models.sources.listing import described

    return {name: described(source.sky) for name, source in plan.sources.items()}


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
            "pairs": options.counts_pairs,
            "satellites": list(plan.record.satellites),
            "sources": _sources(plan),
            "showers": list(plan.skies("period", "shower")),
            "shower_shapes": options.showers_by_period,
            "versions": {name: version(name) for name in _LIBRARIES},
            "key": posterior_key(plan, cells),
            RECORD: plan.record.to_json(),
        }
    )
    return json.loads(json.dumps(recorded, default=str))
