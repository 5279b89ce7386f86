"""Simulate a study of the paper's size, fit all twelve models, and compare with the truth."""

import argparse

from glmcube.cli.run import add_running_arguments, close


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="demo", metavar="DIR", help="default: demo")
    add_running_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from glmcube import run_demo
    from glmcube.base.cluster import connect

    with connect(args.scheduler):
        study, table = run_demo(args.output, overwrite=args.overwrite, report=not args.no_report)
    print("SIMULATED data: true values, and recovered medians with 90% intervals (* misses)")
    print("One interval in ten should miss; more where a low threshold lets in false positives.")
    for name in study.posteriors:
        print(name)
        for quantity, row in table.loc[name].iterrows():
            missed = "" if row["lower"] <= row["true"] <= row["upper"] else " *"
            print(
                f"  {quantity:<22} true {row['true']:6.3f}   recovered {row['median']:6.3f}"
                f"  ({row['lower']:.3f} to {row['upper']:.3f}){missed}"
            )
    return close(study, args)
