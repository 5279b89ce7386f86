"""JSON as services send it and as people edit it, within the limit on nesting."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from glmcube.base import limits
from glmcube.base.errors import InputError

# A string, which stays, or what people add by hand: a comment, a code fence, a last comma.
_NOT_JSON = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|(?://|```).*|/\*[\s\S]*?(?:\*/|\Z)|,(?=\s*+[\]}])')


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'(\s*(//|```).*\n)*\s*(\{\s*["}/]|\[\s*[\[{\]])', text[:10_000]))


def parse_json(text: str, name: str) -> Any:
    """One JSON value, or the list of the values in a file with one on each line."""
    _require_shallow(text, name)
    try:
        with suppress(json.JSONDecodeError):
            return _json_values(text)
        # Blanked and not removed, so that an error still has its line and column.
        plain = _NOT_JSON.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)
        _require_shallow(plain, name)
        return _json_values(plain)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Correct it there; if the file is cut off, download it again."
        ) from None
    except InputError:
        raise
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"{name}: not valid JSON ({error}). Correct the number.") from None


def _json_values(text: str) -> Any:
    decoder, blank = json.JSONDecoder(strict=False), re.compile(r"\s*")
    values: list[Any] = []
    position = 0
    while True:
        position = gap.end() if (gap := blank.match(text, position)) else position
        if values and position == len(text):
            return values[0] if len(values) == 1 else values
        value, position = decoder.raw_decode(text, position)
        values.append(value)


def _require_shallow(text: str, name: str) -> None:
    limits.require_at_most(
        _depth(text), limits.JSON_DEPTH, f"{name}: JSON nesting", "Flatten the records."
    )


def _depth(text: str) -> int:
    """The deepest nesting of brackets outside strings, found without parsing."""
    plain = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    others = bytes(set(range(256)) - set(b'"[]{}'))
    marks = np.frombuffer(plain.translate(None, others), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))
