"""Write one HTML file with the findings, figures and checks of a study, or of cubes and fits."""

import argparse


def add_results(parser: argparse.ArgumentParser) -> None:
    """What `report` and `explore` both take."""
    parser.add_argument(
        "folder", nargs="+", metavar="RESULT", help="a study's folder, or cubes and posteriors"
    )
    parser.add_argument("--truth", metavar="PATH", help="a simulation's folder, or its truth")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="default: report.html, in a study's folder or here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def run(args: argparse.Namespace) -> None:
    from glmcube import write_report

    path = write_report(args.folder, args.output, truth=args.truth, overwrite=args.overwrite)
    print(f"wrote {path}")
