"""The command that fits a cube."""

import argparse

from glmcube.cli.options import add_output, add_scheduler, add_terms, options_for


def fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cube", metavar="CUBE", help="a stored cube")
    add_output(parser, "POSTERIOR", "the Zarr store to write: a path or an fsspec URL")
    add("--model", type=int, metavar="1..12", help="a preset from the paper's table")
    add_terms(parser)
    add("--showers", metavar="LEO,PER", help="showers to fit as sources (default: the cube's)")
    add("--shower-shapes", choices=("free", "theory"), help="as in Model 5, or as in Model 6")
    add(
        "--sources",
        metavar="slow,fast,LEO",
        help="directional sources to tell apart: slow, fast, toroidal, helion, "
        "antihelion, antapex, artefacts, "
        "a shower's code, or NAME=PATH of your own radiants",
    )
    add("--free-shape", metavar="SOURCE", help="also fit this source's own latitude curve")
    add("--entry-exponent", type=float, metavar="X", help="with sources, fix it (default: fitted)")
    add(
        "--pairs",
        choices=("once", "twice"),
        help="how a stereo pair counts (default: once with sources, else twice)",
    )
    add("--satellite", action="append", dest="satellites", metavar="S", help="fit only these")
    add("--min-confidence", type=float, metavar="X", help="recount at this threshold first")
    add("--start", metavar="D", help="fit a shorter window, from this date")
    add("--end", metavar="D", help="the end of that window, which is not included")
    add(
        "--exclude",
        action="append",
        metavar="TEXT",
        help="leave out a time or a place (repeatable)",
    )
    add("--era", metavar="D", help="fit only the era that begins on this date")
    add("--chains", type=int, metavar="N", help="default 4")
    add("--draws", type=int, metavar="N", help="draws per chain (default 1000)")
    add("--tune", type=int, metavar="N", help="tuning steps per chain (default 400)")
    add("--target-accept", type=float, metavar="X", help="raise it toward 1 against divergences")
    add("--random-seed", type=int, metavar="N", help="the sampler's seed (default 0)")
    add_scheduler(parser)


def fit_command(args: argparse.Namespace) -> None:
    """Fit a model to a cube."""
    import glmcube
    from glmcube.base.cluster import connect
    from glmcube.posterior.summary import posterior_summary

    cube = glmcube.open_cube(args.cube)
    with connect(args.scheduler):
        posterior = glmcube.fit(cube, args.model, **options_for(glmcube.fit, args))
    print(posterior_summary(posterior))
    print(f"wrote {args.output}")
