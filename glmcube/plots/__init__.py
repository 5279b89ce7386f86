"""Every figure of Ozerov et al. 2023, and checks of a fit. See docs/figures.md.

Each is a HoloViews object, styled for Bokeh, that `.opts` restyles and `+` and `*` combine.
`save` writes it as HTML, or through Matplotlib as PNG, PDF or SVG. None needs the network.
"""

from glmcube.plots.agreement import agreement
from glmcube.plots.audit import findings
from glmcube.plots.checks import diagnostics, residual_map, residuals_against
from glmcube.plots.completeness import detection_chance
from glmcube.plots.curves import efficiency, flux, showers, side_by_side
from glmcube.plots.histograms import (
    latitude_histogram,
    seasons,
    solar_altitude,
    solar_hour,
    solar_longitude,
)
from glmcube.plots.impacts import energy_spectrum, prediction
from glmcube.plots.intervals import loo, shares, source_sensitivity, speed_odds
from glmcube.plots.maps import detections, differences, field_map
from glmcube.plots.multipliers import joint_multipliers, multiplier
from glmcube.plots.polygons import tessellation
from glmcube.plots.saving import save, to_matplotlib
from glmcube.plots.sources import membership, seasonal_strength, seen_and_expected, shower_profiles
from glmcube.plots.theory import radiants, theory_flux, theory_solar_hour

__all__ = [
    "agreement",
    "detection_chance",
    "detections",
    "diagnostics",
    "differences",
    "efficiency",
    "energy_spectrum",
    "field_map",
    "findings",
    "flux",
    "joint_multipliers",
    "latitude_histogram",
    "loo",
    "membership",
    "multiplier",
    "prediction",
    "radiants",
    "residual_map",
    "residuals_against",
    "save",
    "seasonal_strength",
    "seasons",
    "seen_and_expected",
    "shares",
    "shower_profiles",
    "showers",
    "side_by_side",
    "solar_altitude",
    "solar_hour",
    "solar_longitude",
    "source_sensitivity",
    "speed_odds",
    "tessellation",
    "theory_flux",
    "theory_solar_hour",
    "to_matplotlib",
]
