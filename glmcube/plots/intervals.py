"""Numbers with their intervals, a row each: shares, odds and LOO."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.plots import style
from glmcube.plots.curves import Fits, by_label
from glmcube.plots.style import Plot, figure
from glmcube.posterior.findings import pooled
from glmcube.posterior.sources import require_sources
from glmcube.posterior.summary import summarize

_STATISTICS = ["median", "lower", "upper"]


def forest(
    series: Mapping[str, pd.DataFrame],
    title: str,
    simulated: bool,
    marks: Sequence[float] = (),
    shades: Sequence[str] = style.COLOURS,
    **options: Any,
) -> Plot:
    """A dot and a bar for each row of each table of `median`, `lower` and `upper`."""
    rows = list(dict.fromkeys(row for table in series.values() for row in table.index))
    layers = [style.strokes(mark, 0.5, mark, 0.5 - len(rows), line_dash="dashed") for mark in marks]
    for index, (label, table) in enumerate(series.items()):
        table = table.dropna(subset=["median"])
        aside = min(0.2, 0.7 / len(series)) * (index - (len(series) - 1) / 2)
        y = -np.array([rows.index(row) for row in table.index]) - aside
        shade = shades[index % len(shades)]
        layers.append(
            style.strokes(table["lower"], y, table["upper"], y, color=shade, line_width=2)
        )
        layers.append(style.dots(table["median"], y, label, index, size=7, color=shade))
    frame = {
        "yticks": [(-place, style.plain(row)) for place, row in enumerate(rows)],
        "ylim": (0.5 - len(rows), 0.5),
        "ylabel": "",
        "frame_width": 360,
        "frame_height": max(120, min(40, 22 + 4 * len(series)) * len(rows)),
    }
    return figure(layers, title, simulated, **frame | options)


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
    fits, simulated, shades = by_label(posteriors)
    for lacking in (each for each in fits.values() if "share" not in each["posterior"]):
        require_sources(lacking)
    draws = {label: pooled(each, "share")["share"] for label, each in fits.items()}
    tables = {label: summarize(each, prob).to_dataframe() for label, each in draws.items()}
    axis: dict[str, Any] = {
        "xlabel": "Share of the detections",
        "xlim": (0, None),
        "padding": (0.05, 0),
    }
    return forest(
        tables, f"Shares of the sources, {prob:.0%} intervals", simulated, (), shades, **axis
    )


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
    tables = {each["source"].item(): each.to_pandas() for each in share if each.max() >= least}
    title = f"Shares under each list, {variants.attrs['prob']:.0%} intervals"
    axis: dict[str, Any] = {
        "xlabel": "Share of the detections",
        "xlim": (0, None),
        "padding": (0.05, 0),
    }
    return forest(tables, title, bool(variants.attrs["simulated"]), **axis)  # type: ignore[arg-type]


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
    return forest({"": table}, title, simulated, [1], xlabel=xlabel, logx=True, xlim=reach)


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
    return forest({"": table}, title, simulated, [0], xlabel=xlabel, padding=(0.05, 0))
