"""The commands that show and export results."""

import argparse

from glmcube.cli.options import add_output, given


def add_results(parser: argparse.ArgumentParser) -> None:
    """What `report` and `explore` both take."""
    parser.add_argument(
        "folder", nargs="+", metavar="RESULT", help="a study's folder, or cubes and posteriors"
    )
    parser.add_argument("--truth", metavar="PATH", help="a simulation's folder, or its truth")


def report_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="default: report.html, in a study's folder or here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def report_command(args: argparse.Namespace) -> None:
    """Write one HTML file with the findings, figures and checks of a study, or cubes and fits."""
    from glmcube import write_report

    path = write_report(args.folder, args.output, truth=args.truth, overwrite=args.overwrite)
    print(f"wrote {path}")


def explore_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def explore_command(args: argparse.Namespace) -> None:
    """Serve a page, to this machine only, for comparing fits and for slicing and fitting cubes."""
    from glmcube import explore

    explore(args.folder, truth=args.truth).serve(args.port, browser=not args.no_browser)


def export_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="STORE", help="a cube or a posterior")
    add_output(parser, "FILE", "the file to write: a path or an fsspec URL")
    add(
        "--what",
        choices=("polygons", "curves", "summary", "residuals", "weights", "membership"),
        help="default: a cube's polygons, or a posterior's curves",
    )
    add("--cube", help="the cube that was fitted, where it is needed outside a study")
    add("--seed", type=int, metavar="N", help="the polygons' seed (default: the first)")
    add("--min-confidence", type=float, metavar="X", help="recount a cube at this threshold")
    add("--prob", type=float, metavar="P", help="probability of the intervals (default 0.9)")


def export_command(args: argparse.Namespace) -> None:
    """Export a cube's polygons, or a posterior's curves, summary, residuals, weights or membership.

    The output's name sets the format: .csv, .ecsv, .parquet, .nc or .tex, and for polygons and
    residuals also .geojson. Their Parquet is GeoParquet.
    """
    from glmcube import export

    options = given(args, "what", "cube", "seed", "min_confidence", "prob")
    print(f"wrote {export(args.source, args.output, overwrite=args.overwrite, **options)}")
