"""Test the intervals on simulated catalogues: how often do they hold the truth?"""

import argparse

from glmcube.base.errors import InputError
from glmcube.cli._common import add_scheduler, add_terms, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> None:
    from glmcube import interval_coverage, sampler_calibration
    from glmcube.base.cluster import connect

    own = given(args, "truth", "sources", "pairs", "bias", "rate", "formula", "family", "engine")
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
