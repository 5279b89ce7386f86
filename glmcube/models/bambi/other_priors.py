"""Any prior that `density` does not know, compiled from PyMC's own graph of it.

That graph holds none of the data, so a process compiles it once for all seeds and thresholds.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import graph_replace

from glmcube.base.progress import log

# Each graph's input and output, with its C function.
_compiled: list[tuple[Any, Any, Any]] = []


def compiled_priors(
    model: pm.Model,
    variables: list[str],
    factors: Mapping[str, tuple[str | None, tuple[int, ...]]],
    point: Mapping[str, np.ndarray],
) -> int:
    """The address of a C function that gives PyMC's part of `density._prior`, or 0 for no part.

    That is the log prior of `variables`, and for each result the variable that `factors` names, in
    the shape that it gives. `point` has a value of every free variable, in their order in v.
    """
    if not variables and not any(name for name, _ in factors.values()):
        return 0
    model = freeze_dims_and_data(model)
    wanted = [
        pt.broadcast_to(model[name] if name else 0.0, shape).ravel()
        for name, shape in factors.values()
    ]
    prior = model.logp([model[name] for name in variables]) if variables else pt.zeros(())
    out = pt.concatenate([*model.replace_rvs_by_values(wanted), prior[None]]).astype(float)
    v, swaps, first = pt.vector(shape=(sum(x.size for x in point.values()),)), {}, 0
    for name, x in point.items():
        value = model.rvs_to_values[model[name]]
        swaps[value] = value.type.filter_variable(v[first : first + x.size].reshape(x.shape))
        first += x.size
    out = graph_replace(out, swaps, strict=False)
    for old_v, old_out, function in _compiled:
        if old_v.type == v.type and equal_computations([old_out], [out], [old_v], [v]):
            return function.address
    log.info(f"compiling the prior of {', '.join(variables)}, once in this process")
    size = 1 + sum(int(np.prod(shape)) for _, shape in factors.values())
    with warnings.catch_warnings():
        # Remarks on speed that a user can do nothing about.
        warnings.filterwarnings("ignore", r".*(Loop fusion failed|faster on contiguous arrays)")
        _compiled.append((v, out, _c_function(v, out, size)))
    return _compiled[-1][2].address


def _c_function(v: Any, out: Any, size: int) -> Any:
    weights, (places,) = pt.vector(shape=(size,)), v.type.shape
    gradient = pt.grad((weights * out).sum(), v)
    both = pm.compile([v, weights], pt.concatenate([out, gradient]), mode="NUMBA").vm.jit_fn

    @numba.cfunc(numba.void(*[numba.types.CPointer(numba.float64)] * 4))
    def evaluate(v: Any, weights: Any, out: Any, gradient: Any) -> None:
        try:
            (found,) = both(numba.carray(v, places), numba.carray(weights, size))
        except Exception:
            out[size - 1] = np.nan
            return
        for k in range(size):
            out[k] = found[k]
        for k in range(places):
            gradient[k] = found[size + k]

    return evaluate
