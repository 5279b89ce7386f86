"""The share of land in 0.1° pixels, from NOAA's GLOBE elevation model (see NOTICE)."""

from functools import cache
from pathlib import Path

import numpy as np

_PER_DEGREE = 10
_SOURCE_PIXELS = 144


@cache
def land_pixels() -> np.ndarray:
    """How many of its 144 source pixels are land, from 90° N and 180° W. Lakes count as land."""
    with np.load(Path(__file__).parent / "data" / "land.npz") as file:
        return file["land_pixels"]


def land_share(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The share of land in the pixel that holds each point."""
    grid = land_pixels()
    row = np.clip(((90 - lat) * _PER_DEGREE).astype(int), 0, len(grid) - 1)
    column = np.floor((lon + 180) * _PER_DEGREE).astype(int) % grid.shape[1]
    return grid[row, column] / _SOURCE_PIXELS
