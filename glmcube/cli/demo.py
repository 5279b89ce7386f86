"""Simulate a study of the paper's size, fit its models, and compare with the truth."""

import argparse
import logging

from glmcube.cli.run import add_running_arguments, close

_SHOWN = (
    *("flux at -45°", "flux at +45°", "share of fast", "share of LEO", "entry-angle exponent"),
    *("efficiency at 7.5°", "land multiplier", "daylight multiplier"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="demo", metavar="DIR", help="default: demo")
    add_running_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from glmcube import run_demo
    from glmcube.base.cluster import connect
    from glmcube.base.progress import log

    print("SIMULATED data. Simulating, fitting and reporting take about a minute.", flush=True)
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
