"""The model of a spectrum, and its draws.

A bright bolide is nearly always listed. So detections are a power law in energy, times the watched
share of Earth's area and time, times a chance that is logistic in the log of the energy. They are
counted in narrow bins, so the cost of sampling does not grow with their number.
"""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import sampler
from glmcube.base.errors import InputError
from glmcube.formats.formulas import design_matrices, has_groups, right_hand_side, variables_of
from glmcube.models.options import Sampling
from glmcube.spectrum.exposure import CELL

_BINS = 100
# The prior's spread of the log of the ratio of the two slopes, and the decades that a break takes.
BREAK_SD, _BREAK_WIDTH = 0.5, 0.1


class Binned(NamedTuple):
    """What is fitted. `seen` is cell × bin, and the last bin has no upper edge.

    `edges` are log₁₀ kt, and `years` each cell's exposure in years of the whole Earth. `columns` is
    cell × term of the threshold, and `early` cell × era that may be incomplete.
    """

    edges: np.ndarray
    seen: np.ndarray
    years: np.ndarray
    columns: np.ndarray
    early: np.ndarray


def threshold_terms(formula: str | None, cells: pd.DataFrame) -> tuple[str, list[str], np.ndarray]:
    """The terms, their labels, and cell × term relative to nadir, the night and the last era."""
    varying = [
        name for name in ("aoi", "daylight", "era", "satellite") if cells[name].nunique() > 1
    ]
    usual = {"aoi": "aoi + I(aoi**2)", "daylight": "daylight", "era": "era"}
    terms = right_hand_side(formula or " + ".join(usual[k] for k in varying if k in usual))
    variables_of(terms, varying, "this catalogue's exposure")
    if has_groups(terms):
        raise InputError(f"Formula {terms!r}: write a group as a plain term, such as `satellite`.")
    reference = cells.iloc[[0]].assign(aoi=0.0, daylight=0, era=cells["era"].max())
    table = design_matrices(
        terms, pd.concat([cells, reference], ignore_index=True)
    ).common.as_dataframe()
    if not np.isfinite(table).all(axis=None):
        raise InputError(
            f"Formula {terms!r} is not finite at nadir or by night. For a log, try log1p."
        )
    columns = table.to_numpy(float)[:, 1:]
    return terms, table.columns[1:].tolist(), columns[:-1] - columns[-1]


def binned_rows(
    rows: pd.DataFrame, cells: pd.DataFrame, columns: np.ndarray, starts: list[str]
) -> Binned:
    """Bins start at the least energy, so a catalogue that was cut there is fitted rightly."""
    log_kt = np.log10(rows["kt"].to_numpy())
    cell = pd.MultiIndex.from_frame(cells[CELL]).get_indexer(pd.MultiIndex.from_frame(rows[CELL]))
    if (cell < 0).any():
        raise InputError("An era or a satellite has detections and hardly any time. Leave it out.")
    edges = np.linspace(log_kt.min() - 1e-9, log_kt.max() + 1e-9, _BINS)
    count = np.zeros((len(cells), _BINS))
    np.add.at(count, (cell, np.searchsorted(edges, log_kt, "right") - 1), 1)
    early = cells["era"].to_numpy()[:, None] == np.array(starts[:-1], object)
    return Binned(edges, count, cells["years"].to_numpy(), columns, early.astype(float))


def log_count(
    log_kt: Any, level: Any, slope: Any, slope_above: Any, knee: Any, xp: Any = np
) -> Any:
    """log₁₀ of the impacts above each energy. The straight part below `knee` has `level` at 0."""
    past = _BREAK_WIDTH * xp.logaddexp(0, (log_kt - knee) / _BREAK_WIDTH)
    return level - slope * log_kt - (slope_above - slope) * past


def _expected(data: Mapping[str, Any], drawn: Mapping[str, Any], xp: Any = np) -> Any:
    """Cell × bin, for one value of each parameter. `xp` is `numpy` or `pytensor.tensor`."""
    edges, slope, knee = data["edges"], drawn["slope"], 0.0
    if "knee" in drawn:
        knee = data["knees"][0] + drawn["knee"] * (data["knees"][1] - data["knees"][0])
    slope_above = slope * xp.exp(drawn.get("change", 0.0))
    above = 10 ** log_count(edges, drawn["level"], slope, slope_above, knee, xp)
    half = drawn["half"] * xp.ones_like(data["years"])
    if "effects" in drawn:
        half += data["columns"] @ drawn["effects"]
    odds = (edges + (edges[1] - edges[0]) / 2 - half[:, None]) / drawn["width"]
    listed = data["years"][:, None] * xp.exp(-xp.logaddexp(0, -odds))
    if "coverage" in drawn:
        listed *= (1 - data["early"] @ (1 - drawn["coverage"]))[:, None]
    return listed * (above - xp.concatenate([above[1:], [0.0]])) + 1e-300


def _break_score(data: Mapping[str, Any], fitted: Mapping[str, np.ndarray]) -> float:
    """By how many standard deviations the data want one slope to steepen, at the best energy.

    This is Rao's score test: the residuals along what a break would change, apart from all that the
    fitted parameters can change too.
    """
    mean, step = _expected(data, fitted), 1e-5

    def direction(**changed: Any) -> np.ndarray:
        return ((_expected(data, {**fitted, **changed}) - mean) / step / np.sqrt(mean)).ravel()

    own = [direction(**{k: v + step * unit}) for k, v in fitted.items() for unit in np.eye(v.size)]
    fitted_ways, residual = np.transpose(own), ((data["seen"] - mean) / np.sqrt(mean)).ravel()
    breaks = np.transpose([direction(change=step, knee=knee) for knee in np.linspace(0, 1, 5)])
    breaks -= fitted_ways @ np.linalg.lstsq(fitted_ways, breaks)[0]
    return max(residual @ breaks / np.linalg.norm(breaks, axis=0), key=abs)


@lru_cache(4)
def _compiled(cells: int, terms: int, eras: int, broken: bool) -> Any:
    """The PyMC model for data of these sizes. Energies are measured from the median one."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    from glmcube.models.from_bambi import in_python

    shapes = {"edges": (_BINS,), "seen": (cells, _BINS), "years": (cells,), "knees": (2,)}
    shapes |= {"columns": (cells, terms), "early": (cells, eras)}
    with in_python(), pm.Model(model=None) as model, warnings.catch_warnings(action="ignore"):
        data = {
            k: pm.Data(k, np.ones(shape), shape=shape) for k, shape in shapes.items() if all(shape)
        }
        drawn = {"slope": pm.LogNormal("slope", np.log(0.8), 0.5)}
        if broken:
            drawn |= {"change": pm.Normal("change", 0, BREAK_SD), "knee": pm.Uniform("knee")}
        drawn |= {"level": pm.Normal("level", 0, 2), "half": pm.Normal("half", 0, 1)}
        if terms:
            drawn["effects"] = pm.Normal("effects", 0, 0.5, shape=terms)
        drawn["width"] = pm.LogNormal("width", np.log(0.1), 0.7)
        if eras:
            drawn["coverage"] = pm.Uniform("coverage", shape=eras)
        pm.Poisson("count", _expected(data, drawn, pt), observed=data["seen"])
        return nutpie.compile_pymc_model(model)


def sample(
    binned: Binned, broken: bool, sampling: Sampling
) -> tuple[dict[str, np.ndarray], xr.Dataset, float]:
    """The parameters in log₁₀ kt and impacts a year, as chain × draw × value.

    The sampler's statistics follow, and for one slope the score of a break.
    """
    from glmcube.posterior.compat import LOW_RANK

    above = binned.seen.sum(axis=0)[::-1].cumsum()[::-1]
    # A break needs a fifth of the rows between it and the median, and five above it.
    middle, *knees = (
        binned.edges[np.argmax(above <= k)] for k in (above[0] / 2, 0.3 * above[0], 5)
    )
    usual, spread = above[0] / 2 / binned.years.sum(), binned.columns.std(axis=0).clip(1e-9)
    centre = np.average(binned.columns, axis=0, weights=binned.years)
    data = binned._asdict() | {"edges": binned.edges - middle, "knees": np.array(knees) - middle}
    data |= {"years": binned.years * usual, "columns": (binned.columns - centre) / spread}
    compiled = _compiled(*binned.columns.shape, binned.early.shape[1], broken)
    used = {
        k: np.array(v, float, order="C")
        for k, v in data.items()
        if v.size and (broken or k != "knees")
    }
    lengths = sampling.model_dump(include={"chains", "draws", "tune"})
    trace, statistics = sampler.sample_compiled(
        compiled.with_data(**used),
        **lengths,
        **LOW_RANK,
        seed=sampling.random_seed,
        target_accept=sampling.target_accept or 0.9,
    )
    drawn = {str(name): np.atleast_3d(values) for name, values in trace.items()}
    names = {"level", "slope", "half", "effects", "width", "coverage"} & drawn.keys()
    score = 0.0 if broken else _break_score(data, {k: np.median(drawn[k], (0, 1)) for k in names})
    none = drawn["slope"][..., :0]
    effects = drawn.get("effects", none) / spread
    return (
        {
            "level": drawn["level"] + np.log10(usual) + drawn["slope"] * middle,
            "slope": drawn["slope"],
            "slope_above": drawn["slope"] * np.exp(drawn.get("change", 0.0)),
            "knee": knees[0] + drawn["knee"] * (knees[1] - knees[0]) if broken else none,
            "half": drawn["half"] + middle - (effects @ centre)[..., None],
            "effects": effects,
            "width": drawn["width"],
            "coverage": drawn.get("coverage", none),
        },
        statistics,
        score,
    )
