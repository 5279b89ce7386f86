"""From asteroid orbits and meteor radiants to where and when they hit. See docs/theory.md."""

from glmcube.geometry.showers import Shower, get_shower
from glmcube.theory.collisions import Target, collision_probability, radiant_distribution
from glmcube.theory.curves import latitude_flux, shower_flux
from glmcube.theory.impacts import impact_density, simulate_impacts
from glmcube.theory.orbits import read_orbits
from glmcube.theory.radiant_files import read_radiants
from glmcube.theory.radiants import granvik_radiants
from glmcube.theory.sporadics import source_radiants

__all__ = [
    "Shower",
    "Target",
    "collision_probability",
    "get_shower",
    "granvik_radiants",
    "impact_density",
    "latitude_flux",
    "radiant_distribution",
    "read_orbits",
    "read_radiants",
    "shower_flux",
    "simulate_impacts",
    "source_radiants",
]
