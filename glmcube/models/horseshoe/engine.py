"""Fitting a design with the paper's model, from natural units and back to them."""

from typing import Any

import numpy as np
import xarray as xr

from glmcube.cube.periods import active_sources
from glmcube.models.design import BIAS, RATE, Design
from glmcube.models.horseshoe.model import sample_horseshoe
from glmcube.models.poisson.likelihood import PoissonData
from glmcube.models.rows import Rows
from glmcube.models.sampler import Draws

_SCALES = {
    "global_scale": "global shrinkage τ of the horseshoe",
    "local_scale": "local shrinkage λ of each standardised coefficient",
    "slab_variance": "slab variance c² of the horseshoe",
}


def poisson_data(design: Design, rows: Rows, periods: list[str]) -> PoissonData:
    """The rows with standardised columns, and exposure in units of `rows.unit`."""
    plan = design.plan
    bias, rate = (design.part_matrix(part, rows.frame) for part in (BIAS, RATE))
    bias, rate = ((x - x.mean(axis=0)) / x.std(axis=0) for x in (bias, rate))
    shapes = np.column_stack([plan.shape(s, rows.frame["lat"].to_numpy()) for s in plan.sources])
    active = active_sources(periods, plan.sources) if len(plan.sources) > 1 else True
    exposure = rows.exposure[:, :, None] / rows.unit * active * shapes[:, None]
    return PoissonData(rows.count, exposure, bias, rate, len(plan.free_sources))


def natural_units(design: Design, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """M and c, where M θ + c are the coefficients per unit of each column, km² and hour."""
    matrix, sources, owner = design.matrix(rows.frame), design.plan.sources, design.columns()[1]
    first = len(sources)
    mean, spread = matrix[:, first:].mean(axis=0), matrix[:, first:].std(axis=0)
    mapping, shift = np.diag(np.r_[np.ones(first), 1 / spread]), np.zeros(len(owner))
    for number, source in enumerate(sources):
        mapping[number, first:] = np.where(
            np.isin(owner[first:], [BIAS, source]), -mean / spread, 0
        )
        shift[number] = -np.log(rows.unit)
    return mapping, shift


def sample_paper_model(design: Design, rows: Rows, periods: list[str], **options: Any) -> Draws:
    """Coefficients per unit of each column, and the horseshoe's scales."""
    draws = sample_horseshoe(poisson_data(design, rows, periods), **options)
    mapping, shift = natural_units(design, rows)
    coefficient = np.einsum("jk,cdk->cdj", mapping, draws.variables["theta"].values) + shift
    labels, first = design.columns()[0], len(design.plan.sources)
    dims = ("chain", "draw", "shrunk_term")
    variables = {
        name: (
            dims[: draws.variables[name].ndim],
            draws.variables[name].values,
            {"long_name": text},
        )
        for name, text in _SCALES.items()
    }
    found = xr.Dataset(variables, {"shrunk_term": labels[first:]})
    return Draws(
        found.assign(coefficient=(("chain", "draw", "term"), coefficient)), draws.statistics
    )
