"""The one table that `summarize` makes of a whole posterior or comparison."""

import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import KIND
from glmcube.posterior.comparison import along_its_labels
from glmcube.posterior.findings import COLUMNS, as_posterior, findings
from glmcube.posterior.schema import require_posterior

_HOURLY, _YEARLY = "(km⁻² h⁻¹)", "/10⁶ km²/yr"


def main_results(result: xr.DataTree | xr.Dataset, prob: float, keep: list[str]) -> pd.DataFrame:
    """A row for each main result, within each compared posterior and each label that is kept."""
    whole = result.root if isinstance(result, xr.DataTree) else result
    if isinstance(whole, xr.DataTree):
        draws = require_posterior(whole)["posterior"].to_dataset()
    elif whole.attrs.get(KIND) == "comparison":
        draws, keep = along_its_labels(whole), list(dict.fromkeys([whole.attrs["dim"], *keep]))
    else:
        raise InputError(
            "Give a posterior, a result of glmcube.compare, or draws of one variable, such as "
            "posterior['posterior']['flux']."
        )
    table = _table(draws, whole.attrs, prob, [dim for dim in keep if dim in draws.dims])
    table.attrs = {"prob": prob, "simulated": int(is_simulated(whole.attrs))}
    return table


def _table(draws: xr.Dataset, attrs: dict, prob: float, dims: list[str]) -> pd.DataFrame:
    if not dims:
        table = findings(as_posterior(draws, attrs), prob)
        # In a comparison, what a posterior lacks.
        return _with_yearly_rates(table.dropna(subset="median"))
    dim, sampled = dims[0], dims[0] in ("chain", "draw", "seed")
    parts = {
        label: _table(draws.isel({dim: [k] if sampled else k}), attrs, prob, dims[1:])
        for k, label in enumerate(draws[dim].values.tolist())
    }
    return pd.concat(parts, names=[dim])


def _with_yearly_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Per million km² and Julian year, rates are near 1, like the ratios beside them."""
    table = table.copy()
    table.loc[table.index.str.endswith(_HOURLY), COLUMNS] *= 1e6 * 365.25 * 24
    return table.rename(index=lambda name: name.replace(_HOURLY, _YEARLY))
