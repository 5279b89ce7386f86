"""Checking a formula before it is evaluated. Study files get shared, so it must not run code.

Bambi's parser, `formulae`, reads the text; this walks its tree and allows only variables of the
cube, plain numbers and the functions listed here.
"""

import math
import re
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import formulae
import numpy as np
import pandas as pd
from formulae import expr
from formulae.environment import Environment
from formulae.parser import Parser
from formulae.resolver import Resolver
from formulae.scanner import Scanner
from formulae.terms.call_resolver import LazyCall
from formulae.transforms import TRANSFORMS

from glmcube.base import limits
from glmcube.base.errors import InputError, choices

_MATHS = (
    *("abs", "exp", "log", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan", "tanh"),
    *("radians", "minimum", "maximum"),
)
# Functions that give several columns. The last three come with later versions of formulae.
_BASES = tuple(name for name in ("poly", "bs", "cr", "cc", "tp") if name in TRANSFORMS)
# Gaussian processes, which have priors of their own.
_BY_THEMSELVES = ("hsgp", "field")
_TRANSFORMS = (
    *_BASES,
    *_BY_THEMSELVES,
    "center",
    "scale",
    "standardize",
    "I",
    "C",
    "S",
    "T",
    "B",
    "binary",
)
# The functions of columns that a formula may call.
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _MATHS}
NAMESPACE = ChainMap(FUNCTIONS, {"np": np, "c": lambda *numbers: np.array(numbers, float)})

_LONGEST, _MOST_TOKENS, _LARGEST_BASIS = 2000, 300, 50
_FIELD = re.compile(r"\bfield\s*\(\s*(?:km\s*=\s*(\d+\.?\d*)\s*)?\)")
_OWN_OFFSET = re.compile(r"offset\(\s*(np\.)?log\(\s*exposure\s*\)\s*\)")


def _same_call(self: LazyCall, other: object) -> bool:
    return isinstance(other, LazyCall) and (self.callee, self.args, self.kwargs) == (
        other.callee,
        other.args,
        other.kwargs,
    )


# formulae 0.6 fails when it compares a call with a variable, as in poly(log(x), 2) + poly(y, 2).
LazyCall.__eq__ = _same_call


def right_hand_side(formula: str) -> str:
    """The terms alone: the response is always `count`, and the offset always its exposure."""
    response, tilde, terms = formula.rpartition("~")
    if tilde and response.strip() not in ("", "count"):
        raise InputError(f"Formula {formula!r}: the response must be `count`, or be left out.")
    terms = " ".join(_OWN_OFFSET.sub("1", terms).split()) or "1"
    # `formulae` has no lists.
    return _told_apart(re.sub(r"\bknots ?= ?[\[(]([-+\d., ]*?),? ?[\])]", r"knots=c(\1)", terms))


def _told_apart(terms: str) -> str:
    """The terms, with I() for inner brackets if two would else get one label, which has none."""
    calls, depth, start = [], 0, 0
    for match in re.finditer(r"[\w.]*\(|\)", terms):
        if match[0] == ")" and depth:
            depth -= 1
            calls += [] if depth else [terms[start : match.end()]]
        elif match[0] != ")" and (depth or match[0] != "("):
            depth, start = depth + 1, start if depth else match.start()
    written = {call.replace(" ", "") for call in calls}
    if len({re.sub(r"[()]", "", call) for call in written}) == len(written):
        return terms
    for call in set(calls):
        terms = terms.replace(call, re.sub(r"(?<![\w.])\(", "I(", call))
    return terms


def degrees_as_radians(terms: str) -> list[tuple[str, str]]:
    """Each function of an angle that is given degrees, with that variable."""
    return [
        (_name(call), node.name.lexeme)
        for call in _walk(_parse(terms))
        if isinstance(call, expr.Call) and _name(call).removeprefix("np.") in ("sin", "cos", "tan")
        for node in _unscaled(call.args[0])
        if node.name.lexeme in ("lat", "lon", "aoi")
    ]


def _unscaled(node: Any) -> list[expr.Variable]:
    """The variables that neither radians() nor a small factor can have turned into radians."""
    operator = node.operator.kind if isinstance(node, expr.Binary) else None
    numbers = [each.value for each in _children(node) if isinstance(each, expr.Literal)]
    if _is_call(node, "radians", "np.radians") or operator == "SLASH":
        return []
    if operator == "STAR" and not any(isinstance(k, int | float) and k >= 0.5 for k in numbers):
        return []
    return (
        [node]
        if isinstance(node, expr.Variable)
        else [v for each in _children(node) for v in _unscaled(each)]
    )


def variables_of(
    terms: str, available: Collection[str] | None = None, holder: str = "the cube"
) -> set[str]:
    """The variables that the terms use, or an error if they are not safe or not `available`."""
    nodes = list(_walk(_parse(terms)))
    names = set()
    try:
        for node in nodes:
            if isinstance(node, expr.Call):
                _check_call(node)
            elif isinstance(node, expr.Variable):
                names.add(node.name.lexeme)
            elif isinstance(node, expr.QuotedName):
                names.add(node.expression.lexeme[1:-1])
            elif isinstance(node, expr.Binary):
                _check_operator(node)
        _require_no_lost_power(nodes[0])
        _columns(nodes[0], {})
        for name in sorted(names) if available is not None else ():
            if name not in (available or ()):
                raise InputError(f"{holder} has no {name!r}. {choices(name, available or ())}")
    except InputError as error:
        raise InputError(f"Formula {terms!r}: {error}") from None
    return names


def has_groups(terms: str) -> bool:
    """Whether a term is group-specific, as (1|satellite) is."""
    nodes = _walk(_parse(terms))
    return any(isinstance(node, expr.Binary) and node.operator.kind == "PIPE" for node in nodes)


def has_hsgp(terms: str) -> bool:
    """Whether a term is a Gaussian process, which only Bambi can evaluate."""
    return any(_is_call(node, "hsgp") for node in _walk(_parse(terms)))


def is_hsgp(term: str) -> bool:
    """Whether the term of this name is a Gaussian process."""
    return term.startswith("hsgp(")


def without_field(terms: str) -> str:
    """The terms that `formulae` evaluates, which are all but field()."""
    return _FIELD.sub("1", terms)


def field_of(terms: str) -> dict[str, float] | None:
    """The options of the terms' field(), or None if they have none."""
    calls = [node for node in _walk(_parse(terms)) if _is_call(node, "field")]
    if not calls:
        return None
    written = _FIELD.findall(terms)
    if len(calls) > 1 or not written or not 50 <= float(written[0] or 1000) <= 20_000:
        raise InputError(
            f"Formula {terms!r}: write one field(), or field(km=1000) with a range of 50 to 20,000."
        )
    return {"km": float(written[0])} if written[0] else {}


def design_matrices(terms: str, frame: pd.DataFrame) -> formulae.matrices.DesignMatrices:
    """Evaluate terms that `variables_of` has passed. They must keep their intercept."""
    require_few_columns(terms, frame.nunique().to_dict())
    if has_hsgp(terms):
        import bambi  # noqa: F401  (it teaches formulae that function)
    try:
        with np.errstate(all="ignore"):
            matrices = formulae.design_matrices(
                terms, frame, na_action="error", env=Environment([dict(NAMESPACE)])
            )
    except Exception as error:  # formulae passes on whatever the failing function raised
        raise InputError(
            f"Formula {terms!r} cannot be evaluated: {str(error).rstrip('.')}. "
            "Check the arguments of its functions."
        ) from None
    if matrices.common is None or "Intercept" not in matrices.common.terms:
        raise InputError(f"Formula {terms!r}: keep the intercept. Leave out `0 +` or `- 1`.")
    return matrices


def categories_of(terms: str) -> set[str]:
    """The variables whose values are taken as they are for levels, as in C(zone) or (1|zone)."""
    found = []
    for node in _walk(_parse(terms)):
        if _is_call(node, "C", "S", "T"):
            found += node.args[:1]
        elif isinstance(node, expr.Binary) and node.operator.kind == "PIPE":
            found.append(node.right)
    return {node.name.lexeme for node in found if isinstance(node, expr.Variable)}


def _parse(terms: str) -> Any:
    limits.require_at_most(len(terms), _LONGEST, "Characters in a formula", "Shorten it.")
    try:
        tokens = Scanner(terms).scan()
        if len(tokens) > _MOST_TOKENS:
            raise ValueError(f"it has more than {_MOST_TOKENS} parts")
        parser = Parser(tokens)
        tree = parser.parse()
        # The parser stops, without a word, at whatever cannot continue a formula.
        if not parser.at_end():
            raise ValueError(f"{parser.peek().lexeme!r} is not expected there")
    except Exception as error:  # formulae's errors have no common class
        raise InputError(
            f"Formula {terms!r} cannot be read: {str(error).rstrip('.')}. "
            "Write terms such as 'bs(lat, df=6) + land + (1|satellite)'."
        ) from None
    return tree


def _children(node: Any) -> list[Any]:
    if isinstance(node, expr.Call):
        return node.args
    if isinstance(node, expr.Assign):
        return [node.value]
    if isinstance(node, expr.Grouping):
        return [node.expression]
    return [getattr(node, side) for side in ("left", "right") if hasattr(node, side)]


def _walk(node: Any) -> Iterator[Any]:
    yield node
    for child in _children(node):
        yield from _walk(child)


def _name(call: expr.Call) -> str:
    return call.callee.name.lexeme if isinstance(call.callee, expr.Variable) else "?"


def _is_call(node: Any, *names: str) -> bool:
    return isinstance(node, expr.Call) and _name(node) in names


def _keywords(call: expr.Call) -> dict[str, Any]:
    return {arg.name.name.lexeme: arg.value for arg in call.args if isinstance(arg, expr.Assign)}


def _check_call(call: expr.Call) -> None:
    name = _name(call)
    for argument in call.args:
        _require_no_process(argument)
    if name == "offset":
        raise InputError("the exposure is the offset already. Leave offset() out.")
    if name == "c":
        return
    if name not in _TRANSFORMS:
        function = FUNCTIONS.get(name.removeprefix("np.") if name[3:] in _MATHS else name)
        if function is None:
            raise InputError(
                f"{name}() is not allowed. {choices(name, [*_TRANSFORMS, *FUNCTIONS])}"
            )
        if len(call.args) != (getattr(function, "nin", None) or function.__code__.co_argcount):
            raise InputError(f"{name}() has the wrong number of arguments.")
    if name == "hsgp" and not ("m" in _keywords(call) and {"c", "L"} & set(_keywords(call))):
        raise InputError("give hsgp() its size and its boundary, as in hsgp(lat, m=12, c=1.5).")
    if name in _BASES:
        for option in call.args[1:]:
            _size(option)
        if sum(_is_call(node, *_BASES) for node in _walk(call)) > 1:
            raise InputError(f"{name}() takes one column, not another basis.")


def _size(option: Any) -> int:
    """How many columns an option of poly() or bs() can ask for."""
    key = option.name.name.lexeme if isinstance(option, expr.Assign) else ""
    if key in ("lower_bound", "upper_bound", "period"):
        return 0
    value = option.value if key else option
    if key == "knots" and _is_call(value, "c"):
        return len(value.args) + 3
    plain = isinstance(value, expr.Literal) and not isinstance(value.value, str)
    if not plain or (value.value or 0) > _LARGEST_BASIS:
        raise InputError(f"a degree or df must be a plain number up to {_LARGEST_BASIS}.")
    return int(value.value or 0)


def _check_operator(node: expr.Binary) -> None:
    """Python's own integers and text grow without bound under ** and *, as arrays do not."""
    if node.operator.kind == "STAR_STAR":
        constant = not any(isinstance(n, expr.Variable | expr.QuotedName) for n in _walk(node))
        if constant:
            raise InputError("write a power of two numbers as its value.")
    if node.operator.kind != "PLUS":
        _require_no_process(node)
    if node.operator.kind == "STAR" and any(map(_holds_text, (node.left, node.right))):
        raise InputError("text cannot be multiplied.")


def _require_no_lost_power(node: Any) -> None:
    """Between terms, *, : and ** do no arithmetic, so a term times itself is just that term."""
    if isinstance(node, expr.Call):
        return
    if isinstance(node, expr.Binary) and node.operator.kind in ("STAR", "COLON", "STAR_STAR"):
        factors = _factors(node)
        lone_power = node.operator.kind == "STAR_STAR" and len(_factors(node.left)) == 1
        for name in [k for k in factors if factors.count(k) > 1] or factors[: int(lone_power)]:
            raise InputError(
                f"outside I(), a power of {name} is {name} itself. Write I({name}**2)."
            )
    for child in _children(node):
        _require_no_lost_power(child)


def _factors(node: Any) -> list[str]:
    """The variables and calls of a product."""
    if isinstance(node, expr.Variable):
        return [node.name.lexeme]
    if isinstance(node, expr.Call):
        return [str(Resolver(node).resolve().name)]
    is_sum = isinstance(node, expr.Binary) and node.operator.kind in ("PLUS", "MINUS", "PIPE")
    return [] if is_sum else [name for child in _children(node) for name in _factors(child)]


def _require_no_process(node: Any) -> None:
    for call in (each for each in _walk(node) if _is_call(each, *_BY_THEMSELVES)):
        hint = " For one in each level, give it `by=`." if _name(call) == "hsgp" else ""
        raise InputError(f"{_name(call)}() must be a term by itself.{hint}")


def _holds_text(node: Any) -> bool:
    if isinstance(node, expr.Literal):
        return isinstance(node.value, str)
    compared = isinstance(node, expr.Binary) and node.operator.lexeme in ("==", "!=")
    named = _is_call(node, "C", "S", "T", "B", "binary", "hsgp")
    return not (compared or named) and any(map(_holds_text, _children(node)))


def require_few_columns(terms: str, levels: Mapping[str, int]) -> None:
    """Refuse terms that would fill the memory, given each variable's number of distinct values."""
    _columns(_parse(terms), levels)


def _levels(node: Any, levels: Mapping[str, int]) -> int:
    """At most how many distinct values an expression takes."""
    if isinstance(node, expr.Binary) and node.operator.lexeme in ("==", "!=", "<", "<=", ">", ">="):
        return 2
    if isinstance(node, expr.Variable):
        return levels.get(node.name.lexeme, 1)
    if isinstance(node, expr.QuotedName):
        return levels.get(node.expression.lexeme[1:-1], 1)
    return math.prod(_levels(child, levels) for child in _children(node))


def _columns(node: Any, levels: Mapping[str, int]) -> int:
    """About how many columns the terms expand to; an error past the limit."""
    if _is_call(node, "hsgp"):
        options = _keywords(node)
        groups = _levels(options["by"], levels) if "by" in options else 1
        return _within_limit(_size(options["m"]) ** (len(node.args) - len(options)) * groups)
    if isinstance(node, expr.Call):
        if any(_is_call(each, "C", "S", "T") for each in _walk(node)):
            return _within_limit(_levels(node, levels))
        bases = [each for each in _walk(node) if _is_call(each, *_BASES)]
        return max([1, *(_size(option) for basis in bases for option in basis.args[1:])])
    sizes = [_columns(child, levels) for child in _children(node)]
    kind = node.operator.kind if isinstance(node, expr.Binary) else None
    if kind == "STAR_STAR":
        power = node.right.value if isinstance(node.right, expr.Literal) else 1
        order = int(power) if isinstance(power, int | float) else 1
        limits.require_at_most(order, _LARGEST_BASIS, "the power", "Lower it.")
        total = sum(math.comb(sizes[0], k) for k in range(1, order + 1))
    elif kind == "PIPE":
        total = sizes[0] * _levels(node.right, levels)
    elif kind in ("COLON", "STAR", "SLASH"):
        total = sizes[0] * sizes[1] + (sum(sizes) if kind == "STAR" else 0)
    else:
        total = max(1, sum(sizes))
    return _within_limit(total)


def _within_limit(columns: int) -> int:
    remedy = "Use fewer terms, and categories with fewer levels."
    limits.require_at_most(columns, limits.COEFFICIENTS, "Columns of the formula", remedy)
    return columns
