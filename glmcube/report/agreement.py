"""Whether fits that differ in one way alone agree: the test, and its sentences."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glmcube.cube.comparison import holds, shared_hours
from glmcube.posterior.diagnostics import LEAST_ESS
from glmcube.posterior.statistics import Estimate, disagreement
from glmcube.posterior.summary import latitude_text
from glmcube.report import labels
from glmcube.report.fits import Fit
from glmcube.report.sentences import LEVEL, listed, p_text

Pair = tuple[Fit, Fit]
_ANGLES = range(1, 9)
_PLURALS = {"efficiency": "efficiencies", "multiplier": "multipliers"}


class Gap(NamedTuple):
    """The point `at` which a `pair` of fits differ most. `p` allows for every point and pair."""

    p: float
    at: Any
    pair: Pair


def pairs_to_test(fits: Sequence[Fit]) -> list[Pair]:
    """The pairs that share no detection, or else each fit with the next smaller.

    Where each sample holds the next, the gaps between neighbours are independent of each other.
    """
    separate = [pair for pair in itertools.combinations(fits, 2) if _separate(*pair)]
    return separate or list(itertools.pairwise(sorted(fits, key=lambda fit: -fit.detections)))


def clearest_gap(pairs: Sequence[Pair], what: str) -> Gap | None:
    """The test of the "flux", "efficiency" or "multiplier", or None if the fits have none."""
    gaps = []
    for pair in pairs:
        first, second = (_estimate(fit, what) for fit in pair)
        if first is None or second is None:
            continue
        wanted = _ANGLES if what == "efficiency" else second.x
        if shared := [x for x in first.x if x in wanted]:
            p, at = disagreement(first, second, () if what == "flux" else shared, overlap(*pair))
            gaps.append(Gap(p, at, pair))
    if not gaps:
        return None
    clearest = min(gaps, key=lambda gap: gap.p)
    # Šidák's correction for the number of pairs, which is exact if they are independent.
    return clearest._replace(p=1 - (1 - clearest.p) ** len(gaps))


def _estimate(fit: Fit, what: str) -> Estimate | None:
    return fit.flux() if what == "flux" else fit[what]


def _separate(first: Fit, second: Fit) -> bool:
    return not shared_hours(first.record, second.record)


def overlap(many: Fit, few: Fit) -> float:
    """The `overlap` of `disagreement` if the first holds all the second's detections, or else 0."""
    of_data = labels.kind_of([many, few]) in ("thresholds", "satellites", "eras")
    nested = of_data and holds(many.record, few.record)
    # The sampler's own noise parts even two fits of the very same detections.
    noise = 1 / LEAST_ESS
    return 2 * few.detections / (few.detections + many.detections) - noise if nested else 0.0


def verdict(kind: str, fits: Sequence[Fit]) -> str:
    """Whether these fits, which are one of `labels.KINDS`, agree in their flux and their biases."""
    facet = {"thresholds": "threshold", "eras": "window"}.get(kind, kind)
    # A fit that was made twice counts once.
    distinct = {labels.facets(fit)[facet]: fit for fit in fits}
    if len(distinct) < 2 or not all(fit.free_curve for fit in fits):
        return ""
    pairs = pairs_to_test([distinct[word] for word in sorted(distinct)])
    words = {fit: word for word, fit in sorted(distinct.items()) if any(fit in k for k in pairs)}
    failing = [fit.name for fit in words if fit.failure]
    texts = []
    for what in ("flux", *_PLURALS):
        if (gap := clearest_gap(pairs, what)) is None:
            continue
        if gap.p < LEVEL:
            texts.append(_difference(kind, what, gap, words, trusted=not failing))
        elif what == "flux":
            texts.append(f"{_subject(kind, words)} agree in their flux ({p_text(gap.p)}).")
        else:
            texts.append(f"Their {_PLURALS[what]} agree ({p_text(gap.p)}).")
    if not _separate(*pairs[0]):
        texts.append(
            "That allows for the detections that they share."
            if all(overlap(*pair) for pair in pairs)
            else "They share detections, so that test is lenient."
        )
    if failing:
        texts.append(f"The check fails for {listed(failing)}, so no difference here need be real.")
    return " ".join(texts)


def _subject(kind: str, words: Mapping[Fit, str]) -> str:
    if kind == "thresholds":
        thresholds = sorted(fit.record.min_confidence or 0 for fit in words)
        return f"Confidence thresholds from {thresholds[0]} to {thresholds[-1]}"
    if kind == "exclusions":
        return "Fits with other exclusions"
    return f"The {kind} {listed(words.values())}"


def _difference(kind: str, what: str, gap: Gap, words: Mapping[Fit, str], trusted: bool) -> str:
    """Where the fits differ most. A p-value means nothing unless they pass their checks."""
    values = listed(
        f"{estimate.at(gap.at).median.item():#.3g} for {words[fit]}"
        for fit in gap.pair
        if (estimate := _estimate(fit, what)) is not None
    )
    if what == "flux":
        claim = f"The {kind} disagree in their flux" if trusted else f"The {kind}’ curves lie apart"
        where = f"at {latitude_text(gap.at)}"
    else:
        claim = f"Their {_PLURALS[what]} {'differ' if trusted else 'lie apart'}"
        where = f"at {gap.at:g}°" if what == "efficiency" else f"for {gap.at}"
    evidence = f" ({p_text(gap.p)})" if trusted else ""
    return f"{claim}{evidence}, most clearly {where}: {values}."
