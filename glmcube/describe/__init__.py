"""The descriptive analyses of Ozerov et al. 2023, as xarray. See docs/figures.md.

A result's attributes hold its `source`, how many `detections` it counts, and by reason how many
it has `left_out`.
"""

from glmcube.describe.confidence import poisson_interval
from glmcube.describe.events import detection_table
from glmcube.describe.latitude import latitude_histogram
from glmcube.describe.matching import cross_match
from glmcube.describe.solar import (
    dawn_dusk_ratio,
    solar_altitude_histogram,
    solar_hour_histogram,
    solar_longitude_histogram,
)

__all__ = [
    "cross_match",
    "dawn_dusk_ratio",
    "detection_table",
    "latitude_histogram",
    "poisson_interval",
    "solar_altitude_histogram",
    "solar_hour_histogram",
    "solar_longitude_histogram",
]
