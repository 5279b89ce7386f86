"""The one way back from a posterior to its `Model`, with draws of that model's parameters.

On new rows the model is assembled as it was for the fit. On the fit's own cells, the posterior
holds its columns and patterns ready made, so that the checks need no cube.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.cube.record import Record
from glmcube.cube.variables import CELL
from glmcube.models.assembly import assemble, even_source, field_block, with_pairs
from glmcube.models.families import FAMILIES
from glmcube.models.field import Basis
from glmcube.models.model import (
    BIAS,
    DAYLIGHT,
    EXPONENT,
    Block,
    Intensity,
    Model,
    Parameter,
    Source,
    evenly_spaced,
    in_batches,
    split,
)
from glmcube.models.options import FitOptions
from glmcube.models.plan import Listed, Plan, by_period
from glmcube.models.rows import Rows
from glmcube.posterior.record import source_kinds
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.variables import ARTEFACTS, FIELDS

# The variables of a posterior from which the parameters follow.
_PARAMETERS = (
    *("coefficient", "alpha", "psi", "multiplier", EXPONENT, "source_count", "seasonal_strength"),
    *(
        "shower_profile",
        "shower_strength",
        "artefact_rate",
        "artefact_coefficient",
        "pair_coefficient",
    ),
    *(f"{field}_{what}" for field in FIELDS for what in ("coefficient", "sd", "km")),
)
_OPTIONS = ("family", "free_shape", "artefacts", "seasonal", "pairs", EXPONENT)
_FIT_AGAIN = (
    "This posterior does not hold all that a prediction needs. Use the whole of it, or fit again."
)


@dataclass(frozen=True, eq=False)
class Fitted:
    """One seed in memory: its constant `data` with `count`, and `draws` along `sample`."""

    attrs: Mapping[Any, Any]
    data: xr.Dataset
    draws: xr.Dataset

    @cached_property
    def rows(self) -> Rows:
        """The fitted cells, with every period apart."""
        cells = self.data.drop_dims(self.data.sizes.keys() - {*CELL})
        return Rows.of(cells, "source_period" in self.data["design"].dims)

    @property
    def fields(self) -> dict[str, str]:
        """The owner of each of its `FIELDS`."""
        about = {k: self.draws[f"{k}_coefficient"].attrs for k in FIELDS if f"{k}_sd" in self.draws}
        return {field: each.get("acts_on", each["owner"]) for field, each in about.items()}

    def plan(self, record: Record) -> Plan:
        """The fit's plan, with its record."""
        attrs, first = self.attrs, self.data["source"].values[0]
        options = {name: attrs[name] for name in _OPTIONS if attrs.get(name)}
        formulas = {part: attrs[part] for part in ("formula", "bias", "rate") if attrs.get(part)}
        sources: dict[str, Listed]
        if attrs.get("sources"):
            from glmcube.models.sources.listing import stored_sources

            sources = stored_sources(attrs["sources"], self.data, attrs["free_shape"])
            options["sources"] = dict.fromkeys(sources)
        else:
            sources = by_period(first, attrs["showers"], record, attrs["shower_shapes"])
        basis = Basis.stored(self.data) if "field_basis" in self.data else None
        return Plan(FitOptions(**options), record, formulas, sources, basis)

    def model(self, on: tuple[Plan, Rows] | None = None) -> tuple[Model, dict[Parameter, Any]]:
        """The model and its values, on its own `rows` or by a plan on others."""
        model = self._ready_made() if on is None else self._assembled(*on)
        coefficient = self.draws["coefficient"].values[:, self.data.sizes["source"] :]
        values: dict[Parameter, Any] = {**split(coefficient, model.blocks_of("coefficient"))}
        values |= {each: self.draws[name].values[:, None] for name, each in model.scalars.items()}
        values |= {each: self._of_block(each, model) for each in model.blocks if each not in values}
        # An intercept alone can overflow, so it joins the other terms inside their exponential.
        intercepts, ones = [], np.ones((len(model.count), 1))
        for source in model.sources:
            intercepts.append(Block(labels=["1"], owner=source.name, variable="rate", columns=ones))
            values[intercepts[-1]] = self._intercept(source)
            values[source] = np.ones((len(coefficient), len(source.labels)))
        model = replace(model, blocks=[*model.blocks, *intercepts])
        if on is not None and on[0].directional:
            unit = Intensity(model, values)
            return model, values | {s: self._strengths(s, on[0], unit) for s in model.sources}
        if "source_count" in self.draws:
            counts = self.draws["source_count"]
            values |= {each: counts.sel(source=[each.name]).values for each in model.sources}
        return model, values

    def random_counts(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Draw × row × period, a few draws at a time: counts that the fit could have given."""
        for intensity in in_batches(*self.model()):
            yield intensity.model.family.draw(intensity.expected(), intensity.scalars, rng)

    def log_likelihood(self) -> np.ndarray:
        """Draw × fitted polygon: the log probability of its counts, in all its periods."""
        of_rows = (each.log_likelihood()[..., None] for each in in_batches(*self.model()))
        return np.concatenate([self.rows.by_polygon(each) for each in of_rows])

    def _ready_made(self) -> Model:
        """A directional source is even within each cell here, with its mean `shape`."""
        data, rows, used = self.data, self.rows, self.rows.used.values
        measure, sources = "count" if "source_count" in self.draws else "factor", []
        for name, about in source_kinds(self.attrs, data).items():
            own = data.sel(source=name)
            density = np.atleast_3d(own["shape"].values) * own["active"].values
            sources.append(even_source(name, rows, density[used], measure=measure, **about))
        columns = data["design"].values[used]
        terms = pd.DataFrame({"owner": data["owner"], "label": data["term"]})[len(sources) :]
        blocks = [
            Block(labels=[label], owner=owner, columns=columns[:, [place]])
            for place, owner, label in terms.itertuples()
        ]
        if "artefact_coefficient" in self.draws:
            block = Block(
                labels=self.draws["artefact_term"].values.tolist(),
                owner=ARTEFACTS,
                variable="artefact_coefficient",
                columns=data["artefact_design"].values[used],
            )
            blocks.append(block)
        blocks += [field_block(*each, Basis.stored(data), rows) for each in self.fields.items()]
        family = FAMILIES[self.attrs["family"]]
        model = Model(
            sources=sources,
            blocks=blocks,
            count=rows.count,
            weight=rows.weight,
            family=family,
            scalars={name: Parameter(labels=[name]) for name in family.parameters},
        )
        return with_pairs(model, rows) if "pair_coefficient" in self.draws else model

    def _assembled(self, plan: Plan, rows: Rows) -> Model:
        model, fitted = assemble(plan, rows), rows.fitted
        assert fitted is not None
        blocks, names = model.blocks_of("coefficient"), self.data["source"].values
        absent = {*names} - {source.name for source in model.sources} - plan.skies("shower").keys()
        stored = self.data["design"].values[self.rows.used.values][:, len(names) :]
        if absent or stored.shape != (len(fitted.frame), sum(len(each.labels) for each in blocks)):
            raise InputError(
                f"This glmcube cannot put together the fit's {' and '.join(absent) or 'terms'}. "
                "Predict with the code that made the fit."
            )
        for block, columns in zip(blocks, split(stored, blocks).values(), strict=True):
            # A slice of the posterior would give splines other knots.
            if block.term and not np.allclose(block.term.values(fitted.frame), columns):
                raise InputError(_FIT_AGAIN)
        return replace(model, sources=[replace(each, measure="factor") for each in model.sources])

    def _intercept(self, source: Source) -> np.ndarray:
        return self.draws["coefficient"].values[
            :, [self.data.indexes["source"].get_loc(source.name)]
        ]

    def _stored(self, name: str) -> xr.DataArray:
        if name not in self.draws:
            raise InputError(_FIT_AGAIN)
        return self.draws[name]

    def _of_block(self, block: Block, model: Model) -> np.ndarray:
        """The coefficients of a block that is not reported in `coefficient`."""
        stored = self._stored(block.variable)
        if block.variable in ("artefact_coefficient", "pair_coefficient"):
            return stored.sel({stored.dims[1]: block.labels}).values
        if block.columns is not None:
            return stored.values
        if block.owner == BIAS:
            return np.log(stored.sel(covariate=block.labels).values)
        # The posterior holds the heights that a profile's or a year's coefficients give its nodes.
        from glmcube.models.sources.seasons import NODES

        (source,) = (each for each in model.sources if each.name == block.owner)
        at = (
            {"shower": source.name}
            if source.kind == "shower"
            else {"source": source.name, "solar_longitude": NODES}
        )
        nodes = source.components.query(f"{DAYLIGHT} == 0 and strength == 0")
        logs = np.log(stored.sel(at).values) - nodes["log_height"].to_numpy()
        return logs @ np.linalg.pinv(nodes[block.labels].assign(level=1.0).to_numpy(float))[:-1].T

    def _strengths(self, source: Source, plan: Plan, unit: Intensity) -> np.ndarray:
        """A directional source's, at which its rate at the equator is that of its intercept."""
        from glmcube.models.sources.patterns import by_night, latitude_curves

        if not source.is_of_the_sky:
            # Artefacts report their own rates. A kind that the fit did not have is none.
            rates = self._stored("artefact_rate").reindex(artefact=source.labels, fill_value=0.0)
            return rates.values / np.exp(self._intercept(source))
        curve = latitude_curves(source, plan.sources[source.name].sky, np.zeros(1))[:, 0]
        equator = (unit.powers(curve.shape[1]) @ curve.T).clip(1e-300)
        if source.kind == "sporadic":
            nodes = by_night(source, unit.amplitudes[source])[:, 0]
            return 1 / np.sum(nodes * equator, axis=1, keepdims=True)
        years = source.components["year"].unique()
        return self._stored("shower_strength").sel(shower=source.name, year=years).values / equator


def fitted_seeds(posterior: xr.DataTree, draws: int | None) -> Iterator[Fitted]:
    """Each seed, with this many evenly spaced draws (or all, chain after chain)."""
    posterior = require_posterior(posterior)
    if draws is not None and draws < 2:
        raise InputError(f"draws is {draws}. Give 2 or more.")
    sampled = posterior["posterior"].to_dataset()
    sampled = sampled[[name for name in _PARAMETERS if name in sampled and sampled[name].size]]
    data = posterior["constant_data"].to_dataset().assign(count=posterior["observed_data"]["count"])
    for seed in sampled["seed"].values:
        own = cluster.load(sampled.sel(seed=seed)).stack(
            sample=("chain", "draw"), create_index=False
        )
        own = own.isel(sample=evenly_spaced(own.sizes["sample"], draws)).transpose("sample", ...)
        constant = cluster.load(data.sel(seed=seed)).transpose(*CELL[:3], ...)
        yield Fitted(posterior.attrs, constant, own)
