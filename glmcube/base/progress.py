"""Progress of long steps: a bar where someone is watching, and lines in the `glmcube` log."""

import logging
import sys

from tqdm import tqdm

log = logging.getLogger("glmcube")


def watched() -> bool:
    """Whether a terminal or a notebook shows our output."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def bar(label: str, total: int, unit: str, *, hidden: bool = False) -> tqdm:
    """A bar that appears once its step has taken a second, and leaves nothing behind."""
    disable = hidden or not watched()
    return tqdm(desc=label, total=total, unit=unit, delay=1, leave=False, disable=disable)
