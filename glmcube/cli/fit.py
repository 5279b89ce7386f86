"""The commands that fit, and that use a fit."""

import argparse
from typing import Any

from glmcube.cli.options import (
    add_options,
    add_output,
    add_reading_arguments,
    add_scheduler,
    given,
    options_for,
    reading_options,
)


def fit_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import fit

    add = parser.add_argument
    add("cube", metavar="CUBE", help="a stored cube")
    add_output(parser, "POSTERIOR", "the Zarr store to write: a path or an fsspec URL")
    add("--model", type=int, metavar="1..12", help="a preset from the paper's table")
    add_options(parser, fit, "priors", "output", "overwrite")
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


def predict_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import predict

    add = parser.add_argument
    add("posterior", metavar="POSTERIOR", help="a stored fit")
    add("cube", metavar="CUBE", nargs="?", help="a stored cube, or else give --start and --end")
    add(
        "--region",
        help="a GeoJSON file, or as in --region=-107,26,-94,36 west, south, east and north",
    )
    add("-o", "--output", metavar="FILE.nc", help="also write the draws")
    add("--overwrite", action="store_true", help="replace an existing output")
    add_options(parser, predict)
    add_scheduler(parser)


def predict_command(args: argparse.Namespace) -> None:
    """Predict the detections of a window or a cube from a fit, and test any that a cube has."""
    import glmcube
    from glmcube.base.cluster import connect
    from glmcube.formats.writing import netcdf_bytes, output_file

    place = args.output and output_file(args.output, (".nc",), args.overwrite)
    region = args.region.split(",") if args.region and args.region.count(",") == 3 else args.region
    stored = glmcube.open_posterior(args.posterior)
    cube = glmcube.open_cube(args.cube) if args.cube else None
    with connect(args.scheduler):
        result = glmcube.predict(stored, cube, region, **options_for(glmcube.predict, args))
    table = glmcube.summarize(result["count"]).drop_vars("mean")
    table = table.assign({name: result[name] for name in ("observed", "p_value") if name in result})
    origin = "SIMULATED detections" if result.attrs["simulated"] else "Detections"
    print(f"{origin} from {result.attrs['start']} to {result.attrs['end']}, with 90% intervals:")
    distinct = glmcube.summarize(result["distinct"]).drop_vars("mean")
    if "observed" in result:
        distinct["observed"] = result["observed_distinct"]
    print(table.to_dataframe().to_string(float_format="{:.4g}".format))
    print("Distinct bolides, each once however many satellites list it:")
    print(distinct.to_dataframe().to_string(float_format="{:.4g}".format))
    if place:
        place.write_bytes(netcdf_bytes(result))
        print(f"wrote {args.output}")


def spectrum_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import energy_spectrum

    add = parser.add_argument
    add("catalog", metavar="CATALOG", help="a file of detections with energies, or a cube")
    add("-o", "--output", metavar="POSTERIOR", help="also store the result, as Zarr")
    add("--overwrite", action="store_true", help="replace an existing output")
    for name, what in (("kt", "energy"), ("metres", "diameter")):
        add(
            f"--{name}",
            type=float,
            nargs="+",
            metavar="X",
            help=f"also give the rate above this {what}",
        )
    add_options(parser, energy_spectrum, "output", "overwrite")
    add_reading_arguments(parser)


def spectrum_command(args: argparse.Namespace) -> None:
    """Fit the number of impacts a year on the whole Earth above each energy."""
    import glmcube

    options = options_for(glmcube.energy_spectrum, args) | reading_options(args)
    result = glmcube.energy_spectrum(args.catalog, **options)
    attrs = result.attrs
    origin = "SIMULATED " if attrs["simulated"] else ""
    print(f"{attrs['detections']:,} {origin}detections from {attrs['start']} to {attrs['end']}")
    print(f"Left out: {attrs['left_out']}.")
    plain: dict[str, Any] = {"float_format": "{:.3g}".format, "na_rep": ""}
    print(glmcube.summarize(result).drop(columns="mean").to_string(**plain))
    for name, sizes in given(args, "kt", "metres").items():
        rates = glmcube.impact_rate(result, **{name: sizes})
        print(glmcube.summarize(rates).drop_vars("mean").to_dataframe().to_string(**plain))
        print(rates.attrs["notes"])
    print(*attrs["notes"], sep="\n")
    if args.output:
        print(f"wrote {args.output}")
