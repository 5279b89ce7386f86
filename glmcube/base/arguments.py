"""The kinds of argument that many functions take, and their checks."""

import inspect
import os
import re
from collections.abc import Callable, Iterable
from datetime import date
from numbers import Integral
from types import UnionType
from typing import Any, TypeAlias, Union, get_args, get_origin

import numpy as np

from glmcube.base import limits
from glmcube.base.errors import InputError, choices

PathLike: TypeAlias = str | os.PathLike[str]
Time: TypeAlias = str | date | np.datetime64


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    """An integer option within its range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    limits.require_at_most(int(value), most, name, "Ask for fewer.")
    return int(value)


def names_of(value: str | Iterable[Any] | None) -> list[Any]:
    """A list, from a list or from text such as "LEO,PER"."""
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    return [] if value is None else list(value)


def kinds_of(annotation: Any) -> tuple[Any, ...]:
    """The members of a union of types, or the one type."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def keyword_options(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's keyword-only arguments, from which flags and study keys are made."""
    arguments = inspect.signature(function).parameters
    return {name: each for name, each in arguments.items() if each.kind is each.KEYWORD_ONLY}


def explanations(function: Callable[..., Any]) -> dict[str, str]:
    """What the Parameters section of a function's docstring says of each argument."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", section.partition("\n\n")[0], re.MULTILINE)
    return {name: " ".join(text.split()) for names, text in entries for name in names_of(names)}


def chosen_label(data: Any, dim: str, label: Any, holder: str = "This") -> Any:
    """The label if the dimension has it, or for None its first."""
    labels = data[dim].values.ravel().tolist()
    if label is not None and label not in labels:
        raise InputError(f"{holder} has no {dim} {label!r}. {choices(label, labels)}")
    return labels[0] if label is None else label
