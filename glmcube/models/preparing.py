"""One seed's model, ready to sample: checked, with standard columns and with every prior."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.cube.soundness import require_sound
from glmcube.models.assembly import assemble
from glmcube.models.model import BIAS, DAYLIGHT, Block, Model, Source
from glmcube.models.plan import Plan
from glmcube.models.priors import Horseshoe, Independent, Prior, Smooth, spectrum
from glmcube.models.rows import Rows, make_rows, tidy_cells, with_detections
from glmcube.models.terms import require_identified

if TYPE_CHECKING:
    from glmcube.models.from_bambi import BambiModel

# The scale of the half-normal prior of a field's standard deviation.
_USUAL_FIELD_SD = 0.5


def prepare(plan: Plan, cells: xr.Dataset) -> tuple[Rows, Model]:
    """The rows of one computed seed, and the model to sample."""
    cells = tidy_cells(require_sound(cells))
    if plan.options.pairs == "joint":
        from glmcube.models.sources.pairs import with_overlap

        cells = with_overlap(cells, plan.record).drop_dims("other")
    rows = with_detections(plan, make_rows(plan, cells))
    model, defaults = assemble(plan, rows), _Defaults(plan, rows)
    _require_fittable(plan, rows, model)
    return rows, replace(
        model,
        sources=[each if each.prior else defaults.source(each) for each in model.sources],
        blocks=[each if each.prior else defaults.block(each) for each in model.blocks],
        scalars={
            name: replace(each, prior=each.prior or defaults.bambi().prior(name, of_family=True))
            for name, each in model.scalars.items()
        },
    )


def _require_fittable(plan: Plan, rows: Rows, model: Model) -> None:
    for name in sorted(plan.sources.keys() - {source.name for source in model.sources}):
        raise InputError(
            f"sources: {name} was never on and above the horizon while this slice was watched. "
            "Leave it out, or widen the slice."
        )
    size = len(model.sources) + sum(len(block.labels) for block in model.blocks_of("coefficient"))
    limits.require_at_most(size, limits.COEFFICIENTS, "Coefficients", "Use fewer terms or showers.")
    for variable in ("coefficient", "artefact_coefficient"):
        blocks = (block for block in model.blocks_of(variable) if block.columns is not None)
        terms = {block.term.name: block.term for block in blocks if block.term}
        require_identified(terms.values(), rows.frame)


class _Defaults:
    """The prior of what has none of its own: the user's, or else that of `default_priors`."""

    def __init__(self, plan: Plan, rows: Rows) -> None:
        self.plan, self.rows, self.of_bambi = plan, rows, plan.options.default_priors == "bambi"
        self.intercept = Independent(
            "intercept", "Cauchy", {"alpha": 0, "beta": 0.5}, "free_source"
        )
        self.of_artefacts = Independent("artefact_terms", "Normal", {})
        self.of_bias: Prior = Horseshoe()
        self.of_rate: Prior = self.of_bias
        if plan.options.default_priors == "sources":
            self.of_bias = Independent("bias", "Normal", {})
            self.of_rate = Independent("shape", "Normal", {})
        self._models: dict[str, BambiModel] = {}

    def bambi(self, owner: str = BIAS) -> "BambiModel":
        """Bambi's model of the formulas, as if there were one source, for this owner's priors."""
        from glmcube.models.from_bambi import BambiModel

        if (prefix := self.plan.prefix(owner)) not in self._models:
            self._models[prefix] = BambiModel(self.plan, self.rows, prefix)
        return self._models[prefix]

    def _given(self, *names: str) -> bool:
        return bool(self.plan.options.priors) and bool({*names} & {*self.bambi().given})

    def source(self, source: Source) -> Source:
        """With the prior of an intercept."""
        if self.of_bambi or self._given("Intercept"):
            return replace(source, prior=self.bambi(source.name).prior("Intercept"))
        return replace(source, prior=self.intercept)

    def block(self, block: Block) -> Block:
        """With its prior, and with its columns as that prior takes them."""
        term, is_reported = block.term, block.variable == "coefficient"
        if block.variable.endswith("field_coefficient"):
            return self._field(block)
        if block.variable == "multiplier":
            usual = Independent("log_daylight", "Normal", {}, scalar=True)
            return replace(
                block, prior=self.bambi().prior(DAYLIGHT) if self._given(DAYLIGHT) else usual
            )
        prior = (
            self.of_artefacts
            if not is_reported
            else self.of_bias
            if block.owner == BIAS
            else self.of_rate
        )
        if block.columns is None:
            return replace(block, prior=prior)
        # As in Bambi, the intercept is at the mean of the common terms.
        is_common = term is None or term.kind == "common"
        centre, spread = block.columns.mean(axis=0) if is_common else 0.0, block.columns.std(axis=0)
        if (
            term
            and is_reported
            and (self.of_bambi or not is_common or self._given(term.name, "common"))
        ):
            prior, spread = self.bambi(block.owner).prior(term.name), 1.0
        columns = (block.columns - centre) / spread
        return replace(block, prior=prior, columns=columns, centre=centre, spread=spread)

    def _field(self, block: Block) -> Block:
        """A given range is a constant factor on each column."""
        assert self.plan.basis is not None and self.plan.basis.wavenumber is not None
        km, wavenumber = self.plan.fields[block.owner].get("km"), self.plan.basis.wavenumber
        factor = 1.0 if km is None else spectrum(km, wavenumber)
        name = block.variable.removesuffix("_coefficient")
        prior = Smooth(name, _USUAL_FIELD_SD, wavenumber if km is None else None)
        columns = (np.asarray(block.columns) * factor).astype(np.float32)
        mesh = block.mesh and (block.mesh[0], block.mesh[1] * factor)
        return replace(block, prior=prior, columns=columns, spread=1 / factor, mesh=mesh)
