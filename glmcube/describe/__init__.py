"""The descriptive analyses of Ozerov et al. 2023, as xarray. See docs/figures.md.

A result's attributes hold its `source`, how many `detections` it counts, and by reason how many
it has `left_out`.
"""

from glmcube.describe.catalogue import detection_table
from glmcube.describe.histograms import (
    dawn_dusk_ratio,
    latitude_histogram,
    poisson_interval,
    solar_altitude_histogram,
    solar_hour_histogram,
    solar_longitude_histogram,
)
from glmcube.describe.shared_detections import cross_match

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
