"""A model with nothing left to choose, and the record of what it is fitted to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glmcube.cube.record import Record
from glmcube.formats.formulas import field_of, variables_of
from glmcube.models.field import Basis
from glmcube.models.model import BIAS, DAYLIGHT, EVERY_SOURCE, Kind
from glmcube.models.options import FitOptions
from glmcube.posterior.variables import ARTEFACTS

FACTORS = ("satellite", "source_period")


class Listed(NamedTuple):
    """A source that a fit is asked for. The terms of the rate act on it if it is `free`.

    Its `sky` is a sporadic source's `Pattern`, a `Shower`, or the known latitude curve of a period.
    """

    kind: Kind
    sky: Any = None
    free: bool = False

    def curve(self, lat: np.ndarray) -> np.ndarray:
        """The known flux of a period's shower relative to the equator, or 1."""
        if self.kind != "period" or self.free:
            return np.ones_like(lat, dtype=float)
        return np.interp(lat, self.sky["latitude"], self.sky)


def by_period(
    first: str, showers: list[str], record: Record, shapes: str | None
) -> dict[str, Listed]:
    """The sources of Models 1 to 12. The showers' `shapes` are "free" or those of "theory"."""
    later = dict.fromkeys(showers, Listed("period", free=True))
    if shapes == "theory":
        from glmcube.theory import shower_flux

        later = {code: Listed("period", shower_flux(record.showers[code])) for code in showers}
    return {first: Listed("background", free=True)} | later


@dataclass(frozen=True, eq=False)
class Plan:
    """`formulas` has the "bias" and the "rate", or one whole "formula". A field needs a `basis`."""

    options: FitOptions
    record: Record
    formulas: dict[str, str]
    sources: dict[str, Listed]
    basis: Basis | None = None

    @property
    def formula(self) -> str:
        """The bias and the rate as one right-hand side."""
        return " + ".join(self.formulas.values())

    @property
    def directional(self) -> bool:
        """Whether the sources are told apart by each detection's time and place."""
        return self.options.sources is not None

    @cached_property
    def variables(self) -> set[str]:
        """The cube's variables in the bias and the rate."""
        return variables_of(self.formula)

    @property
    def all_variables(self) -> set[str]:
        """Those, and the ones in the artefacts' formula."""
        return self.variables | (variables_of(self.options.artefacts or "1") - {DAYLIGHT})

    @property
    def fields(self) -> dict[str, dict[str, float]]:
        """By owner, the options of each field().

        If pairs are evidence, the bias's field acts on artefacts that have none of their own.
        Otherwise it would explain a region's false positives as more slow bodies.
        """
        of_bias, of_artefacts = field_of(self.formula), field_of(self.options.artefacts or "1")
        owner = EVERY_SOURCE if self.options.pairs == "joint" and of_artefacts is None else BIAS
        options = {owner: of_bias, ARTEFACTS: of_artefacts}
        return {owner: each for owner, each in options.items() if each is not None}

    @property
    def free_sources(self) -> list[str]:
        """The sources whose latitude curve is fitted."""
        return [name for name, source in self.sources.items() if source.free]

    def skies(self, *kinds: Kind) -> dict[str, Any]:
        """By name, the `sky` of each source of these kinds."""
        return {name: each.sky for name, each in self.sources.items() if each.kind in kinds}

    def prefix(self, owner: str) -> str:
        """What the labels of an owner's terms begin with."""
        return "" if owner in (BIAS, next(iter(self.sources))) else f"{owner}: "
