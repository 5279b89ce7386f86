"""The main results as one tidy table, from which every other table and text is made."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import KIND
from glmcube.cube.counts import threshold_text
from glmcube.cube.periods import BACKGROUND
from glmcube.posterior.comparison import along_its_labels, taken_apart
from glmcube.posterior.diagnostics import convergence_text
from glmcube.posterior.draws import as_posterior, flux_of, north_over_south, pooled, without_padding
from glmcube.posterior.schema import SPECTRUM, require_posterior
from glmcube.posterior.statistics import SAMPLE, statistics

COLUMNS = ["median", "lower", "upper", "mean"]
SHOWN = [*COLUMNS, "p_above_1", "assumed"]
# What `tidy_results` reads. Only some fits have those of the second line.
MAIN = (
    *("flux", "efficiency", "multiplier", "rate"),
    *("share", "entry_exponent", "sporadic_share", "shower_count", "field_sd", "field_km"),
    "pair_chance",
)
# The attributes that hold a fit's terms.
FORMULAS = ("formula", "bias", "rate", "artefacts")
_RATIOS = ("flux", "north_over_south", "efficiency", "multiplier")
# Rates are stored per km² and hour. People are shown them per million km² and year, where they are
# near 1, like the ratios.
_HOURLY, YEARLY = "(km⁻² h⁻¹)", "/10⁶ km²/yr"
TO_YEARLY = 1e6 * 365.25 * 24
# A row's name in a table, and in what `glmcube fit` prints.
_NAMES = {
    "share": "share of {of}",
    "entry_exponent": "entry-angle exponent",
    "shower_count": "detections of {of} in {at:.0f}",
    "flux": "flux of {of} at {at:+.0f}°",
    "efficiency": "efficiency at {at:.0f}°",
    "multiplier": "multiplier of {of}",
    "field_sd": "field's standard deviation",
    "field_km": "field's range (km)",
    "pair_chance": "chance of a pair",
    "rate": "rate of {of} " + _HOURLY,
}


@overload
def summarize(
    draws: xr.DataArray, prob: float = ..., *, keep: str | Iterable[str] = ...
) -> xr.Dataset: ...
@overload
def summarize(
    draws: xr.DataTree | xr.Dataset, prob: float = ..., *, keep: str | Iterable[str] = ...
) -> pd.DataFrame: ...
def summarize(
    draws: xr.DataArray | xr.DataTree | xr.Dataset,
    prob: float = 0.9,
    *,
    keep: str | Iterable[str] = (),
) -> xr.Dataset | pd.DataFrame:
    """Medians and credible intervals of draws, pooled over chains and seeds.

    Parameters
    ----------
    draws
        A whole posterior, a result of `compare`, or the draws of one variable, such as
        `posterior["posterior"]["flux"]`.
    prob
        The probability that an interval holds.
    keep
        Those of "chain", "draw" and "seed" that are not to be pooled.

    Returns
    -------
    The `median`, the `mean`, and the equal-tailed interval `lower` to `upper`. For one variable
    they are a Dataset. For a posterior or a comparison they are a DataFrame of the main results,
    with the probability `p_above_1` for each ratio, and with rates per million km² and year. In a
    fit of sources, `assumed` marks a flux that follows from radiants and was not fitted. Impacts a
    year come with their `return_time` in years.

    Examples
    --------
    >>> import glmcube, numpy as np, xarray as xr
    >>> draws = xr.DataArray([np.arange(101.0)], dims=("chain", "draw"))
    >>> found = glmcube.summarize(draws, 0.5)
    >>> [float(found[name]) for name in ("lower", "median", "upper")]
    [25.0, 50.0, 75.0]
    """
    if not isinstance(draws, xr.DataTree | xr.Dataset):
        found = statistics(draws, prob, keep)
        return found.assign(_return_times(found)) if draws.attrs.get("units") == "yr-1" else found
    whole = draws.root if isinstance(draws, xr.DataTree) else draws
    kept = [keep] if isinstance(keep, str) else list(keep)
    if SPECTRUM in whole.attrs:
        return spectrum_results(whole, prob)
    if isinstance(whole, xr.DataTree):
        results = require_posterior(whole)["posterior"].to_dataset()
    elif whole.attrs.get(KIND) == "comparison" and "impacts" in whole:
        dim, spectra = taken_apart(whole)
        return pd.concat({k: spectrum_results(v, prob) for k, v in spectra.items()}, names=[dim])
    elif whole.attrs.get(KIND) == "comparison":
        results, kept = along_its_labels(whole), list(dict.fromkeys([whole.attrs["dim"], *kept]))
    else:
        raise InputError(
            "Give a posterior, a result of glmcube.compare, or draws of one variable, such as "
            "posterior['posterior']['flux']."
        )
    table = _for_each(results, whole.attrs, prob, [dim for dim in kept if dim in results.dims])
    table.attrs = {"prob": prob, "simulated": int(is_simulated(whole.attrs))}
    return table


def _return_times(rates: Any) -> dict[str, Any]:
    """The years between impacts, with their interval, from the statistics of impacts a year."""
    ends = {"return_time": "median", "return_time_lower": "upper", "return_time_upper": "lower"}
    times = {name: 1 / rates[statistic] for name, statistic in ends.items()}
    for name, time in times.items():
        time.attrs = {"long_name": name.replace("_", " "), "units": "yr"}
    return times


def _for_each(
    draws: xr.Dataset, attrs: Mapping[Any, Any], prob: float, dims: list[str]
) -> pd.DataFrame:
    """The findings for each label of these dimensions, with rates per million km² and year."""
    if not dims:
        table = with_yearly_rates(findings(as_posterior(draws, attrs), prob))
        return table.dropna(subset="median").filter(SHOWN)
    dim, *inner = dims
    parts = {
        label: _for_each(draws.isel({dim: [k] if dim in SAMPLE else k}), attrs, prob, inner)
        for k, label in enumerate(draws[dim].values.tolist())
    }
    return pd.concat(parts, names=[dim])


def tidy_results(
    posterior: xr.DataTree, prob: float, latitudes: Sequence[int], angles: Sequence[int]
) -> pd.DataFrame:
    """A row for each number, with its `COLUMNS`, and `p_above_1` for a ratio that was fitted.

    A row is a `result`, `of` a source or a covariate, and `at` a latitude, an angle or a year.
    """
    draws = without_padding(pooled(posterior, *MAIN))
    sources, free = list(draws["source"].values), posterior.attrs.get("free_shape")
    rows: dict[tuple[str, str, float], xr.DataArray] = {}
    if directional := "share" in draws:
        rows |= {("share", k, np.nan): draws["share"].sel(source=k) for k in sources}
        rows["entry_exponent", "", np.nan] = draws["entry_exponent"]
    if "shower_count" in draws:
        counts = draws["shower_count"]
        for shower, year in itertools.product(counts["shower"].values, counts["year"].values):
            rows["shower_count", shower, year] = counts.sel(shower=shower, year=year)
    # The other directional sources' curves follow from their radiants.
    for source in [free or sources[0]] if directional else sources:
        flux = flux_of(draws, source)
        rows |= {("flux", source, at): flux.sel(latitude=at) for at in latitudes}
        if source == (free if directional else sources[0]):
            rows["north_over_south", source, np.nan] = north_over_south(flux)
    rows |= {("efficiency", "", at): draws["efficiency"].sel(aoi=at) for at in angles}
    for name in draws["covariate"].values:
        rows["multiplier", name, np.nan] = draws["multiplier"].sel(covariate=name)
    rows |= {("rate", k, np.nan): draws["rate"].sel(source=k) for k in sources}
    rows |= {
        (k, "", np.nan): draws[k] for k in ("field_sd", "field_km", "pair_chance") if k in draws
    }

    values = np.array([row.transpose(*SAMPLE).values.ravel() for row in rows.values()])
    summary = statistics(xr.DataArray(values, dims=("row", "draw")), prob).to_dataframe()
    table = pd.DataFrame(list(rows), columns=["result", "of", "at"]).join(summary[COLUMNS])
    fitted_ratio = table["result"].isin(_RATIOS) & (np.ptp(values, axis=1) > 0)
    table["p_above_1"] = np.where(fitted_ratio, (values > 1).mean(axis=1), np.nan)
    return table.assign(assumed=(table["result"] == "flux") & (not free)) if directional else table


def findings(posterior: xr.DataTree, prob: float = 0.9) -> pd.DataFrame:
    """The rows of `tidy_results` that the paper discusses, indexed by their names."""
    table = tidy_results(posterior, prob, (-50, 50), (5, 8))
    with_curves = table.loc[table["result"] == "flux", "of"]
    other_rates = (table["result"] == "rate") & ~table["of"].isin(with_curves)
    table = table[~other_rates & (table["result"] != "shower_count")]
    names = [_name(*row) for row in table[["result", "of", "at"]].to_numpy()]
    return table.set_index(pd.Index(names, name="quantity"))


def with_yearly_rates(table: pd.DataFrame) -> pd.DataFrame:
    """A table of results with its rates per million km² and year."""
    table = table.rename(lambda name: name.replace(_HOURLY, YEARLY))
    table.loc[table["result"] == "rate", COLUMNS] *= TO_YEARLY
    return table


def for_readers(posterior: xr.DataTree, prob: float = 0.9) -> pd.DataFrame:
    """The findings with yearly rates, and without a curve that follows from radiants alone."""
    return with_yearly_rates(_fitted(findings(posterior, prob), posterior))


def has_free_curve(posterior: xr.DataTree) -> bool:
    """Whether a latitude curve was fitted. Otherwise the curves follow from the radiants."""
    return "share" not in posterior["posterior"] or bool(posterior.attrs.get("free_shape"))


def _fitted(table: pd.DataFrame, posterior: xr.DataTree) -> pd.DataFrame:
    return table if has_free_curve(posterior) else table[table["result"] != "flux"]


def latitude_text(lat: float) -> str:
    """As in "20° S"."""
    return f"{abs(lat):.0f}° {'N' if lat > 0 else 'S'}"


def _name(result: str, of: str, at: float) -> str:
    flux = "flux" if of == BACKGROUND else f"flux of {of}"
    if result == "flux":
        return f"{flux} at {latitude_text(at)}"
    if result == "north_over_south":
        return f"{flux} north / south"
    return _NAMES[result].format(of=of, at=at)


def spectrum_results(spectrum: xr.DataTree | xr.Dataset, prob: float = 0.9) -> pd.DataFrame:
    """The main numbers of an energy spectrum, by name."""
    draws: Any = spectrum["posterior"]
    rows = {
        f"impacts a year above {kt:g} kt": draws["impacts"].sel(energy=kt)
        for kt in (0.01, 0.1, 1, 10, 100)
    }
    names = {
        "slope": "slope",
        "slope_above": "slope above the break",
        "break_energy": "break (kt)",
        "threshold": "threshold (kt)",
    }
    rows |= {text: draws[name] for name, text in names.items() if name in draws}
    for era in draws["era"].values if "coverage" in draws else ():
        rows[f"coverage of the era from {era[:10]}"] = draws["coverage"].sel(era=era)
    table = pd.DataFrame({k: statistics(v, prob)[COLUMNS].to_pandas() for k, v in rows.items()}).T
    table = table.assign(**_return_times(table[table.index.str.startswith("impacts")]))
    table.attrs = {"prob": prob, "simulated": int(is_simulated(spectrum.attrs))}
    return table.rename_axis("quantity")


def posterior_summary(posterior: xr.DataTree) -> str:
    """The main results in words, as medians with 90% intervals."""
    attrs, draws = posterior.attrs, posterior["posterior"].to_dataset()
    counted = int(cluster.load(posterior["observed_data"].to_dataset().isel(seed=0))["count"].sum())
    threshold = f" at {threshold_text(attrs['min_confidence'])}" if attrs["min_confidence"] else ""
    origin = "SIMULATED " if is_simulated(attrs) else ""
    lines = [
        f"{counted:,} {origin}detections{threshold} from {attrs['catalogue']['source']}, "
        f"{' + '.join(attrs['satellites'])}, {draws.sizes['seed']} seed(s), {attrs['engine']}",
        *(f"{part}: {attrs[part]}" for part in FORMULAS if (attrs.get(part) or "1") != "1"),
        f"{'':<34}{'median':>10}  90% interval",
    ]
    table = tidy_results(posterior, 0.9, (-50, -25, 25, 50), (3, 5, 7, 8))
    # What has no width is fixed by theory, or has no term.
    table = table[table["result"].isin(_NAMES) & (table["lower"] != table["upper"])]
    names = [_NAMES[str(row.result)].format(of=row.of, at=row.at) for row in table.itertuples()]
    for row in with_yearly_rates(_fitted(table.set_axis(names), posterior)).itertuples():
        lines.append(f"{row.Index:<34}{row.median:>10.4g}  {row.lower:.4g} to {row.upper:.4g}")
    return "\n".join([*lines, convergence_text(posterior)])
