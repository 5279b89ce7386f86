"""The report's descriptive figures: where and when the detections are."""

import pandas as pd

from glmcube import describe, plots
from glmcube.plots.style import Plot
from glmcube.posterior.findings import interval_text
from glmcube.report.inputs import rows_table
from glmcube.report.material import Material
from glmcube.report.page import Section


def _width(material: Material, name: str, usual: float) -> float:
    """The paper's bins suit thousands of detections, and a sparse catalogue gets wider ones."""
    return usual if len(material.study.detections[name]) >= 2000 else 5 * usual


def where(material: Material) -> Section:
    """Maps, the cross-match, latitude histograms and the tessellation."""
    section, maps = Section("Where detections are"), []
    for name, source in material.catalogues.items():
        with section.unless_unsupported(f"the map of {name}"):
            maps.append(plots.detections(source, width=500))
    if maps:
        section.figure("Detections on the Eckert IV projection.", *maps)
    _match(section, material)
    bands: list[Plot] = []
    for name, source in material.catalogues.items():
        with section.unless_unsupported(f"the latitude histogram of {name}"):
            width = _width(material, name, 2)
            counts, factors = plots.latitude_histogram(
                describe.latitude_histogram(source, width=width)
            )
            bands += [counts] if bands else [counts, factors]
    if bands:
        section.figure(
            "Counts by latitude with exact Poisson intervals, and the first catalogue's factors. "
            "Even adjusted for the field of view, they hold the bias of the angle of incidence.",
            *bands,
        )
    for name, cube in list(material.cubes.items())[:1]:
        section.figure(
            f"The polygons in which {name} is counted, for its first satellite and seed.",
            plots.tessellation(cube, rasterize=True),
        )
    return section


def _match(section: Section, material: Material) -> None:
    timed = [name for name, cube in material.cubes.items() if cube.attrs["has_times"]]
    if len(timed) < 2:
        section.omit("the cross-match", "It needs two cubes whose catalogues have times.")
    for other in timed[1:]:
        first = timed[0]
        with section.unless_unsupported(f"the cross-match of {first} and {other}"):
            sources = material.catalogues[first], material.catalogues[other]
            match = describe.cross_match(*sources, names=(first, other))
            (both, only_first), (only_other, _) = match["table"].values
            cells = [[f"{both:,.0f}", f"{only_other:,.0f}"], [f"{only_first:,.0f}", "unknown"]]
            labels = ([f"in {name}", f"not in {name}"] for name in (other, first))
            section.table("Detections by one satellite within 5 s", pd.DataFrame(cells, *labels))
            section.figure(
                "Detections that only one catalogue has. A vetter's leaning toward events that "
                "two satellites saw shows as an excess where the fields of view overlap.",
                plots.differences(match, width=500),
            )


def when(material: Material) -> Section:
    """Solar longitude, hour and altitude."""
    section, years = Section("When detections are"), []
    for name, source in material.catalogues.items():
        with section.unless_unsupported(f"{name} by solar longitude"):
            histogram = describe.solar_longitude_histogram(source, width=_width(material, name, 1))
            years.append(plots.solar_longitude(histogram, rate=True))
    if years:
        section.figure(
            "Detections per satellite and day in service. Dotted lines mark the peaks of showers, "
            "of which ETA, PER, ORI and LEO are the fast ones.",
            *years,
        )
    hours, altitudes, ratios = {}, {}, {}
    for name, source in material.catalogues.items():
        with section.unless_unsupported(f"{name} by solar hour and altitude"):
            hours[name] = describe.solar_hour_histogram(source)
            altitudes[name] = describe.solar_altitude_histogram(source)
            found = describe.dawn_dusk_ratio(source).to_dataframe()
            ratios[name] = {
                season: f"{dawn:,} / {dusk:,} = {interval_text(*limits)}" if dawn + dusk else "none"
                for season, dawn, dusk, *limits in found.itertuples()
            }
    if hours:
        first = next(iter(hours))
        section.figure(
            "The daily cycle with 68% intervals, beside theory for G16's field of view, and "
            f"{first} by season. Fast bodies come from the apex, which is highest at 06:00. A "
            "theory curve that rests on few orbits gives their effective number.",
            plots.solar_hour(hours),
            plots.solar_altitude(altitudes),
            plots.seasons(hours[first]),
        )
        caption = "Detections in the hour around 06:00 over those around 18:00, with 90% intervals"
        section.table(caption, rows_table(ratios, "catalogue"))
    return section
