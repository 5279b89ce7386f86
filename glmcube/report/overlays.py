"""What the charts of a comparison hold: the fits, their differences, theory and the truth."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from glmcube.cube.periods import BACKGROUND
from glmcube.plots.estimates import Drawn
from glmcube.plots.style import Look
from glmcube.plots.theory import LATITUDE_SPEEDS, theory_curves
from glmcube.posterior.statistics import Estimate, interval_text
from glmcube.report.labels import Series

TRUTH = Look("simulated truth", "#000000", "dashed", "line")
# Theory stays in the background, and black is left for the truth.
_GREY = "#909090"
_OF_A_SOURCE = ("flux", "folded", "ends")


@cache
def theory(folded: bool = False) -> Drawn:
    """Near-Earth asteroids above each of several speeds."""
    grid = np.arange(0.0 if folded else -55.0, 56)
    return {
        look._replace(colour=_GREY): Estimate.exact(grid, np.interp(grid, curve.x, curve.median))
        for look, curve in theory_curves(LATITUDE_SPEEDS, "latitude", folded=folded).items()
    }


def name_of(series: Series) -> str:
    """Its fit's name, with any source but the background."""
    source, name = series.source, series.fit.name
    return name if source == BACKGROUND else f"{source} in {name}"


def estimates(shown: Sequence[Series], what: str) -> dict[Look, Estimate]:
    """One quantity of each series that has it. What is a whole fit's goes with its first source."""
    if what in _OF_A_SOURCE:
        drawn = {each.look: each.fit[what, each.source] for each in shown}
    else:
        first = {each.fit: each.look for each in reversed(shown)}
        drawn = {look: fit[what] for fit, look in reversed(first.items())}
    return {look: each for look, each in drawn.items() if each is not None}


def with_truth(shown: Sequence[Series], what: str) -> dict[Look, Estimate]:
    """Those estimates, and each different truth that lies behind them."""
    truths: dict[bytes, tuple[Series, Estimate]] = {}
    for each in shown:
        true = each.fit.true(what, each.source)
        if true is not None and len(true.x):
            truths.setdefault(true.median.tobytes(), (each, true))
    if what not in _OF_A_SOURCE and truths:
        # Simulations share most of their biases, so one set of marks serves if none disagrees.
        table = pd.concat([true.table() for _, true in truths.values()]).drop_duplicates()
        if table["at"].is_unique:
            return estimates(shown, what) | {TRUTH: Estimate.exact(table["at"], table["median"])}
    drawn = estimates(shown, what)
    for each, true in truths.values():
        look = Look(f"truth for {name_of(each)}", each.look.colour, "dashed", "line")
        drawn[look if len(truths) > 1 else TRUTH] = true
    return drawn


def differences(shown: Sequence[Series], reference: Series, what: str) -> dict[Look, Estimate]:
    """Each other series less the reference."""
    drawn = estimates([reference, *shown], what)
    if (baseline := drawn.pop(reference.look, None)) is None:
        return {}
    return {look: each.minus(baseline) for look, each in drawn.items()}


def difference_table(shown: Sequence[Series], reference: Series) -> pd.DataFrame:
    """The main numbers' differences from the reference as text, with P(A > B)."""
    rows: dict[str, dict[str, str]] = {}
    columns = {"ends": "flux, {}", "multiplier": "{} multiplier", "share": "{} share"}
    for what, column in columns.items():
        for look, gap in differences(shown, reference, what).items():
            for name, *limits, above in gap.table().itertuples(index=False):
                text = interval_text(*limits) + (f"\nP = {above:.2f}" if above >= 0 else "")
                rows.setdefault(look.label, {})[column.format(name)] = text
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="A")).fillna("")


def simulated(shown: Sequence[Series]) -> bool:
    """Whether any of the series is simulated."""
    return any(series.fit.simulated for series in shown)
