"""Two records side by side. Each difference is carried over, refused, or noted with its cause.

A threshold and a cut in words are carried over by counting again, and a cube that lacks the cut's
columns is refused. Eras and showers are carried over by their dates (`Record.calendar`), as far as
the model has a source or a term for them. All else is noted.
"""

import warnings
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.base.errors import GlmcubeWarning
from glmcube.cube import exclusions
from glmcube.cube.counts import cuts_of, has_detections, recount, threshold_text
from glmcube.cube.cuts import BY_HAND
from glmcube.cube.periods import shower_intervals
from glmcube.cube.record import Record

_SLIVER = 0.02


def counted_as(cube: xr.Dataset, fit: Record) -> xr.Dataset:
    """The cube at the fit's threshold, and with its cuts, as far as they can be repeated."""
    if not has_detections(cube) or not cube.sizes["detection"]:
        return cube
    thresholds = cube.attrs["min_confidence"], fit.min_confidence
    if None not in thresholds and len({*thresholds}) > 1:
        cube = recount(cube, fit.min_confidence)
    # Whoever made the cut has had its warnings.
    with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
        for cut in (cut for cut in fit.where if cut not in (BY_HAND, *cuts_of(cube))):
            cube = recount(cube, where=cut)
    return cube


def assumptions(fit: Record, other: Record, modelled: Collection[str]) -> list[str]:
    """What must be assumed for a fit to hold for another record, after `counted_as`.

    `modelled` names what the fit has a source or a term for: maps, showers, and eras by date.
    """
    doubts = [f"In the fit: {doubt}" for doubt in fit.doubts if doubt not in other.doubts]
    notes = _of_rows(fit, other), _of_views(fit, other, modelled), _of_time(fit, other, modelled)
    return [*other.doubts, *doubts, *(note for each in notes for note in each)]


def _of_rows(fit: Record, other: Record) -> Iterator[str]:
    if len(other.frame) and (fit.min_confidence is None) != (other.min_confidence is None):
        yield (
            f"The fit counts {fit.source} at {threshold_text(fit.min_confidence)}, and the cube "
            f"{other.source} at {threshold_text(other.min_confidence)}. Only one of these "
            "catalogues has scores, so no threshold makes them alike, and their counts need not "
            "agree."
        )
    elif other.sha256 not in ("", fit.sha256):
        yield (
            f"The cube is of another catalogue ({other.source}) than the fit ({fit.source}). They "
            "are taken to be made in the same way."
        )
    if BY_HAND in fit.where and (fit.where, fit.left_out) != (other.where, other.left_out):
        yield (
            f"The fit counts only the rows that passed {BY_HAND}, and expects only such rows. That "
            'cut cannot be repeated: give it in words, as in where="duration > 0.5".'
        )
    for cut in (cut for cut in other.where if cut not in fit.where):
        yield f"The cube has a cut that the fit lacks ({cut}), so it may count too few."


def _of_views(fit: Record, other: Record, modelled: Collection[str]) -> Iterator[str]:
    if new := [label for label in other.satellites if label not in fit.satellites]:
        fitted = " and ".join(fit.satellites)
        yield f"The fit never saw {', '.join(new)}, so the bias is borrowed from {fitted}."
    for name in sorted(fit.maps.keys() & other.maps.keys() & {*modelled}):
        if fit.maps[name]["sha256"] != other.maps[name]["sha256"]:
            yield f"The cube's {name} is another map than the fit's. It is taken to mean the same."
    if fit.region and fit.region != other.region:
        yield f"A mask kept the fit to {fit.region}. Elsewhere its terms are extrapolated."
    assert other.spans is not None
    for rule in exclusions.recorded(text for text in fit.exclude if text not in other.exclude):
        meant = (each for label, each in other.sensors.items() if rule.satellite in (None, label))
        if any(rule.touches(each, other.spans) for each in meant):
            yield f'The fit excludes "{rule}", and the cube does not. It is taken to be ordinary.'
    for text in (text for text in other.exclude if text not in fit.exclude):
        yield f'The cube excludes "{text}", so nothing is predicted or observed there.'


def _of_time(fit: Record, other: Record, modelled: Collection[str]) -> Iterator[str]:
    """A shower or an era that the model lacks matters if there is time both in it and out of it."""
    if other.start < fit.dates[0] or other.end > fit.dates[1]:
        yield "Outside the fitted window, the sky and the pipeline are taken to be unchanged."
    both = intervals.as_intervals([min(fit.start, other.start), max(fit.end, other.end)])
    parts = {
        code: (f"the period of the shower {code}", shower_intervals(shower, both, each.shower_days))
        for each in (other, fit)
        for code, shower in each.showers.items()
    }
    for date in sorted({*fit.eras, *other.eras}):
        parts[date] = f"the era from {date}", intervals.as_intervals([date, both[0, 1]])
    for name, (words, spans) in parts.items():
        fitted, predicted = (_share_of_time(each, spans) for each in (fit, other))
        if name not in modelled and not (fitted == predicted and fitted in (0, 1)):
            yield (
                f"The fit has no source or term for {words}, which is {fitted:.0%} of its time and "
                f"{predicted:.0%} of the predicted time. It expects the same rate in it and out of "
                "it."
            )


def partial_showers(fit: Record, other: Record, codes: Iterable[str]) -> Iterator[str]:
    """Notes on those of these showers of whose period in the fit the other has only a part."""
    window = intervals.as_intervals([other.start, other.end])
    for code in codes:
        years = shower_intervals(fit.showers[code], window, fit.shower_days)
        shares = [
            intervals.overlap_hours(spans, year) / intervals.hours(year)
            for spans in other.periods.values()
            for year in years[:, None]
        ]
        if any(_SLIVER < share < 1 - _SLIVER for share in shares):
            yield (
                f"The fit takes the shower {code} to be even over {fit.shower_days:g} days each "
                "side of its peak, and a predicted period has only a part of those. A real shower "
                "is stronger near its peak: a fit of sources follows that."
            )


def _share_of_time(record: Record, spans: np.ndarray) -> float:
    assert record.spans is not None
    inside = intervals.hours(intervals.common(record.spans, spans))
    return round(inside / intervals.hours(record.spans), 9)


def shared_hours(first: Record, second: Record) -> float:
    """The hours in which a satellite watched for both, summed over the satellites."""
    shared = first.satellites.keys() & second.satellites.keys()
    return sum(intervals.overlap_hours(first.duty(k), second.duty(k)) for k in shared)


def holds(many: Record, few: Record) -> bool:
    """Whether the first counts every row that the second does, but for their masks."""
    return (
        many.sha256 == few.sha256
        and (many.min_confidence or 0) <= (few.min_confidence or 0)
        and {*many.where} <= {*few.where}
        and {*many.exclude} <= {*few.exclude}
        and bool(np.isclose(shared_hours(many, few), shared_hours(few, few)))
    )
