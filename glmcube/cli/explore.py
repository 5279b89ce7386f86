"""Serve a page, to this machine only, for comparing fits and for slicing and fitting cubes."""

import argparse

from glmcube.cli.report import add_results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> None:
    from glmcube import explore

    explore(args.folder, truth=args.truth).serve(args.port, browser=not args.no_browser)
