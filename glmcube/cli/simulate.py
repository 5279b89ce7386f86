"""Write simulated catalogues and rasters, drawn from a stated truth."""

import argparse

from glmcube.cli._common import add_output, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_output(parser, "DIR", "the folder for the simulated_* files")
    add("--truth", metavar="TRUTH.toml", help="the keys that should differ from the default truth")
    add("--start", metavar="D", help="default 2019-07-01")
    add("--end", metavar="D", help="not included; default 2022-06-03")
    add("--seed", type=int, metavar="N", help="default 0")
    add("--satellite-table", metavar="FILE", help="a TOML table of further satellites")


def run(args: argparse.Namespace) -> None:
    from glmcube import simulate

    simulation = simulate(**given(args, "truth", "start", "end", "seed", "satellite_table"))
    for path in simulation.write(args.output, overwrite=args.overwrite):
        print(f"wrote {path}")
    print(f"{len(simulation.machine):,} simulated candidates, {len(simulation.human):,} vetted")
