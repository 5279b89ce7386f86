"""Numbers with their intervals, a row each: shares, odds and LOO."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.plots.curves import Fits, by_look, estimates_of
from glmcube.plots.estimates import Drawn, forest, share_figure
from glmcube.plots.style import Look, Plot, colour
from glmcube.posterior.sources import require_sources
from glmcube.posterior.statistics import Estimate
from glmcube.posterior.summary import summarize

_STATISTICS = ["median", "lower", "upper"]


def _alone(table: pd.DataFrame) -> Drawn:
    return {Look("", colour(0)): Estimate.from_table(table)}


def shares(posteriors: Fits, *, prob: float = 0.9) -> Plot:
    """Each source's share of the detections.

    Parameters
    ----------
    posteriors
        A fit of directional sources, several in a list or in a dict by label, or a result of
        `compare`.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    fits, simulated = by_look(posteriors)
    for lacking in (fit for fit in fits.values() if "share" not in fit["posterior"]):
        require_sources(lacking)
    drawn = estimates_of(fits, "share", prob)
    return share_figure(drawn, f"Shares of the sources, {prob:.0%} intervals", simulated)


def source_sensitivity(variants: xr.Dataset, *, least: float = 0.1) -> Plot:
    """How the shares move from one list of sources to another.

    Parameters
    ----------
    variants
        A result of `check.source_sensitivity`.
    least
        Leave out a source whose share never reaches this.

    Returns
    -------
    A HoloViews figure.
    """
    if "variant" not in getattr(variants, "dims", ()):
        raise InputError("Give the result of glmcube.check.source_sensitivity.")
    share = variants["share"].transpose("source", "variant", "statistic")
    drawn = {}
    for index, source in enumerate(each for each in share if each.max() >= least):
        table = source.to_dataset("statistic").to_dataframe()
        drawn[Look(source["source"].item(), colour(index))] = Estimate.from_table(table)
    title = f"Shares under each list, {variants.attrs['prob']:.0%} intervals"
    return share_figure(drawn, title, bool(variants.attrs["simulated"]))


def speed_odds(odds: xr.Dataset | Mapping[str, xr.Dataset], *, prob: float = 0.9) -> Plot:
    """How many times higher the odds of a fast body are than in a reference. 1 is no bias.

    Parameters
    ----------
    odds
        A result of `glmcube.speed_odds`, or several in a dict by the reference's label.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    results: Any = {"reference": odds} if isinstance(odds, xr.Dataset) else odds
    if not results or not all("odds_ratio" in each for each in results.values()):
        raise InputError("Give results of glmcube.speed_odds.")
    rows = {k: summarize(v["odds_ratio"], prob).to_pandas() for k, v in results.items()}
    table = pd.DataFrame(rows).T
    simulated = any(each.attrs["simulated"] for each in results.values())
    reach = (min(1, table["lower"].min()) / 2, 2 * max(1, table["upper"].max()))
    title = f"Bias toward fast bodies, {prob:.0%} intervals"
    xlabel = "Odds of fast to slow, over the reference's"
    return forest(_alone(table), title, simulated, [1], xlabel=xlabel, logx=True, xlim=reach)


def loo(ranking: pd.DataFrame) -> Plot:
    """How much worse than the best each model predicts, with two standard errors.

    Parameters
    ----------
    ranking
        A result of `glmcube.loo`.

    Returns
    -------
    A HoloViews figure.
    """
    if "elpd_diff" not in getattr(ranking, "columns", ()):
        raise InputError("Give the result of glmcube.loo.")
    gap, error = -ranking["elpd_diff"], 2 * ranking["diff_se"]
    table = pd.concat([gap, gap - error, gap + error], axis=1, keys=_STATISTICS).rename(index=str)
    title = "Leave-one-out, ± 2 standard errors"
    xlabel = "Log predictive density, less the best model's"
    simulated = bool(ranking.attrs.get("simulated"))
    return forest(_alone(table), title, simulated, [0], xlabel=xlabel)
