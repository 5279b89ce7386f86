"""The one model behind every fit. Detections are a Poisson process whose intensity is

    Σ over sources of  amplitude × pattern(place, time) × exp(bias terms + the source's own terms)

A `Model` describes that, and `Intensity` evaluates it, with NumPy for draws and with PyTensor for
`to_pymc`. The folder `kernel` is a compiled form of the same. One test holds the three together.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from glmcube.models.families import FAMILIES, Family
from glmcube.models.priors import Prior
from glmcube.models.terms import Term

BIAS = "bias"
# The owner of blocks that act on every source, also on one that the bias does not act on.
EVERY_SOURCE = "every source"
DAYLIGHT = "daylight"
EXPONENT = "entry_exponent"
# What was watched by one satellite alone, and in the overlap what was listed once or twice.
PARTS_OF_A_ROW = ALONE, SINGLE, PAIRED = "alone", "single rows", "paired rows"
# Patterns are polynomials in the entry-angle exponent γ less this.
MIDDLE_EXPONENT = 2.0

# What a source is. The "background" is always on, and a "period" is a shower in its source periods;
# both are even within a cell. A "sporadic" source and a "shower" have a pattern on the sky.
Kind = Literal["background", "period", "sporadic", "shower", "artefacts"]

# A NumPy array or a PyTensor variable. Its first axis is the draws.
Array = Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter:
    """Numbers that are fitted. Parameters that hold the very same prior are drawn from it as one.

    One without a prior gets the fit's default, in `preparing`.
    """

    labels: list[str]
    prior: Prior | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Block(Parameter):
    """Coefficients of terms in the log of the intensity, owned by `BIAS` or by one source.

    `columns` is row × label, after taking off `centre` and dividing by `spread`. A block without
    them varies in time, and its labels name columns of each source's `components`. A posterior
    reports a block in its `variable`. The results' curves follow a block that has a formula's
    `term`, and hold any other at zero. A `mesh` gives the same columns more cheaply, as the product
    of row × knot, with the same few entries in each row, and knot × label.
    """

    owner: str
    variable: str = "coefficient"
    columns: np.ndarray | None = None
    term: Term | None = None
    centre: np.ndarray | float = 0.0
    spread: np.ndarray | float = 1.0
    mesh: tuple[sparse.csr_array, np.ndarray] | None = None


class PatternAt(NamedTuple):
    """For each of some points, one component that is on there, and its value.

    `values` is power of γ × point. With `log_sine` of the entry angle h, that polynomial is
    multiplied by (sin h)^(γ − 2), and it must then be a constant.
    """

    component: np.ndarray
    values: np.ndarray
    log_sine: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(Parameter):
    """A pattern in place and time. Its fitted numbers are its strengths, such as one for each year.

    The pattern is a sum of `components`, such as night and day. That table gives the number of each
    one's `strength`, its `log_height`, and the columns of any blocks that vary in time.

    `pattern` gives the components' values at a table of points. Their integrals over the cells are
    smooth maps, which are kept as a product: `maps` is map × row × period, and `loadings` is
    map × component × power of γ.

    `measure` says what a strength is: the log of a factor, a factor, or the expected count. An
    amplitude is a rate per `unit` km² h. The bias acts on the source only if it is `biased`.
    """

    name: str
    kind: Kind
    maps: np.ndarray
    loadings: np.ndarray
    components: pd.DataFrame
    pattern: Callable[[pd.DataFrame], list[PatternAt]]
    measure: Literal["log", "factor", "count"]
    biased: bool = True
    unit: float = 1.0

    @property
    def owners(self) -> tuple[str, ...]:
        """Whose blocks act on this source."""
        return (BIAS, EVERY_SOURCE, self.name) if self.biased else (EVERY_SOURCE, self.name)

    @property
    def is_of_the_sky(self) -> bool:
        """Whether it has a pattern on the sky, and so a latitude curve that follows from that."""
        return self.kind in ("sporadic", "shower")

    @cached_property
    def by_strength(self) -> np.ndarray:
        """Component × strength: the matrix that sums the components of each strength."""
        return np.eye(len(self.labels))[self.components["strength"]]


Values = Mapping[Parameter, Array]
P = TypeVar("P", bound=Parameter)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Sources and blocks, with the data that they are fitted to.

    `count` is row × period, and `weight` multiplies each row's log-likelihood. `detections` has the
    `row`, `time`, `lat` and `lon` of each, if a pattern varies within a cell. `scalars` holds the
    family's parameters, and γ unless it is fixed at `exponent`. If pairs are evidence, `overlap` is
    the share of each row that another satellite watched: see `sources/pairs.py`.
    """

    sources: list[Source]
    blocks: list[Block]
    count: np.ndarray
    weight: np.ndarray
    family: Family = FAMILIES["poisson"]
    detections: pd.DataFrame | None = None
    scalars: dict[str, Parameter] = field(default_factory=dict)
    exponent: float = MIDDLE_EXPONENT
    overlap: np.ndarray | None = None

    @property
    def priors(self) -> dict[Prior, list[Parameter]]:
        """Each prior, with the parameters that it draws."""
        drawn: dict[Prior, list[Parameter]] = {}
        for parameter in (*self.sources, *self.blocks, *self.scalars.values()):
            assert parameter.prior is not None
            drawn.setdefault(parameter.prior, []).append(parameter)
        return drawn

    def blocks_of(self, variable: str) -> list[Block]:
        """The blocks that a posterior reports in this variable."""
        return [block for block in self.blocks if block.variable == variable]

    @cached_property
    def spatial_blocks(self) -> dict[str, list[Block]]:
        """By owner, the blocks that have a column over the rows."""
        owned: dict[str, list[Block]] = {}
        for block in self.blocks:
            if block.columns is not None:
                owned.setdefault(block.owner, []).append(block)
        return owned

    @cached_property
    def spatial_columns(self) -> dict[str, np.ndarray]:
        """By owner, column × row of those blocks."""
        return {
            owner: np.vstack([np.asarray(block.columns).T for block in blocks])
            for owner, blocks in self.spatial_blocks.items()
        }

    def temporal_blocks(self, source: Source) -> list[Block]:
        """The blocks that vary in time and act on this source."""
        return [
            each for each in self.blocks if each.columns is None and each.owner in source.owners
        ]

    def layer(self, source: Source) -> tuple[str, ...]:
        """Whose spatial blocks act on the source. Sources of one layer share one exponential."""
        return tuple(owner for owner in source.owners if owner in self.spatial_blocks)

    @cached_property
    def points(self) -> pd.DataFrame:
        """Where the likelihood needs the intensity: the detections, or else the cells with any."""
        if self.detections is not None:
            return self.detections.assign(period=0, count=1.0)
        row, period = np.nonzero(self.count)
        return pd.DataFrame({"row": row, "period": period, "count": self.count[row, period]})

    @cached_property
    def patterns(self) -> dict[Source, list[PatternAt]]:
        """Each source's pattern at the `points`."""
        return {source: source.pattern(self.points) for source in self.sources}


def split(vector: Array, parameters: Sequence[P]) -> dict[P, Array]:
    """The values of parameters that lie end to end along the last axis."""
    ends = np.cumsum([len(each.labels) for each in parameters]).tolist()
    return {
        each: vector[..., end - len(each.labels) : end]
        for each, end in zip(parameters, ends, strict=True)
    }


class Intensity:
    """A model at some draws of its parameters. `xp` is `numpy` or `pytensor.tensor`.

    `offsets` are further terms by owner, as draw × row, such as a field where it was not fitted.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        xp: ModuleType = np,
        offsets: Mapping[str, Array] | None = None,
    ) -> None:
        self.model, self.values, self.xp, self.offsets = model, values, xp, offsets or {}
        self.scalars = {name: values[each][:, 0] for name, each in model.scalars.items()}
        self.exponent = self.scalars.pop(EXPONENT, np.array([model.exponent]))
        self._factors: dict[tuple[object, ...], Array] = {}
        self._integrals: dict[tuple[object, ...], Array] = {}
        self.amplitudes = {source: self._amplitudes(source) for source in model.sources}

    @cached_property
    def terms(self) -> dict[str, Array]:
        """By owner, draw × row: the sum of its spatial terms."""
        terms = {
            owner: self.xp.concatenate([self.values[block] for block in blocks], axis=1)
            @ self.model.spatial_columns[owner]
            for owner, blocks in self.model.spatial_blocks.items()
        }
        return terms | {owner: terms[owner] + offset for owner, offset in self.offsets.items()}

    @cached_property
    def parts(self) -> Array:
        """`PARTS_OF_A_ROW` × draw × row: each part's share times its own factor. NumPy only."""
        overlap = self.model.overlap
        assert overlap is not None
        single, paired = (overlap * np.exp(self.terms[part]) for part in (SINGLE, PAIRED))
        return np.array([np.broadcast_to(1 - overlap, single.shape), single, paired])

    def factor(self, source: Source) -> Array:
        """Draw × row: what the spatial blocks multiply the source by."""
        layer, in_parts = self.model.layer(source), source.biased and self.model.overlap is not None
        if (layer, in_parts) not in self._factors:
            terms = sum(
                (self.terms[owner] for owner in layer), np.zeros((1, len(self.model.count)))
            )
            factor = self.xp.exp(terms)
            self._factors[layer, in_parts] = factor * self.parts.sum(axis=0) if in_parts else factor
        return self._factors[layer, in_parts]

    def powers(self, number: int) -> Array:
        """Draw × power: what the coefficients of a pattern's polynomial are multiplied by."""
        if number == 1:
            return np.ones((1, 1))
        return self.xp.stack(
            [(self.exponent - MIDDLE_EXPONENT) ** k for k in range(number)], axis=1
        )

    def exposures(self, source: Source, weighted: bool = False) -> Array:
        """Draw × component: the expected count of each in all the rows, for an amplitude of 1."""
        key = id(source.maps), self.model.layer(source), source.biased, weighted
        if key not in self._integrals:
            maps = source.maps.sum(axis=2) * (self.model.weight if weighted else 1.0)
            self._integrals[key] = self.factor(source) @ maps.T
        maps, components, powers = source.loadings.shape
        by_power = self._integrals[key] @ source.loadings.reshape(maps, -1)
        return (by_power.reshape((-1, components, powers)) * self.powers(powers)[:, None]).sum(
            axis=2
        )

    def _amplitudes(self, source: Source) -> Array:
        log_height = source.components["log_height"].to_numpy()[None]
        for block in self.model.temporal_blocks(source):
            columns = source.components[block.labels].to_numpy(float)
            log_height = log_height + self.values[block] @ columns.T
        height, strength = self.xp.exp(log_height), self.values[source]
        if source.measure == "log":
            strength = self.xp.exp(strength)
        elif source.measure == "count":
            total = (height * self.exposures(source, weighted=True)) @ source.by_strength
            strength = strength / total
        return height * strength[:, source.components["strength"].to_numpy()]

    def expected_of(self, source: Source) -> Array:
        """Draw × row × period: the counts that one source is expected to give."""
        maps, components, powers = source.loadings.shape
        weights = self.amplitudes[source][:, :, None] * self.powers(powers)[:, None]
        of_maps = weights.reshape((-1, components * powers)) @ source.loadings.reshape(maps, -1).T
        cells = (of_maps @ source.maps.reshape(maps, -1)).reshape((-1, *self.model.count.shape))
        return cells * self.factor(source)[:, :, None]

    def expected(self) -> Array:
        """Draw × row × period: the expected counts μ (equations 2 and 6 of Ozerov et al. 2023)."""
        return sum(map(self.expected_of, self.model.sources))

    def at(self, source: Source, points: pd.DataFrame | None = None) -> Array:
        """Draw × point: one source's intensity at these points, or at the model's own."""
        patterns = self.model.patterns[source] if points is None else source.pattern(points)
        row = (self.model.points if points is None else points)["row"].to_numpy()
        unbiased = 0.0
        for component, values, log_sine in patterns:
            pattern = self.powers(len(values)) @ values
            if log_sine is not None:
                pattern = pattern * self.xp.exp(
                    (self.exponent[:, None] - MIDDLE_EXPONENT) * log_sine
                )
            unbiased = unbiased + self.amplitudes[source][:, component] * pattern
        return unbiased * self.factor(source)[:, row]

    def log_likelihood(self) -> np.ndarray:
        """Draw × row: the log probability of each row's counts, before any weights. NumPy only."""
        expected = self.expected()
        return self.model.family.log_probability(self.model.count, expected, self.scalars).sum(
            axis=2
        )

    def coefficients(self, rates: Mapping[Source, Array] | None = None) -> Array:
        """Draw × term: each source's intercept, then the blocks', per unit of each column.

        `rates` has each source's rate where the blocks' centred columns are zero, if that is not
        just its amplitude.
        """
        blocks = self.model.blocks_of("coefficient")
        rates = rates or {key: each[:, 0] / key.unit for key, each in self.amplitudes.items()}
        intercepts = [
            (
                self.xp.log(rate)
                - self.at_centre(each for each in blocks if each.owner in key.owners)
            )
            for key, rate in rates.items()
        ]
        slopes = [self.values[block] / block.spread for block in blocks]
        return self.xp.concatenate([*(each[:, None] for each in intercepts), *slopes], axis=1)

    def at_centre(self, blocks: Iterable[Block]) -> Array:
        """Draws of what centring these blocks' columns takes from the log of the intensity."""
        return sum((self.values[each] / each.spread * each.centre).sum(axis=1) for each in blocks)


def in_batches(model: Model, values: Values, most: int | None = None) -> Iterator[Intensity]:
    """The model at all draws, or at `most` evenly spaced ones, so few at a time that they fit."""
    kept = evenly_spaced(len(values[model.sources[0]]), most)
    for batch in batches(model, kept):
        yield Intensity(model, {parameter: each[batch] for parameter, each in values.items()})


def batches(model: Model, draws: np.ndarray) -> list[np.ndarray]:
    """The positions of some draws, in groups that are small enough to evaluate at once."""
    step = max(1, 500_000 // max(model.count.size, len(model.points)))
    return [draws[first : first + step] for first in range(0, len(draws), step)]


def evenly_spaced(total: int, most: int | None) -> np.ndarray:
    """The positions of `most` draws among `total`, or of all."""
    return np.linspace(0, total - 1, min(most or total, total)).astype(int)
