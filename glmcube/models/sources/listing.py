"""The list of sources that a fit is asked for, with each one's pattern on the sky."""

import dataclasses
import hashlib
import itertools
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base import limits
from glmcube.base.errors import InputError, choices
from glmcube.geometry.showers import Shower, get_shower
from glmcube.models.model import MIDDLE_EXPONENT, Kind
from glmcube.models.plan import Listed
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
_KINDS: dict[type, Kind] = {Pattern: "sporadic", Shower: "shower", type(None): "artefacts"}


def list_sources(
    wanted: Mapping[str, Any], cube_showers: Mapping[str, Shower], free: str | None
) -> dict[str, Listed]:
    """Look up each source. A shower of the cube keeps the radiant that it has there."""
    limits.require_at_most(len(wanted), limits.SHOWERS, "sources", "Name only the strong ones.")
    listed = {}
    for name, what in wanted.items():
        try:
            sky = _looked_up(name, what, cube_showers)
        except InputError as error:
            raise InputError(f"sources: {name}: {error}") from None
        listed[name] = Listed(_KINDS[type(sky)], sky, name == free)
    sporadics = {name: each.sky for name, each in listed.items() if each.kind == "sporadic"}
    if not sporadics:
        raise InputError(
            f"sources: {', '.join(wanted) or 'the list'} has no source that is on all year. "
            'Add one, as in "slow,fast,LEO".'
        )
    for (first, one), (second, other) in itertools.combinations(sporadics.items(), 2):
        if np.abs(one.table - other.table).mean() < 0.01:
            raise InputError(
                f"sources: {first} and {second} fall on the globe in the same pattern, so no "
                "catalogue can separate them. Keep one."
            )
    return listed


def described(sky: Pattern | Shower | None) -> dict[str, Any]:
    """What a posterior's attribute `sources` says of one."""
    if isinstance(sky, Pattern):
        return {"pattern": hashlib.sha256(np.round(sky.table, 3).tobytes()).hexdigest()}
    return dataclasses.asdict(sky) if sky else {}


def stored_sources(
    descriptions: Mapping[str, Any], data: xr.Dataset, free: str | None
) -> dict[str, Listed]:
    """The inverse of `described`. One seed's constant data hold any pattern of the user's own."""
    skies: dict[str, Any] = {}
    for name, description in descriptions.items():
        if "own_pattern" in data and name in data["own_source"]:
            table = data["own_pattern"].sel(own_source=name).values
            skies[name] = Pattern(table, np.empty(0), np.empty(0))
        elif "pattern" not in description:
            skies[name] = Shower(**description) if description else None
        elif name.lower() not in SPORADICS:
            raise InputError(f"This posterior does not hold the pattern of {name}. Fit it again.")
    return list_sources(dict.fromkeys(descriptions) | skies, {}, free)


def is_built_in(name: str, sky: Pattern) -> bool:
    """Whether a sporadic source is the built-in one of its name."""
    return name.lower() in SPORADICS and np.array_equal(sky.table, built_in(name.lower()).table)


def _looked_up(name: str, what: Any, cube_showers: Mapping[str, Shower]) -> Pattern | Shower | None:
    if name == ARTEFACTS and what in (None, ARTEFACTS):
        return None
    if name in (ARTEFACTS, "bias"):
        raise InputError("that name is taken. Choose another.")
    if isinstance(what, Shower | Pattern):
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
        return cube_showers[word.upper()]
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
