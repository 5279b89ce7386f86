"""The verdict on a fit or a spectrum, as a table."""

import pandas as pd
import xarray as xr

from glmcube.models.scatter import scatter
from glmcube.models.stored import fitted_seeds
from glmcube.posterior.schema import SPECTRUM, require_posterior
from glmcube.posterior.verdict import as_table, checks


def verdict(posterior: xr.DataTree) -> pd.DataFrame:
    """Whether a fit or a spectrum can be trusted, and for what. Its warnings come from this.

    Parameters
    ----------
    posterior
        A result of `fit`, `energy_spectrum` or `open_posterior`.

    Returns
    -------
    A DataFrame with a row for each check: its `statistic`, whether it `passes`, and its `finding`
    in words. A check that fails says which results are `in_doubt`, and the `remedy`. A fit *fails
    its check* if "all results" are in doubt. Scatter in time does not fail a latitude curve.
    """
    table = as_table(checks(with_its_check(posterior)))
    table.attrs["simulated"] = posterior.attrs["simulated"]
    return table


def with_its_check(posterior: xr.DataTree) -> xr.DataTree:
    """The posterior, with its first seed's scatter if an earlier release did not store that."""
    posterior = require_posterior(posterior, or_spectrum=True)
    if SPECTRUM in posterior.attrs or "scatter" in posterior["diagnostics"]:
        return posterior
    fit, checked = next(fitted_seeds(posterior, 100)), posterior.copy()
    checked["diagnostics"] = (
        posterior["diagnostics"].to_dataset().merge(scatter(fit.rows, *fit.model()))
    )
    return checked
