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
_SIZE = {"frame_width": 760, "frame_height": 300}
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
    parts = {
        "time": []
        if audit.daily is None
        else [_days(audit, k) for k in audit.daily["satellite"].values],
        "ground": [_ground(audit)] if audit.catalogue.frame["lat"].notna().any() else [],
        "sky": [_sky(audit)] if audit.bursts["ra"].notna().any() else [],
    }
    if show is not None and not parts.get(show):
        has = ", ".join(name for name in parts if parts[name])
        raise InputError(f"show is {show!r}, and this audit has only: {has}.")
    return panels([plot for name in parts if show in (None, name) for plot in parts[name]], 1)


def _days(audit: Audit, label: str) -> Plot:
    """On a square-root scale, where Poisson noise has one size and a storm leaves room."""
    assert audit.daily is not None
    daily = audit.daily.sel(satellite=label)
    dates, day = daily["day"].values, np.arange(daily.sizes["day"]) + 0.5

    def at(*times: Any) -> np.ndarray:
        return (pd.to_datetime(times).to_numpy() - dates[0]) / np.timedelta64(1, "D")

    count, expected = (
        np.sqrt(daily[k].where(daily["expected"] > 0).values) for k in ("count", "expected")
    )
    top = 1.25 * max(np.nanmax(count), 2)
    layers = [line(day, count, "detections", color="#999999", line_width=0.8)]
    layers.append(line(day, expected, "background", color=colour(0)))
    for gap in audit.gaps[audit.gaps["satellite"] == label].itertuples():
        ends = at(gap.start, gap.end)
        layers.append(band(ends, [0, 0], [top, top], "gap", color=colour(4), alpha=0.4))
    for step in audit.steps[audit.steps["satellite"] == label].itertuples():
        layers.append(
            line(at(step.time, step.time), [0, top], "step", color="black", line_dash="dashed")
        )

    bursts = audit.bursts[audit.bursts["satellite"].isna() | (audit.bursts["satellite"] == label)]
    for kind, rows in bursts.groupby("kind"):
        first, last = (np.searchsorted(dates, rows[k], "right") for k in ("start", "end"))
        peaks = np.array(
            [
                a - 1 + np.nan_to_num(count[a - 1 : b]).argmax()
                for a, b in zip(first, last, strict=True)
            ]
        )
        height = np.nan_to_num(count[peaks]) + 0.05 * top
        layers.append(dots(day[peaks], height, str(kind), _KINDS[str(kind)], size=7))
        if kind == SHOWER:
            layers.append(words(day[peaks], height + 0.08 * top, rows["shower"]))
    marks = [
        k
        for k in (0, 1, 4, 10, 25, 50, *10 ** np.arange(2, 7))
        if k == 0 or top / 15 < k**0.5 < top
    ]
    return figure(
        layers,
        f"{audit.catalogue.source}: {label}",
        audit.catalogue.simulated,
        **{"xlabel": "", "ylabel": "Detections in a day", "ylim": (0, top), "legend_cols": 8},
        xticks=[(float(at(date)[0]), f"{date:%Y-%m-%d}") for date in _ticks(dates)],
        yticks=[(float(np.sqrt(k)), f"{k:,}") for k in marks],
        **_SIZE,
    )


def _ticks(dates: np.ndarray) -> pd.DatetimeIndex:
    """Up to eight round dates. HoloViews' own labels in Matplotlib run into each other."""
    steps = ("D", "7D", "MS", "QS", "6MS", "YS", "5YS", "20YS")
    options = (pd.date_range(dates[0], dates[-1], freq=step) for step in steps)
    return next((ticks for ticks in options if len(ticks) <= 8), pd.DatetimeIndex([]))


def _circle(lat: float, lon: float, radians: float) -> tuple[np.ndarray, np.ndarray]:
    bearing = np.linspace(0, 360, 91)
    east, north, _ = _SPHERE.fwd(
        lon + 0 * bearing, lat + 0 * bearing, bearing, radians + 0 * bearing
    )
    return north, east


def _ground(audit: Audit) -> Plot:
    rows = audit.catalogue.frame.dropna(subset="lat")
    rows = rows.iloc[:: len(rows) // 20_000 + 1]
    centre = float(np.angle(np.exp(1j * np.radians(rows["lon"])).sum(), deg=True))
    project = globe.eckert_iv(centre)
    x, y = np.array(project(rows["lat"].to_numpy(), rows["lon"].to_numpy()), np.float32)
    layers = [
        *globe.geography(project, centre, "#777777"),
        dots(x, y, "detections", size=2, alpha=0.5),
    ]
    for spot in audit.hot_spots.itertuples():
        edge = globe.traced(
            *_circle(spot.lat, spot.lon, spot.km / EARTH_RADIUS_KM), project, centre
        )
        layers.append(line(*edge, color=colour(1), line_width=2))
        # A circle of a few kilometres is smaller than a pixel.
        middle = project(np.array([spot.lat]), np.array([spot.lon]))
        layers.append(dots(*middle, "hot spot", 1, size=6))
        text = f"{spot.satellite}: {spot.count} rows, {spot.expected:.1f} expected"
        layers.append(
            words(np.nanmean(edge[0]), np.nanmax(edge[1]) + 350, [text], text_color="black")
        )
    right, top = 1.08 * np.abs([x, y]).max(axis=1) + 500
    frame: dict[str, Any] = {
        "xlim": (-right, right),
        "ylim": (-top, top),
        "xaxis": None,
        "yaxis": None,
    }
    title = f"{audit.catalogue.source}: hot spots ({len(audit.hot_spots) or 'none'})"
    return figure(
        layers,
        title,
        audit.catalogue.simulated,
        show_grid=False,
        data_aspect=1,
        **frame,
        **_SIZE | {"frame_height": 420},
    )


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
    return figure(
        layers,
        f"{audit.catalogue.source}: radiants of bursts, with 90% circles",
        audit.catalogue.simulated,
        **{
            "xlabel": "Right ascension (°)",
            "ylabel": "Declination (°)",
            "xlim": (0, 360),
            "ylim": (-90, 90),
        },
        **_SIZE | {"frame_height": 380},
    )
