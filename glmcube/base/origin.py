"""Whether data are simulated, so that everything made from them can say so."""

from collections.abc import Mapping
from typing import Any


def is_simulated(attrs: Mapping[Any, Any]) -> bool:
    """Whether data are marked as simulated, or named so, as the simulator's files are."""
    return bool(attrs.get("simulated")) or "simulated" in str(attrs.get("source")).lower()
