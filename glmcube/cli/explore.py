"""Serve a page, to this machine only, for looking through a study's cubes and posteriors."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the output of `glmcube run`")
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> None:
    from glmcube import explore

    explore(args.folder).serve(args.port, browser=not args.no_browser)
