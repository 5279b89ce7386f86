"""The sections on what the fits found, and on whether they can be trusted."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from glmcube import check, plots, theory
from glmcube.base.errors import InputError, said_once
from glmcube.check.loo import total
from glmcube.geometry.showers import get_shower
from glmcube.plots.estimates import (
    efficiency_figure,
    flux_figure,
    forest,
    multiplier_figure,
    share_figure,
)
from glmcube.plots.style import Look, Plot, colour
from glmcube.posterior.draws import pooled
from glmcube.posterior.schema import one_seed
from glmcube.posterior.statistics import Estimate
from glmcube.posterior.verdict import IN_TIME, doubts
from glmcube.report import labels, overlays, sentences
from glmcube.report.agreement import verdict
from glmcube.report.fits import Fit
from glmcube.report.inputs import Inputs
from glmcube.report.labels import series
from glmcube.report.methods import counted
from glmcube.report.overlays import simulated, with_truth
from glmcube.report.page import Section
from glmcube.report.words import listed

_RAW = Look("raw counts per area and time", colour(1), mark="dots")
_WHY = {
    "satellites": "The satellites watch different ground, so they agree if the biases are right.",
    "thresholds": "A low threshold admits false positives, and a high one leaves few detections.",
    "eras": "Flux is relative to the equator, so a change of overall sensitivity does not show.",
    "exclusions": "The same model, with other times or places left out.",
    "regions": "The same model, on other parts of the view.",
    "models": "Other models of the same detections. A curve leaves out showers fitted apart.",
    None: "The remaining fits, which differ from the first in several ways.",
}


def lead(fits: Sequence[Fit]) -> Fit:
    """The fit that answers first.

    It is the first that passes its check and whose curve was fitted, unless another such fit of the
    same counts is better by two standard errors of leave-one-out cross-validation.
    """
    first = min(fits, key=standing)
    rivals = [fit for fit in fits if standing(fit) == standing(first) and fit.same_counts(first)]
    if len(rivals) > 1:
        with suppress(InputError):
            best = max(rivals, key=lambda fit: fit.elpd.sum())
            gain, error = total([best.elpd - first.elpd])
            return best if gain > 2 * error else first
    return first


def standing(fit: Fit) -> tuple[bool, ...]:
    """Sorts first the fits that pass their check, and among those the ones with a fitted curve."""
    return bool(fit.failure), not fit.free_curve, fit.directional


def answer(inputs: Inputs, fit: Fit) -> Section:
    """The main result and its figure, after any reason not to believe them."""
    section = Section("The flux" if fit.free_curve else "The sources")
    fits, shown = list(inputs.fits.values()), series([fit])
    if fit.failure:
        section.text(f"{fit.title} fails its check. {fit.failure}", "warning")
    impure = sentences.false_positives(fit, fits) if fit.free_curve else ""
    main = sentences.flux(fit, bool(impure)) if fit.free_curve else sentences.shares(fit)
    section.text(main, "text" if fit.failure else "lead")
    caption = f"{fit.title}: {counted(fit)} Every interval holds 90%."
    paragraphs = []
    if fit.free_curve:
        (look, fitted), *true = with_truth(shown, "flux").items()
        label = "debiased flux" if fit.debiased and not (fit.failure or impure) else "fitted flux"
        drawn = {look._replace(label=label): fitted}
        drawn |= ({} if fit.raw is None else {_RAW: fit.raw}) | dict(true) | dict(overlays.theory())
        section.figure(
            f"{caption} Theory is for near-Earth asteroids.",
            flux_figure(drawn, "Bolide flux against latitude", fit.simulated),
        )
        paragraphs += [impure, sentences.beside_the_curve(fit), sentences.hemispheres(fit, fits)]
        paragraphs += [] if fit.failure or impure else [sentences.against_theory(fit, fits)]
    else:
        section.figure(caption, share_figure(with_truth(shown, "share"), "Shares", fit.simulated))
    # Its own satellites and thresholds, or else those of another model of its counts.
    groups = sorted(labels.groups(fits), key=lambda each: fit in each[1])
    related = {kind: group for kind, group in groups if any(map(fit.same_counts, group))}
    paragraphs += [verdict(kind, group) for kind, group in related.items() if kind != "models"]
    directional = [each for each in [fit, *fits] if each.directional and not each.failure]
    paragraphs += map(sentences.speeds, directional[:1] if fit.free_curve else [])
    spectra = sorted(inputs.spectra.items(), key=lambda each: bool(doubts(each[1])))
    paragraphs += [sentences.impacts(*each) for each in spectra[:1]]
    for text in filter(None, paragraphs):
        section.text(text)
    if milder := [doubt for doubt in fit.doubts if doubt not in fit.failure]:
        section.text(f"{fit.name}: {' '.join(milder)}", "warning")
    if failing := [each.name for each in fits if each.failure and each is not fit]:
        section.text(f"Other fits that fail their check: {listed(failing)}.", "note")
    if fit.record.whole_globe:
        section.text("All of this assumes that the sensors see the whole globe evenly.", "caveat")
    if inputs.of_glm:
        section.text(sentences.SPEED_CAVEAT, "caveat")
    return section


def agreement(fits: Sequence[Fit]) -> Section:
    """Satellites, thresholds, eras and models, each overlaid."""
    section, first = Section("Do the fits agree?"), lead(fits)
    groups: list[tuple[str | None, list[Fit]]] = [*labels.groups(fits)]
    if rest := [fit for fit in fits if fit is not first and all(fit not in g for _, g in groups)]:
        groups.append((None, [first, *rest]))
    for kind, group in groups:
        if kind not in ("models", None) and (text := verdict(str(kind), group)):
            section.text(text)
        shown = series(group)
        drawn = overlays.estimates(shown, "flux")
        if all(fit.free_curve for fit in group):
            drawn |= dict(overlays.theory())
        ends, axis = (
            overlays.estimates(shown, "ends"),
            "Relative to the equator, and north to south",
        )
        fixed = "".join(
            f" The curve of {fit.name} is not fitted: it follows from its sources’ radiants."
            for fit in group
            if not fit.free_curve
        )
        section.figure(
            _WHY[kind] + fixed,
            flux_figure(drawn, f"Flux: {kind or 'other fits'}", simulated(shown)),
            forest(ends, "The main numbers", simulated(shown), [1], xlabel=axis),
            one_legend=True,
        )
    return section


def showers(fits: Sequence[Fit]) -> Section:
    """Showers' fitted shapes beside those that their radiants predict."""
    section = Section("Showers")
    for fit in (fit for fit in fits if fit.attrs["shower_shapes"] == "free"):
        charts = []
        for code in fit.attrs["showers"]:
            shown = series([fit], [code])
            (look, fitted), *true = with_truth(shown, "flux").items()
            drawn, name = {look._replace(label="fitted"): fitted}, code
            with section.unless_unsupported(f"the theory of {code}"):
                stream = fit.record.showers.get(code) or get_shower(code)
                shape = theory.shower_flux(stream).interp(latitude=fit.flux().x)
                drawn[Look("theory", colour(1), mark="line")] = Estimate.exact(fitted.x, shape)
                name = stream.name
            charts.append(flux_figure(drawn | dict(true), name, fit.simulated))
        section.figure(
            f"{fit.name}: each shower’s fitted flux, and what its radiant predicts.", *charts
        )
    return section


def speeds(inputs: Inputs, fits: Sequence[Fit]) -> Section:
    """The shares of directional sources, and each list's fit to the detections."""
    section, fits = Section("The mix of speeds"), [fit for fit in fits if fit.directional]
    if not fits:
        return section
    for fit in fits:
        section.text(" ".join([sentences.speeds(fit), *sentences.odds(fit, inputs.fits.values())]))
    shown = series(fits)
    section.figure(
        "A share is conditional on the list of sources: another list can move it by more than its "
        "interval. glmcube.check.source_sensitivity fits several lists and shows how far.",
        share_figure(with_truth(shown, "share"), "Shares", simulated(shown)),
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
        if fit.attrs.get("seasonal"):
            caption = (
                f"{fit.name}: the strength of the sporadic sources, apart from their geometry."
            )
            section.figure(caption, plots.seasonal_strength(fit.posterior))
        if fit.attrs["showers"]:
            caption = f"{fit.name}: the showers through their activity, and from year to year."
            section.figure(caption, plots.shower_profiles(fit.posterior))
    return section


def _own_curves(fit: Fit) -> Plot:
    """The curve of the source with a free shape beside its radiants', or else the sporadic ones."""
    free = fit.attrs["free_shape"]
    shown = series([fit], [free] if free else fit.sporadic)
    drawn = overlays.estimates(shown, "flux")
    if free:
        predicted = Estimate.of(pooled(fit.posterior, "flux_predicted")["flux_predicted"])
        drawn[Look("what its radiants predict", colour(1), mark="line")] = predicted
    title = f"Flux of {free}, fitted freely" if free else "Flux that each source’s radiants give"
    return flux_figure(drawn, title, fit.simulated)


def biases(fits: Sequence[Fit]) -> Section:
    """Efficiency and the multipliers, of each catalogue's first fit and of any with other terms."""
    section = Section("Detection biases")
    distinct: dict[tuple, Fit] = {}
    for fit in fits:
        names = () if (multipliers := fit["multiplier"]) is None else tuple(np.sort(multipliers.x))
        distinct.setdefault((labels.facets(fit)["catalogue"], names), fit)
    shown, captions = series(list(distinct.values())), []
    charts: list[Plot] = []
    if overlays.estimates(shown, "efficiency"):
        drawn = with_truth(shown, "efficiency")
        charts.append(efficiency_figure(drawn, "Efficiency against angle", simulated(shown)))
        captions.append("The angle of incidence is that at which light enters the sensor.")
    if overlays.estimates(shown, "multiplier"):
        drawn = with_truth(shown, "multiplier")
        charts.append(multiplier_figure(drawn, "Multipliers", simulated(shown)))
        captions.append("A multiplier is the factor on efficiency for one unit of its covariate.")
    section.figure(" ".join(captions), *charts)
    with_fields = [fit for fit in fits if "field_sd" in fit.posterior["posterior"]]
    for fit in {labels.facets(fit)["catalogue"]: fit for fit in reversed(with_fields)}.values():
        section.figure(
            f"{fit.name}: the regional pattern that no term explains. Red has more detections.",
            plots.field_map(fit.posterior),
        )
    return section


def impacts(inputs: Inputs) -> Section:
    """Each energy spectrum."""
    section = Section("How many hit Earth")
    for name, spectrum in inputs.spectra.items():
        attrs = spectrum.attrs
        section.text(
            f"{name}: {sentences.slopes(spectrum)} That is from {attrs['detections']:,} rows of "
            f"{attrs['source']}, {attrs['start'][:10]} to {attrs['end'][:10]} (left out: "
            f"{attrs['left_out']})."
        )
        for doubt in doubts(spectrum):
            section.text(doubt, "warning")
        section.figure(" ".join(attrs["notes"]), plots.energy_spectrum(spectrum))
    return section


def checks(inputs: Inputs, fits: Sequence[Fit], first: Fit) -> Section:
    """Every fit's doubts, one fit's residuals, and the sampler wherever it is in doubt."""
    section = Section("Can the fits be trusted?")
    # The report opens with the doubts of its first fit.
    others = {fit.name: fit.doubts for fit in fits if fit is not first}
    for kind, texts in (("warning", others), ("note", {k.name: k.attrs["notes"] for k in fits})):
        for text in said_once(texts):
            section.text(text, kind)
    in_time = [(fit.name, each) for fit in fits for each in fit.checks if each.in_doubt == IN_TIME]
    for kind in dict.fromkeys(each.check for _, each in in_time if not each.passes):
        failed = {name: each for name, each in in_time if each.check == kind and not each.passes}
        name, largest = max(failed.items(), key=lambda item: item[1].statistic)
        rest = [k for k in failed if k != name]
        section.text(
            f"{name}: {largest}" + (f" The same holds for {listed(rest)}." if rest else ""), "note"
        )
    if sound := [fit for fit in fits if not fit.doubts]:
        which = "any fit" if len(sound) == len(fits) > 1 else listed(f.name for f in sound)
        section.text(f"Nothing puts the curves and shares of {which} in doubt.")
    passed = " ".join(each.finding for each in first.checks if each.passes)
    section.text(f"The checks that {first.name} passes: {passed}")
    with section.unless_unsupported(f"the residuals of {first.name}"):
        posterior = one_seed(first.posterior, None)
        if first.cube is None:
            section.omit("the map of residuals", "It needs the fitted cube: give that too.")
        else:
            cube = inputs.seed(first.cube, posterior["posterior"]["seed"].item())
            section.figure(
                f"{first.name}: red polygons have more detections than the fit expects, and blue "
                "fewer. A right model leaves no pattern.",
                plots.residual_map(cube, posterior, rasterize=True),
            )
    if doubtful := [fit for fit in fits if fit.doubts]:
        worst = min(doubtful, key=lambda fit: check.convergence(fit.posterior)["ess_bulk"])
        section.figure(f"The sampler in {worst.name}.", plots.diagnostics(worst.posterior))
    return section
