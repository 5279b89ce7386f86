"""What `audit` and `completeness` share: a catalogue or cube in, and a folder of files out."""

import argparse
from typing import Any

from glmcube.base.errors import InputError
from glmcube.cli._reading import reading_options


def add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FOLDER", help="also write tables and a figure")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist there")


def source_of(args: argparse.Namespace) -> Any:
    """The cube's path, or the catalogue as the options say to read it."""
    from glmcube import read_detections
    from glmcube.describe.catalogue import is_cube

    reading = reading_options(args)
    if not is_cube(args.catalog):
        return read_detections(args.catalog, **reading)
    if reading:
        raise InputError(
            f"{args.catalog} is a cube. Leave out the options for reading a catalogue."
        )
    return args.catalog


def write_findings(args: argparse.Namespace, files: dict[str, Any]) -> None:
    """Write each table, Dataset or figure under its name: all of them, or none."""
    from glmcube.base.stores.location import Location
    from glmcube.formats.writing import output_file

    folder = Location.of(args.output)
    places = [output_file(str(folder / k), (".csv", ".nc", ".png"), args.overwrite) for k in files]
    for place, (name, content) in zip(places, files.items(), strict=True):
        if name.endswith(".csv"):
            place.write_text(content.to_csv(index=False))
        elif name.endswith(".nc"):
            place.write_bytes(bytes(content.to_netcdf(engine="scipy")))
        else:
            from glmcube.plots import save

            save(content, str(place), overwrite=True)
        print(f"wrote {place}")
