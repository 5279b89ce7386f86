"""What the charts of a comparison hold: the fits, their differences, theory and the truth."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.cube.periods import BACKGROUND
from glmcube.plots.style import DASHES
from glmcube.plots.theory import LATITUDE_SPEEDS, theory_lines
from glmcube.posterior.findings import interval_text
from glmcube.report.charts import Curves, Drawn, Rows
from glmcube.report.estimates import Estimate
from glmcube.report.naming import Look, Series

TRUTH = Look("simulated truth", "#000000", "dashed", "line")
_OF_A_SOURCE = ("flux", "folded", "ends")
_GREYS = ("#aaaaaa", "#999999", "#888888", "#777777")


@cache
def theory(folded: bool = False) -> Drawn:
    """Near-Earth asteroids above each of several speeds."""
    found = {}
    for index, line in enumerate(theory_lines(LATITUDE_SPEEDS, "latitude", folded=folded)):
        grid = np.arange(0.0 if folded else -55.0, 56)
        curve = xr.DataArray(np.interp(grid, line["x"], line["y"]), {"latitude": grid})
        found[Look(line.label, _GREYS[index], DASHES[index], "line")] = Estimate.exact(curve)
    return found


def estimates(chosen: Sequence[Series], what: str) -> dict[Look, Estimate]:
    """One quantity of each series that has it. What is a whole fit's goes with its first source."""
    if what in _OF_A_SOURCE:
        found = {each.look: each.fit[what, each.source] for each in chosen}
    else:
        first = {each.fit: each.look for each in reversed(chosen)}
        found = {look: fit[what] for fit, look in reversed(first.items())}
    return {look: each for look, each in found.items() if each is not None}


def with_truth(chosen: Sequence[Series], what: str) -> dict[Look, Estimate]:
    """Those estimates, and each different truth that lies behind them."""
    truths: dict[bytes, tuple[Series, Estimate]] = {}
    for each in chosen:
        true = each.fit.true(what, each.source)
        if true is not None and len(true.x):
            truths.setdefault(true.median.tobytes(), (each, true))
    if what not in _OF_A_SOURCE and truths:
        # Simulations share most of their biases, so one set of marks serves if none disagrees.
        table = pd.concat([true.table() for _, true in truths.values()]).drop_duplicates()
        if table["at"].is_unique:
            joined = xr.DataArray(table["median"].to_numpy(), {"at": table["at"].to_numpy()})
            return estimates(chosen, what) | {TRUTH: Estimate.exact(joined)}
    found = estimates(chosen, what)
    for each, true in truths.values():
        of = each.fit.name if each.source == BACKGROUND else f"{each.source} in {each.fit.name}"
        own = Look(f"truth for {of}", each.look.colour, "dashed", "line")
        found[own if len(truths) > 1 else TRUTH] = true
    return found


def differences(chosen: Sequence[Series], reference: Series, what: str) -> dict[Look, Estimate]:
    """Each other series less the reference."""
    found = estimates([reference, *chosen], what)
    if (own := found.pop(reference.look, None)) is None:
        return {}
    return {look: each.minus(own) for look, each in found.items()}


def difference_table(chosen: Sequence[Series], reference: Series) -> pd.DataFrame:
    """The main numbers' differences from the reference as text, with P(A > B)."""
    rows: dict[str, dict[str, str]] = {}
    for what, column in (
        ("ends", "flux, {}"),
        ("multiplier", "{} multiplier"),
        ("share", "{} share"),
    ):
        for look, gap in differences(chosen, reference, what).items():
            for name, *limits, above in gap.table().itertuples(index=False):
                chance = f"\nP = {above:.2f}" if above >= 0 else ""
                rows.setdefault(look.label, {})[column.format(name)] = (
                    interval_text(*limits) + chance
                )
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="A")).fillna("")


def titled(title: str, chosen: Sequence[Series]) -> str:
    """The title, marked if any of the series is simulated."""
    return title + (" (simulated)" if any(each.fit.simulated for each in chosen) else "")


def flux_chart(height: int = 320) -> Curves:
    """Empty axes for flux against latitude."""
    return Curves("Latitude (°N)", "Flux per unit area (equator = 1)", height)


def efficiency_chart() -> Curves:
    """Empty axes for efficiency against angle."""
    return Curves("Angle of incidence (°)", "Detection efficiency (nadir = 1)")


def multiplier_chart() -> Rows:
    """Empty axes for the multipliers."""
    return Rows("Factor on efficiency, per unit", 1)


def share_chart() -> Rows:
    """Empty axes for the sources' shares."""
    return Rows("Share of the detections", 0)
