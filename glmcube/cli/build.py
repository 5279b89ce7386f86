"""Build a cube from a catalogue of detections."""

import argparse

from glmcube.cli._common import add_output, add_scheduler, given
from glmcube.cli._reading import add_reading_arguments, reading_options
from glmcube.errors import InputError

_OPTIONS = (
    *("start", "end", "polygons", "seeds", "showers", "shower_days", "iau_list", "min_confidence"),
    *("satellites", "satellite_table", "covariate_method"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("catalog", metavar="CATALOG", help="a file of detections")
    add_output(parser, "CUBE", "the Zarr store to write: a path or an fsspec URL")
    add("--start", metavar="D", help="start of the window, UTC (default: the first day with data)")
    add("--end", metavar="D", help="end of the window, not included (default: after the last day)")
    add("--polygons", type=int, metavar="N", help="polygons per satellite (default 2400)")
    add("--seeds", type=int, metavar="N", help="number of tessellations (default 1)")
    add("--add-seeds", action="store_true", help="keep CUBE's seeds and add those that it lacks")
    add("--showers", metavar="LEO,PER", help="showers that get source periods")
    add("--shower-days", type=float, metavar="X", help="days each side of a peak (default 5)")
    add("--iau-list", metavar="FILE", help="the IAU's list, for showers that are not built in")
    add(
        "--covariate",
        action="append",
        default=[],
        metavar="NAME=PATH",
        help="a raster: a file, file.nc:variable, or a folder or glob to average (repeatable)",
    )
    add("--covariate-method", choices=("mean", "centroid"), help="default: the polygon's mean")
    add("--min-confidence", type=float, metavar="X", help="default 0.7, where there are scores")
    add(
        "--satellite",
        action="append",
        dest="satellites",
        metavar="S",
        help="a satellite that the catalogue covers (repeatable; default: all in service)",
    )
    add("--satellite-table", metavar="FILE", help="a TOML table of further satellites")
    add_scheduler(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from glmcube import build_cube, open_cube, read_detections, save_cube
    from glmcube.cluster import connect
    from glmcube.cube.summary import cube_summary
    from glmcube.progress import log
    from glmcube.store.location import Location, require_writable

    covariates = {}
    for pair in args.covariate:
        name, _, path = pair.partition("=")
        if not path or name in covariates:
            raise InputError(f"--covariate {pair}: write NAME=PATH, with each name once.")
        covariates[name] = path
    require_writable(Location.of(args.output), "cube", args.overwrite or args.add_seeds)
    detections = read_detections(args.catalog, **reading_options(args))
    cube = build_cube(detections, covariates=covariates, **given(args, *_OPTIONS))
    log.info("tessellating %d seed(s)", cube.sizes["seed"])
    with connect(args.scheduler):
        save_cube(cube, args.output, overwrite=args.overwrite, add_seeds=args.add_seeds)
    print(cube_summary(open_cube(args.output)))
    print(f"wrote {args.output}")
