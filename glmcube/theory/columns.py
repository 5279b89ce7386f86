"""Columns of orbits and radiants as numbers: complete, in range, and in their stated unit."""

import re

import numpy as np

from glmcube.base.errors import InputError
from glmcube.formats.tables.columns import Column
from glmcube.geometry.ephemeris import Floats

_DEGREES = ("°", "deg", "degs", "degree", "degrees", "decimal degrees")
_RADIANS = ("rad", "radian", "radians")


def _unit(column: Column) -> str:
    return re.sub(r"(?i),? ?j2000(\.0)?,?|^[-1]$", "", column.unit).strip().lower()


def measured(column: Column, *units: str, small: bool = True) -> Floats:
    """The cells, none of them empty. If the header states a unit, it must be one of `units`."""
    if _unit(column) not in ("", *units):
        raise InputError(
            f"{column.place(0)}, column {column.header!r}: the unit {column.unit!r} is not the "
            "one expected. Give distances in au, speeds in km/s, and angles in deg or rad."
        )
    values = column.numbers(small=small)
    column.refuse(~np.isfinite(values), "is missing or infinite. Fill it in or remove the row.")
    return values


def angles(column: Column, low: float, high: float, *other_units: str) -> Floats:
    """Degrees from `low` to `high`; converted if the header says radians."""
    values = measured(column, *_DEGREES, *_RADIANS, *other_units)
    values = np.degrees(values) if _unit(column) in _RADIANS else values
    # A rounded π is a little over 180°.
    slack = 1e-3 if _unit(column) in _RADIANS else 0
    wrong = (values < low - slack) | (values > high + slack)
    column.refuse(wrong, f"is not from {low}° to {high}°. Correct it or remove the row.")
    return np.clip(values, low, high)


def weights(column: Column) -> Floats:
    """Numbers of 0 or more, in any unit."""
    values = measured(column, _unit(column), small=False)
    column.refuse(values < 0, "is negative. Give a weight of 0 or more.")
    return values
