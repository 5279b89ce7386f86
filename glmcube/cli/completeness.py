"""Find which of another instrument's events GLM listed.

Prints each satellite's share and, with --formula, fits the chance of detection.
"""

import argparse
from typing import Any

from glmcube.cli._common import add_options, options_for
from glmcube.cli._findings import add_folder, source_of, write_findings
from glmcube.cli._reading import add_reading_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import completeness
    from glmcube.describe.completeness.result import Completeness

    add = parser.add_argument
    add("reference", metavar="REFERENCE", help="a file of events, or a satellite such as G16")
    add("catalog", metavar="CATALOG", help="a file of GLM's detections, or a cube")
    add_options(parser, completeness, "satellites", "exclude")
    repeatable: dict[str, Any] = {"action": "append", "metavar": "S"}
    add(
        "--satellite",
        dest="satellites",
        help="a satellite that CATALOG covers (repeatable)",
        **repeatable,
    )
    add("--exclude", help="a spell or circle that was not watched (repeatable)", **repeatable)
    add("--formula", help="terms of the chance of detection, as in 'log10(energy) + speed + aoi'")
    add_options(parser, Completeness.fit)
    add_folder(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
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
            from glmcube.plots.completeness import detection_chance

            files["completeness.png"] = detection_chance(fit)
    if args.output:
        write_findings(args, files)
