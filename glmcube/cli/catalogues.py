"""The commands that get and examine catalogues."""

import argparse
import io
import sys
from typing import Any

import glmcube
from glmcube.cli.options import (
    add_folder,
    add_options,
    add_reading_arguments,
    given,
    options_for,
    pairs,
    reading_options,
    source_of,
    write_findings,
)


def fetch_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    names = "machine, human, cneos, showers, cloud, granvik or lightning (default: all)"
    add("names", nargs="*", metavar="NAME", help=names)
    add(
        "--from",
        dest="origins",
        action="append",
        default=[],
        metavar="NAME=ORIGIN",
        help="another address for NAME, or a file or folder to copy in (repeatable)",
    )
    add("--refresh", action="store_true", help="download again what the cache already holds")
    add_options(parser, glmcube.fetch, "origins", "refresh", "progress")


def fetch_command(args: argparse.Namespace) -> None:
    """Download the paper's data into the cache.

    A study file names these files as cache:machine.csv and so on. The cache is the folder in
    GLMCUBE_CACHE, or else the platform's own. Its fetched.json records each date and checksum.
    """
    origins = pairs(args.origins, "--from", "NAME=ORIGIN")
    options = given(args, "refresh", "timeout", "retries")
    for name, path in glmcube.fetch(args.names, origins=origins, **options).items():
        print(f"{name:<10} {path}")


def inspect_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("catalog", metavar="CATALOG", help="CSV, JSON, GeoJSON, Parquet or xlsx")
    add("--csv", action="store_true", help="print rows of time,lat,lon,satellite,confidence")
    add_reading_arguments(parser)


def inspect_command(args: argparse.Namespace) -> None:
    """Show what was understood of a catalogue.

    Prints the columns that were used, the detections of each satellite, and every row left out.
    """
    from glmcube.inputs.catalogues.inspection import describe, write_csv

    detections = glmcube.read_detections(args.catalog, **reading_options(args))
    if not args.csv:
        print(describe(detections))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name in any script must reach a CSV file.
        sys.stdout.reconfigure(encoding="utf-8")
    write_csv(detections, sys.stdout)
    for reason, count in detections.attrs["left_out"].items():
        print(f"left out: {count:,} ({reason})", file=sys.stderr)


def audit_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("catalog", metavar="CATALOG", help="a file of detections, or a cube")
    add_options(parser, glmcube.audit)
    add_folder(parser)
    add_reading_arguments(parser)


def audit_command(args: argparse.Namespace) -> None:
    """Search a catalogue or cube for gaps, steps, hot spots and bursts.

    Prints the findings, and the options of `glmcube build` that leave the faults out.
    """
    found = glmcube.audit(source_of(args), **options_for(glmcube.audit, args))
    print(found)
    if args.output:
        tables = {f"{name}.csv": table for name, table in found.tables().items()}
        write_findings(args, tables | {"audit.png": glmcube.plots.findings(found)})


def completeness_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube.describe.completeness.result import Completeness

    add = parser.add_argument
    add("reference", metavar="REFERENCE", help="a file of events, or a satellite such as G16")
    add("catalog", metavar="CATALOG", help="a file of GLM's detections, or a cube")
    add_options(parser, glmcube.completeness)
    add("--formula", help="terms of the chance of detection, as in 'log10(energy) + speed + aoi'")
    add_options(parser, Completeness.fit)
    add_folder(parser)
    add_reading_arguments(parser)


def completeness_command(args: argparse.Namespace) -> None:
    """Find which of another instrument's events GLM listed.

    Prints each satellite's share and, with --formula, fits the chance of detection.
    """
    from glmcube import completeness
    from glmcube.describe.completeness.result import Completeness, coefficients

    found = completeness(args.reference, source_of(args), **options_for(completeness, args))
    print(found)
    files: dict[str, Any] = {"events.csv": found.events}
    if args.formula:
        fit = files["fit.nc"] = found.fit(args.formula, **options_for(Completeness.fit, args))
        print(f"\nLog odds of detection, from {fit.sizes['event']:,} rows:")
        print(coefficients(fit).to_string(float_format="{:.3g}".format))
        if args.output and fit.sizes["variable"]:
            files["completeness.png"] = glmcube.plots.detection_chance(fit)
    if args.output:
        write_findings(args, files)
