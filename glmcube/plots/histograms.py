"""The histograms of `glmcube.describe` (Figures 3, 5, 7 and 8)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base.errors import InputError, choices
from glmcube.describe.histograms import SEASONS
from glmcube.geometry.showers import PAPER_SHOWERS, Shower, get_shower
from glmcube.plots import style
from glmcube.plots.estimates import latitude_axis
from glmcube.plots.style import GREY, Plot, axis_label, colour, figure, line, strokes
from glmcube.plots.theory import HOURS, SPEEDS, Curves, theory_lines

Histograms = xr.Dataset | Mapping[str, xr.Dataset]
_ADJUSTMENTS = {"raw": "raw", "cosine": "by cos(latitude)", "field_of_view": "by field of view"}


def _require(histogram: Any, dim: str) -> xr.Dataset:
    if not isinstance(histogram, xr.Dataset) or dim not in histogram.dims:
        raise InputError(f"Give the result of glmcube.describe.{dim}_histogram.")
    return histogram


def _with_bars(series: Mapping[str, xr.Dataset], dim: str, name: str) -> list[Plot]:
    """Points with their intervals, each series a little aside so that none hides another."""
    layers = []
    for index, (label, bins) in enumerate(series.items()):
        x = bins[dim].values + 0.18 * bins.attrs["width"] * (index - (len(series) - 1) / 2)
        layers.append(strokes(x, bins["lower"], x, bins["upper"], color=colour(index)))
        layers.append(style.dots(x, bins[name], label, index))
    return layers


def _density_axis(series: Mapping[str, xr.Dataset], lines: Sequence[Plot] = ()) -> dict[str, Any]:
    """The options of an axis from zero that holds the series' intervals, and the lines."""
    label = axis_label(next(iter(series.values()))["density"].attrs).replace("degree⁻¹", "per °")
    tops = [float(bins["upper"].max()) for bins in series.values()]
    tops += [curve.range(1)[1] for curve in lines]
    return {"ylabel": label, "ylim": (0, 1.05 * np.nanmax(tops))}


def latitude_histogram(histogram: xr.Dataset) -> Plot:
    """Counts by latitude under each adjustment, beside the adjustments' factors.

    Parameters
    ----------
    histogram
        A result of `describe.latitude_histogram`.

    Returns
    -------
    A HoloViews figure.
    """
    attrs = _require(histogram, "latitude").attrs
    reach = float(abs(histogram["latitude"][histogram["count"] > 0]).max()) + 0.9 * attrs["width"]
    shown = histogram.sel(latitude=slice(-reach, reach))
    # A sliver of a band at the edge of the view has a vast interval, which says nothing.
    shown["upper"] = shown["upper"].where((shown["factor"] > 0.05) | (shown["count"] > 0))
    series = {_ADJUSTMENTS[k]: shown.sel(adjustment=k) for k in shown["adjustment"].values}
    axis, simulated = latitude_axis(False, reach), bool(attrs["simulated"])
    top = 1.1 * float(shown["upper"].where(shown["factor"] > 0.2).max())
    counts = figure(
        [line([-90, 90], [1, 1], line_width=1), *_with_bars(series, "latitude", "relative")],
        f"{attrs['source']} in {attrs['width']:g}° bands",
        simulated,
        **axis | {"ylabel": f"Count (equator = 1), {attrs['prob']:.0%} interval", "ylim": (0, top)},
    )
    factors = [
        line(shown["latitude"], bins["factor"], label, color=colour(k), line_dash=style.DASHES[k])
        for k, (label, bins) in enumerate(series.items())
    ]
    axis |= {"ylabel": "Factor (equator = 1)", "ylim": (0, 1.1 * float(shown["factor"].max()))}
    return style.panels([counts, figure(factors, "Adjustments", simulated, **axis)])


def solar_longitude(
    histogram: xr.Dataset, *, rate: bool = False, showers: Sequence[str | Shower] | None = None
) -> Plot:
    """Counts through the year, with the peaks of showers.

    Parameters
    ----------
    histogram
        A result of `describe.solar_longitude_histogram`.
    rate
        Whether to draw detections per satellite per day in place of counts.
    showers
        The showers to mark; by default the paper's eight.

    Returns
    -------
    A HoloViews figure.
    """
    attrs = _require(histogram, "solar_longitude").attrs
    name = "rate" if rate else "count"
    edges = histogram["solar_longitude"].values[:, None] + attrs["width"] * np.array([-0.5, 0.5])
    x, steps = edges.ravel(), {k: np.repeat(histogram[k].values, 2) for k in histogram.data_vars}
    top = (1.3 if rate else 1.12) * float(histogram[name].max())
    if rate:
        limits = np.nan_to_num([steps["lower"], steps["upper"]])
        label = f"{attrs['prob']:.0%} interval"
        layers = [style.band(x, limits[0], limits[1], label, color=colour(0), alpha=0.3)]
        layers.append(line(x, steps[name], "rate", color=colour(0), line_width=1))
    else:
        layers = [style.band(x, 0 * x, steps[name], color=colour(0), alpha=0.85)]
    streams = [get_shower(each) for each in (PAPER_SHOWERS if showers is None else showers)]
    if streams:
        peaks = np.array([stream.solar_longitude for stream in streams])
        # Neighbours stand in two rows, so that their names stay apart on a narrow screen.
        height = top * (0.96 - 0.07 * (peaks.argsort().argsort() % 2))
        ends = height - 0.03 * top
        layers.insert(0, strokes(peaks, 0, peaks, ends, line_dash="dotted", color=GREY))
        layers.append(style.words(peaks, height, [stream.code for stream in streams]))
    width = f"{attrs['width']:g}°"
    return figure(
        layers,
        f"{attrs['source']} through the year",
        bool(attrs["simulated"]),
        xlabel="Solar longitude (°)",
        ylabel="Detections per satellite (day⁻¹)" if rate else f"Detections per {width}",
        **{"xlim": (0, 360), "ylim": (0, top), "xticks": list(range(0, 361, 30))},
        **{"frame_width": 900, "frame_height": 240, "show_grid": False},
    )


def _daily(histograms: Histograms, dim: str, season: str, lines: list[Plot], **axis: Any) -> Plot:
    if not isinstance(histograms, Mapping) or isinstance(histograms, xr.Dataset):
        histograms = {_require(histograms, dim).attrs["source"]: histograms}
    if season not in (known := ("all", *SEASONS)):
        raise InputError(f"There is no season {season!r}. {choices(season, known)}")
    series = {}
    for label, each in histograms.items():
        bins = _require(each, dim).sel(season=season)
        simulated = bins.attrs["simulated"] and "simulated" not in label
        name = f"{label}, simulated" if simulated else label
        series[f"{name} ({int(bins['count'].sum()):,})"] = bins
    if not series:
        raise InputError(f"Give at least one result of glmcube.describe.{dim}_histogram.")
    layers = [*lines, *_with_bars(series, dim, "density")]
    title = f"Detections by {dim.replace('_', ' ')}" + (f" in {season}" if season != "all" else "")
    all_simulated = all(bins.attrs["simulated"] for bins in series.values())
    return figure(layers, title, all_simulated, **axis, **_density_axis(series, lines))


def solar_hour(
    histograms: Histograms,
    *,
    season: str = "all",
    theory: Curves = SPEEDS,
    satellite: str | None = "G16",
) -> Plot:
    """Detections by local solar time, beside theory.

    Parameters
    ----------
    histograms
        A result of `describe.solar_hour_histogram`, or several in a dict by label.
    season
        One of the histogram's seasons, or "all".
    theory
        Speeds in km/s, each for a curve of the shipped radiants that are faster than it; or any
        curves of `glmcube.theory` in a dict by label. () draws none.
    satellite
        The field of view for the speeds' curves, which are of a whole year. None is the globe.

    Returns
    -------
    A HoloViews figure.
    """
    lines = theory_lines(theory, "solar_hour", satellite=satellite)
    return _daily(histograms, "solar_hour", season, lines, **HOURS)


def solar_altitude(
    histograms: Histograms,
    *,
    season: str = "all",
    theory: Curves = SPEEDS,
    satellite: str | None = "G16",
) -> Plot:
    """Detections by the altitude of the Sun, beside theory.

    Parameters
    ----------
    histograms
        A result of `describe.solar_altitude_histogram`, or several in a dict by label.
    season
        One of the histogram's seasons, or "all".
    theory
        Speeds in km/s, each for a curve of the shipped radiants that are faster than it; or any
        curves of `glmcube.theory` in a dict by label. () draws none.
    satellite
        The field of view for the speeds' curves, which are of a whole year. None is the globe.

    Returns
    -------
    A HoloViews figure.
    """
    lines = theory_lines(theory, "solar_altitude", satellite=satellite)
    axis = {"xlabel": "Altitude of the Sun (°)", "xlim": (-90, 90)}
    return _daily(histograms, "solar_altitude", season, lines, **axis)


def seasons(histogram: xr.Dataset) -> Plot:
    """The daily cycle, with a line for each of the paper's seasons.

    Parameters
    ----------
    histogram
        A result of `describe.solar_hour_histogram` or `describe.solar_altitude_histogram`.

    Returns
    -------
    A HoloViews figure.
    """
    dim = "solar_altitude" if "solar_altitude" in getattr(histogram, "dims", ()) else "solar_hour"
    attrs, layers = _require(histogram, dim).attrs, []
    series = {season: histogram.sel(season=season) for season in SEASONS}
    for index, (season, bins) in enumerate(series.items()):
        if total := int(bins["count"].sum()):
            x, shade = bins[dim], colour(index)
            layers.append(style.band(x, bins["lower"], bins["upper"], color=shade, alpha=0.15))
            look = {"color": shade, "line_dash": style.DASHES[index - 1], "line_width": 2}
            layers.append(line(x, bins["density"], f"{season} ({total:,})", **look))
    axis = HOURS if dim == "solar_hour" else {"xlabel": "Altitude of the Sun (°)"}
    title = f"Detections by season, {attrs['prob']:.0%} intervals"
    return figure(layers, title, bool(attrs["simulated"]), **axis, **_density_axis(series))
