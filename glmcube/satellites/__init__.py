"""Geostationary imagers: where they are, what they see, and when."""

from glmcube.satellites.satellite import Satellite
from glmcube.satellites.table import load_satellites

__all__ = ["Satellite", "load_satellites"]
