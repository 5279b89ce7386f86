"""The commands that work on simulated data."""

import argparse

from glmcube.base.errors import InputError
from glmcube.cli.options import add_output, add_scheduler, add_terms, given


def simulate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_output(parser, "DIR", "the folder for the simulated_* files")
    add("--truth", metavar="TRUTH.toml", help="the keys that should differ from the default truth")
    add("--start", metavar="D", help="default 2019-07-01")
    add("--end", metavar="D", help="not included; default 2022-06-03")
    add("--seed", type=int, metavar="N", help="default 0")
    add("--satellite-table", metavar="FILE", help="a TOML table of further satellites")


def simulate_command(args: argparse.Namespace) -> None:
    """Write simulated catalogues and rasters, drawn from a stated truth."""
    from glmcube import simulate

    simulation = simulate(**given(args, "truth", "start", "end", "seed", "satellite_table"))
    for path in simulation.write(args.output, overwrite=args.overwrite):
        print(f"wrote {path}")
    print(f"{len(simulation.machine):,} simulated candidates, {len(simulation.human):,} vetted")


def calibrate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--catalogues", type=int, metavar="N", help="how many to simulate and fit (default 200)")
    add("--polygons", type=int, metavar="N", help="polygons per satellite (default 2400)")
    add("--truth", metavar="TRUTH.toml", help="the keys that should differ from the default truth")
    add("--seed", type=int, metavar="N", help="of the first catalogue (default 1)")
    add("--sources", metavar="slow,fast,LEO,PER", help="fit these in place of Models 1 and 6")
    add("--pairs", choices=("once", "twice"), help="how a stereo pair counts, as in `glmcube fit`")
    add_terms(parser)
    add("--sbc", action="store_true", help="test the sampler instead, with truths from the prior")
    add_scheduler(parser)


def calibrate_command(args: argparse.Namespace) -> None:
    """Test the intervals on simulated catalogues: how often do they hold the truth?"""
    from glmcube import interval_coverage, sampler_calibration
    from glmcube.base.cluster import connect

    own = given(args, "truth", "sources", "pairs", "bias", "rate", "formula", "family", "engine")
    own |= given(args, "field", "artefacts", "seasonal")
    if args.sbc and own:
        raise InputError(f"--sbc has its own truths and models. Leave out --{', --'.join(own)}.")
    options = given(args, "catalogues", "polygons", "seed") | own
    with connect(args.scheduler):
        table = (sampler_calibration if args.sbc else interval_coverage)(**options)
    print("SIMULATED data")
    print(table.to_string(float_format="{:.3f}".format))
    if not args.sbc:
        means = table.groupby(["model", "kind"], sort=False).mean()
        print(f"\nMeans\n{means.to_string(float_format='{:.3f}'.format)}")
