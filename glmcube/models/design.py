"""Design matrices from Bambi's formula machinery, with each column's name and owner."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulae
import numpy as np
import pandas as pd
from formulae.environment import Environment

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.formats.formulas import NAMESPACE, require_few_columns
from glmcube.models.plan import FACTORS, Plan

BIAS = "bias"
RATE = "rate"


@dataclass(frozen=True)
class Term:
    """A term of `formulae`, with its columns' labels and its part: `BIAS` or `RATE`.

    `formulae` refuses new rows that lack a level, so `anchors`, which have all, go with any.
    """

    term: Any
    labels: list[str]
    part: str
    grouped: bool
    anchors: pd.DataFrame

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Row × column at any rows, with the knots, levels and scales of the fitted ones."""
        rows = pd.concat([frame, self.anchors], ignore_index=True)
        with np.errstate(all="ignore"):
            values = self.term.eval_new_data(rows)
        dense = values.toarray() if hasattr(values, "toarray") else values
        return np.asarray(dense, dtype=float).reshape(len(rows), -1)[: len(frame)]


@dataclass(frozen=True)
class Design:
    """log rate of a source = the columns that it or the bias owns × their coefficients.

    The columns are each source's intercept, the bias terms, then each free source's rate terms.
    """

    plan: Plan
    terms: list[Term]

    def part(self, part: str) -> list[Term]:
        """The terms of the bias or of the rate."""
        return [term for term in self.terms if term.part == part]

    def part_matrix(self, part: str, frame: pd.DataFrame) -> np.ndarray:
        """Row × column of the bias or of the rate."""
        return np.hstack([np.empty((len(frame), 0)), *(t.values(frame) for t in self.part(part))])

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Row × column of everything."""
        rates = [self.part_matrix(RATE, frame)] * len(self.plan.free_sources)
        ones = np.ones((len(frame), len(self.plan.sources)))
        return np.hstack([ones, self.part_matrix(BIAS, frame), *rates])

    def columns(self) -> tuple[list[str], np.ndarray]:
        """Each column's label, and its owner: `BIAS` or a source."""
        bias, rate = ([x for term in self.part(p) for x in term.labels] for p in (BIAS, RATE))
        owned = [("Intercept", source) for source in self.plan.sources]
        owned += [(label, BIAS) for label in bias]
        owned += [(label, source) for source in self.plan.free_sources for label in rate]
        plain = (BIAS, self.plan.sources[0])
        labels = [label if owner in plain else f"{owner}: {label}" for label, owner in owned]
        return labels, np.array([owner for _, owner in owned], dtype=object)


def make_design(plan: Plan, frame: pd.DataFrame) -> Design:
    """Evaluate the plan's formulas on the rows, and refuse what the rows cannot identify."""
    require_few_columns(joined_terms(plan), frame.nunique().to_dict())
    try:
        with np.errstate(all="ignore"):
            matrices = formulae.design_matrices(
                joined_terms(plan), frame, na_action="error", env=Environment([NAMESPACE])
            )
            design = Design(plan, _terms(plan, matrices, frame))
    except InputError:
        raise
    except Exception as error:  # formulae passes on whatever the failing function raised
        raise InputError(
            f"Formula {joined_terms(plan)!r} cannot be evaluated: {str(error).rstrip('.')}. "
            "Check the arguments of its functions."
        ) from None
    size = len(design.columns()[0])
    limits.require_at_most(size, limits.COEFFICIENTS, "Coefficients", "Use fewer terms or showers.")
    _require_identified(design.terms, frame)
    return design


def joined_terms(plan: Plan) -> str:
    """The bias and the rate as one right-hand side."""
    return " + ".join(plan.formulas.values())


def _terms(plan: Plan, matrices: Any, frame: pd.DataFrame) -> list[Term]:
    if matrices.common is None or "Intercept" not in matrices.common.terms:
        raise InputError("The intercept is the rate itself, and stays. Leave out `0 +` or `- 1`.")
    named = {
        part: {term.name for term in formulae.model_description(terms).terms}
        for part, terms in plan.formulas.items()
    }
    if twice := sorted((named.get(BIAS, set()) & named.get(RATE, set())) - {"Intercept"}):
        raise InputError(f"{twice[0]} is in both the bias and the rate. Keep it in one.")
    anchors = [frame.drop_duplicates(name).index for name in plan.levels(frame)]
    anchors += [frame.select_dtypes("number").agg(["idxmin", "idxmax"]).to_numpy().ravel()]
    terms, anchored = [], frame.loc[np.unique(np.concatenate(anchors))]
    for matrix in (matrices.common, matrices.group):
        for name, term in matrix.terms.items() if matrix is not None else ():
            if name == "Intercept":
                continue
            used = set(term.var_names) & plan.variables
            # Latitude and season belong to the sky; anything else to the instrument.
            of_the_sky = used <= {"lat", *FACTORS} and used != {"satellite"}
            is_rate = name in named[RATE] if RATE in named else of_the_sky
            found = Term(term, [], RATE if is_rate else BIAS, matrix is matrices.group, anchored)
            found.labels.extend(_labels(term, found.values(frame.iloc[:2]).shape[1]))
            terms.append(found)
    return terms


def _labels(term: Any, width: int) -> list[str]:
    try:
        labels = list(term.labels)
    except (TypeError, AttributeError):
        labels = []
    if len(set(labels)) == len(labels) == width:
        return labels
    return [term.name] if width == 1 else [f"{term.name}[{k}]" for k in range(width)]


def _require_identified(terms: Iterable[Term], frame: pd.DataFrame) -> None:
    basis = np.full((len(frame), 1), len(frame) ** -0.5)
    for term in terms:
        values = term.values(frame)
        if not np.isfinite(values).all():
            raise InputError(
                f"The term {term.term.name} is not finite in "
                f"{np.sum(~np.isfinite(values).all(axis=1)):,} cells. For a log, try log1p."
            )
        # A group's own prior identifies its terms.
        for column in () if term.grouped else values.T:
            rest = column
            for _ in range(2):
                rest = rest - basis @ (basis.T @ rest)
            if np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(column):
                constant = np.ptp(column) <= 1e-9 * np.abs(column).max()
                why = "does not vary there" if constant else "repeats what earlier terms say"
                raise InputError(
                    f"This slice ({len(frame):,} cells) cannot identify the term {term.term.name}: "
                    f"it {why}. Give a bias or rate formula without it, or widen the slice."
                )
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
