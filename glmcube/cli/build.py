"""Build a cube from a catalogue of detections."""

import argparse

from glmcube.cli._common import add_options, add_output, add_scheduler, options_for, pairs
from glmcube.cli._reading import add_reading_arguments, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import build_cube

    add = parser.add_argument
    add("catalog", metavar="CATALOG", help="a file of detections")
    add_output(parser, "CUBE", "the Zarr store to write: a path or an fsspec URL")
    add("--add-seeds", action="store_true", help="keep CUBE's seeds and add those that it lacks")
    add_options(parser, build_cube, "covariates", "satellites")
    add(
        "--covariate",
        action="append",
        default=[],
        metavar="NAME=PATH",
        help="a raster: a file, file.nc:variable, or a folder or glob to average (repeatable)",
    )
    add(
        "--satellite",
        action="append",
        dest="satellites",
        metavar="S",
        help="a satellite that the catalogue covers (repeatable; default: all in service)",
    )
    add_scheduler(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from glmcube import build_cube, open_cube, read_detections, save_cube
    from glmcube.base.cluster import connect
    from glmcube.base.progress import log
    from glmcube.base.stores.location import Location, require_writable
    from glmcube.cube.summary import cube_summary

    covariates = pairs(args.covariate, "--covariate", "NAME=PATH")
    require_writable(Location.of(args.output), "cube", args.overwrite or args.add_seeds)
    detections = read_detections(args.catalog, **reading_options(args))
    cube = build_cube(detections, covariates=covariates, **options_for(build_cube, args))
    log.info("tessellating %d seed(s)", cube.sizes["seed"])
    with connect(args.scheduler):
        save_cube(cube, args.output, overwrite=args.overwrite, add_seeds=args.add_seeds)
    print(cube_summary(open_cube(args.output)))
    print(f"wrote {args.output}")
