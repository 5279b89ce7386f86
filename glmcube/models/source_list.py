"""The list of sources that a fit is asked for, with each one's pattern on the sky."""

import dataclasses
import hashlib
import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import limits
from glmcube.base.errors import InputError, choices
from glmcube.geometry.showers import Shower, get_shower
from glmcube.models.model import MIDDLE_EXPONENT
from glmcube.posterior.variables import ARTEFACTS
from glmcube.theory.patterns import Pattern, source_pattern
from glmcube.theory.radiant_files import read_radiants
from glmcube.theory.selection import checked
from glmcube.theory.sporadics import SPORADICS, source_radiants

# The entry-angle exponent is fitted within this range. Patterns are tabulated at its Chebyshev
# nodes, and the polynomial through them is good to about 0.1% in between.
EXPONENT_RANGE = (0.5, 3.5)
EXPONENTS = MIDDLE_EXPONENT + 1.5 * np.polynomial.chebyshev.chebpts1(6)
# This, times the values at those nodes, gives the coefficients of that polynomial.
TO_POWERS = np.linalg.inv(np.vander(EXPONENTS - MIDDLE_EXPONENT, increasing=True))


@dataclass(frozen=True)
class SourceList:
    """The sources by kind. `records` says what each is, in the order that they were given."""

    records: dict[str, Any] = field(default_factory=dict)
    sporadics: dict[str, Pattern] = field(default_factory=dict)
    showers: dict[str, Shower] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The labels of the posterior's `source`."""
        return list(self.records)

    @property
    def own(self) -> list[str]:
        """The sporadic sources that are not the built-in ones of their names."""
        return [
            name
            for name, pattern in self.sporadics.items()
            if name.lower() not in SPORADICS
            or not np.array_equal(pattern.table, built_in(name.lower()).table)
        ]


def list_sources(wanted: Mapping[str, Any], cube_showers: Mapping[str, Any]) -> SourceList:
    """Look up each source. A shower of the cube keeps the radiant that it has there."""
    limits.require_at_most(len(wanted), limits.SHOWERS, "sources", "Name only the strong ones.")
    listed = SourceList()
    for name, what in wanted.items():
        try:
            source = _looked_up(name, what, cube_showers)
        except InputError as error:
            raise InputError(f"sources: {name}: {error}") from None
        if isinstance(source, Shower):
            listed.showers[name], listed.records[name] = source, dataclasses.asdict(source)
        elif isinstance(source, Pattern):
            digest = hashlib.sha256(np.round(source.table, 3).tobytes()).hexdigest()
            listed.sporadics[name], listed.records[name] = source, {"pattern": digest}
        else:
            listed.records[name] = {}
    if not listed.sporadics:
        raise InputError(
            f"sources: {', '.join(wanted) or 'the list'} has no source that is on all year. "
            'Add one, as in "slow,fast,LEO".'
        )
    for (first, one), (second, other) in itertools.combinations(listed.sporadics.items(), 2):
        if np.abs(one.table - other.table).mean() < 0.01:
            raise InputError(
                f"sources: {first} and {second} fall on the globe in the same pattern, so no "
                "catalogue can separate them. Keep one."
            )
    return listed


def _looked_up(name: str, what: Any, cube_showers: Mapping[str, Any]) -> Pattern | Shower | None:
    if name == ARTEFACTS and what in (None, ARTEFACTS):
        return None
    if name in (ARTEFACTS, "bias"):
        raise InputError("that name is taken. Choose another.")
    if isinstance(what, Shower):
        return what
    if isinstance(what, xr.DataArray):
        return _own_pattern(what)
    if what is not None and not isinstance(what, str | os.PathLike):
        raise InputError(
            f"a {type(what).__name__} is no source. Give a radiant distribution, the path of one, "
            "a Shower, or a built-in source's name."
        )
    word = os.fspath(name if what is None else what)
    if word.lower() in SPORADICS:
        return built_in(word.lower())
    if word.upper() in cube_showers:
        return Shower(**cube_showers[word.upper()])
    try:
        return get_shower(word)
    except InputError:
        if what is not None:
            return _own_pattern(read_radiants(word))
        raise InputError(
            f"there is no such source or shower. {choices(word, [*SPORADICS, ARTEFACTS])} Or give "
            "a shower's code, such as LEO (for one that is not built in, build the cube with it), "
            "or NAME=PATH of your own radiants."
        ) from None


@cache
def built_in(name: str) -> Pattern:
    """The pattern of a built-in sporadic source."""
    return source_pattern(source_radiants(name), EXPONENTS)


def _own_pattern(radiants: xr.DataArray) -> Pattern:
    if "ecliptic_lon" not in checked(radiants).coords:
        raise InputError(
            "these radiants have no ecliptic longitudes, and it is by the time of day that sources "
            "are told apart. Give radiants with `ecliptic_lon`."
        )
    return source_pattern(radiants, EXPONENTS)
