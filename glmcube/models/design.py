"""Design matrices from Bambi's formula machinery, with each column's name and owner."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import formulae
import numpy as np
import pandas as pd

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.formats.formulas import design_matrices, is_hsgp, without_field
from glmcube.models.model import BIAS, DAYLIGHT
from glmcube.models.plan import FACTORS, Plan
from glmcube.models.rows import Rows
from glmcube.posterior.variables import ARTEFACTS

if TYPE_CHECKING:
    from glmcube.models.from_bambi import BambiModel

RATE = "rate"


@dataclass(frozen=True)
class Term:
    """A term of a formula, which is in the `part` that is `BIAS` or `RATE`.

    `formulae` refuses new rows that lack a level, so `anchors`, which have all, go with any.
    An hsgp() term has a `basis`, which turns the values of its variables into its columns.
    """

    term: formulae.terms.Term | formulae.terms.GroupSpecificTerm
    kind: Literal["common", "group", "hsgp"]
    variables: set[str]
    part: str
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


@dataclass(frozen=True)
class Design:
    """log rate of a source = the columns that it or the bias owns × their coefficients.

    The columns are each source's intercept, the bias terms, then each free source's rate terms.
    """

    plan: Plan
    rows: Rows
    terms: list[Term] = field(default_factory=list)
    _bambi_models: dict[str, "BambiModel"] = field(default_factory=dict)

    @property
    def formula(self) -> str:
        """The bias and the rate as one right-hand side, without any field."""
        return without_field(" + ".join(self.plan.formulas.values()))

    def owned_terms(self) -> Iterator[tuple[str, Term, list[str]]]:
        """Each owner with each of its terms and their labels, in the order of the columns."""
        for owner in (BIAS, *self.plan.free_sources):
            for term in self.terms:
                if (term.part == BIAS) == (owner == BIAS):
                    yield owner, term, [self._prefix(owner) + label for label in term.labels]

    def columns(self) -> tuple[list[str], np.ndarray]:
        """Each column's label, and its owner: `BIAS` or a source."""
        owned = [(f"{self._prefix(source)}Intercept", source) for source in self.plan.sources]
        owned += [(label, owner) for owner, _, labels in self.owned_terms() for label in labels]
        return [label for label, _ in owned], np.array([owner for _, owner in owned], dtype=object)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Row × column of everything."""
        values = {term.name: term.values(frame) for term in self.terms}
        ones = np.ones((len(frame), len(self.plan.sources)))
        return np.hstack([ones, *(values[term.name] for _, term, _ in self.owned_terms())])

    def bambi(self, owner: str = BIAS) -> "BambiModel":
        """Bambi's model of these terms, as if there were one source, for this owner's priors."""
        from glmcube.models.from_bambi import BambiModel

        prefix, rows = self._prefix(owner), self.rows
        if prefix not in self._bambi_models:
            response = pd.DataFrame({"count": rows.count.sum(axis=1).astype(int)})
            response["log_exposure"] = np.log(rows.exposure.sum(axis=1) / rows.unit)
            if self.plan.options.pairs == "once":
                response["pair_weight"] = rows.weight
            self._bambi_models[prefix] = BambiModel(
                self.formula, rows.frame, response, self.plan.options, prefix
            )
        return self._bambi_models[prefix]

    def _prefix(self, owner: str) -> str:
        return "" if owner in (BIAS, self.plan.sources[0]) else f"{owner}: "


def make_design(plan: Plan, rows: Rows) -> Design:
    """Evaluate the plan's formulas on the rows, and refuse what the rows cannot identify."""
    design = Design(plan, rows)
    design = replace(design, terms=_terms(design))
    size = len(design.columns()[0])
    limits.require_at_most(size, limits.COEFFICIENTS, "Coefficients", "Use fewer terms or showers.")
    has_rate = any(term.part == RATE for term in design.terms)
    if plan.listed and plan.options.formula and bool(plan.free_sources) != has_rate:
        raise InputError(
            "With sources, a formula's terms in latitude are those of one source's own curve. "
            "Give both such terms and that source, as in free_shape='slow', or neither."
        )
    _require_identified(design.terms, rows.frame)
    return design


def _terms(design: Design) -> list[Term]:
    plan, frame = design.plan, design.rows.frame
    matrices = design_matrices(design.formula, frame)
    named = {
        part: {term.name for term in formulae.model_description(without_field(terms)).terms}
        for part, terms in plan.formulas.items()
    }
    if twice := sorted((named.get(BIAS, set()) & named.get(RATE, set())) - {"Intercept"}):
        raise InputError(f"{twice[0]} is in both the bias and the rate. Keep it in one.")
    anchors = _anchors(plan, frame)
    grouped = matrices.group.terms if matrices.group is not None else {}
    parsed = {k: v for k, v in (matrices.common.terms | grouped).items() if k != "Intercept"}
    variables = {name: set(term.var_names) & plan.variables for name, term in parsed.items()}
    is_map = any({"lat", "lon"} <= used for used in variables.values())
    terms = []
    for name, parsed_term in parsed.items():
        is_rate = name in named[RATE] if RATE in named else _of_the_sky(variables[name], is_map)
        kind: Literal["common", "group"] = "group" if name in grouped else "common"
        term = Term(parsed_term, kind, variables[name], RATE if is_rate else BIAS, anchors)
        if is_hsgp(name):
            term = replace(term, kind="hsgp", basis=partial(design.bambi().hsgp_basis, name))
        terms.append(replace(term, labels=_labels(term, term.values(frame.iloc[:2]).shape[1])))
    return terms


def _anchors(plan: Plan, frame: pd.DataFrame) -> pd.DataFrame:
    """Rows with every level of each category, and with the ends of each number."""
    rows = [frame.drop_duplicates(name).index for name in plan.levels(frame)]
    rows += [frame.select_dtypes("number").agg(["idxmin", "idxmax"]).to_numpy().ravel()]
    return frame.loc[np.unique(np.concatenate(rows))]


def artefact_terms(plan: Plan, rows: Rows) -> list[Term]:
    """The terms of the artefacts' formula. One in `daylight` varies in time, and has no columns."""
    frame = rows.frame.assign(daylight=rows.frame.index % 2)
    matrices, terms = design_matrices(without_field(plan.options.artefacts or "1"), frame), []
    for name, parsed in matrices.common.terms.items():
        variables = set(parsed.var_names) & set(frame)
        if DAYLIGHT in variables and name != DAYLIGHT:
            raise InputError(f"artefacts: daylight must be a term by itself, and not in {name}.")
        if name != "Intercept":
            term = Term(parsed, "common", variables, ARTEFACTS, _anchors(plan, frame))
            terms.append(replace(term, labels=_labels(term, term.values(frame).shape[1])))
    _require_identified([term for term in terms if term.name != DAYLIGHT], rows.frame)
    return terms


def _of_the_sky(variables: set[str], is_map: bool) -> bool:
    """Latitude and season belong to the sky, and so does the longitude of a map in both."""
    sky = {"lat", "source_period", "lon"} if is_map else {"lat", "source_period"}
    return bool(variables & sky) and variables <= {*sky, *FACTORS, "era"}


def _labels(term: Term, width: int) -> list[str]:
    try:
        labels = list(term.term.labels)
    except (TypeError, AttributeError):
        labels = []
    if len(set(labels)) == len(labels) == width:
        return labels
    return [term.name] if width == 1 else [f"{term.name}[{k}]" for k in range(width)]


def _require_identified(terms: list[Term], frame: pd.DataFrame) -> None:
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
