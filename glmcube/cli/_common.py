"""Options that several commands share."""

import argparse
from typing import Any


def add_output(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    """The required -o, and --overwrite."""
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    """--scheduler."""
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: this machine's cores)"
    )


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that the user gave, so that defaults stand once, in the library."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
