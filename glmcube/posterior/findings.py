"""A posterior's results as pooled draws and as tables, for figures, reports and exports."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.arguments import chosen_label
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import KIND
from glmcube.cube.periods import BACKGROUND
from glmcube.posterior.comparison import RESULTS
from glmcube.posterior.diagnostics import convergence_text
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.summary import SAMPLE, summarize

# Past this many, or this size, draws are thinned evenly, so memory does not grow with the seeds.
MOST_DRAWS, _MOST_BYTES = 50_000, 128 * 2**20
COLUMNS = ["median", "lower", "upper", "mean"]
# What `findings` reads. Only a fit of directional sources has the last three.
MAIN = ("flux", "efficiency", "multiplier", "rate", "share", "entry_exponent", "sporadic_share")


def pooled(posterior: xr.DataTree, *names: str) -> xr.Dataset:
    """The draws of those of these results that the posterior has, in memory."""
    draws = require_posterior(posterior)["posterior"].to_dataset()
    draws = draws[[name for name in names if name in draws]]
    total = math.prod(draws.sizes.get(dim, 1) for dim in SAMPLE)
    step = math.ceil(max(total / MOST_DRAWS, draws.nbytes / _MOST_BYTES))
    return cluster.load(draws.isel(draw=slice(None, None, step), missing_dims="ignore"))


def as_posterior(draws: xr.Dataset, attrs: Mapping[Any, Any]) -> xr.DataTree:
    """Draws alone, such as one posterior's part of a comparison, in a posterior's form."""
    root = xr.Dataset(attrs={**attrs, KIND: "posterior"})
    if "free_shape" in draws.coords:
        root.attrs["free_shape"] = draws["free_shape"].item() or None
        draws = draws.drop_vars("free_shape")
    return xr.DataTree.from_dict({"/": root, "posterior": draws})


def without_padding(draws: xr.Dataset) -> xr.Dataset:
    """One posterior's part of a comparison, less the NaN that stands for what only others have."""
    first = draws.isel(dict.fromkeys(SAMPLE, 0), missing_dims="ignore")
    lacking = [name for name in ("share", "entry_exponent") if name in first]
    lacking = [name for name in lacking if first[name].isnull().all()]
    held = {"source": first["rate"], "covariate": first["multiplier"]}
    return draws.drop_vars(lacking).isel({dim: own.notnull().values for dim, own in held.items()})


def flux_of(draws: xr.Dataset, source: str | None, name: str = "flux") -> xr.DataArray:
    """One source's flux. The background of directional sources is their sporadic ones together."""
    if source == BACKGROUND and "sporadic_share" in draws and source not in draws["source"]:
        sporadic = draws.isel(source=(draws["sporadic_share"].max(SAMPLE) > 0).values)
        total = (sporadic[name] * sporadic["rate"]).sum("source") / sporadic["rate"].sum("source")
        return total.assign_coords(source=source)
    return draws[name].sel(source=chosen_label(draws, "source", source))


def north_over_south(flux: xr.DataArray) -> xr.DataArray:
    """The ratio of the curve's means from 1° to 50°."""
    north, south = (flux.sel(latitude=slice(*ends)) for ends in ((1, 50), (-50, -1)))
    return north.mean("latitude") / south.mean("latitude")


def curve_summaries(posterior: xr.DataTree, prob: float = 0.9) -> xr.Dataset:
    """Flux, efficiency, multipliers and rates, each along `statistic`."""
    found = {}
    for name in RESULTS:
        draws = pooled(posterior, name)[name]
        if draws.size:
            summary = summarize(draws, prob)[COLUMNS].to_dataarray("statistic")
            found[name] = summary.drop_attrs(deep=False).assign_attrs(draws.attrs)
    return xr.Dataset(found, attrs={"prob": prob})


def findings(posterior: xr.DataTree, prob: float = 0.9) -> pd.DataFrame:
    """The numbers that the paper discusses, with `p_above_1` for the ratios that were fitted."""
    draws = without_padding(pooled(posterior, *MAIN))
    sources, mix, ratios = list(draws["source"].values), {}, {}
    if "share" in draws:
        mix = {f"share of {name}": draws["share"].sel(source=name) for name in sources}
        mix["entry-angle exponent"] = draws["entry_exponent"]
        # The other curves follow from their radiants, and the shares stand for their rates.
        sources = [posterior.attrs.get("free_shape") or sources[0]]
    for source in sources:
        flux, of = flux_of(draws, source), f" of {source}" if source != BACKGROUND else ""
        ratios[f"flux{of} at 50° S"] = flux.sel(latitude=-50)
        ratios[f"flux{of} at 50° N"] = flux.sel(latitude=50)
        if source == sources[0] and (not mix or posterior.attrs.get("free_shape")):
            ratios[f"flux{of} north / south"] = north_over_south(flux)
    for angle in (5, 8):
        ratios[f"efficiency at {angle}°"] = draws["efficiency"].sel(aoi=angle)
    for name in draws["covariate"].values:
        ratios[f"multiplier of {name}"] = draws["multiplier"].sel(covariate=name)
    rates = {f"rate of {k} (km⁻² h⁻¹)": draws["rate"].sel(source=k) for k in sources}
    quantities = mix | ratios | rates
    stacked = xr.DataArray(
        [each.transpose(*SAMPLE).values for each in quantities.values()],
        {"quantity": list(quantities)},
        ("quantity", *SAMPLE),
    )
    table = summarize(stacked, prob).to_dataframe()[COLUMNS]
    above = {k: float((v > 1).mean()) for k, v in ratios.items() if np.ptp(v.values) > 0}
    return table.assign(p_above_1=pd.Series(above, dtype=float))


def interval_text(median: float, lower: float, upper: float) -> str:
    """A value with its interval, to the digits that the interval's width supports."""
    width = upper - lower
    if width == 0:
        return f"{median:.3g} (fixed)"
    if not (0.01 <= max(abs(lower), abs(upper)) < 1e4 and 0 < width < np.inf):
        return f"{median:.3g} ({lower:.3g} to {upper:.3g})"
    digits = int(np.clip(1 - np.floor(np.log10(width)), 0, 6))
    return f"{median:z.{digits}f} ({lower:z.{digits}f} to {upper:z.{digits}f})"


def findings_text(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Posteriors' `findings` as text: a row for each posterior, and a column for each number."""
    rows = {
        name: {k: interval_text(*row[:3]) for k, *row in table[COLUMNS].itertuples()}
        for name, table in tables.items()
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fit")).fillna("")


def posterior_summary(posterior: xr.DataTree) -> str:
    """The main results in words, as medians with 90% intervals."""
    attrs, draws = posterior.attrs, posterior["posterior"].to_dataset()
    counted = int(cluster.load(posterior["observed_data"].to_dataset().isel(seed=0))["count"].sum())
    threshold = f" at confidence ≥ {attrs['min_confidence']}" if attrs["min_confidence"] else ""
    origin = "SIMULATED " if is_simulated(attrs) else ""
    lines = [
        f"{counted:,} {origin}detections{threshold} from {attrs['catalogue']['source']}, "
        f"{' + '.join(attrs['satellites'])}, {draws.sizes['seed']} seed(s), {attrs['engine']}",
        *(
            f"{part}: {attrs[part]}"
            for part in ("formula", "bias", "rate")
            if attrs.get(part, "1") != "1"
        ),
        f"{'':<34}{'median':>10}  90% interval",
    ]
    for name, label in (
        ("share", "share of {}"),
        ("entry_exponent", "entry-angle exponent"),
        ("shower_count", "detections of {} in {}"),
        ("flux", "flux of {} at {:+.0f}°"),
        ("efficiency", "efficiency at {:.0f}°"),
        ("multiplier", "multiplier of {}"),
        ("rate", "rate of {} (km⁻² h⁻¹)"),
    ):
        if name not in draws or not draws[name].size:
            continue
        # With directional sources, the first one's curve is enough to print.
        points: dict[str, Any] = {"latitude": [-50, -25, 25, 50], "aoi": [3, 5, 7, 8]}
        if name == "flux" and "share" in draws:
            points["source"] = [attrs.get("free_shape") or draws["source"].values[0]]
        chosen = draws[name].sel({k: v for k, v in points.items() if k in draws[name].dims})
        chosen = chosen if chosen.ndim > len(SAMPLE) else chosen.expand_dims(only=[""])
        dims = [dim for dim in chosen.dims if dim not in SAMPLE]
        for index, row in summarize(chosen).to_dataframe(dims).iterrows():
            if row["lower"] == row["upper"]:  # fixed by theory, or without a term
                continue
            what = label.format(*index) if isinstance(index, tuple) else label.format(index)
            lines.append(
                f"{what:<34}{row['median']:>10.4g}  {row['lower']:.4g} to {row['upper']:.4g}"
            )
    return "\n".join([*lines, convergence_text(posterior)])
