"""Drawing the parameters of directional sources, in coordinates that make them nearly normal."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, optimize, special

from glmcube.models import sampler
from glmcube.models.sources import kernel, profiles
from glmcube.models.sources.data import SourceData
from glmcube.models.sources.listing import BLEND, EXPONENT_RANGE
from glmcube.models.sources.statement import Parameters


class Coordinates(NamedTuple):
    """x = centre + root u. The exponent is a logistic function of its x, from `lowest` to
    `highest`, and each count is `scale` × softplus(x).

    Softplus is straight for counts well above their scale, so that a trade-off between two
    similar sources stays a straight ridge, where logs would bend it.
    """

    centre: np.ndarray
    root: np.ndarray
    lowest: float
    highest: float
    scale: np.ndarray

    def parameters(self, data: SourceData, u: np.ndarray) -> Parameters:
        """The parameters at draw × coordinate."""
        bias, shape, steps, daylight, exponent, counts = np.split(
            self.centre + u @ self.root.T, np.cumsum(sizes(data))[:-1], axis=1
        )
        exponent = self.lowest + (self.highest - self.lowest) * special.expit(exponent[:, 0])
        counts = self.scale * special.softplus(counts)
        return Parameters(bias, shape, steps, daylight[:, 0], exponent, counts)


def sizes(data: SourceData) -> list[int]:
    """How many numbers each of the `Parameters` has."""
    steps = len(data.sources.showers) * len(profiles.WALK)
    return [len(data.bias), len(data.shape), steps, 1, 1, len(data.groups) + len(data.kinds)]


def kernel_arguments(data: SourceData) -> tuple[tuple, tuple]:
    """The `cells` and `points` of `kernel.log_density`. Large tables are in single precision."""
    showers, points = np.eye(len(data.sources.showers)), data.points
    usual = np.append(0.0, np.tile(profiles.USUAL, len(showers)))
    walk = np.pad(np.kron(showers, profiles.WALK).T, ((1, 0), (0, 0)))
    single = (data.bias, data.shape, data.basis * data.weight, data.loadings)
    cells = (
        *(np.ascontiguousarray(table, np.float32) for table in single),
        *(
            data.group,
            data.height,
            usual,
            np.ascontiguousarray(walk),
            np.ascontiguousarray(BLEND.T),
        ),
        list(data.sources.sporadics).index(data.free) if data.free else -1,
    )
    reached = np.nonzero(points.this + points.following > 0)
    stream = np.column_stack([each[reached] for each in points[4:7]])
    return cells, (
        *(np.array(points.row, np.uint32), points.day, data.weight[points.row], points.sporadic),
        np.ascontiguousarray(points.artefact, np.float32),
        *(reached[1].astype(np.uint32), points.tent[reached].astype(np.uint32), stream),
    )


def find_coordinates(data: SourceData, exponent: float | None, arguments: tuple) -> Coordinates:
    """Coordinates in which Laplace's approximation is standard normal. They change no result."""
    size, counts = sum(sizes(data)), sizes(data)[-1]
    total = float(len(data.detections))
    share = [0.02 if year else 1.0 for _, year in data.groups] + [0.05] * len(data.kinds)
    count, scale = total * np.array(share) / sum(share), np.full(counts, np.sqrt(total))
    centre = np.zeros(size)
    bounds = EXPONENT_RANGE if exponent is None else (float(exponent), float(exponent))
    for _ in range(2):
        # The inverse of softplus.
        centre[-counts:] = count / scale + np.log(-np.expm1(-count / scale))
        plain = Coordinates(np.zeros(size), np.eye(size), *bounds, scale)
        cost = partial(_cost, coordinates=tuple(plain), arguments=arguments)
        curvature = partial(_curvature, cost)
        centre = optimize.minimize(
            cost,
            centre,
            jac=True,
            hess=curvature,
            method="trust-exact",
            options={"gtol": 0.01, "maxiter": 60},
        ).x
        values, vectors = linalg.eigh(curvature(centre))
        # No direction is wider than the priors allow, whatever the curvature at this one point.
        root = vectors / np.sqrt(np.maximum(values, 1e-3))
        found = plain._replace(centre=centre.copy(), root=np.ascontiguousarray(root))
        # The second round gives each count its own spread as its scale.
        count = scale * special.softplus(centre[-counts:])
        scale = scale * special.expit(centre[-counts:]) * np.linalg.norm(root[-counts:], axis=1)
    return found


def sample_parameters(
    data: SourceData, exponent: float | None, **options: Any
) -> tuple[Parameters, xr.Dataset]:
    """The draws, chain after chain, and the sampler's statistics."""
    arguments = kernel_arguments(data)
    coordinates = find_coordinates(data, exponent, arguments)
    start = np.zeros(len(coordinates.centre))
    draws = sampler.sample_density(
        kernel.in_coordinates, (tuple(coordinates), *arguments), start, **options
    )
    return coordinates.parameters(
        data, np.concatenate(draws.variables["x"].values)
    ), draws.statistics


def _cost(x: np.ndarray, coordinates: tuple, arguments: tuple) -> tuple[float, np.ndarray]:
    gradient = np.empty(len(x))
    value = kernel.in_coordinates(x, gradient, (coordinates, *arguments))
    return (-value, -gradient) if np.isfinite(value) else (np.inf, np.zeros(len(x)))


def _curvature(cost: Any, x: np.ndarray) -> np.ndarray:
    """The Hessian, by differences of the gradient."""
    slopes = (np.array([cost(x + step)[1] for step in 1e-6 * np.eye(len(x))]) - cost(x)[1]) / 1e-6
    return (slopes + slopes.T) / 2
