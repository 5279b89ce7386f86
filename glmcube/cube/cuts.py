"""Cuts of a catalogue's rows: in words, such as "duration > 0.5 and scattered == 0", or by hand.

Study files get shared, so words must not run code. pandas evaluates them only if all that they hold
is columns, constants, comparisons and the few operations listed here.
"""

import ast
import warnings
from math import exp, lgamma
from typing import Any

import numpy as np
import pandas as pd

from glmcube.base.errors import GlmcubeWarning, InputError, choices

# What a record says of a cut that was given as an array, and so cannot be repeated.
BY_HAND = "a condition given as an array"

_LONGEST = 2000
_ALLOWED = (
    *(ast.Expression, ast.Name, ast.Load, ast.Compare, ast.cmpop, ast.List, ast.Tuple),
    *(ast.BoolOp, ast.boolop, ast.UnaryOp, ast.unaryop, ast.BinOp, ast.BitAnd, ast.BitOr),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div),
)
_METHODS = ("isna", "notna")
_FORM = (
    "Compare columns with numbers, and join the comparisons with and, or and not, as in "
    '"duration > 0.5 and repeat_of.isna()".'
)


def in_words(where: str) -> str:
    """The cut in its usual spelling, if it is one."""
    try:
        tree = ast.parse(" ".join(where.split()), mode="eval") if len(where) <= _LONGEST else None
        if tree is not None and _is_plain(tree):
            return ast.unparse(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(f"where={where!r:.200} is no condition that can be read. {_FORM}")


def cut_text(cuts: list[str]) -> str:
    """What a label says of a record's cuts."""
    return f"where {'; '.join(cuts)}" if cuts else "no cut"


def _is_plain(node: ast.AST, in_arithmetic: bool = False) -> bool:
    match node:
        case ast.Call(func=ast.Name("abs"), args=[argument], keywords=[]):
            return _is_plain(argument, True)
        case ast.Call(func=ast.Attribute(ast.Name(), method), args=[], keywords=[]):
            return method in _METHODS
        # Text or a list times a number could fill the memory.
        case ast.Constant(str()) | ast.List() | ast.Tuple() | ast.Name("satellite") if (
            in_arithmetic
        ):
            return False
        case ast.Constant(value):
            return isinstance(value, int | float | str)
    inside = (in_arithmetic or isinstance(node, ast.BinOp)) and not isinstance(node, ast.Compare)
    return isinstance(node, _ALLOWED) and all(
        _is_plain(child, inside) for child in ast.iter_child_nodes(node)
    )


def passes(cut: str, rows: pd.DataFrame, source: str) -> np.ndarray:
    """Whether each row passes a cut that `in_words` has read."""
    names = {node.id for node in ast.walk(ast.parse(cut)) if isinstance(node, ast.Name)}
    for name in sorted(names - {*rows, "abs"}):
        raise InputError(
            f"where={cut!r}: {source} has no column {name!r}. Only columns of numbers are read. "
            + choices(name, rows)
        )
    try:
        result = rows.eval(cut, engine="python")
    except (TypeError, ValueError, ArithmeticError, AttributeError, NotImplementedError):
        raise InputError(f"where={cut!r} cannot be worked out for these columns. {_FORM}") from None
    if not isinstance(result, pd.Series) or result.dtype != bool:
        raise InputError(f"where={cut!r} is not true or false for each row. {_FORM}")
    return result.to_numpy()


def warn_if_uneven(rows: pd.DataFrame, kept: np.ndarray, of_time: bool = False) -> None:
    """Warn if a cut empties a span of time or a region, since its exposure stays."""
    if kept.all():
        return
    time, lat, lon = (rows[name].to_numpy() for name in ("time", "lat", "lon"))
    by_satellite = rows.groupby("satellite").indices.values()

    def empties(values: np.ndarray, least: Any) -> bool:
        return any(_empties(values[own], kept[own], least) for own in by_satellite)

    # In the last two orders, a box of 15° is one run.
    orders = lat, lon, 1000 * (lat // 15) + lon, 1000 * (lon // 15) + lat
    if not kept.any():
        doubt = "every row. Check that its columns hold such values."
    elif not np.isnat(time).all() and (of_time or empties(time, np.timedelta64(1, "D"))):
        doubt = (
            "whole spells of time, and their exposure stays, so fitted rates will be too low. To "
            "cut counts and exposure alike, use glmcube.narrow(cube, start=, end=) or its exclude=."
        )
    elif any(empties(values, 1) for values in orders):
        doubt = (
            "whole regions, and their exposure stays, so a fit will take them for empty. To cut "
            "counts and exposure alike, mask the polygons, as in cube.where(cube.lat > 0), or use "
            "glmcube.narrow(cube, exclude=)."
        )
    else:
        return
    warnings.warn(f"This `where=` cut takes out {doubt}", GlmcubeWarning, stacklevel=3)


def _empties(values: np.ndarray, kept: np.ndarray, least: Any) -> bool:
    """Whether the cut removes a run of detections that spans `least`, and not by chance."""
    order = np.argsort(values)
    total, number = len(values), int(kept.sum())
    edges = np.concatenate([[-1], np.flatnonzero(kept[order]), [total]])
    longest = np.diff(edges).argmax()
    run = values[order[edges[longest] + 1 : edges[longest + 1]]]
    if not len(run) or run[-1] - run[0] < least:
        return False
    # If k of n are kept at random, one of the k + 1 runs between them reaches a length L with a
    # chance of at most (k + 1) C(n − L, k) / C(n, k).
    rest = total - len(run)
    chance = exp(_log_choose(rest, number) - _log_choose(total, number))
    return (number + 1) * chance < 1e-4


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
