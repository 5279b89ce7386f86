"""The command for the theory of impacts, and its steps."""

import argparse
from typing import Any

import glmcube
from glmcube.base.errors import InputError
from glmcube.cli.options import add_options, add_scheduler, given, options_for


def _step(steps: Any, name: str, text: str, compute: Any) -> argparse.ArgumentParser:
    parser = steps.add_parser(name, help=text, description=text, allow_abbrev=False)
    suffixes = (".nc",) if name == "radiants" else (".nc", ".csv")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=f"write the result to a {' or '.join(suffixes)} file"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    parser.add_argument(
        "--focusing",
        action=argparse.BooleanOptionalAction,
        help="count slow bodies more, as gravity does (default: no, or as --radiants has it)",
    )
    parser.set_defaults(compute=compute, suffixes=suffixes, scheduler=None)
    return parser


def _add_orbits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("orbits", nargs="+", metavar="ORBITS", help="tables of a, e, i and peri")
    add_scheduler(parser)


def _add_source(parser: argparse.ArgumentParser) -> None:
    add, source = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    source("--radiants", metavar="PATH", help="NetCDF, a table or a MEM 3 run (default: Granvik)")
    source("--shower", metavar="CODE", help="a single shower, such as LEO")
    add("--iau-list", metavar="FILE", help="the IAU's list, for a shower that is not built in")
    add("--mem-sun-azimuth", type=float, metavar="DEG", help="for a MEM run with ecliptic axes")


def _add_simulation(parser: argparse.ArgumentParser) -> None:
    _add_source(parser)
    add = parser.add_argument
    add("-n", type=int, metavar="N", help="number of impacts (default 500000)")
    add("--site", type=float, nargs=2, metavar=("LAT", "LON"), help="only impacts at this point")
    add_options(parser, glmcube.theory.simulate_impacts, "n", "site", "shower", "focusing")


def theory_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(metavar="STEP", required=True)
    step = _step(steps, "probability", "Each orbit's collision probability.", _probability)
    _add_orbits(step)
    text = "another planet: a in au, e, radius in km, escape speed in km/s"
    elements = ("A", "E", "RADIUS", "ESCAPE")
    step.add_argument("--target", type=float, nargs=4, metavar=elements, help=text)
    _add_orbits(_step(steps, "radiants", "The distribution of speeds and radiants.", _radiants))
    step = _step(steps, "flux", "Flux per unit area against latitude.", _flux)
    _add_source(step)
    add_options(step, glmcube.theory.latitude_flux, "latitude", "folded", "focusing")
    step.add_argument("--folded", action="store_true", help="the mean of north and south")
    _add_simulation(_step(steps, "impacts", "Simulated impacts.", _impacts))
    step = _step(steps, "density", "The density of simulated impacts over one variable.", _density)
    step.add_argument("variable", choices=("solar_hour", "solar_altitude", "lat", "lon", "speed"))
    step.add_argument("--bins", type=int, metavar="N", help="number of even bins")
    _add_simulation(step)


def _probability(theory: Any, args: argparse.Namespace) -> Any:
    target = args.target and theory.Target(*args.target)
    return theory.collision_probability(args.orbits, target=target, **given(args, "focusing"))


def _radiants(theory: Any, args: argparse.Namespace) -> Any:
    return theory.radiant_distribution(args.orbits, **given(args, "focusing"))


def _refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(args, name, None) is not None:
            raise InputError(f"--{name.replace('_', '-')} has no effect {reason}. Leave it out.")


def _source(theory: Any, args: argparse.Namespace) -> dict[str, Any]:
    if args.radiants is None:
        _refuse(args, ("mem_sun_azimuth",), "without --radiants")
    if args.shower is not None:
        return {"shower": theory.get_shower(args.shower, args.iau_list)}
    _refuse(args, ("iau_list", "shower_days"), "without --shower")
    if args.radiants is None:
        return {}
    return {"radiants": theory.read_radiants(args.radiants, **given(args, "mem_sun_azimuth"))}


def _flux(theory: Any, args: argparse.Namespace) -> Any:
    source = _source(theory, args)
    if args.shower is None:
        return theory.latitude_flux(**source, **options_for(theory.latitude_flux, args))
    _refuse(args, ("min_speed", "max_speed", "start", "end", "focusing"), "on a shower's curve")
    return theory.shower_flux(**source, folded=args.folded)


def _impacts(theory: Any, args: argparse.Namespace) -> Any:
    options = options_for(theory.simulate_impacts, args) | _source(theory, args)
    return theory.simulate_impacts(**options)


def _density(theory: Any, args: argparse.Namespace) -> Any:
    return theory.impact_density(_impacts(theory, args), args.variable, bins=args.bins)


def theory_command(args: argparse.Namespace) -> None:
    """Compute where and when asteroids and meteoroids hit, from their orbits or radiants."""
    from glmcube.base.cluster import connect
    from glmcube.formats.writing import output_file
    from glmcube.theory import output

    place = None if args.output is None else output_file(args.output, args.suffixes, args.overwrite)
    with connect(args.scheduler):
        result = args.compute(glmcube.theory, args)
    if place is not None:
        output.write(result, place)
    print(output.summary(result))
    if args.output is not None:
        print(f"wrote {args.output}")
