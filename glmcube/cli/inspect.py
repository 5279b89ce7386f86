"""Show what was understood of a catalogue.

Prints the columns that were used, the detections of each satellite, and every row left out.
"""

import argparse
import io
import sys

from glmcube.cli._reading import add_reading_arguments, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("catalog", metavar="CATALOG", help="CSV, JSON, GeoJSON, Parquet or xlsx")
    parser.add_argument(
        "--csv",
        action="store_true",
        help="print time,lat,lon,satellite,confidence, a row per detection",
    )
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from glmcube.inputs.catalogues.detections import read_detections
    from glmcube.inputs.catalogues.inspection import describe, write_csv

    detections = read_detections(args.catalog, **reading_options(args))
    if args.csv and isinstance(sys.stdout, io.TextIOWrapper):
        # A name in any script must reach a CSV file.
        sys.stdout.reconfigure(encoding="utf-8")
    if not args.csv:
        print(describe(detections))
        return
    write_csv(detections, sys.stdout)
    for reason, count in detections.attrs["left_out"].items():
        print(f"left out: {count:,} ({reason})", file=sys.stderr)
