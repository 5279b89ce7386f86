"""Options that several commands share."""

import argparse
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import glmcube
from glmcube.base.errors import InputError

_TERMS = {"bias", "rate", "formula", "field", "artefacts", "seasonal", "family", "engine"}
# By an option's type or by its name, what its flag takes.
_FORMS: dict[Any, dict[str, Any]] = {
    int: {"type": int, "metavar": "N"},
    float: {"type": float, "metavar": "X"},
    bool: {"action": "store_const", "const": True},
    "exclude": {"action": "append", "metavar": "TEXT"},
    "satellites": {"action": "append", "metavar": "S"},
}


def add_output(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    """The required -o, and --overwrite."""
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    """--scheduler."""
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: this machine's cores)"
    )


def add_terms(parser: argparse.ArgumentParser) -> None:
    """The options of `fit` that choose its terms, its family and its default priors."""
    from glmcube.base.arguments import keyword_options

    add_options(parser, glmcube.fit, *keyword_options(glmcube.fit).keys() - _TERMS)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that the user gave, so that defaults stand once, in the library."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_options(parser: Any, function: Callable[..., Any], *by_hand: str) -> None:
    """A flag for each keyword option of a function, with its type and its text."""
    from glmcube.base.arguments import explanations, keyword_options, kinds_of

    texts = explanations(function)
    for name, option in keyword_options(function).items():
        if name in by_hand:
            continue
        kind, text = kinds_of(option.annotation)[0], texts[name].replace("%", "%%")
        form = _FORMS.get(name) or _FORMS.get(kind, {})
        if get_origin(kind) is Literal:
            form = {"choices": get_args(kind)}
        if option.default not in (None, ()) and kind is not bool:
            text += f" Default: {option.default}."
        if form.get("action") == "append":
            text += " Repeat it for several."
        flag = "satellite" if name == "satellites" else name.replace("_", "-")
        parser.add_argument(f"--{flag}", dest=name, help=text, **form)


def options_for(function: Callable[..., Any], args: argparse.Namespace) -> dict[str, Any]:
    """Those of a function's keyword options that the user gave."""
    from glmcube.base.arguments import keyword_options

    return given(args, *(name for name in keyword_options(function) if name in args))


def pairs(words: list[str], flag: str, form: str) -> dict[str, str]:
    """The values of a repeatable flag, each written as NAME=VALUE."""
    found: dict[str, str] = {}
    for word in words:
        name, _, value = word.partition("=")
        if not value or name in found:
            raise InputError(f"{flag} {word}: write {form}, with each name once.")
        found[name] = value
    return found


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the catalogue (rarely needed)")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADER",
        help="your own header for time, date, lat, lon, satellite, confidence, rating or energy; "
        "nothing after = means there is no such column (repeatable)",
    )
    add_options(group, glmcube.read_detections, "columns")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords for `read_detections`."""
    options = options_for(glmcube.read_detections, args)
    for pair in args.column:
        role, equals, header = pair.partition("=")
        if not equals:
            raise InputError(f"--column {pair}: write ROLE=HEADER, as in --column lat=Breite.")
        if options.setdefault("columns", {}).setdefault(role.strip(), header) != header:
            raise InputError(f"--column {role} is given twice. Keep one.")
    return options


def add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FOLDER", help="also write tables and a figure")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist there")


def source_of(args: argparse.Namespace) -> Any:
    """The cube's path, or the catalogue as the options say to read it."""
    from glmcube import read_detections
    from glmcube.cube.selection import is_cube

    reading = reading_options(args)
    if not is_cube(args.catalog):
        return read_detections(args.catalog, **reading)
    if reading:
        raise InputError(
            f"{args.catalog} is a cube. Leave out the options for reading a catalogue."
        )
    return args.catalog


def write_findings(args: argparse.Namespace, files: dict[str, Any]) -> None:
    """Write each table, Dataset or figure under its name: all of them, or none."""
    from glmcube.base.stores.location import Location
    from glmcube.formats.writing import output_file

    folder = Location.of(args.output)
    places = [output_file(str(folder / k), (".csv", ".nc", ".png"), args.overwrite) for k in files]
    for place, (name, content) in zip(places, files.items(), strict=True):
        if name.endswith(".csv"):
            place.write_text(content.to_csv(index=False))
        elif name.endswith(".nc"):
            place.write_bytes(bytes(content.to_netcdf(engine="scipy")))
        else:
            from glmcube.plots import save

            save(content, str(place), overwrite=True)
        print(f"wrote {place}")
