"""The options that say how to read a catalogue, for every command that takes one."""

import argparse
from typing import Any

import glmcube
from glmcube.base.errors import InputError
from glmcube.cli._common import add_options, options_for


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the catalogue (rarely needed)")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADER",
        help="your own header for time, date, lat, lon, satellite, confidence or rating; "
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
