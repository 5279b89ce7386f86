"""The chance of detection as a logistic regression."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from formulae.matrices import CommonEffectsMatrix
from scipy import special

from glmcube.base.arguments import whole_number
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.base.sampler import sample_density
from glmcube.formats import formulas

# The priors' spreads on the log odds: at the mean event, and for one standard deviation of a
# column. They keep a fit finite when a variable separates the detected from the missed (Gelman et
# al. 2008).
_INTERCEPT, _SLOPE = 3.0, 2.5
_CHAINS, _POINTS = 4, 25
# A curve is a mean over so many events and draws.
_SAMPLE = 400
# These follow from the match, so they would predict it perfectly.
_OUTCOMES = ["time", "detected", "offset", "distance", "too_far", "chance", "chance_in_time"]


def fit_chance(events: pd.DataFrame, formula: str, draws: int, random_seed: int) -> xr.Dataset:
    """See `Completeness.fit`."""
    draws = whole_number(draws, "draws", 10, 100_000)
    random_seed = whole_number(random_seed, "random_seed", 0, 2**63 - 1)
    terms, frame = _usable(events, formula)
    detected = events.loc[frame.index, "detected"].to_numpy()
    design, columns, names = _design(terms, frame)
    centre, spread = columns.mean(axis=0), columns.std(axis=0)
    if min(detected.sum(), (~detected).sum()) < max(5, len(names)):
        seen = f"{detected.sum():,} of {len(detected):,} events were detected"
        doubt = f"{seen}, so the chance is bounded, but the slopes owe much to their priors."
        warnings.warn(doubt, GlmcubeWarning, stacklevel=3)

    points = _sample((columns - centre) / spread, detected, draws, random_seed)
    level, slopes = points[..., 0], points[..., 1:] / spread
    coefficient = np.concatenate([(level - slopes @ centre)[..., None], slopes], axis=-1)
    flat = coefficient.reshape(-1, len(names) + 1)

    def chances(matrix: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return special.expit(chosen[:, :1] + chosen[:, 1:] @ matrix.T)

    total, by_event = np.zeros(len(flat)), []
    for part in np.array_split(columns, len(columns) // 2000 + 1):
        total += (each := chances(part, flat)).sum(axis=1)
        by_event.append(_with_limits(each))
    numeric = [name for name in frame if frame[name].dtype.kind in "fiu"]
    values = np.array([_grid(frame[name].to_numpy()) for name in numeric]).reshape(-1, _POINTS)
    curves = np.full((3, *values.shape), np.nan)
    some, few = frame[:: len(frame) // _SAMPLE + 1], flat[:: len(flat) // _SAMPLE + 1]
    for row, point in zip(*np.nonzero(np.isfinite(values)), strict=True):
        changed = design.evaluate_new_data(some.assign(**{numeric[row]: values[row, point]}))
        means = chances(changed.design_matrix[:, 1:], few).mean(axis=1)
        curves[:, row, point] = _with_limits(means)

    draw, along = ("chain", "draw"), ("variable", "point")
    found = {
        "coefficient": ((*draw, "term"), coefficient, "effect on the log odds of detection"),
        "mean_chance": (draw, total.reshape(level.shape) / len(frame), "mean chance of detection"),
        "detected": ("event", detected, "whether GLM listed the event"),
        "observed": (("variable", "event"), frame[numeric].to_numpy(float).T, "the event's value"),
        "value": (along, values, "the value at which the curve is given"),
    }
    for name, dims, (mean, lower, upper), meaning in (
        ("chance", "event", np.concatenate(by_event, axis=1), "chance of detection"),
        ("curve", along, curves, "mean chance of detection if every event had this value"),
    ):
        found[name] = (dims, mean, meaning)
        found[f"{name}_lower"] = (dims, lower, f"{meaning}, 5%")
        found[f"{name}_upper"] = (dims, upper, f"{meaning}, 95%")
    variables = {k: (dims, each, {"long_name": text}) for k, (dims, each, text) in found.items()}
    coords = {
        "term": ["Intercept", *names],
        "variable": np.array(numeric, str),
        "event": frame.index.to_numpy(),
    }
    return xr.Dataset(variables, coords, {"formula": terms, "left_out": len(events) - len(frame)})


def _usable(events: pd.DataFrame, formula: str) -> tuple[str, pd.DataFrame]:
    """The checked terms, and their variables for the events that have them all."""
    response, _, terms = str(formula).rpartition("~")
    if response.strip() not in ("", "detected"):
        raise InputError(f"Formula {formula!r}: the response must be `detected`, or be left out.")
    terms = " ".join(terms.split()) or "1"
    known = events.columns.drop(_OUTCOMES).tolist()
    names = sorted(formulas.variables_of(terms, known, holder="the table of events"))
    if formulas.has_groups(terms):
        raise InputError(f"Formula {terms!r}: write a group as a plain term, such as `satellite`.")
    frame = events[names].dropna()
    frame = frame.astype({name: float for name in names if frame[name].dtype == bool})
    if not len(frame):
        raise InputError(
            f"No event was watched that has all that {terms!r} needs. Nothing can be fitted."
        )
    if lacking := [name for name in names if events[name].isna().any()]:
        lost = f"{len(events) - len(frame):,} of {len(events):,} events lack {' or '.join(lacking)}"
        warnings.warn(f"{lost}, and are left out of the fit.", GlmcubeWarning, stacklevel=4)
    levels = frame.nunique().to_dict()
    formulas.require_few_columns(terms, levels)
    for name in names:
        if frame[name].dtype.kind not in "fiu":
            formulas.require_few_columns(f"C({name})", levels)
    return terms, frame


def _design(terms: str, frame: pd.DataFrame) -> tuple[CommonEffectsMatrix, np.ndarray, list[str]]:
    """The design, and its columns after the intercept with their names."""
    design = formulas.design_matrices(terms, frame.assign(_=0)).common
    table = design.as_dataframe()
    for name, column in table.iloc[:, 1:].items():
        place = f"Formula {terms!r}: {name}"
        if not np.isfinite(column).all():
            raise InputError(f"{place} is not finite for every event. Change the term.")
        if np.ptp(column) == 0:
            raise InputError(f"{place} is the same for every event. Leave it out.")
    return design, table.to_numpy(float)[:, 1:], table.columns[1:].tolist()


def log_density(
    point: np.ndarray, columns: np.ndarray, detected: np.ndarray
) -> tuple[float, np.ndarray]:
    """That of Bambi's Bernoulli model, up to a constant, and its gradient.

    Written out, it is sampled in a second, where compiling Bambi's own takes twenty.
    """
    log_odds = point[0] + columns @ point[1:]
    pull = point / _SLOPE**2
    pull[0] = point[0] / _INTERCEPT**2
    residual = detected - special.expit(log_odds)
    value = detected @ log_odds - np.logaddexp(0, log_odds).sum() - pull @ point / 2
    return value, np.append(residual.sum(), residual @ columns) - pull


def _sample(columns: np.ndarray, detected: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Chain × draw × term, for standardised columns."""
    size, outcome = columns.shape[1] + 1, detected.astype(float)
    # Coordinates in which the posterior is about round, as a spline's columns are far from it.
    matrix = np.column_stack([np.ones(len(columns)), columns])
    curvature = matrix.T @ matrix * outcome.var() + np.eye(size) / _SLOPE**2
    axes = np.linalg.inv(np.linalg.cholesky(curvature)).T

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(axes @ point, columns, outcome)
        return value, gradient @ axes

    # Threads would only take turns at Python's lock.
    options = {"chains": _CHAINS, "cores": 1, "draws": draws, "seed": seed}
    whitened, statistics = sample_density(density, np.zeros(size), **options)
    points = whitened @ axes.T
    rhat = np.max(array_stats.rhat(points, chain_axis=0, draw_axis=1))
    if (diverging := int(statistics["diverging"].sum())) or rhat > 1.02:
        doubt = f"The fit has {diverging} divergences and R-hat {rhat:.3f}."
        warnings.warn(f"{doubt} Use more draws or fewer terms.", GlmcubeWarning, stacklevel=4)
    return points


def _with_limits(draws: np.ndarray) -> np.ndarray:
    return np.array([draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)])


def _grid(values: np.ndarray) -> np.ndarray:
    """Points over a variable's range, or its few values followed by NaN."""
    distinct = np.unique(values).astype(float)
    if len(distinct) <= _POINTS // 2 and (distinct % 1 == 0).all():
        return np.pad(distinct, (0, _POINTS - len(distinct)), constant_values=np.nan)
    wide = 0 < 20 * distinct[0] < distinct[-1] and np.median(values) < distinct[-1] / 5
    return (np.geomspace if wide else np.linspace)(distinct[0], distinct[-1], _POINTS)
