"""From one seed of a slice to its `Model`: which sources and blocks it has, under which priors."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from glmcube.cube.periods import active_sources
from glmcube.cube.soundness import require_sound
from glmcube.models.design import Design, Term, artefact_terms, make_design
from glmcube.models.families import FAMILIES
from glmcube.models.field import eigenfunctions
from glmcube.models.model import BIAS, DAYLIGHT, Block, Model, Parameter, Source, even_source
from glmcube.models.plan import Plan
from glmcube.models.priors import Horseshoe, Independent, Prior, Smooth, spectrum
from glmcube.models.rows import Rows, make_rows, tidy_cells
from glmcube.models.sources.ground import View, find_views
from glmcube.posterior.variables import ARTEFACTS, FIELDS

# The scale of the half-normal prior of a field's standard deviation.
_USUAL_FIELD_SD = 0.5


@dataclass(frozen=True)
class Assembly:
    """One seed's model, with what it was made of. Only directional sources have `views`."""

    cells: xr.Dataset
    rows: Rows
    design: Design
    model: Model
    views: list[View]

    def rates(self, amplitudes: dict[Source, np.ndarray]) -> dict[Source, np.ndarray]:
        """The rates per km² and hour of sources that are even within each cell."""
        return {source: each[:, 0] / self.rows.unit for source, each in amplitudes.items()}


def assemble(plan: Plan, cells: xr.Dataset) -> Assembly:
    """The model of one computed seed."""
    cells = tidy_cells(require_sound(cells))
    rows = make_rows(plan, cells)
    design = make_design(plan, rows)
    family = FAMILIES[plan.options.family]
    model = Model(
        sources=[],
        blocks=[*_blocks(design), *_artefact_blocks(design), *_field_blocks(design, cells)],
        count=rows.count,
        weight=rows.weight,
        family=family,
        scalars={
            name: Parameter(labels=[name], prior=design.bambi().prior(name, of_family=True))
            for name in family.parameters
        },
    )
    if not plan.listed:
        model = replace(model, sources=_even_sources(design, cells))
        return Assembly(cells, rows, design, model, [])
    from glmcube.models.sources.patterns import with_directional_sources

    views, daylight = find_views(cells, rows, plan.watched), None
    if plan.options.priors and DAYLIGHT in design.bambi().given:
        daylight = design.bambi().prior(DAYLIGHT)
    model = with_directional_sources(model, plan, cells, rows, views, daylight)
    return Assembly(cells, rows, design, model, views)


def _blocks(design: Design) -> list[Block]:
    """A block for each term of the bias, and for each term of each free source's rate."""
    default_priors, horseshoe = design.plan.options.default_priors, Horseshoe()
    defaults: dict[bool, Prior] = {True: horseshoe, False: horseshoe}
    if default_priors == "sources":
        defaults = {
            True: Independent("bias", "Normal", {}),
            False: Independent("shape", "Normal", {}),
        }
    blocks = []
    for owner, term, labels in design.owned_terms():
        columns = term.values(design.rows.frame)
        # As in Bambi, the intercept is at the mean of the common terms.
        centre = columns.mean(axis=0) if term.kind == "common" else 0.0
        if _has_bambis_prior(design, term):
            prior, spread = design.bambi(owner).prior(term.name), 1.0
        else:
            prior, spread = defaults[owner == BIAS], columns.std(axis=0)  # type: ignore[assignment]
        columns = (columns - centre) / spread
        blocks.append(
            Block(
                labels=labels,
                prior=prior,
                owner=owner,
                columns=columns,
                centre=centre,
                spread=spread,
            )
        )
    return blocks


def _artefact_blocks(design: Design) -> list[Block]:
    """The terms of the artefacts' formula, with standard normal priors on standardised columns."""
    if not design.plan.options.artefacts:
        return []
    prior, blocks = Independent("artefact_terms", "Normal", {}), []
    for term in artefact_terms(design.plan, design.rows):
        block = Block(
            labels=term.labels, prior=prior, owner=ARTEFACTS, variable="artefact_coefficient"
        )
        if term.name != DAYLIGHT:
            columns = term.values(design.rows.frame)
            centre, spread = columns.mean(axis=0), columns.std(axis=0)
            block = replace(
                block, columns=(columns - centre) / spread, centre=centre, spread=spread
            )
        blocks.append(block)
    return blocks


def _field_blocks(design: Design, cells: xr.Dataset) -> list[Block]:
    """A block for each field, which takes its value at a polygon's centroid."""
    if design.plan.knots is None:
        return []
    basis, wavenumber = eigenfunctions(design.plan.knots)
    columns = basis.at(*(design.rows.values_of(cells[name]) for name in ("lat", "lon")))
    labels, blocks = [str(number) for number in range(len(wavenumber))], []
    for name, (owner, options) in zip(FIELDS, design.plan.fields.items(), strict=False):
        # A given range is a constant factor on each column.
        factor = spectrum(options["km"], wavenumber) if options else 1.0
        blocks.append(
            Block(
                labels=labels,
                prior=Smooth(name, _USUAL_FIELD_SD, None if options else wavenumber),
                owner=owner,
                variable=f"{name}_coefficient",
                columns=(columns * factor).astype(np.float32),
                spread=1 / factor,
            )
        )
    return blocks


def _has_bambis_prior(design: Design, term: Term) -> bool:
    options = design.plan.options
    if options.default_priors == "bambi" or term.kind != "common":
        return True
    return bool(options.priors) and bool({term.name, "common"} & set(design.bambi().given))


def _even_sources(design: Design, cells: xr.Dataset) -> list[Source]:
    """The sources of Models 1 to 12, with exposure in units of `Rows.unit`."""
    plan, rows, options = design.plan, design.rows, design.plan.options
    intercept = Independent("intercept", "Cauchy", {"alpha": 0, "beta": 0.5}, "free_source")
    factor = Independent("factor", "HalfCauchy", {"beta": 0.5}, "known_source")
    own_intercept = bool(options.priors) and "Intercept" in design.bambi().given
    active = active_sources(list(cells["source_period"].values), plan.sources)
    sources = []
    for number, name in enumerate(plan.sources):
        exposure = (
            rows.exposure / rows.unit * plan.shape(name, rows.frame["lat"].to_numpy())[:, None]
        )
        # The first source is always on.
        exposure = exposure * active[rows.period, number] if number else exposure
        if name in plan.shapes:
            sources.append(even_source(name, exposure, prior=factor, measure="factor"))
        elif own_intercept or options.default_priors == "bambi":
            prior = design.bambi(name).prior("Intercept")
            sources.append(even_source(name, exposure, prior=prior, measure="log"))
        else:
            sources.append(even_source(name, exposure, prior=intercept, measure="log"))
    return sources
