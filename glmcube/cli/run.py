"""Run a study file: cubes, fits, an Intake catalogue and a report.

A second run redoes only what changed or is missing. The exit status is 1 if a fit failed.
"""

import argparse
from typing import Any

from glmcube.cli._common import add_scheduler


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the study file")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="a folder or URL")
    add_running_arguments(parser)


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="redo what is up to date too")
    parser.add_argument("--no-report", action="store_true", help="leave report.html out")
    add_scheduler(parser)


def run(args: argparse.Namespace) -> int:
    from glmcube import run_study
    from glmcube.base.cluster import connect

    with connect(args.scheduler):
        study = run_study(
            args.study, args.output, overwrite=args.overwrite, report=not args.no_report
        )
    return close(study, args)


def close(study: Any, args: argparse.Namespace) -> int:
    """Say where the results are, and give the exit status."""
    kind = " of simulated data" if study.simulated else ""
    print(f"{len(study.cubes)} cube(s) and {len(study.posteriors)} fit(s){kind} in {args.output}")
    if not args.no_report:
        print(f"report: {args.output.rstrip('/')}/report.html")
    if study.failures:
        print(f"failed: {', '.join(study.failures)}")
    return 1 if study.failures else 0
