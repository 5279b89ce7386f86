"""Sizes past which input is refused before memory is spent on it. See docs/formats.md."""

from glmcube.base.errors import InputError

ROWS = 50_000_000
DECOMPRESSED_BYTES = 8 * 2**30
JSON_DEPTH = 64
SETTINGS_BYTES = 2**20
RASTER_PIXELS = 1_000_000_000
POLYGONS = 200_000
POLYGONS_TIMES_SEEDS = 100_000_000
SHOWERS = 50
COEFFICIENTS = 300
DRAWS = 1_000_000
SIMULATED_EVENTS = 200_000_000


def require_at_most(value: float, limit: int, what: str, remedy: str) -> None:
    """Refuse `value` past `limit`. `what` names the place and the quantity."""
    if value > limit:
        raise InputError(f"{what}: {value:,.0f} is past the limit of {limit:,}. {remedy}")
