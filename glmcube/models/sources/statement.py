"""The model of directional sources, stated once for NumPy and for PyMC.

Detections are a Poisson process whose intensity is

    bias(polygon) × daylight factor × Σ amplitude × pattern(zenith)  +  artefacts

The parameters are each group's expected count, and an amplitude is that over its exposure. `xp` is
`numpy` or `pytensor.tensor`, and every parameter has a first axis of draws.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from glmcube.models.sources import profiles
from glmcube.models.sources.data import Points, SourceData
from glmcube.models.sources.listing import ARTEFACTS, BLEND, EXPONENT_RANGE


class Parameters(NamedTuple):
    """The first four are standard normal in the prior. `steps` shape the showers' profiles."""

    bias: Any
    shape: Any
    steps: Any
    log_daylight: Any
    exponent: Any
    counts: Any


class State(NamedTuple):
    """What follows from the parameters.

    `efficiency` and `shape` are over rows, `blend` over the tabulated exponents, `mix` over light
    and exponent, `heights` as `SourceData.height` numbers them, and `amplitude` over components.
    """

    parameters: Parameters
    efficiency: Any
    shape: Any
    blend: Any
    mix: Any
    heights: Any
    amplitude: Any


def state_of(xp: Any, data: SourceData, given: Parameters) -> State:
    """The amplitudes, and all that leads to them."""
    efficiency, shape = xp.exp(given.bias @ data.bias), xp.exp(given.shape @ data.shape)
    powers = [(given.exponent - 2) ** k for k in range(len(BLEND))]
    blend = xp.stack(powers, axis=1) @ BLEND
    mix = xp.concatenate([blend, blend * xp.exp(given.log_daylight)[:, None]], axis=1)
    showers = np.eye(len(data.sources.showers))
    logs = np.tile(profiles.USUAL, len(showers)) + given.steps @ np.kron(showers, profiles.WALK)
    heights = xp.concatenate([xp.ones_like(mix[:, :1]), xp.exp(logs)], axis=1)
    partial = State(given, efficiency, shape, blend, mix, heights, heights[:, data.height])
    of_groups = expected(xp, data, partial, data.weight) @ np.eye(len(data.groups))[data.group]
    amplitude = partial.amplitude * given.counts[:, data.group] / of_groups[:, data.group]
    return partial._replace(amplitude=amplitude)


def expected(xp: Any, data: SourceData, state: State, weight: Any = 1.0) -> Any:
    """Each component's expected count, in a sum over the rows with these weights."""

    def summed(factor: Any) -> Any:
        table = (factor @ (data.basis * weight).T) @ data.loadings
        shape = (-1, len(data.group), 2 * len(BLEND))
        return (table.reshape(shape) * state.mix[:, None, :]).sum(axis=2)

    exposure = summed(state.efficiency)
    if data.free:
        exposure = xp.where(
            data.owner == data.free, summed(state.efficiency * state.shape), exposure
        )
    return state.amplitude * exposure


def intensities(xp: Any, data: SourceData, state: State, points: Points) -> dict[str, Any]:
    """Each source's detections per km² per hour at the points."""
    given, amplitude, found = state.parameters, state.amplitude, {}
    seen = state.efficiency[:, points.row] * xp.exp(given.log_daylight[:, None] * points.day)
    for number, name in enumerate(data.sources.sporadics):
        found[name] = seen * amplitude[:, [number]] * (state.blend @ points.sporadic[number])
    if data.free:
        found[data.free] = found[data.free] * state.shape[:, points.row]
    for number, name in enumerate(data.sources.showers):
        tent, this, following, log_sine = (each[number] for each in points[3:7])
        activity = amplitude[:, tent] * this + amplitude[:, tent + 1] * following
        found[name] = seen * activity * xp.exp((given.exponent[:, None] - 1) * log_sine)
    if data.kinds:
        found[ARTEFACTS] = given.counts[:, len(data.groups) :] @ points.artefact
    return found


def pymc_model(data: SourceData, exponent: float | None) -> Any:
    """The model in PyMC. The kernel that `fit` samples has this density."""
    import pymc as pm
    import pytensor.tensor as pt

    def normal(name: str, size: int) -> Any:
        return pm.Normal(name, shape=size) if size else pt.zeros(0)

    counts = [f"{name} {year}" if year else name for name, year in data.groups] + data.kinds
    with pm.Model(coords={"group": counts}) as model:
        if exponent is None:
            gamma = pm.Uniform("entry_exponent", *EXPONENT_RANGE)
        else:
            gamma = pt.as_tensor(np.float64(exponent))
        drawn = (
            normal("bias", len(data.bias)),
            normal("shape", len(data.shape)),
            normal("profile_steps", len(data.sources.showers) * len(profiles.WALK)),
            pm.Normal("log_daylight"),
            gamma,
            pm.Exponential("expected_count", scale=len(data.detections), dims="group"),
        )
        given = Parameters(*(pt.expand_dims(each, 0) for each in drawn))
        state = state_of(pt, data, given)
        intensity = sum(intensities(pt, data, state, data.points).values())
        at_detections = data.weight[data.points.row] * pt.log(intensity)
        pm.Potential("likelihood", at_detections.sum() - given.counts.sum())
    return model


def in_parts(data: SourceData, given: Parameters, most: int | None = None) -> Iterator[State]:
    """The states of all draws, or of `most` evenly spaced ones, a few at a time."""
    total = len(given.counts)
    chosen = np.linspace(0, total - 1, min(most or total, total)).astype(int)
    step = max(1, 500_000 // max(len(data.weight), len(data.detections) if most else 0))
    for first in range(0, len(chosen), step):
        yield state_of(
            np, data, Parameters(*(each[chosen[first : first + step]] for each in given))
        )
