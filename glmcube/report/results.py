"""The sections on what the fits found."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from glmcube import plots, theory
from glmcube.base.errors import InputError
from glmcube.geometry.showers import Shower, get_shower
from glmcube.plots.style import colour
from glmcube.posterior.findings import pooled
from glmcube.report import comparing, naming, sentences
from glmcube.report.charts import Chart, Rows
from glmcube.report.comparing import flux_chart, titled, with_truth
from glmcube.report.estimates import Estimate
from glmcube.report.fits import Fit
from glmcube.report.gathering import Material
from glmcube.report.naming import Look, series
from glmcube.report.page import Section

_RAW = Look("raw counts per area and time", colour(1), mark="dots")
_WHY = {
    "satellites": "The satellites watch different ground, so they agree if the biases are right.",
    "thresholds": "A low threshold admits false positives, and a high one leaves few detections.",
    "eras": "Flux is relative to the equator, so a change of overall sensitivity does not show.",
    "exclusions": "The same model, with other times or places left out.",
    "models": "Other models of the same detections. A curve leaves out showers fitted apart.",
    None: "The remaining fits, which differ from the first in several ways.",
}


def lead(fits: Sequence[Fit]) -> Fit:
    """The fit that answers first: the first whose curve is free to follow the counts."""
    return next((fit for fit in fits if fit.free_curve), fits[0])


def answer(material: Material, fit: Fit) -> Section:
    """Raw against debiased flux, and the findings in a few sentences."""
    section, fits, chosen = Section("The flux"), list(material.fits.values()), series([fit])
    section.text(sentences.flux(fit), "lead")
    (own, fitted), *true = with_truth(chosen, "flux").items()
    drawn = {own._replace(label="debiased flux" if fit.debiased else "fitted flux"): fitted}
    drawn |= ({} if fit.raw is None else {_RAW: fit.raw}) | dict(true) | dict(comparing.theory())
    about = naming.facets(fit)
    section.figure(
        f"{fit.name}: {int(fit.polygons['count'].sum()):,} detections in {about['catalogue']} "
        f"({about['satellites']}, {about['threshold']}, {about['window']}). Every interval "
        "holds 90%. Theory is for near-Earth asteroids.",
        flux_chart(360).show(titled("Bolide flux against latitude", chosen), drawn),
    )
    found = [sentences.beside_the_curve(fit)]
    if fit.free_curve:
        found += [sentences.hemispheres(fit, fits), sentences.against_theory(fit, fits)]
    for kind, group in naming.groups(fits):
        if fit in group and kind != "models":
            found.append(sentences.agreement(kind, group))
    directional = [each for each in [fit, *fits] if each.directional]
    found += map(sentences.speeds, directional[:1])
    for text in filter(None, found):
        section.text(text)
    if fit.doubts:
        section.text(f"{fit.name}: {' '.join(fit.doubts)}", "warning")
    # Where this cannot be worked out, the checks say why.
    with suppress(InputError):
        if fit.overdispersed:
            section.text(sentences.scatter(fit), "warning")
    if fit.whole_globe:
        section.text("All of this assumes that the sensors see the whole globe evenly.", "caveat")
    if material.of_glm:
        section.text(sentences.SPEED_CAVEAT, "caveat")
    return section


def agreement(fits: Sequence[Fit]) -> Section:
    """Satellites, thresholds, eras and models, each overlaid."""
    section, first = Section("Do the fits agree?"), lead(fits)
    groups: list[tuple[str | None, list[Fit]]] = [*naming.groups(fits)]
    if rest := [fit for fit in fits if fit is not first and all(fit not in g for _, g in groups)]:
        groups.append((None, [first, *rest]))
    for kind, group in groups:
        if kind not in ("models", None):
            section.text(sentences.agreement(str(kind), group))
        chosen = series(group)
        drawn = comparing.estimates(chosen, "flux") | dict(comparing.theory())
        ends = Rows("Relative to the equator, and north to south", 1)
        fixed = "".join(
            f" The curve of {fit.name} is not fitted: it follows from its sources’ radiants."
            for fit in group
            if not fit.free_curve
        )
        section.figure(
            _WHY[kind] + fixed,
            flux_chart().show(titled(f"Flux: {kind or 'other fits'}", chosen), drawn),
            ends.show(titled("The main numbers", chosen), comparing.estimates(chosen, "ends")),
            one_legend=True,
        )
    return section


def showers(material: Material, fits: Sequence[Fit]) -> Section:
    """Showers' fitted shapes beside those that their radiants predict."""
    section = Section("Showers")
    for fit in (fit for fit in fits if fit.attrs["shower_shapes"] == "free"):
        records, charts = material.cubes[fit.cube].attrs["showers"] if fit.cube else {}, []
        for code in fit.attrs["showers"]:
            chosen = series([fit], [code])
            (own, fitted), *true = with_truth(chosen, "flux").items()
            drawn, name = {own._replace(label="fitted"): fitted}, code
            with section.unless_unsupported(f"the theory of {code}"):
                stream = Shower(**records[code]) if code in records else get_shower(code)
                shape = theory.shower_flux(stream).interp(latitude=fit.flux().x)
                drawn[Look("theory", colour(1), mark="line")], name = (
                    Estimate.exact(shape),
                    stream.name,
                )
            charts.append(flux_chart().show(titled(name, chosen), drawn | dict(true)))
        section.figure(
            f"{fit.name}: each shower’s fitted flux, and what its radiant predicts.", *charts
        )
    return section


def speeds(material: Material, fits: Sequence[Fit]) -> Section:
    """The shares of directional sources, and each list's fit to the detections."""
    section, fits = Section("The mix of speeds"), [fit for fit in fits if fit.directional]
    if not fits:
        return section
    for fit in fits:
        section.text(
            " ".join([sentences.speeds(fit), *sentences.odds(fit, material.fits.values())])
        )
    chosen = series(fits)
    charts = [comparing.share_chart().show(titled("Shares", chosen), with_truth(chosen, "share"))]
    section.figure(
        "A share is conditional on the list of sources: another list can move it by more than its "
        "interval. glmcube.check.source_sensitivity fits several lists and shows how far.",
        *charts,
        *(_own_curves(fit) for fit in fits),
    )
    # Eight panels for each fit would bury the rest, so a catalogue's longest list stands for all.
    longest = {
        fit.attrs["catalogue"]["sha256"]: fit for fit in sorted(fits, key=lambda f: len(f.sources))
    }
    for fit in longest.values():
        section.figure(
            f"{fit.name}: detections seen and expected. A χ² well above 1 a bin means that these "
            "sources do not explain the catalogue. Fast bodies come from Earth’s apex, which is "
            "highest at 06:00.",
            plots.seen_and_expected(fit.posterior),
        )
        if fit.attrs["showers"]:
            caption = f"{fit.name}: the showers through their activity, and from year to year."
            section.figure(caption, plots.shower_profiles(fit.posterior))
    return section


def _own_curves(fit: Fit) -> comparing.Curves:
    """The curve of the source with a free shape beside its radiants', or else the sporadic ones."""
    free = fit.attrs["free_shape"]
    chosen = series([fit], [free] if free else fit.sporadic)
    drawn = comparing.estimates(chosen, "flux")
    if free:
        predicted = Estimate.of(pooled(fit.posterior, "flux_predicted")["flux_predicted"], 0)
        drawn[Look("what its radiants predict", colour(1), mark="line")] = predicted
    title = f"Flux of {free}, fitted freely" if free else "Flux that each source’s radiants give"
    return flux_chart().show(titled(title, chosen), drawn)


def biases(fits: Sequence[Fit]) -> Section:
    """Efficiency and the multipliers, of each catalogue's first fit and of any with other terms."""
    section = Section("Detection biases")
    distinct: dict[tuple, Fit] = {}
    for fit in fits:
        names = () if (own := fit["multiplier"]) is None else tuple(np.sort(own.x))
        distinct.setdefault((naming.facets(fit)["catalogue"], names), fit)
    chosen, captions = series(list(distinct.values())), []
    charts: list[Chart] = []
    if comparing.estimates(chosen, "efficiency"):
        title = titled("Efficiency against angle", chosen)
        charts.append(comparing.efficiency_chart().show(title, with_truth(chosen, "efficiency")))
        captions.append("The angle of incidence is that at which light enters the sensor.")
    if comparing.estimates(chosen, "multiplier"):
        title = titled("Multipliers", chosen)
        charts.append(comparing.multiplier_chart().show(title, with_truth(chosen, "multiplier")))
        captions.append("A multiplier is the factor on efficiency for one unit of its covariate.")
    section.figure(" ".join(captions), *charts)
    return section
