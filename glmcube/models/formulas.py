"""The formula checks, for the Bambi engine."""

from glmcube.formats.formulas import NAMESPACE

__all__ = ["NAMESPACE"]
