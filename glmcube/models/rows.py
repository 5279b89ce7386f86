"""One seed of a slice as the rows of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.models.plan import FACTORS, Plan


@dataclass(frozen=True)
class Rows:
    """A row per polygon with exposure, or per polygon and period where the model needs that.

    `count` and `exposure` are row × period. `used` marks the rows among all of the slice's.
    `unit` is the exposure that holds one detection on average: with exposure in that unit,
    the intercepts' priors mean the same whatever the units of area and time.
    """

    frame: pd.DataFrame
    count: np.ndarray
    exposure: np.ndarray
    used: xr.DataArray
    unit: float

    @property
    def of_cells(self) -> np.ndarray:
        """Satellite × polygon × period (or 1): each cell's row, or −1."""
        row = np.where(self.used, np.cumsum(self.used.values).reshape(self.used.shape) - 1, -1)
        return np.atleast_3d(row)

    def values_of(self, variable: xr.DataArray) -> np.ndarray:
        """A variable of the cells, in each row."""
        return variable.variable.set_dims(dict(self.used.sizes)).values[self.used.values]


def tidy_cells(cells: xr.Dataset) -> xr.Dataset:
    """One computed seed, with a masked or unexposed cell as no count in no exposure."""
    cells = cells.transpose("satellite", "polygon", "source_period", ...)
    count, exposure = cells["count"], cells["exposure"]
    if (count < 0).any() or (exposure < 0).any() or (count % 1 > 0).any():
        raise InputError(
            "This slice has negative exposures, or counts that are not whole numbers from zero up. "
            "If it comes from a store, that has lost chunks: build it again."
        )
    seen = count.notnull() & (exposure > 0)
    return cells.assign(
        count=count.where(seen, 0).astype("int32"),
        exposure=exposure.where(seen, 0.0),
        unexposed=count.where(~seen).sum().astype("int32").drop_attrs(),
    )


def make_rows(plan: Plan, cells: xr.Dataset) -> Rows:
    """The rows of `tidy_cells`."""
    if not cells["count"].any():
        raise InputError(
            "This slice has no detections, so there is nothing to fit. "
            "Lower the threshold, or widen the slice."
        )
    # Poisson counts at one rate can be summed without loss. Negative binomial ones cannot.
    by_period = bool({"source_period", "era"} & plan.variables) or plan.options.family != "poisson"
    exposure = cells["exposure"]
    used = exposure > 0 if by_period else (exposure > 0).any("source_period")
    columns = {}
    factors = FACTORS if by_period else ["satellite"]
    for name in sorted({"lat", "aoi", *factors, *plan.variables}):
        values = cells[name].variable.set_dims(dict(used.sizes)).values[used.values]
        if name == "aoi" and plan.whole_globe:
            columns[name] = np.zeros(len(values))
        elif values.dtype.kind in "OUT" and not pd.isna(values).any():
            # The cube's own labels keep their order, and a user's are sorted.
            order = cells[name].values if name in (*FACTORS, "era") else np.unique(values)
            present = set(values)
            levels = [label for label in dict.fromkeys(order) if label in present]
            columns[name] = pd.Categorical(values, levels, ordered=True)
            if name in plan.variables and len(levels) < 2:
                raise InputError(
                    f"This slice has the one {name} {levels[0]}, so it cannot identify a term in "
                    f"{name}. Drop the term, or widen the slice."
                )
        elif (missing := pd.isna(values) | (values == np.inf) | (values == -np.inf)).any():
            raise InputError(
                f"{name!r} is missing in {missing.sum():,} exposed cells. "
                f"Fill it, or mask those cells with cube.where(cube[{name!r}].notnull())."
            )
        else:
            columns[name] = values.astype(float)
    count, hours = (
        cells[name].values[used.values].reshape(int(used.sum()), -1).astype(float)
        for name in ("count", "exposure")
    )
    if by_period and plan.showers and not plan.listed:
        # Showers are on in some periods, so each row's values keep their period's own column.
        own = np.eye(cells.sizes["source_period"])[np.nonzero(used.values)[2]]
        count, hours = count * own, hours * own
    return Rows(pd.DataFrame(columns), count, hours, used, float(hours.sum() / count.sum()))
