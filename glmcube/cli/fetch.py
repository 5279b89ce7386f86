"""Download the paper's data into the cache.

A study file names these files as cache:machine.csv and so on. The cache is the folder in
GLMCUBE_CACHE, or else the platform's own. Its fetched.json records each date and checksum.
"""

import argparse

from glmcube.cli._common import given, pairs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "names",
        nargs="*",
        metavar="NAME",
        help="machine, human, cneos, showers, cloud, granvik or lightning (default: all)",
    )
    add(
        "--from",
        dest="origins",
        action="append",
        default=[],
        metavar="NAME=ORIGIN",
        help="another address for NAME, or a file or folder to copy in (repeatable)",
    )
    add("--refresh", action="store_true", help="download again what the cache already holds")
    add("--timeout", type=float, metavar="S", help="seconds of silence (default 60; human 300)")
    add("--retries", type=int, default=3, metavar="N", help="further tries (default 3)")


def run(args: argparse.Namespace) -> None:
    from glmcube import fetch

    origins = pairs(args.origins, "--from", "NAME=ORIGIN")
    paths = fetch(args.names, origins=origins, **given(args, "refresh", "timeout", "retries"))
    for name, path in paths.items():
        print(f"{name:<10} {path}")
