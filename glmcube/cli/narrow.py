"""Cut a stored cube in time or place, or split it into eras, on the polygons that it has."""

import argparse

from glmcube.cli._common import add_options, add_output, options_for
from glmcube.cli.build import add_exclude


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube.cube.narrowing import narrow

    parser.add_argument("cube", metavar="CUBE", help="a stored cube: a path or an fsspec URL")
    add_output(parser, "NARROWED", "the Zarr store to write")
    add_options(parser, narrow, "exclude")
    add_exclude(parser)


def run(args: argparse.Namespace) -> None:
    from glmcube import open_cube, save_cube
    from glmcube.cube.narrowing import narrow
    from glmcube.cube.summary import cube_summary

    cube = narrow(open_cube(args.cube), **options_for(narrow, args))
    save_cube(cube, args.output, overwrite=args.overwrite)
    print(cube_summary(open_cube(args.output)))
    print(f"wrote {args.output}")
