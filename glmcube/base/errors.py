"""The one error that bad input raises, and the one warning that a doubtful result gives."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager


class InputError(ValueError):
    """A file, option or slice cannot be used. The message names the place and the remedy."""


class GlmcubeWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it or something was left out."""


def choices(wrong: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the likeliest one, then all of them."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(wrong), names, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"{hint}Available: {', '.join(names) or 'none'}."


def warn_of(doubts: Iterable[str]) -> None:
    """Warn of each, at the line that called the caller."""
    for doubt in doubts:
        warnings.warn(doubt, GlmcubeWarning, stacklevel=3)


@contextmanager
def gathered(texts: list[str]) -> Iterator[None]:
    """Add the block's warnings to `texts`, and show none. No other thread may be warning."""
    with warnings.catch_warnings(record=True, action="always", category=GlmcubeWarning) as caught:
        yield
    texts += [str(each.message) for each in caught or ()]


def said_once(texts: Mapping[str, Iterable[str]]) -> list[str]:
    """Each distinct text, after the names of all that have it."""
    names: dict[str, dict[str, None]] = {}
    for name, own in texts.items():
        for text in own:
            names.setdefault(text, {})[name] = None
    return [f"{', '.join(each)}: {text}" for text, each in names.items()]
