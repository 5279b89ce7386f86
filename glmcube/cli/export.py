"""Export a cube's polygons, or a posterior's curves, summary, residuals, weights or membership.

The output's name sets the format: .csv, .parquet or .nc, and for polygons and residuals also
.geojson. Their Parquet is GeoParquet.
"""

import argparse

from glmcube.cli._common import add_output, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> None:
    from glmcube import export

    options = given(args, "what", "cube", "seed", "min_confidence", "prob")
    print(f"wrote {export(args.source, args.output, overwrite=args.overwrite, **options)}")
