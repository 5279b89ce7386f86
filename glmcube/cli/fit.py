"""The commands that fit, and that use a fit."""

import argparse

from glmcube.cli.options import (
    add_options,
    add_output,
    add_reading_arguments,
    add_scheduler,
    add_terms,
    options_for,
    reading_options,
)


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


def predict_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import predict

    add = parser.add_argument
    add("posterior", metavar="POSTERIOR", help="a stored fit")
    add("cube", metavar="CUBE", help="a stored cube; `glmcube build` without a catalogue makes one")
    add(
        "--region",
        help="a GeoJSON file, or as in --region=-107,26,-94,36 west, south, east and north",
    )
    add("-o", "--output", metavar="FILE.nc", help="also write the draws")
    add("--overwrite", action="store_true", help="replace an existing output")
    add_options(parser, predict)
    add_scheduler(parser)


def predict_command(args: argparse.Namespace) -> None:
    """Predict a cube's detections from a fit, and hold any that it has against that."""
    import glmcube
    from glmcube.base.cluster import connect
    from glmcube.formats.writing import netcdf_bytes, output_file

    place = args.output and output_file(args.output, (".nc",), args.overwrite)
    region = args.region.split(",") if args.region and args.region.count(",") == 3 else args.region
    stored = glmcube.open_posterior(args.posterior), glmcube.open_cube(args.cube)
    with connect(args.scheduler):
        result = glmcube.predict(*stored, region, **options_for(glmcube.predict, args))
    table = glmcube.summarize(result["count"]).drop_vars("mean")
    table = table.assign({name: result[name] for name in ("observed", "p_value") if name in result})
    origin = "SIMULATED detections" if result.attrs["simulated"] else "Detections"
    print(f"{origin} from {result.attrs['start']} to {result.attrs['end']}, with 90% intervals:")
    print(table.to_dataframe().to_string(float_format="{:.4g}".format))
    if place:
        place.write_bytes(netcdf_bytes(result))
        print(f"wrote {args.output}")


def spectrum_arguments(parser: argparse.ArgumentParser) -> None:
    from glmcube import energy_spectrum

    add = parser.add_argument
    add("catalog", metavar="CATALOG", help="a file of detections with energies, or a cube")
    add("-o", "--output", metavar="POSTERIOR", help="also store the result, as Zarr")
    add("--overwrite", action="store_true", help="replace an existing output")
    add("--broken", action="store_true", help="let the slope change at one energy")
    add_options(parser, energy_spectrum, "output", "overwrite", "broken")
    add_reading_arguments(parser)


def spectrum_command(args: argparse.Namespace) -> None:
    """Fit the number of impacts a year on the whole Earth above each energy."""
    import glmcube
    from glmcube.describe.catalogue import is_cube
    from glmcube.models.spectrum import with_unplaced_rows

    source = args.catalog
    if not is_cube(source):
        source = with_unplaced_rows(source, **reading_options(args))
    result = glmcube.energy_spectrum(source, **options_for(glmcube.energy_spectrum, args))
    attrs = result.attrs
    origin = "SIMULATED " if attrs["simulated"] else ""
    print(f"{attrs['detections']:,} {origin}detections from {attrs['start']} to {attrs['end']}")
    print(f"Left out: {attrs['left_out']}.")
    print(glmcube.summarize(result).drop(columns="mean").to_string(float_format="{:.3g}".format))
    print(*attrs["notes"], sep="\n")
    if args.output:
        print(f"wrote {args.output}")
