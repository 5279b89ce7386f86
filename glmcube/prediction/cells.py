"""One seed of a cube as rows that a fit's model can be assembled on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import intervals
from glmcube.base.errors import InputError
from glmcube.cube.exposure import hours_on_duty
from glmcube.cube.periods import era_of
from glmcube.cube.record import Record
from glmcube.models.plan import Plan
from glmcube.models.rows import Rows
from glmcube.models.terms import levels_of

# A note is made of an assumption that holds for more than this share of the exposure.
NOTABLE = 0.02
# Terms in these keep their last value outside the fitted range, where a polynomial would run wild.
_ANGLES = ("lat", "lon", "aoi")


def by_dates(cells: xr.Dataset, other: Record, fit: Record) -> tuple[xr.Dataset, Record]:
    """The cells and their record, with each period split at the dates of the fit's own periods.

    Each piece has the label and the era that the fit would give it, and the place of its `parent`
    period. `inside`, which is a part of `fov_mask`, becomes a share of each piece's exposure.
    """
    pieces = [
        (parent, label, spans)
        for parent, period in enumerate(other.periods.values())
        for label, times in fit.calendar(other.start, other.end).items()
        if len(spans := intervals.common(period, times))
    ]
    parents, labels, times = map(list, zip(*pieces, strict=True))
    sensors, in_view = other.sensors.values(), cells["fov_mask"].variable
    hours = hours_on_duty(sensors, cells["orientation"], times)
    whole = hours_on_duty(sensors, cells["orientation"], other.periods.values())[parents]

    def share(part: xr.Variable, total: xr.Variable) -> xr.Variable:
        total = total.sum("orientation")
        return (part.sum("orientation") / total.where(total > 0)).fillna(0).clip(0, 1)

    cells = cells.isel(source_period=parents).assign_coords(source_period=labels)
    cells = cells.assign(
        exposure=cells["exposure"].variable * share(in_view * hours, in_view * whole),
        inside=share(cells["inside"].variable * hours, in_view * hours),
        era=("source_period", [era_of(label) for label in labels]),
        parent=("source_period", parents),
    )
    return cells, replace(other, periods={str(k): spans for k, spans in enumerate(times)})


def require_like_cells(cells: xr.Dataset, fitted: xr.Dataset) -> None:
    """Refuse cells of another size than the fitted ones, for a family whose zeros ignore it."""
    new, old = (
        each["exposure"].where(each["exposure"] > 0).to_series().groupby("source_period").median()
        for each in (cells, fitted)
    )
    if not np.allclose(new.dropna(), old.reindex(new.dropna().index), rtol=0.1):
        raise InputError(
            "A hurdle family gives every cell the same chance of being empty, whatever its "
            "exposure. So it predicts only a window and polygons like the fitted ones. Fit a "
            "Poisson, negative binomial or zero-inflated family instead."
        )


def new_rows(plan: Plan, cells: xr.Dataset, fitted: Rows, notes: list[str]) -> list[Rows]:
    """The cells as rows. A level that the fit never saw is each of the seen ones in turn."""
    rows, old = replace(Rows.of(cells, by_period=True), fitted=fitted), fitted.frame
    levels = levels_of(f"{plan.formula} + {plan.options.artefacts or 1}", old)
    frame, unseen = old.iloc[[0] * len(rows.count)].reset_index(drop=True), {}
    for name in sorted(plan.all_variables):
        values = pd.Series(rows.values_of(name))
        if values.isna().any():
            raise InputError(f"The cube's {name!r} is missing in cells with exposure. Fill it.")
        if name not in levels:
            values = _in_range(name, values, old[name], rows.exposure[:, 0], notes)
        elif (new := ~values.isin(levels[name])).any():
            unseen[name], seen = new, ", ".join(map(str, levels[name]))
            notes += [
                f"The fit never saw the {name} {level}, so each draw takes it for one of {seen}."
                for level in values[new].unique()
            ]
        frame[name] = values
    variants = []
    for turn in range(max((len(levels[name]) for name in unseen), default=1)):
        taken = {
            k: frame[k].mask(new, levels[k][turn % len(levels[k])]) for k, new in unseen.items()
        }
        variants.append(replace(rows, frame=frame.assign(**taken).astype(old.dtypes)))
    return variants


def _in_range(
    name: str, values: pd.Series, fitted: pd.Series, exposure: np.ndarray, notes: list[str]
) -> pd.Series:
    low, high = fitted.min(), fitted.max()
    if name == "lon":
        values = (values - (low + high) / 2 + 180) % 360 - 180 + (low + high) / 2
    # Other polygons reach a little further along any map.
    margin = 0 if name in _ANGLES else (high - low) / 10
    if np.average(~values.between(low - margin, high + margin), weights=exposure) > NOTABLE:
        notes.append(
            f"Terms in {name} keep their last value outside {low:.1f} to {high:.1f}°."
            if name in _ANGLES
            else f"The cube's {name} runs from {values.min():.3g} to {values.max():.3g}, and the "
            f"fit's from {low:.3g} to {high:.3g}. Its terms are extrapolated."
        )
    return values.clip(low, high) if name in _ANGLES else values
