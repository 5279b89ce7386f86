"""A `Model` in PyMC. This is its definition, which the kernel is tested against."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from glmcube.models.model import Intensity, Model, Parameter, split

# The mean of a cell that was not watched. A mean of zero would have no gradient.
_UNWATCHED = 1e-12


def to_pymc(model: Model, *, by_period: bool = False) -> tuple[pm.Model, Intensity]:
    """The PyMC model, and the intensity in its variables.

    Its observed `count` is over the rows, and over the periods too if there are several or if
    `by_period` asks for that. Any single detections add `likelihood`, which is that of their times
    and places within their cells.
    """
    with pm.Model() as graph:
        values: dict[Parameter, TensorVariable] = {}
        for prior, drawn in model.priors.items():
            labels = [label for parameter in drawn for label in parameter.labels]
            vector = pt.specify_shape(prior.in_pymc(labels), len(labels))
            values |= split(vector[None], drawn)
        intensity = Intensity(model, values, pt)
        watched = sum(abs(source.maps).sum(axis=0) for source in model.sources) > 0
        mu = intensity.expected()[0] + np.where(watched, 0.0, _UNWATCHED)
        if model.detections is not None:
            row = model.points["row"].to_numpy()
            within = sum(map(intensity.at, model.sources))[0] / mu[row, 0]
            pm.Potential("likelihood", pt.sum(model.weight[row] * pt.log(within)))
        scalars = {name: intensity.scalars[name][0] for name in model.family.parameters}
        if by_period or model.count.shape[1] > 1:
            _observe(model, model.count, model.weight[:, None], {"mu": mu} | scalars)
        else:
            mu = pm.Deterministic("mu", mu[:, 0])
            _observe(model, model.count[:, 0], model.weight, {"mu": mu} | scalars)
    return graph, intensity


def _observe(
    model: Model, count: np.ndarray, weight: np.ndarray, arguments: dict[str, TensorVariable]
) -> None:
    family = getattr(pm, model.family.distribution)
    if (weight == 1).all():
        family("count", **arguments, observed=count.astype(int))
        return

    def distribution(*values: TensorVariable) -> TensorVariable:
        *values, size = values  # type: ignore[assignment]
        return family.dist(**dict(zip(arguments, values, strict=True)), size=size)

    def weighted(count: TensorVariable, *values: TensorVariable) -> TensorVariable:
        return weight * pm.logp(family.dist(**dict(zip(arguments, values, strict=True))), count)

    pm.CustomDist(
        "count", *arguments.values(), dist=distribution, logp=weighted, observed=count.astype(int)
    )
