"""The commands that show and export results."""

import argparse

import glmcube
from glmcube.cli.options import add_options, add_output, options_for


def add_results(parser: argparse.ArgumentParser) -> None:
    """What `report` and `explore` both take."""
    add = parser.add_argument
    add("folder", nargs="+", metavar="RESULT", help="a study's folder, or cubes and posteriors")
    add("--truth", metavar="PATH", help="a simulation's folder, or its truth")


def report_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="default: report.html, in a study's folder or here")
    add("--overwrite", action="store_true", help="replace an existing output")


def report_command(args: argparse.Namespace) -> None:
    """Write one HTML file with the findings, figures and checks of a study, or cubes and fits."""
    options = options_for(glmcube.write_report, args)
    print(f"wrote {glmcube.write_report(args.folder, args.output, **options)}")


def explore_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def explore_command(args: argparse.Namespace) -> None:
    """Serve a page, to this machine only, for comparing fits and for slicing and fitting cubes."""
    glmcube.explore(args.folder, truth=args.truth).serve(args.port, browser=not args.no_browser)


def export_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="STORE", help="a cube or a posterior")
    add_output(parser, "FILE", "the file to write: a path or an fsspec URL")
    kinds = ("polygons", "curves", "summary", "residuals", "weights", "membership")
    add("--what", choices=kinds, help="default: a cube's polygons, or a posterior's curves")
    add_options(parser, glmcube.export, "what", "overwrite")


def export_command(args: argparse.Namespace) -> None:
    """Export a cube's polygons, or a posterior's curves, summary, residuals, weights or membership.

    The output's name sets the format: .csv, .ecsv, .parquet, .nc or .tex, and for polygons and
    residuals also .geojson. Their Parquet is GeoParquet.
    """
    options = options_for(glmcube.export, args)
    print(f"wrote {glmcube.export(args.source, args.output, **options)}")
