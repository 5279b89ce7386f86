"""The options that say how to read a catalogue, for every command that takes one."""

import argparse
from typing import Any

from glmcube.errors import InputError

_OPTIONS: dict[str, tuple[str, type, str]] = {
    "detected_by": ("NAME", str, "the satellite of every row, where no column says"),
    "time_format": (
        "FORMAT",
        str,
        "dmy, mdy, ymd, unix, unix_ms, unix_us, unix_ns, jd, mjd, excel, "
        "'seconds since DATE' or a strptime pattern",
    ),
    "timezone": ("ZONE", str, "the zone of times that state none (default: UTC)"),
    "repeat_seconds": (
        "S",
        float,
        "leave out a row this soon before or after a better one of its satellite "
        "(default: 5 for the pipeline's layouts and scored catalogues; 0 keeps all)",
    ),
    "repeat_km": ("KM", float, "but only if it is also this close (default: 500)"),
    "encoding": ("NAME", str, "the code page of a file that is not Unicode"),
    "decimal": ("MARK", str, "'.' or ',', where the numbers do not show which"),
    "sheet": ("NAME", str, "the worksheet, where several hold a table"),
}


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
    for name, (metavar, kind, text) in _OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, type=kind, help=text)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords for `read_detections`."""
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    for pair in args.column:
        role, equals, header = pair.partition("=")
        if not equals:
            raise InputError(f"--column {pair}: write ROLE=HEADER, as in --column lat=Breite.")
        if options.setdefault("columns", {}).setdefault(role.strip(), header) != header:
            raise InputError(f"--column {role} is given twice. Keep one.")
    return options
