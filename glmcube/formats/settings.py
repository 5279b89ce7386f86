"""Validation of settings files (studies, satellite tables, simulated truths) with pydantic."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import Annotated, Any, Literal, TypeVar, get_origin

import pydantic

from glmcube.base.arguments import Time, keyword_options, kinds_of, names_of
from glmcube.base.errors import InputError, choices
from glmcube.base.intervals import iso
from glmcube.formats.times.parsing import parse_instant

# Names become file names, YAML keys and CF flag meanings, so they are kept plain.
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}$"
NAME_RULE = "a name has up to 64 letters, digits and _ . + - and starts with a letter or digit"

Name = Annotated[str, pydantic.StringConstraints(pattern=NAME_PATTERN)]
Instant = Annotated[str, pydantic.BeforeValidator(lambda value: iso(parse_instant(value, "date")))]
Instants = Annotated[
    list[Instant],
    pydantic.BeforeValidator(lambda v: names_of(v) if isinstance(v, str | list) else [v]),
]
Names = Annotated[
    list[str],
    pydantic.BeforeValidator(lambda value: names_of(value) if isinstance(value, str) else value),
]


class Settings(pydantic.BaseModel):
    """A table of a settings file. An unknown key is an error, never ignored."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        # People type the command line's spelling: min-confidence for min_confidence.
        tidy = {str(key).strip().lower().replace("-", "_"): value for key, value in table.items()}
        if len(tidy) < len(table):
            raise ValueError("a key is given twice in different spellings; keep one")
        for key in tidy.keys() - cls.model_fields.keys():
            raise ValueError(f"unknown key {key!r}. {choices(key, cls.model_fields)}")
        for key, value in tidy.items():
            kinds = kinds_of(cls.model_fields[key].annotation)
            if isinstance(value, bool) and bool not in kinds:
                raise ValueError(f"{key} is {str(value).lower()}, and is no yes-or-no setting.")
            if isinstance(value, str) and any(get_origin(each) is Literal for each in kinds):
                tidy[key] = value.strip().lower()
        return tidy


def settings_of(function: Callable[..., Any], *left_out: str) -> Any:
    """A `Settings` class of a function's keyword options. None leaves an option's default."""
    fields: dict[str, Any] = {
        name: (_in_a_file(option.annotation) | None, None)
        for name, option in keyword_options(function).items()
        if name not in left_out
    }
    return pydantic.create_model(function.__name__, __base__=Settings, **fields)


def _in_a_file(annotation: Any) -> Any:
    """The form that an argument of this type takes in TOML."""
    if Sequence[Time] in kinds_of(annotation):
        return Instants
    kinds = {get_origin(kind) or kind for kind in kinds_of(annotation)}
    forms = {date: Instant, os.PathLike: str, Sequence: Names, Iterable: int | list[int]}
    return next((form for kind, form in forms.items() if kind in kinds), annotation)


S = TypeVar("S", bound=Settings)


def validate(kind: type[S], table: Mapping[str, Any], source: object) -> S:
    """The table as `kind`, or one error that names `source`, the key and the rule."""
    try:
        return kind.model_validate(table)
    except pydantic.ValidationError as failure:
        fault = failure.errors()[0]
        steps = [f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in fault["loc"]]
        place = "".join(step for step in steps if step not in (".[key]", ".int", ".str")).lstrip(
            "."
        )
        if fault["type"] == "value_error":
            rule = fault["msg"].removeprefix("Value error, ")
        elif fault["type"] == "missing":
            rule = "this key is required; add it"
        else:
            said = NAME_RULE if fault["type"] == "string_pattern_mismatch" else fault["msg"]
            rule = f"{fault['input']!r:.80} is not allowed: {said[0].lower()}{said[1:]}"
        raise InputError(f"{source}: {place + ': ' if place else ''}{rule}") from None
