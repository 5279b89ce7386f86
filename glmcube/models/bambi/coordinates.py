"""A Bambi model's own density, in the fast coordinates.

With thousands of detections, the data fix the intercept plus each group's effect, and neither
alone. In Bambi's coordinates `(1|satellite)` is then a thin curved ridge that NUTS cannot follow.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from glmcube.models.poisson.likelihood import PoissonData
from glmcube.models.poisson.ops import whiten


def in_fast_coordinates(
    model: pm.Model,
    columns: Mapping[str, np.ndarray],
    count: np.ndarray,
    exposure: np.ndarray,
    results: list[str],
) -> pm.Model:
    """A model with the same posterior, in which `result_<k>` is the variable `results[k]`.

    `columns` holds the design matrix of each term by its name in `model`, the intercept first.
    A term with a bounded prior keeps its coordinates.
    """
    values = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
    unbounded = {rv.name for rv in model.free_RVs if model.rvs_to_transforms[rv] is None}
    start = model.initial_point(0)
    wanted: Any = model.replace_rvs_by_values([model[name] for name in results])

    # For each term that moves: its free variable, that variable's unit, and the prior's scale.
    moved = {}
    for name, matrix in columns.items():
        if name in unbounded:
            moved[name] = (name, 1 / np.sqrt(np.mean(matrix**2, axis=0)), None)
        elif (offset := f"{name}_offset") in unbounded:
            at_one = {values[offset]: pt.ones(start[offset].shape)}
            scale = graph_replace(wanted[results.index(name)], at_one, strict=False)
            moved[name] = (offset, np.ones(matrix.shape[1]), pt.flatten(scale))

    with pm.Model(check_bounds=False) as fast:
        staying = values.keys() - {variable for variable, _, _ in moved.values()}
        swaps = {}
        for number, value in enumerate(values[name] for name in values if name in staying):
            first = start[value.name]
            swaps[value] = pm.Flat(f"kept_{number}", shape=first.shape, initval=first)
        if moved:
            design = np.hstack([columns[name] * unit for name, (_, unit, _) in moved.items()])
            # The expansion has an intercept of its own, which is dropped if Bambi's stays put.
            if "Intercept" in moved:
                slopes, kept = design[:, 1:], slice(None)
            else:
                slopes, kept = design, slice(1, None)
            data = PoissonData(count[:, None], exposure[:, None, None], slopes, design[:, :0], 1)
            hessian, eta = data.expansion().values()
            scales = [np.ones(len(unit)) if s is None else s for _, unit, s in moved.values()]
            scale = graph_replace(pt.concatenate(scales), _typed(swaps), strict=False)
            u = pm.Flat("u", shape=design.shape[1])
            z, log_jacobian, _ = whiten(scale, u, hessian[kept, kept], eta[kept])
            ends = np.cumsum([len(unit) for _, unit, _ in moved.values()])
            for (variable, unit, _), end in zip(moved.values(), ends, strict=True):
                part = z[end - len(unit) : end] * unit
                swaps[values[variable]] = part.reshape(start[variable].shape)
            pm.Potential("jacobian", log_jacobian)
        graphs: Any = graph_replace([*wanted, model.logp()], _typed(swaps), strict=False)
        *wanted, density = graphs
        pm.Potential("density", density)
        for number, result in enumerate(wanted):
            pm.Deterministic(f"result_{number}", result)
    return fast


def _typed(swaps: dict) -> dict:
    return {old: old.type.filter_variable(new) for old, new in swaps.items()}
