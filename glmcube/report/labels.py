"""Telling fits apart: labels that say what each is, their colours, and sets worth comparing."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from glmcube.cube.counts import threshold_text
from glmcube.cube.cuts import cut_text
from glmcube.cube.periods import BACKGROUND
from glmcube.models.options import USUAL_RATE
from glmcube.plots import style
from glmcube.plots.style import Look
from glmcube.report.fits import Fit
from glmcube.report.words import split_terms

# By what a set of fits is called, the only facets in which they differ.
KINDS = {
    "satellites": {"satellites"},
    "thresholds": {"threshold"},
    "eras": {"window", "periods"},
    "exclusions": {"exclusions"},
    "regions": {"region"},
    "models": {"sources", "terms", "method", "periods"},
}


class Series(NamedTuple):
    """One source of one fit."""

    fit: Fit
    source: str
    look: Look


def family(fit: Fit) -> str:
    """The distribution of its counts, in words."""
    name = fit.attrs["family"].replace("zero_", "zero-").replace("_", " ")
    return name.replace("negativebinomial", "negative binomial").replace("poisson", "Poisson")


def facets(fit: Fit) -> dict[str, str]:
    """What was fitted and how, in words."""
    attrs, record = fit.attrs, fit.record
    if fit.directional:
        free = f", with a free shape for {attrs['free_shape']}" if attrs["free_shape"] else ""
        sources = f"sources {', '.join(fit.sources)}{free}"
    elif attrs["showers"]:
        shapes = "free shapes" if attrs["shower_shapes"] == "free" else "shapes from theory"
        sources = f"{', '.join(attrs['showers'])} apart, with {shapes}"
    else:
        sources = "one source"
    formulas = (attrs.get(part) or "1" for part in ("formula", "bias", "rate"))
    exponent, pairs = attrs.get("entry_exponent"), attrs.get("pairs")
    method = {
        "Bambi": attrs.get("default_priors", attrs["engine"]) == "bambi",
        "sampled by PyMC": attrs["engine"] == "pymc",
        family(fit): attrs["family"] != "poisson",
        "own priors": attrs["priors"],
        f"artefacts ~ {attrs.get('artefacts')}": attrs.get("artefacts"),
        f"seasons of {', '.join(attrs.get('seasonal') or [])}": attrs.get("seasonal"),
        f"γ fixed at {exponent}": exponent,
        f"pairs counted {pairs}": pairs == ("twice" if fit.directional else "once"),
        "pairs as evidence": pairs == "joint",
    }
    return {
        "catalogue": fit.cube or attrs.get("cube") or record.source,
        "satellites": " + ".join(record.satellites),
        "threshold": threshold_text(record.min_confidence),
        "cut": cut_text(record.where),
        "window": " to ".join(date[:10] for date in record.dates),
        "region": record.region,
        "periods": f"during {', '.join(record.period_names)}",
        "exclusions": f"{len(record.exclude) or 'no'} exclusion(s)",
        "sources": sources,
        "terms": " + ".join(each for each in formulas if each not in ("1", USUAL_RATE)),
        "method": ", ".join(k for k, v in method.items() if v) or "the usual method",
    }


def _differing(first: dict[str, str], second: dict[str, str]) -> set[str]:
    names = {name for name in first if first[name] != second[name]}
    # The cube and the window decide which periods there are.
    return names - {"periods"} if names & {"catalogue", "window"} else names


def labels(fits: Sequence[Fit]) -> dict[str, str]:
    """By name, how each fit differs from the first, and for the first what the others vary."""
    described = [facets(fit) for fit in fits]
    changed = [_differing(described[0], each) for each in described]
    changed[0] = set().union(*changed)
    if len(changed[0]) > 2:
        changed[0] &= {"catalogue", "satellites", "threshold"}
    mixed, texts = len({fit.simulated for fit in fits}) > 1, {}
    for fit, about, names in zip(fits, described, changed, strict=True):
        about = about | {"terms": _term_changes(described[0]["terms"], about["terms"])}
        words = [text for name, text in about.items() if name in names and text]
        words += ["simulated"] if mixed and fit.simulated else []
        texts[fit.name] = f"{fit.name}: {'; '.join(words)}" if words else fit.name
    return texts


def _term_changes(first: str, second: str) -> str:
    old, new = split_terms(first), split_terms(second)
    changes = {
        "with": [term for term in new if term not in old],
        "without": [term for term in old if term not in new],
    }
    return ", ".join(f"{word} {' + '.join(terms)}" for word, terms in changes.items() if terms)


def kind_of(fits: Sequence[Fit]) -> str | None:
    """Which of the `KINDS` these fits are, if they differ in one way alone."""
    first, *others = map(facets, fits)
    changed = set().union(*(_differing(first, each) for each in others))
    kinds = [kind for kind, names in KINDS.items() if changed and changed <= names]
    return kinds[-1] if kinds else None


def groups(fits: Iterable[Fit]) -> list[tuple[str, list[Fit]]]:
    """Every largest set of fits that differ in one way alone, with that way."""
    described, sets = {fit: facets(fit) for fit in fits}, []
    for kind, names in KINDS.items():
        alike: dict[tuple[str, ...], list[Fit]] = {}
        for fit, about in described.items():
            alike.setdefault(tuple(v for k, v in about.items() if k not in names), []).append(fit)
        sets += [(kind, each) for each in alike.values() if kind_of(each) == kind]
    return sets


def series(fits: Sequence[Fit], sources: Sequence[str] = (BACKGROUND,)) -> list[Series]:
    """The fits' sources with their looks. Thresholds and eras run in order from light to dark."""
    named, kind = labels(fits), kind_of(fits)
    if ordered := kind in ("thresholds", "eras"):
        fits = sorted(fits, key=lambda fit: (fit.record.min_confidence or 0, fit.record.dates))
    pairs = [(fit, k) for fit in fits for k in sources if fit["flux", k] is not None]
    shades = [style.colour(index) for index in range(len(pairs))]
    if ordered and len(sources) == 1 and len(pairs) > 2:
        shades = style.ordered_colours(len(pairs))
    if list(sources) == [BACKGROUND]:
        texts = [named[fit.name] for fit, _ in pairs]
    else:
        texts = [f"{source} in {named[fit.name]}" for fit, source in pairs]
    return [
        Series(*pair, look) for pair, look in zip(pairs, style.looks(texts, shades), strict=True)
    ]
