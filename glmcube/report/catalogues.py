"""The sections on where and when the detections are, and on what an audit finds in them."""

from contextlib import suppress

import pandas as pd
import xarray as xr

from glmcube import describe, plots
from glmcube.base.errors import InputError
from glmcube.cube.variables import whole_globe
from glmcube.describe.audit.catalogue_audit import audit
from glmcube.describe.audit.result import readable
from glmcube.plots.audit import findings
from glmcube.report.fits import MANY
from glmcube.report.inputs import Inputs
from glmcube.report.page import Section
from glmcube.report.words import listed

_MOST_ROWS = 10


def _catalogues(inputs: Inputs) -> dict[str, xr.Dataset | pd.DataFrame]:
    """Each cube, and each table of a study that makes none."""
    tables = {k: inputs.tables[k] for k in inputs.tables if k not in inputs.cubes}
    return {name: inputs.seed(name) for name in inputs.cubes} | tables


def where(inputs: Inputs) -> Section:
    """The section of maps, which also shows what only one of two catalogues has."""
    section, maps = Section("Where the detections are"), []
    for name, source in _catalogues(inputs).items():
        with section.unless_unsupported(f"the map of {name}"):
            maps.append(plots.detections(source, width=540, max_points=10_000))
    caption = "Detections on the Eckert IV projection."
    timed = [name for name, cube in inputs.cubes.items() if cube.attrs["has_times"]]
    for first, other in ((timed[0], other) for other in timed[1:]):
        # Nobody asked for this, so it goes without a word if the two cannot be matched.
        with suppress(InputError):
            match = describe.cross_match(*map(inputs.seed, (first, other)), names=(first, other))
            (both, only_first), (only_other, _) = match["table"].values
            # Otherwise they are not two lists of the same events.
            if both > 0.1 * min(only_first, only_other):
                maps.append(plots.differences(match, width=540, max_points=10_000))
                caption += (
                    f" {both:,.0f} are in both {first} and {other}, by one satellite within 5 s."
                )
    section.figure(caption, *maps)
    fitted = {fit.cube for fit in inputs.fits.values()}
    for name in (name for name in inputs.cubes if name not in fitted):
        with section.unless_unsupported(f"{name} by latitude"):
            bands = describe.latitude_histogram(inputs.seed(name), width=10)
            section.figure(
                f"Counts of {name} by latitude, and the factors that adjust them for the area and "
                "time in view. They still hold every other bias, which takes a fit to remove.",
                plots.latitude_histogram(bands),
            )
    return section


def when(inputs: Inputs) -> Section:
    """The section on counts through the year and through the day."""
    section, catalogues = Section("When the detections are"), _catalogues(inputs)
    years, hours, altitudes, ratios = [], {}, {}, []
    for name, source in catalogues.items():
        with section.unless_unsupported(f"{name} by solar longitude"):
            rows = source.sizes["detection"] if name in inputs.cubes else len(source)  # type: ignore[union-attr]
            year = describe.solar_longitude_histogram(source, width=1 if rows >= MANY else 5)
            years.append(plots.solar_longitude(year, rate=True))
            hours[name] = describe.solar_hour_histogram(source, width=1 if rows >= MANY else 2)
            altitudes[name] = describe.solar_altitude_histogram(source)
            ratio = describe.dawn_dusk_ratio(source).sel(season="all")
            ratios.append(f"{int(ratio['dawn']):,} to {int(ratio['dusk']):,} in {name}")
    section.figure(
        "Detections for each sensor and day in service. Dotted lines mark the peaks of showers, of "
        "which ETA, PER, ORI and LEO are the fast ones.",
        *years,
    )
    if hours:
        cubes = [cube for cube in inputs.cubes.values() if not whole_globe(cube)]
        view = "G16" if any("G16" in cube["satellite"] for cube in cubes) else None
        section.figure(
            f"The daily cycle with 68% intervals, beside theory for asteroids over "
            f"{'the field of view of G16' if view else 'the whole globe'}. Fast bodies come from "
            "Earth’s apex, which is highest at 06:00. Detections in the hour around 06:00 and that "
            f"around 18:00 stand at {listed(ratios)}.",
            plots.solar_hour(hours, satellite=view),
            plots.solar_altitude(altitudes, satellite=view),
        )
    return section


def audits(inputs: Inputs, names: list[str], always_draw: bool = False) -> Section:
    """Gaps, steps, hot spots and bursts in these cubes. Only faults get a figure, unless told."""
    section = Section("Audit", inputs.tag)
    for name in names:
        attrs = inputs.cubes[name].attrs
        with section.unless_unsupported(f"the audit of {name}"):
            result = audit(inputs.seed(name))
            tables = {
                k.replace("_", " "): v for k, v in result.tables().items() if k in result.searched
            }
            counts = [
                f"{len(v) or 'no'} {k[: -1 if len(v) == 1 else None]}" for k, v in tables.items()
            ]
            text = [f"The audit of {name} finds {listed(counts)}.", *result.notes]
            if attrs.get("exclude"):
                text.append(f"The cube already leaves out {'; '.join(attrs['exclude'])}.")
            if attrs.get("eras"):
                text.append(f"It has new eras from {listed(attrs['eras'])}.")
            showers = result.bursts["shower"].dropna()
            if len(showers):
                text.append(f"Showers account for {len(showers)}: {listed(showers.unique())}.")
            section.text(" ".join(text))
            # A shower is no fault.
            tables["bursts"] = result.bursts[result.bursts["shower"].isna()]
            if always_draw or result.exclude or result.eras:
                parts = {"time": result.daily is not None, "ground": len(result.hot_spots)}
                shown = (findings(result, show=part) for part, has in parts.items() if has)
                section.figure(f"What the audit of {name} finds.", *shown)
            for kind, table in tables.items():
                cut = f", the first {_MOST_ROWS} of {len(table)}" if len(table) > _MOST_ROWS else ""
                if len(table):
                    rows = readable(table[:_MOST_ROWS]).rename(index=lambda row: row + 1)
                    other = " of no known shower" if kind == "bursts" else ""
                    section.table(f"{kind.capitalize()}{other} in {name}{cut}", rows)
            options = {"exclude": result.exclude, "eras": result.eras}
            if lines := [_setting(key, values) for key, values in options.items() if values]:
                section.text("To act on these, add to the study file’s [cube], or to build_cube:")
                section.text("\n".join(lines), "code")
    return section


def _setting(key: str, values: list[str]) -> str:
    return "\n".join([f"{key} = [", *(f'  "{value}",' for value in values), "]"])
