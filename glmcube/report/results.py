"""The report's findings, and its figures of the fits."""

import math
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

from glmcube import plots
from glmcube.geometry.showers import Shower
from glmcube.posterior.diagnostics import doubts
from glmcube.posterior.findings import COLUMNS, findings_text, interval_text
from glmcube.report.material import Material
from glmcube.report.page import Section

_TABLES = {
    "Background flux relative to the equator, and efficiency relative to nadir": (
        "^flux (?!of)|^efficiency"
    ),
    "Factor on efficiency per unit of each covariate": "^multiplier",
    "Showers' flux relative to the equator": "^flux of",
    "Detections at the equator and nadir with covariates at zero, which is no impact rate": "^rate",
}
_MODEL = (
    *("cube", "formula", "bias", "rate", "family", "priors", "engine"),
    *("showers", "shower_shapes", "satellites", "min_confidence"),
)


def headlines(material: Material) -> Section:
    """The main numbers of every fit, and the fits that failed or are in doubt."""
    section = Section("Findings")
    for name, reason in material.study.failures.items():
        section.text(f"The fit {name} failed: {reason}", "warning")
    if not material.fits:
        section.omit("all findings", "The study has no finished fit.")
        return section
    for name in material.references:
        table = material.findings[name]
        text = {k: interval_text(*row[:3]) for k, *row in table[COLUMNS].itertuples()}
        north = table.loc["flux north / south", "p_above_1"]
        chance = "over 99%" if north > 0.99 else "under 1%" if north < 0.01 else f"{north:.0%}"
        leaning = f"The probability that the north gets more than the south is {chance}. "
        section.text(
            f"In {name}, fitted to {material.fits[name].attrs['cube']}, flux relative to the "
            f"equator is {text['flux at 50° S']} at 50° S and {text['flux at 50° N']} at 50° N. "
            f"{'' if math.isnan(north) else leaning}Efficiency "
            f"relative to nadir is {text['efficiency at 5°']} at an angle of 5°, and "
            f"{text['efficiency at 8°']} at 8°."
        )
    section.text(
        "Values are posterior medians with 90% credible intervals, pooled over the seeds. "
        "North / south compares the means of the flux curve from 1° to 50°."
    )
    for name, fit in material.fits.items():
        if found := doubts(fit):
            section.text(f"{name}: {' '.join(found)}", "warning")
    every = findings_text(material.findings)
    for caption, pattern in _TABLES.items():
        table = every.filter(regex=pattern)
        section.table(caption, table[(table != "").any(axis=1)])
    return section


def flux(material: Material) -> Section:
    """Each cube's first fit, and the fits with showers."""
    section = Section("Flux against latitude")
    if not material.fits:
        section.omit("the flux", "The study has no finished fit.")
    for name, fit in material.fits.items():
        shapes = fit.attrs["shower_shapes"]
        if name in material.references or shapes == "theory":
            apart = f", with {' and '.join(fit.attrs['showers'])} taken out" if shapes else ""
            draw = partial(plots.flux, fit, theory=material.theory)
            panels = [draw(title=name)]
            if fit.attrs["cube"] == next(iter(material.fits.values())).attrs["cube"]:
                panels.append(draw(title=f"{name}, folded over the equator", folded=True))
            theory = "beside theory for near-Earth asteroids from several least speeds"
            section.figure(f"{name}{apart}, {theory}.", *panels)
            material.drawn.add(name)
        if shapes == "free":
            records = material.cubes[fit.attrs["cube"]].attrs["showers"]
            streams = {code: Shower(**record) for code, record in records.items()}
            section.figure(
                f"{name}: the showers' fitted shapes, beside those that their radiants predict.",
                plots.showers(fit, streams=streams),
            )
    if material.fits and not any(fit.attrs["showers"] for fit in material.fits.values()):
        section.omit("showers", "No fit has them as sources, as Models 5 and 6 do.")
    return section


def biases(material: Material) -> Section:
    """Efficiency and the multipliers."""
    section, fits = Section("Detection biases"), material.fits
    if not fits:
        section.omit("the biases", "The study has no finished fit.")
        return section
    panels = [plots.efficiency({name: fits[name] for name in material.references})]
    stereo = {
        k: v for k, v in fits.items() if "stereo" in v["posterior"].coords["covariate"].values
    }
    caption = "Efficiency against the angle at which light enters the sensor"
    if stereo:
        with section.unless_unsupported("the stereo multiplier"):
            panels.append(plots.multiplier(stereo))
            caption += ", and the factor on it where two satellites watch"
    section.figure(caption + ".", *panels)
    if not stereo:
        section.omit("the stereo multiplier", "No fit has that term, as Model 2 does.")
    name = material.references[0]
    with section.unless_unsupported(f"the joint multipliers of {name}"):
        section.figure(
            f"{name}: highest-density contours of the multipliers. Grey lines mark no effect.",
            plots.joint_multipliers(fits[name]),
        )
    return section


def _differing(material: Material, key: str) -> list[list[str]]:
    """Groups of fits that differ in this attribute and in nothing else of their model."""

    def rest(attrs: Mapping[Any, Any]) -> Hashable:
        return repr([attrs.get(other) for other in _MODEL if other != key])

    return [
        names
        for names in material.groups(rest)
        if len({repr(material.fits[name].attrs[key]) for name in names}) > 1
    ]


def robustness(material: Material) -> Section:
    """Satellites and thresholds side by side, then every fit that has had no figure."""
    section, fits = Section("Satellites, thresholds and other fits"), material.fits

    def draw(caption: str, labels: dict[str, str]) -> None:
        chosen = {label: fits[name] for name, label in labels.items()}
        section.figure(caption, plots.side_by_side(chosen, theory=(), width=290))
        material.drawn.update(labels)

    if not (groups := _differing(material, "satellites")):
        section.omit("satellites side by side", "No two fits differ in their satellites alone.")
    for names in groups:
        labels = {k: f"{k}: {' + '.join(fits[k].attrs['satellites'])}" for k in names}
        draw(
            "The satellites watch different ground, so they should agree if the bias is right.",
            labels,
        )
    if not (groups := _differing(material, "min_confidence")):
        section.omit("thresholds side by side", "No two fits differ in their threshold alone.")
    for names in groups:
        least = {k: fits[k].attrs["min_confidence"] or 0 for k in names}
        labels = {k: f"{k}: ≥ {least[k]}" for k in sorted(names, key=least.__getitem__)}
        draw(
            "A low confidence threshold admits false positives; a high one leaves few counts.",
            labels,
        )
    if others := {name: name for name in fits if name not in material.drawn}:
        draw("The background flux of the remaining fits.", others)
    return section
