"""Progress of long steps: a bar where someone is watching, and lines in the `glmcube` log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from tqdm import tqdm

log = logging.getLogger("glmcube")
_MINUTE = 60.0


def watched() -> bool:
    """Whether a terminal or a notebook shows our output."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def bar(label: str, total: int, unit: str, *, hidden: bool = False) -> tqdm:
    """A bar that appears once its step has taken a second, and leaves nothing behind."""
    disable = hidden or not watched()
    return tqdm(desc=label, total=total, unit=unit, delay=1, leave=False, disable=disable)


@contextmanager
def step(doing: str) -> Iterator[None]:
    """Log what the block does as it starts, and again each minute until it ends."""
    ended = Event()

    def remind() -> None:
        while not ended.wait(_MINUTE):
            log.info("still %s", doing)

    log.info(doing)
    Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
