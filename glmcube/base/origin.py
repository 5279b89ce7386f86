"""Whether data are simulated, so that everything made from them can say so."""

import re
from collections.abc import Mapping
from typing import Any


def is_simulated(attrs: Mapping[Any, Any]) -> bool:
    """Whether data are marked as simulated, or named so, as the simulator's files are."""
    name = str(attrs.get("source")).lower()
    named = re.search(r"simulated", name) and not re.search(r"(not|non|un|no)[\W_]?simulated", name)
    return bool(attrs.get("simulated") or named)
