"""Write a study's report.html: one file with its inputs, findings, figures and checks."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the output of `glmcube run`")


def run(args: argparse.Namespace) -> None:
    from glmcube import write_report

    print(f"wrote {write_report(args.folder)}")
