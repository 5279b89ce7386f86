"""A fit of directional sources against its detections, and its sources through the year."""

import holoviews as hv
import numpy as np
import xarray as xr

from glmcube import check
from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.check.correction import fitted_cube
from glmcube.cube.counts import counted_detections
from glmcube.geometry import sun
from glmcube.plots import style
from glmcube.plots.estimates import curve_layers, forest
from glmcube.plots.style import Look, Plot, colour, figure, line
from glmcube.plots.theory import HOURS
from glmcube.posterior.draws import pooled
from glmcube.posterior.sources import CHECK_AXES, require_sources
from glmcube.posterior.statistics import Estimate
from glmcube.posterior.summary import summarize

_MOST_POINTS = 20_000


def seen_and_expected(posterior: xr.DataTree, by: str | None = None) -> Plot:
    """The detections that were seen, against those that each source and the whole fit expect.

    Parameters
    ----------
    posterior
        A fit of directional sources.
    by
        "solar_hour", "apex_altitude", "latitude" or "solar_longitude"; by default a panel of each.

    Returns
    -------
    A HoloViews figure.
    """
    if by is None:
        return style.panels([seen_and_expected(posterior, each) for each in CHECK_AXES])
    found = check.seen_and_expected(posterior, by)
    x = found[found["seen"].dims[0]]
    layers = [
        style.band(x, found["lower"], found["upper"], "90% range of the fit", color=style.GREY)
    ]
    by_source, showers = found["expected_by_source"], posterior.attrs["showers"]
    parts = {
        name: by_source.sel(source=name)
        for name in by_source["source"].values
        if name not in showers
    }
    if showers:
        parts["showers"] = by_source.sel(source=showers).sum("source")
    layers += [line(x, part, name, color=colour(k)) for k, (name, part) in enumerate(parts.items())]
    layers.append(style.dots(x, found["seen"], "seen", color="black"))
    title = f"Seen and expected: χ² of {found['chi_square'].item():.1f} a bin"
    axes = {
        "xlabel": style.axis_label(x.attrs),
        "ylabel": "Detections",
        "ylim": (0, None),
        "padding": (0.02, 0.05),
    }
    return figure(layers, title, is_simulated(posterior.attrs), **axes)


def membership(cube: xr.Dataset, posterior: xr.DataTree, source: str | None = None) -> Plot:
    """Each detection by solar hour and latitude, coloured by its chance of being of one source.

    Parameters
    ----------
    cube
        The cube that was fitted.
    posterior
        A fit of directional sources.
    source
        By default the first.

    Returns
    -------
    A HoloViews figure.
    """
    source = chosen_label(require_sources(posterior)["posterior"], "source", source)
    chance = check.membership(cube, posterior)[source]
    chance = chance.sample(min(len(chance), _MOST_POINTS), random_state=0).sort_values()
    rows = counted_detections(fitted_cube(cube, posterior)).loc[chance.index]
    hour = sun.solar_hour(rows["time"].to_numpy(), rows["lon"])
    look = {"color": "chance", "cmap": "viridis", "clim": (0, 1), "size": 3, "colorbar": True}
    points = hv.Points((hour, rows["lat"].to_numpy(), chance.to_numpy()), vdims="chance")
    layer = style.styled(points, **look, clabel=style.plain(f"Probability of {source}"))
    title = f"Which detections are {source}"
    return figure([layer], title, is_simulated(posterior.attrs), **HOURS, ylabel="Latitude (°N)")


def shower_profiles(posterior: xr.DataTree, *, prob: float = 0.9) -> Plot:
    """Each shower's fitted activity around its listed peak, and its detections in each year.

    Parameters
    ----------
    posterior
        A fit of directional sources with showers among them.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    if "shower_profile" not in require_sources(posterior)["posterior"]:
        raise InputError('This fit has no shower. List one, as in sources="slow,fast,LEO".')
    draws = pooled(posterior, "shower_profile", "shower_count")
    # Relative to each draw's own top, since the listed peak need not be the highest point.
    profile = draws["shower_profile"] / draws["shower_profile"].max("from_peak")
    activity, counts = summarize(profile, prob), summarize(draws["shower_count"], prob)
    bands, lines, years = [], [], {}
    for index, code in enumerate(draws["shower"].values):
        own, shade = activity.sel(shower=code), colour(index)
        bands.append(
            style.band(own["from_peak"], own["lower"], own["upper"], color=shade, alpha=0.1)
        )
        lines.append(line(own["from_peak"], own["median"], code, color=shade, line_width=2))
        table = counts.sel(shower=code).to_dataframe().query("upper > 0")
        years[Look(code, shade)] = Estimate.from_table(table.rename(index=str))
    simulated = is_simulated(posterior.attrs)
    of_profile = {
        "xlabel": "Solar longitude from the listed peak (°)",
        "ylabel": "Relative activity",
    }
    return style.panels(
        [
            figure(
                bands + lines, f"Shower profiles, {prob:.0%} intervals", simulated, **of_profile
            ),
            forest(years, "Strength in each year", simulated, xlabel="Detections", xlim=(0, None)),
        ]
    )


def seasonal_strength(posterior: xr.DataTree, *, prob: float = 0.9) -> Plot:
    """The strength of each seasonal source through the year. 1 is its yearly mean.

    Parameters
    ----------
    posterior
        A fit of directional sources with `seasonal`.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    if not require_sources(posterior).attrs.get("seasonal"):
        raise InputError('This fit has no seasons. Give some, as in seasonal="fast".')
    draws = pooled(posterior, "seasonal_strength")["seasonal_strength"]
    draws = draws.pad(solar_longitude=(0, 1), mode="wrap")
    draws["solar_longitude"] = np.linspace(0, 360, draws.sizes["solar_longitude"])
    drawn = {
        style.Look(name, colour(index)): Estimate.of(draws.sel(source=name), prob)
        for index, name in enumerate(posterior.attrs["seasonal"])
    }
    layers = [style.strokes(0, 1, 360, 1, "steady", line_dash="dashed"), *curve_layers(drawn)]
    axes = {
        "xlabel": "Solar longitude (°), from the March equinox",
        "ylabel": "Strength (yearly mean = 1)",
        "xlim": (0, 360),
        "ylim": (0, None),
        "xticks": list(range(0, 361, 60)),
        "padding": (0, 0.1),
    }
    title = f"Strength through the year, {prob:.0%} intervals"
    return figure(layers, title, is_simulated(posterior.attrs), **axes)
