"""Search a catalogue or cube for gaps, steps, hot spots and bursts.

Prints the findings, and the options of `glmcube build` that leave the faults out.
"""

import argparse

from glmcube.cli._common import add_options, options_for
from glmcube.cli._findings import add_folder, source_of, write_findings
from glmcube.cli._reading import add_reading_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import audit

    parser.add_argument("catalog", metavar="CATALOG", help="a file of detections, or a cube")
    add_options(parser, audit)
    add_folder(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from glmcube import audit

    found = audit(source_of(args), **options_for(audit, args))
    print(found)
    if args.output:
        from glmcube.plots.audit import findings

        tables = {f"{name}.csv": table for name, table in found.tables().items()}
        write_findings(args, tables | {"audit.png": findings(found)})
