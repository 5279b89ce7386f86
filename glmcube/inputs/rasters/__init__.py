"""Covariate maps. See docs/inputs.md."""

from glmcube.inputs.rasters.grids import Raster
from glmcube.inputs.rasters.reading import read_raster

__all__ = ["Raster", "read_raster"]
