"""From a plan and some rows to their `Model`: which sources and blocks it has.

A fit and a prediction both come here, each with its own rows. So whatever a function of `PARTS`
yields is fitted, stored, checked and predicted. docs/contributing.md has recipes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.cube.periods import active_sources
from glmcube.models.families import FAMILIES
from glmcube.models.field import Basis
from glmcube.models.model import (
    BIAS,
    DAYLIGHT,
    MIDDLE_EXPONENT,
    Block,
    Model,
    Parameter,
    PatternAt,
    Source,
)
from glmcube.models.plan import FACTORS, Plan
from glmcube.models.priors import Independent
from glmcube.models.rows import Rows
from glmcube.models.terms import Term, term_names, terms_of
from glmcube.posterior.variables import ARTEFACTS, FIELDS

Part = Callable[[Plan, Rows], Iterable[Parameter]]
PARTS: list[Part] = []


def part(function: Part) -> Part:
    """Make what a function yields a part of every model."""
    PARTS.append(function)
    return function


def assemble(plan: Plan, rows: Rows) -> Model:
    """The model on these rows. Its formulas' columns are in their own units, and lack priors."""
    family, detections = FAMILIES[plan.options.family], None
    made = [Parameter(labels=[name]) for name in family.parameters]
    made += [parameter for function in PARTS for parameter in function(plan, rows)]
    if plan.directional and rows.detections is not None:
        from glmcube.models.sources.patterns import with_sky

        detections = with_sky(rows.detections[rows.detections["row"] >= 0])
    model = Model(
        sources=[each for each in made if isinstance(each, Source)],
        blocks=[each for each in made if isinstance(each, Block)],
        scalars={each.labels[0]: each for each in made if not isinstance(each, Source | Block)},
        count=rows.count,
        weight=rows.weight,
        family=family,
        detections=detections,
        exponent=plan.options.entry_exponent or MIDDLE_EXPONENT,
    )
    return with_pairs(model, rows) if plan.options.pairs == "joint" else model


def with_pairs(model: Model, rows: Rows) -> Model:
    """The model with terms for the single and the paired detections of the overlap."""
    from glmcube.models.sources.pairs import overlap_of, pair_blocks

    return replace(model, blocks=[*model.blocks, *pair_blocks(rows)], overlap=overlap_of(rows))


def even_source(name: str, rows: Rows, density: np.ndarray, **fields: Any) -> Source:
    """A source that is even within each cell, with a `density` for each row, or row × period.

    Its strength is the log of a factor unless `fields` say otherwise.
    """
    per_exposure = np.broadcast_to(np.reshape(density, (len(rows.count), -1)), rows.count.shape)
    per_exposure = per_exposure / rows.unit

    def pattern(points: pd.DataFrame) -> list[PatternAt]:
        values = per_exposure[points["row"], points["period"]]
        return [PatternAt(np.zeros(len(points), int), values[None])]

    return Source(
        name=name,
        labels=[name],
        maps=(per_exposure * rows.exposure)[None],
        loadings=np.ones((1, 1, 1)),
        components=pd.DataFrame({"strength": [0], "log_height": [0.0]}),
        pattern=pattern,
        unit=rows.unit,
        **{"measure": "log"} | fields,
    )


@part
def _terms(plan: Plan, rows: Rows) -> Iterator[Block]:
    """A block for each term of the bias, and for each term of each free source's rate."""
    fitted = rows.fitted or rows

    @cache
    def bambi() -> Any:
        from glmcube.models.from_bambi import BambiModel

        return BambiModel(plan, fitted)

    terms = terms_of(plan.formula, fitted.frame, lambda *both: bambi().hsgp_basis(*both))
    of_rate = _terms_of_the_rate(plan, terms)
    columns = {term.name: term.values(rows.frame) for term in terms}
    for owner in (BIAS, *plan.free_sources):
        for term in (term for term in terms if (term.name in of_rate) == (owner != BIAS)):
            labels = [plan.prefix(owner) + label for label in term.labels]
            yield Block(labels=labels, owner=owner, columns=columns[term.name], term=term)


def _terms_of_the_rate(plan: Plan, terms: list[Term]) -> set[str]:
    """In a whole formula, latitude and season belong to the sky, as does a map's longitude."""
    if "formula" not in plan.formulas:
        bias, rate = ({*term_names(plan.formulas[name])} for name in (BIAS, "rate"))
        for name in sorted(bias & rate - {"Intercept"}):
            raise InputError(f"{name} is in both the bias and the rate. Keep it in one.")
        return rate
    is_map = any({"lat", "lon"} <= term.variables for term in terms)
    sky = {"lat", "source_period", "lon"} if is_map else {"lat", "source_period"}
    names = {t.name for t in terms if t.variables & sky and t.variables <= {*sky, *FACTORS, "era"}}
    if plan.directional and bool(plan.free_sources) != bool(names):
        raise InputError(
            "With sources, a formula's terms in latitude are those of one source's own curve. "
            "Give both such terms and that source, as in free_shape='slow', or neither."
        )
    return names


@part
def _artefact_terms(plan: Plan, rows: Rows) -> Iterator[Block]:
    """The terms of the artefacts' formula. One in `daylight` varies in time, and has no columns."""
    if not plan.options.artefacts:
        return
    fitted, frame = (
        each.frame.assign(daylight=each.frame.index % 2) for each in (rows.fitted or rows, rows)
    )
    for term in terms_of(plan.options.artefacts, fitted):
        if DAYLIGHT in term.variables and term.name != DAYLIGHT:
            raise InputError(
                f"artefacts: daylight must be a term by itself, and not in {term.name}."
            )
        yield Block(
            labels=term.labels,
            owner=ARTEFACTS,
            variable="artefact_coefficient",
            columns=None if term.name == DAYLIGHT else term.values(frame),
            term=term,
        )


@part
def _fields(plan: Plan, rows: Rows) -> Iterator[Block]:
    """A block for each field, which takes its value at a polygon's centroid."""
    if plan.basis is None:
        return
    for name, owner in zip(FIELDS, plan.fields, strict=False):
        yield field_block(name, owner, plan.basis, rows)


def field_block(name: str, owner: str, basis: Basis, rows: Rows) -> Block:
    """A new row outside the view that was fitted has zeros, and so new rows have no mesh."""
    _, first, of_rows = np.unique(rows.polygon, return_index=True, return_inverse=True)
    places = [rows.values_of(each)[first] for each in ("lat", "lon")]
    weights, values = basis.weights(*places), basis.values.astype(float)
    columns = (weights @ values) * (basis.covers(*places)[:, None] if rows.fitted else 1)
    return Block(
        labels=[str(number) for number in range(values.shape[1])],
        owner=owner,
        variable=f"{name}_coefficient",
        columns=columns[of_rows],
        mesh=None if rows.fitted else (weights[of_rows], values),
    )


@part
def _sources(plan: Plan, rows: Rows) -> Iterator[Parameter]:
    """Directional sources, or else those of Models 1 to 12."""
    if plan.directional:
        from glmcube.models.sources.patterns import directional_parts

        yield from directional_parts(plan, rows)
        return
    factor = Independent("factor", "HalfCauchy", {"beta": 0.5}, "known_source")
    for name, listed in plan.sources.items():
        density = listed.curve(rows.values_of("lat"))[:, None]
        if listed.kind == "period":
            density = (
                density * active_sources(rows.cells["source_period"].values, [name])[rows.period, 0]
            )
        known = {} if listed.free else {"measure": "factor", "prior": factor}
        yield even_source(name, rows, density, kind=listed.kind, **known)
