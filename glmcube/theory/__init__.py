"""From asteroid orbits and meteor radiants to where and when they hit. See docs/theory.md."""

from glmcube.theory.shower_curve import shower_flux

__all__ = ["shower_flux"]
