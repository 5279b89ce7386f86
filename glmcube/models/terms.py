"""A formula's terms, set up by Bambi's `formulae` on the fitted rows and evaluated on any."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import formulae
import numpy as np
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.formats.formulas import categories_of, design_matrices, is_hsgp, without_field


@dataclass(frozen=True)
class Term:
    """`formulae` refuses new rows that lack a level, so `anchors`, which have all, go with any.

    An hsgp() term has a `basis`, which turns the values of its variables into its columns.
    """

    term: formulae.terms.Term | formulae.terms.GroupSpecificTerm
    kind: Literal["common", "group", "hsgp"]
    variables: set[str]
    anchors: pd.DataFrame
    basis: Callable[[np.ndarray], np.ndarray] | None = None
    labels: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The term as Bambi writes it."""
        return self.term.name

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Row × column at any rows, with the knots, levels and scales of the fitted ones."""
        rows = pd.concat([frame, self.anchors[list(frame)]], ignore_index=True)
        with np.errstate(all="ignore"):
            values = self.term.eval_new_data(rows)
        dense = values.toarray() if hasattr(values, "toarray") else values
        matrix = np.asarray(dense, dtype=float).reshape(len(rows), -1)[: len(frame)]
        return self.basis(matrix) if self.basis else matrix


def terms_of(
    formula: str,
    frame: pd.DataFrame,
    hsgp_basis: Callable[[str, np.ndarray], np.ndarray] | None = None,
) -> list[Term]:
    """All but the intercept and any field()."""
    matrices, anchors = design_matrices(without_field(formula), frame), _anchors(formula, frame)
    grouped, terms = matrices.group.terms if matrices.group is not None else {}, []
    for name, parsed in (matrices.common.terms | grouped).items():
        if name == "Intercept":
            continue
        variables = set(parsed.var_names) & set(frame)
        term = Term(parsed, "group" if name in grouped else "common", variables, anchors)
        if is_hsgp(name) and hsgp_basis:
            term = replace(term, kind="hsgp", basis=partial(hsgp_basis, name))
        terms.append(replace(term, labels=_labels(term, term.values(frame.iloc[:2]).shape[1])))
    return terms


def term_names(formula: str) -> list[str]:
    """The names of a formula's terms, with the intercept and without any field()."""
    return [term.name for term in formulae.model_description(without_field(formula)).terms]


def levels_of(formula: str, frame: pd.DataFrame) -> dict[str, list[Any]]:
    """The levels of each of the rows' variables that is a category."""
    names = sorted({*frame.select_dtypes("category"), *categories_of(formula)})
    return {name: frame[name].drop_duplicates().sort_values().tolist() for name in names}


def _anchors(formula: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Rows with every level of each category, and with the ends of each number."""
    rows = [frame.drop_duplicates(name).index for name in levels_of(formula, frame)]
    rows += [frame.select_dtypes("number").agg(["idxmin", "idxmax"]).to_numpy().ravel()]
    return frame.loc[np.unique(np.concatenate(rows))]


def _labels(term: Term, width: int) -> list[str]:
    try:
        labels = list(term.term.labels)
    except (TypeError, AttributeError):
        labels = []
    if len(set(labels)) == len(labels) == width:
        return labels
    return [term.name] if width == 1 else [f"{term.name}[{k}]" for k in range(width)]


def require_identified(terms: Iterable[Term], frame: pd.DataFrame) -> None:
    """Refuse a term that the rows cannot tell from the intercept and the terms before it."""
    basis = np.full((len(frame), 1), len(frame) ** -0.5)
    for term in terms:
        values = term.values(frame)
        if not np.isfinite(values).all():
            raise InputError(
                f"The term {term.name} is not finite in "
                f"{np.sum(~np.isfinite(values).all(axis=1)):,} cells. For a log, try log1p."
            )
        # The other kinds are identified by their own priors.
        for column in values.T if term.kind == "common" else ():
            rest = column
            for _ in range(2):
                rest = rest - basis @ (basis.T @ rest)
            if np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(column):
                constant = np.ptp(column) <= 1e-9 * np.abs(column).max()
                why = "does not vary there" if constant else "repeats what earlier terms say"
                raise InputError(
                    f"This slice ({len(frame):,} cells) cannot identify the term {term.name}: "
                    f"it {why}. Give a bias or rate formula without it, or widen the slice."
                )
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
