"""The findings in plain sentences, each worked out from the fits."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from glmcube import theory
from glmcube.base.errors import InputError
from glmcube.cube.periods import BACKGROUND
from glmcube.posterior.sources import FAST, speed_odds
from glmcube.posterior.statistics import disagreement, interval_text
from glmcube.report import labels, overlays
from glmcube.report.fits import NORTH, RATIO, SOUTH, Fit

SPEED_CAVEAT = (
    "Models 1 to 12 do not remove GLM’s bias toward fast bodies. A fit with sources= measures the "
    "mix of speeds, conditional on its list of sources."
)
_LEVEL = 0.05
_DATA = ("catalogue", "satellites", "threshold", "window", "exclusions")


def listed(words: Iterable[object]) -> str:
    """As in "a, b and c"."""
    *rest, last = map(str, words)
    return f"{', '.join(rest)} and {last}" if rest else last


def _p(value: float) -> str:
    return (f"p = {value:.2f}" if value >= 0.01 else "p < 0.01").replace(" ", "\N{NO-BREAK SPACE}")


def _degrees(lat: float) -> str:
    return f"{abs(lat):.0f}° {'N' if lat > 0 else 'S'}"


def _of_draws(draws: object) -> str:
    return interval_text(*np.quantile(np.asarray(draws), [0.5, 0.05, 0.95]))


def flux(fit: Fit) -> str:
    """How flux changes from the equator to 50°."""
    ends = fit.flux("ends")
    what = "flux" if not fit.attrs["showers"] else f"flux without {listed(fit.attrs['showers'])}"
    opening = "With the detection biases taken out, the" if fit.debiased else "The"
    return (
        f"{'Taken at face value, the' if fit.failure else opening} {what} at 50° S "
        f"is {ends.text(SOUTH)} times the equator’s, and at 50° N {ends.text(NORTH)}."
    )


def shares(fit: Fit) -> str:
    """The share of all the detections that each source has."""
    estimate = fit["share"]
    assert estimate is not None
    parts = [
        f"{median:.0%} {name} ({lower:.0%} to {upper:.0%})"
        for name, (median, lower, upper) in zip(
            estimate.x, np.transpose([estimate.median, estimate.lower, estimate.upper]), strict=True
        )
    ]
    opening = "Taken at face value" if fit.failure else "If these are the sources"
    return f"{opening}, the {fit.detections:,} detections are {listed(parts)}."


def beside_the_curve(fit: Fit) -> str:
    """What the raw counts give, and whether a fit of simulated data found what was put in."""
    texts = []
    if fit.debiased and (raw := fit.raw) is not None and raw.x[0] < -40 and raw.x[-1] > 40:
        south, north = (f"{raw.median[k]:.2f} near {_degrees(raw.x[k])}" for k in (0, -1))
        texts.append(f"The raw counts give {south} and {north}.")
    if (true := fit.true("flux")) is not None:
        p, lat = disagreement(fit.flux(), true)
        texts.append(
            f"The fit agrees with the simulated truth ({_p(p)})."
            if p >= _LEVEL
            else f"The fit misses the simulated truth ({_p(p)}), most clearly at {_degrees(lat)}."
        )
    return " ".join(texts)


def hemispheres(fit: Fit, others: Iterable[Fit]) -> str:
    """Whether north and south differ, and how much of that the showers explain."""
    ratio = fit.flux("ends").at(RATIO)
    text = f"The north gets {ratio.text(RATIO)} times the south’s flux"
    if fit.failure:
        return f"{text}, but a fit that fails its check cannot show that to be real."
    differs = not ratio.lower.item() <= 1 <= ratio.upper.item()
    apart = _without_showers(fit, others)
    if apart is None:
        if not differs:
            return f"{text}, which is no clear difference."
        if fit.attrs["showers"] or fit.whole_globe or ratio.median.item() < 1:
            return f"{text}."
        return (
            f"{text}. Showers with northern radiants explain such an excess in Ozerov et al. 2023, "
            "and no fit here takes them out: Model 6 does."
        )
    rest = apart.flux("ends").at(RATIO)
    showers = listed(apart.attrs["showers"] or ["the showers’ periods"])
    text += f", and {rest.text(RATIO)} with {showers} taken out ({apart.name})"
    if not differs:
        return f"{text}."
    explained = 1 - np.log(rest.median.item()) / np.log(ratio.median.item())
    if explained > 1 / 3 and rest.lower.item() <= 1 <= rest.upper.item():
        return f"{text}. So the showers explain the difference: no clear one is left."
    if explained > 1:
        return f"{text}. So the showers more than explain the difference."
    if explained > 1 / 3:
        return f"{text}. So the showers explain about {round(explained, 1):.0%} of the difference."
    return f"{text}. So these showers explain little of the difference."


def _without_showers(fit: Fit, others: Iterable[Fit]) -> Fit | None:
    about = labels.facets(fit)
    alike = [
        other
        for other in others
        if other.free_curve
        and not other.failure
        and BACKGROUND in other.periods
        and all(labels.facets(other)[name] == about[name] for name in _DATA)
        and (other.attrs["showers"] or len(other.periods) == 1 < len(fit.periods))
    ]
    # Shapes from theory leave the background better determined than free ones.
    alike.sort(key=lambda other: other.attrs["shower_shapes"] != "theory")
    return alike[0] if alike and not fit.attrs["showers"] else None


def _apart(first: Fit, second: Fit) -> bool:
    """Whether they were fitted to different detections."""
    (start, end), (other_start, other_end) = labels.window(first), labels.window(second)
    shared = set(first.attrs["satellites"]) & set(second.attrs["satellites"])
    return not shared or end <= other_start or other_end <= start


def _overlap(first: Fit, second: Fit) -> float:
    """The `overlap` of `disagreement`, where one fit holds all the detections of the other."""
    one, other = (labels.facets(fit) for fit in (first, second))
    differing = {name for name in one if one[name] != other[name]}
    few, many = sorted((first, second), key=lambda fit: fit.detections)
    nested = set(few.attrs["satellites"]) <= set(many.attrs["satellites"])
    if nested and differing <= {"threshold", "satellites"} and few.detections < many.detections:
        return 2 * few.detections / (few.detections + many.detections)
    return 0.0


def agreement(kind: str, fits: Sequence[Fit]) -> str:
    """Whether the curves agree: those of separate data if there are any, or each with the first."""
    facet = {"thresholds": "threshold", "eras": "window"}.get(kind, kind)
    # A fit that was made twice counts once.
    word = {fit: k for k, fit in {labels.facets(fit)[facet]: fit for fit in fits}.items()}
    fits = list(word)
    if len(fits) < 2 or not all(fit.free_curve for fit in fits):
        return ""
    separate = [pair for pair in itertools.combinations(fits, 2) if _apart(*pair)]
    pairs = separate or [(other, fits[0]) for other in fits[1:]]
    word = {fit: word[fit] for fit in fits if any(fit in pair for pair in pairs)}
    tests = {
        pair: disagreement(pair[0].flux(), pair[1].flux(), overlap=_overlap(*pair))
        for pair in pairs
    }
    worst = min(tests, key=tests.__getitem__)
    # Bonferroni's bound, for the number of pairs.
    p, lat = min(1.0, tests[worst][0] * len(pairs)), tests[worst][1]
    failing = [fit.name for fit in word if fit.failure]
    biases = _bias_agreement(separate, word) if kind == "satellites" and separate else ""
    if p < _LEVEL:
        first, second = (f"{fit.flux().at(lat).median.item():.2f} for {word[fit]}" for fit in worst)
        verdict = f"The {kind}’ curves lie apart" if failing else f"The {kind} disagree ({_p(p)})"
        text = (
            f"{verdict}, most clearly at {_degrees(lat)}, where the flux is {first} and {second}."
        )
    else:
        if kind == "thresholds":
            least = sorted(fit.attrs["min_confidence"] or 0 for fit in fits)
            subject = f"Confidence thresholds from {least[0]} to {least[-1]}"
        else:
            subject = (
                f"The {kind} {listed(word.values())}" if separate else f"Fits with other {kind}"
            )
        text = f"{subject} agree within their uncertainty ({_p(p)})."
    if not separate:
        allowed = all(_overlap(*pair) for pair in pairs)
        text += (
            " That allows for the detections that they share."
            if allowed
            else " They share detections, so that test is lenient."
        )
    if failing:
        biases += f" The check fails for {listed(failing)}, so no difference here need be real."
    return text + biases


def _bias_agreement(pairs: Sequence[tuple[Fit, Fit]], word: Mapping[Fit, str]) -> str:
    """Whether satellites agree in their efficiency, and in their multipliers."""
    text = ""
    for name, plural in (("efficiency", "efficiencies"), ("multiplier", "multipliers")):
        tests = []
        for first, second in pairs:
            one, other = first[name], second[name]
            if one is None or other is None:
                continue
            wanted = range(1, 9) if name == "efficiency" else other.x
            if points := [x for x in one.x if x in wanted]:
                p, x = disagreement(one, other, points)
                values = (
                    f"{estimate.at(x).median.item():.3g} for {word[fit]}"
                    for fit, estimate in ((first, one), (second, other))
                )
                tests.append(
                    (p, f"at {x:g}°" if name == "efficiency" else f"for {x}", listed(values))
                )
        if tests:
            p, where, both = min(tests)
            p = min(1.0, p * len(tests))
            text += (
                f" Their {plural} differ ({_p(p)}), most clearly {where}: {both}."
                if p < _LEVEL
                else f" Their {plural} agree ({_p(p)})."
            )
    return text


def against_theory(fit: Fit, others: Iterable[Fit]) -> str:
    """Which of theory's curves the fit allows. Theory has no showers, so they go if they can."""
    fit = _without_showers(fit, others) or fit
    subject = "Without showers, the curve" if fit.attrs["showers"] else "The curve"
    curves = {k.label.removeprefix("theory, "): v for k, v in overlays.theory().items()}
    if allowed := [k for k, v in curves.items() if disagreement(fit.flux(), v)[0] >= _LEVEL]:
        if len(allowed) == len(curves):
            return f"{subject} is too uncertain to choose among those of theory for asteroids."
        return f"{subject} is consistent with theory for asteroids of {listed(allowed)} only."
    inner = range(-50, 51)
    fitted = fit.flux().at(*inner).median
    nearest = min(curves, key=lambda k: np.abs(fitted - curves[k].at(*inner).median).mean())
    return f"{subject} differs from all of theory’s for asteroids; the nearest is for {nearest}."


def scatter(fit: Fit) -> str:
    """Whether the counts vary more than the model allows."""
    dispersion, lower, upper = fit.dispersion
    return (
        f"The counts scatter about {fit.name} with a χ² of {dispersion:.2f} a polygon, where the "
        f"model itself gives {lower:.2f} to {upper:.2f}."
    ) + (" So it misses something, and its intervals are too narrow." if fit.overdispersed else "")


def speeds(fit: Fit) -> str:
    """The shares of a fit that does not head the page."""
    return f"{fit.title} tells sources apart by time and place. {shares(fit)}"


def odds(fit: Fit, others: Iterable[Fit]) -> list[str]:
    """The odds of fast to slow: on their own, and against the asteroids and other catalogues."""
    try:
        result = speed_odds(fit.posterior, theory.granvik_radiants())
    except InputError:
        return []
    share = result["fast_share"]
    texts = [
        f"Among the sporadic bolides of the whole globe, the odds of reaching {FAST:.0f} km/s "
        f"are {_of_draws(share / (1 - share))}, which is "
        f"{_of_draws(result['odds_ratio'])} times those of impacting near-Earth asteroids."
    ]
    for other in others:
        if other.directional and other.attrs["catalogue"] != fit.attrs["catalogue"]:
            with suppress(InputError):
                ratio = speed_odds(fit.posterior, other.posterior)["odds_ratio"]
                texts.append(f"They are {_of_draws(ratio)} times those in {other.name}.")
    return [*texts, "Such a ratio mixes a sensor’s preference with the ranges of energy."]
