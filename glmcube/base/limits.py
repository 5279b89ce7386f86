"""Sizes past which input is refused before memory is spent on it. See docs/formats.md."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from glmcube.base.errors import InputError

ROWS = 50_000_000
DECOMPRESSED_BYTES = 8 * 2**30
JSON_DEPTH = 64
SETTINGS_BYTES = 2**20
RASTER_PIXELS = 1_000_000_000
POLYGONS = 200_000
POLYGONS_TIMES_SEEDS = 100_000_000
SHOWERS = 50
ERAS = 200
COEFFICIENTS = 500
DRAWS = 1_000_000
SIMULATED_EVENTS = 200_000_000


def require_at_most(value: float, limit: int, what: str, remedy: str) -> None:
    """Refuse `value` past `limit`. `what` names the place and the quantity."""
    if value > limit:
        raise InputError(f"{what}: {value:,.0f} is past the limit of {limit:,}. {remedy}")


class TooLargeError(InputError, MemoryError):
    """An input is within the limits, but not within this machine's memory."""


@contextmanager
def within_memory(source: object, remedy: str) -> Iterator[None]:
    """Name the input, a path or an object, that memory ran out on."""
    try:
        yield
    except MemoryError:
        name = source if isinstance(source, str | os.PathLike) else type(source).__name__
        raise TooLargeError(
            f"{name}: memory ran out while reading it. {remedy}, or use a machine with more memory."
        ) from None
