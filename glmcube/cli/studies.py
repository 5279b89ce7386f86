"""The commands that run whole studies."""

import argparse
import logging
import os
import subprocess
from pathlib import Path
from typing import Any

import glmcube
from glmcube.cli.options import add_scheduler


def run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the study file")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="a folder or URL")
    add_running_arguments(parser)


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="redo what is up to date too")
    parser.add_argument("--no-report", action="store_true", help="leave report.html out")
    add_scheduler(parser)


def run_command(args: argparse.Namespace) -> int:
    """Run a study file: cubes, fits, an Intake catalogue and a report.

    A second run redoes only what changed or is missing. The exit status is 1 if a fit failed.
    """
    from glmcube.base.cluster import connect

    options = {"overwrite": args.overwrite, "report": not args.no_report}
    with connect(args.scheduler):
        study = glmcube.run_study(args.study, args.output, **options)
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


_SHOWN = (
    *("flux at -45°", "flux at +45°", "share of fast", "share of LEO", "entry-angle exponent"),
    *("efficiency at 7.5°", "land multiplier", "daylight multiplier"),
)


def demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="demo", metavar="DIR", help="default: demo")
    add_running_arguments(parser)


def demo_command(args: argparse.Namespace) -> int:
    """Simulate a study of the paper's size, fit its models, and compare with the truth."""
    from glmcube import run_demo
    from glmcube.base.cluster import connect
    from glmcube.base.progress import log

    print("SIMULATED data. Simulating, fitting and reporting take a few minutes.", flush=True)
    # The report has each fit's diagnostics, and a doubtful one still warns.
    log.setLevel(logging.WARNING)
    with connect(args.scheduler):
        study, table = run_demo(args.output, overwrite=args.overwrite, report=not args.no_report)
    if len(table):
        held = table["true"].between(table["lower"], table["upper"])
        print(f"{held.sum()} of {len(held)} 90% intervals hold the truth. Some medians (* misses):")
        for name in dict.fromkeys([next(iter(study.posteriors)), "speeds"]):
            for quantity in (each for each in _SHOWN if (name, each) in table.index):
                row, missed = table.loc[name, quantity], "" if held[name, quantity] else " *"
                print(
                    f"  {name:<7} {quantity:<21} true {row['true']:6.3f}   recovered "
                    f"{row['median']:6.3f}  ({row['lower']:.3f} to {row['upper']:.3f}){missed}"
                )
    return close(study, args)


def notebooks_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default=".", metavar="DIR", help="default: the current folder")
    add("--no-lab", action="store_true", help="only prepare the files, for another editor")
    add("options", nargs="*", metavar="OPTION", help="after --, JupyterLab's own: -- --port 8899")


def notebooks_command(args: argparse.Namespace) -> int:
    """Open the example notebooks in JupyterLab.

    They are copied to DIR/notebooks, where a copy that you have edited is kept. They read the
    simulated study in DIR/demo, which is made first if it is not there.
    """
    from glmcube.base.stores.location import Location
    from glmcube.study import lab

    place = Location.of(args.output)
    if not place.local:
        raise glmcube.InputError(f"{args.output}: notebooks need a local folder. Give one.")
    root, first = Path(place.path), Path("notebooks", lab.shipped_notebooks()[0].name)
    # Before the slow part, so that a missing JupyterLab is said at once.
    command = None if args.no_lab else [*lab.lab_command(root, first), *args.options]
    copies = lab.copy_notebooks(root / "notebooks")
    if not lab.has_results(root / "demo"):
        print("The notebooks read the SIMULATED demo. Making it takes a few minutes.", flush=True)
        glmcube.run_demo(root / "demo", report=False)
    print(f"{len(copies)} notebooks in {root / 'notebooks'}", flush=True)
    if command is None:
        return 0
    if os.name != "nt":
        # Become JupyterLab, so that Ctrl-C reaches it alone and it can stop its kernels.
        os.execv(command[0], command)
    return subprocess.call(command)
