"""An audit's findings: in time, on the ground and on the sky."""

from typing import Any

import numpy as np
import pandas as pd
import pyproj

from glmcube.base.errors import InputError
from glmcube.describe.audit.causes import ARTEFACT, OUTBURST, SHOWER, UNCLEAR
from glmcube.describe.audit.result import Audit
from glmcube.geometry.showers import BUILT_IN
from glmcube.geometry.sphere import EARTH_RADIUS_KM
from glmcube.plots import globe
from glmcube.plots.style import Plot, band, colour, dots, figure, line, panels, words

_KINDS = {SHOWER: 2, OUTBURST: 3, ARTEFACT: 1, UNCLEAR: 6}
_SPHERE = pyproj.Geod(a=1, f=0)


def findings(audit: Audit, *, show: str | None = None) -> Plot:
    """The findings of an audit, in as many panels as its catalogue allows.

    Parameters
    ----------
    audit
        A result of `glmcube.audit`.
    show
        Only one part: "time" (a panel for each satellite), "ground" or "sky".

    Returns
    -------
    A HoloViews layout.
    """
    if not isinstance(audit, Audit):
        raise InputError("Give the result of glmcube.audit.")
    labels = [] if audit.daily is None else audit.daily["satellite"].values.tolist()
    parts = {
        "time": [_days(audit, label) for label in labels],
        "ground": [_ground(audit)] if audit.catalogue.frame["lat"].notna().any() else [],
        "sky": [_sky(audit)] if audit.bursts["ra"].notna().any() else [],
    }
    if show is not None and not parts.get(show):
        has = ", ".join(name for name in parts if parts[name])
        raise InputError(f"show is {show!r}, and this audit has only: {has}.")
    return panels([plot for name in parts if show in (None, name) for plot in parts[name]], 1)


def _panel(audit: Audit, layers: list[Plot], title: str, height: int, **options: Any) -> Plot:
    title, size = f"{audit.catalogue.source}: {title}", {"frame_width": 760, "frame_height": height}
    return figure(layers, title, audit.catalogue.simulated, **size, **options)


def _days(audit: Audit, label: str) -> Plot:
    """On a square-root scale, where Poisson noise has one size and a storm leaves room."""
    assert audit.daily is not None
    daily = audit.daily.sel(satellite=label)
    dates, day = daily["day"].values, np.arange(daily.sizes["day"]) + 0.5

    def at(*times: Any) -> np.ndarray:
        return (pd.to_datetime(times).to_numpy() - dates[0]) / np.timedelta64(1, "D")

    watched = daily.where(daily["expected"] > 0)
    count, expected = np.sqrt(watched["count"].values), np.sqrt(watched["expected"].values)
    top = 1.25 * max(np.nanmax(count), 2)
    layers = [line(day, count, "detections", color="#999999", line_width=0.8)]
    layers.append(line(day, expected, "background", color=colour(0)))
    for gap in audit.gaps[audit.gaps["satellite"] == label].itertuples():
        ends = at(gap.start, gap.end)
        layers.append(band(ends, [0, 0], [top, top], "gap", color=colour(4), alpha=0.4))
    for step in audit.steps[audit.steps["satellite"] == label].itertuples():
        ends = at(step.time, step.time)
        layers.append(line(ends, [0, top], "step", color="black", line_dash="dashed"))

    bursts = audit.bursts[audit.bursts["satellite"].isna() | (audit.bursts["satellite"] == label)]
    for kind, rows in bursts.groupby("kind"):
        first, last = (np.searchsorted(dates, rows[k], "right") for k in ("start", "end"))
        spans = zip(first - 1, last, strict=True)
        peaks = [start + np.nan_to_num(count[start:end]).argmax() for start, end in spans]
        height = np.nan_to_num(count[peaks]) + 0.05 * top
        layers.append(dots(day[peaks], height, str(kind), _KINDS[str(kind)], size=7))
        if kind == SHOWER:
            layers.append(words(day[peaks], height + 0.08 * top, rows["shower"]))
    marks = [0, *(k for k in (1, 4, 10, 25, 50, *10 ** np.arange(2, 7)) if top / 15 < k**0.5 < top)]
    axes = {"xlabel": "", "ylabel": "Detections in a day", "ylim": (0, top)}
    xticks = [(float(at(date)[0]), f"{date:%Y-%m-%d}") for date in _ticks(dates)]
    yticks = [(float(np.sqrt(k)), f"{k:,}") for k in marks]
    return _panel(audit, layers, label, 300, xticks=xticks, yticks=yticks, legend_cols=8, **axes)


def _ticks(dates: np.ndarray) -> pd.DatetimeIndex:
    """Up to eight round dates. HoloViews' own labels in Matplotlib run into each other."""
    steps = ("D", "7D", "MS", "QS", "6MS", "YS", "5YS", "20YS")
    options = (pd.date_range(dates[0], dates[-1], freq=step) for step in steps)
    return next((ticks for ticks in options if len(ticks) <= 8), pd.DatetimeIndex([]))


def _circle(lat: float, lon: float, radians: float) -> tuple[np.ndarray, np.ndarray]:
    bearing, each = np.linspace(0, 360, 91), np.ones(91)
    east, north, _ = _SPHERE.fwd(lon * each, lat * each, bearing, radians * each)
    return north, east


def _ground(audit: Audit) -> Plot:
    rows = audit.catalogue.frame.dropna(subset="lat")
    rows = rows.iloc[:: len(rows) // 20_000 + 1]
    centre = float(np.angle(np.exp(1j * np.radians(rows["lon"])).sum(), deg=True))
    project = globe.eckert_iv(centre)
    x, y = np.array(project(rows["lat"].to_numpy(), rows["lon"].to_numpy()), np.float32)
    layers = globe.geography(project, centre, "#777777")
    layers.append(dots(x, y, "detections", size=2, alpha=0.5))
    for spot in audit.hot_spots.itertuples():
        ring = _circle(spot.lat, spot.lon, spot.km / EARTH_RADIUS_KM)
        edge = globe.traced(*ring, project, centre)
        layers.append(line(*edge, color=colour(1), line_width=2))
        # A circle of a few kilometres is smaller than a pixel.
        middle = project(np.array([spot.lat]), np.array([spot.lon]))
        layers.append(dots(*middle, "hot spot", 1, size=6))
        text = f"{spot.satellite}: {spot.count} rows, {spot.expected:.1f} expected"
        above = np.nanmax(edge[1]) + 350
        layers.append(words(np.nanmean(edge[0]), above, [text], text_color="black"))
    right, top = 1.08 * np.abs([x, y]).max(axis=1) + 500
    axes = {"xlim": (-right, right), "ylim": (-top, top), "xaxis": None, "yaxis": None}
    title = f"hot spots ({len(audit.hot_spots) or 'none'})"
    return _panel(audit, layers, title, 420, show_grid=False, data_aspect=1, **axes)


def _sky(audit: Audit) -> Plot:
    bursts, layers = audit.bursts.dropna(subset="ra"), []
    for kind, rows in bursts.groupby("kind"):
        index = _KINDS[str(kind)]
        for burst in rows.itertuples():
            ring = _circle(burst.dec, burst.ra, np.radians(burst.radius))
            edge = globe.traced(*ring, lambda dec, ra: (ra % 360, dec), 180)
            layers.append(line(*edge, color=colour(index), line_width=0.8))
        layers.append(dots(rows["ra"], rows["dec"], str(kind), index, size=7))
        layers.append(words(rows["ra"], rows["dec"] - 6, rows["start"].dt.year))
    if named := [BUILT_IN[code] for code in bursts["shower"].dropna().unique()]:
        ra, dec = np.array([(each.right_ascension, each.declination) for each in named]).T
        layers.append(dots(ra, dec, "IAU radiant", 1, color="black", size=5))
        layers.append(words(ra, dec + 6, [each.code for each in named], text_color="black"))
    axes = {"xlabel": "Right ascension (°)", "ylabel": "Declination (°)"}
    title = "radiants of bursts, with 90% circles"
    return _panel(audit, layers, title, 380, xlim=(0, 360), ylim=(-90, 90), **axes)
