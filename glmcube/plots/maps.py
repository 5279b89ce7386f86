"""Maps: detections on the Eckert IV projection (Figures 1 and 2), and a fitted field."""

from collections.abc import Iterable, Mapping
from typing import Any

import contourpy
import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from glmcube import check
from glmcube.base.errors import InputError
from glmcube.cube.selection import CubeOrTable, select
from glmcube.geometry.projections import wrap_longitude
from glmcube.geometry.satellite import Satellite, load_satellites
from glmcube.plots import globe
from glmcube.plots.style import DASHES, GREY, Plot, colour, dots, figure, line, styled, words


def detections(
    source: CubeOrTable,
    *,
    min_confidence: float | None = None,
    start: Any = None,
    end: Any = None,
    max_points: int = 20_000,
    width: int = 640,
) -> Plot:
    """A map of the detections by satellite, inside the outlines of the fields of view.

    Parameters
    ----------
    source
        A cube or slice, or anything that `read_detections` reads.
    min_confidence
        By default a cube's own threshold, or 0.7 for a table with scores. 0 keeps every row.
    start, end
        Keep [start, end) only, in UTC. By default a cube's window, or the whole days that a table
        spans.
    max_points
        With more detections than this, a random sample is drawn, and the title says so.
    width
        The width of the map in pixels.

    Returns
    -------
    A HoloViews figure.
    """
    chosen = select(source, min_confidence, start, end).having("position")
    groups = {str(label): rows for label, rows in chosen.frame.groupby("satellite")}
    title = chosen.source + (
        f", confidence ≥ {chosen.min_confidence}" if chosen.min_confidence else ""
    )
    return _map(
        groups, chosen.satellites.values(), chosen.spans, title, chosen.simulated, max_points, width
    )


def differences(match: xr.Dataset, *, max_points: int = 20_000, width: int = 640) -> Plot:
    """A map of the detections that only one of two catalogues has.

    Parameters
    ----------
    match
        A result of `describe.cross_match`.
    max_points
        With more detections than this, a random sample is drawn, and the title says so.
    width
        The width of the map in pixels.

    Returns
    -------
    A HoloViews figure.
    """
    if not isinstance(match, xr.Dataset) or "first_row" not in match:
        raise InputError("Give the result of glmcube.describe.cross_match.")
    attrs = match.attrs
    rows = match[["lat", "lon", "satellite", "first_row", "second_row"]].to_dataframe()
    groups = {
        f"in {attrs[own]}, not in {attrs[other]}": rows[rows[f"{other}_row"] < 0]
        for own, other in (("first", "second"), ("second", "first"))
    }
    if rows["lat"].isna().all():
        raise InputError("Neither catalogue has positions, which a map needs.")
    known = load_satellites()
    sensors = [known.get(label) for label in sorted(rows["satellite"].unique())]
    title = "Detections in one catalogue only"
    return _map(groups, sensors, None, title, bool(attrs["simulated"]), max_points, width)


def field_map(
    posterior: xr.DataTree, of: str | None = None, *, prob: float = 0.9, width: int = 720
) -> Plot:
    """The fitted field, with outlines round the places where it clearly differs from zero.

    Parameters
    ----------
    posterior
        A fit with `field=True` or a term `field()`.
    of
        "bias" or "artefacts", if both have a field; by default the first.
    prob
        A place is outlined if its interval of this probability leaves out zero.
    width
        The width of the map in pixels.

    Returns
    -------
    A HoloViews figure.
    """
    field = check.field_map(posterior, of)
    # Longitudes run on past 180°, so that a view across the date line is in one piece.
    seen = field["mean"].notnull().sum("lat")
    toward = (seen * np.exp(1j * np.radians(field["lon"]))).sum().item()
    centre = 0.0 if seen.all() else 2.0 * round(np.angle(toward, deg=True) / 2)
    field["lon"] = wrap_longitude(field["lon"].values - centre) + centre
    field = field.sortby("lon").dropna("lat", how="all").dropna("lon", how="all")
    lat, lon = field["lat"].values, field["lon"].values

    reach = float(abs(field["mean"]).max())
    image = hv.Image((lon, lat, field["mean"].values), vdims="value")
    look = {"cmap": "RdBu_r", "clim": (-reach, reach), "colorbar": True, "tools": ["hover"]}
    layers = [styled(image, **look, clabel="Log of the factor on the rate")]
    layers += globe.geography(lambda y, x: (wrap_longitude(x - centre) + centre, y), centre, GREY)
    contours = contourpy.contour_generator(lon, lat, field["p_above_0"].fillna(0.5).values)
    for side, level, dash in (
        ("above", (1 + prob) / 2, "solid"),
        ("below", (1 - prob) / 2, "dotted"),
    ):
        x, y = globe.joined(contours.lines(level))  # type: ignore[arg-type]
        layers.append(
            line(x, y, f"{side} zero, by its {prob:.0%} interval", color="black", line_dash=dash)
        )
    meridians = np.arange(-360, 361, 60 if np.ptp(lon) > 240 else 30)
    frame = {
        "xlim": (lon[0] - 1, lon[-1] + 1),
        "ylim": (lat[0] - 1, lat[-1] + 1),
        "xticks": [(int(k), _degrees(float(wrap_longitude(k)), "EW")) for k in meridians],
        "xlabel": "Longitude",
        "ylabel": "Latitude (°N)",
        "frame_width": width,
        "frame_height": round(width * len(lat) / len(lon)),
    }
    title, simulated = f"Field of the {field.attrs['of']}", bool(field.attrs["simulated"])
    return figure(layers, title, simulated, show_grid=False, data_aspect=1, **frame)


def _map(
    groups: Mapping[str, pd.DataFrame],
    sensors: Iterable[Satellite | None],
    spans: np.ndarray | None,
    title: str,
    simulated: bool,
    max_points: int,
    width: int,
) -> Plot:
    sensors = list(sensors)
    known = [sensor for sensor in sensors if sensor is not None and not sensor.whole_globe]
    worldwide = not known or len(known) < len(sensors)
    nadirs = np.radians([sensor.longitude for sensor in known])
    centre = 0.0 if worldwide else float(np.angle(np.exp(1j * nadirs).sum(), deg=True))
    project = globe.eckert_iv(centre)
    layers = globe.geography(project, centre, "#777777")

    total = sum(len(rows) for rows in groups.values())
    share = min(1.0, max_points / max(total, 1))
    title += f", a random {share:.1%} drawn" if share < 1 else ""
    points, keys = [], []
    for index, (label, rows) in enumerate(groups.items()):
        placed = rows.dropna(subset=["lat", "lon"])
        drawn = placed.sample(frac=share, random_state=0) if share < 1 else placed
        x, y = np.array(project(drawn["lat"].to_numpy(), drawn["lon"].to_numpy()), np.float32)
        points.append(pd.DataFrame({"x": x, "y": y, "colour": colour(index)}))
        unplaced = (
            f", {len(rows) - len(placed):,} with no position" if len(placed) < len(rows) else ""
        )
        # Matplotlib's legend leaves out a layer that has no point at all.
        key = f"{label} ({len(rows):,}{unplaced})"
        keys.append(dots([np.nan], [np.nan], key, color=colour(index)))
    # In one layer and in random order, so that where two groups overlap neither hides the other.
    mixed = hv.Scatter(pd.concat(points).sample(frac=1, random_state=0), "x", ["y", "colour"])
    look = {"color": "colour", "size": width / 220, "alpha": 0.7, "line_width": 0}
    layers += [styled(mixed, show_legend=False, **look), *keys]

    outlines = {
        f"{sensor.label} field of view"
        + (f", {name}" if len(sensor.outlines) > 1 else ""): globe.traced(
            *sensor.outline(name), project, centre
        )
        for sensor in known
        for name in sensor.outlines
        if spans is None or sensor.hours(spans)[name] > 0
    }
    for index, (label, (x, y)) in enumerate(outlines.items()):
        dash = DASHES[(index - 1) % len(DASHES)]
        layers.append(line(x, y, label, color="black", line_width=1.2, line_dash=dash))

    lat = np.linspace(-90, 90, 91)
    edge = project(np.r_[lat, -lat, -90], centre + 179.999 * np.repeat([-1, 1, -1], [91, 91, 1]))
    layers.append(line(*edge, color=GREY, line_width=0.8))
    extent = [edge] if worldwide or not outlines else list(outlines.values())
    right, top = np.nanmax(np.abs(np.concatenate(extent, axis=1)), axis=1) * [1.14, 1.12]
    layers.append(_degree_labels(project, centre, right, top))
    frame = {"xlim": (-right, right), "ylim": (-top, top), "xaxis": None, "yaxis": None}
    size = {"frame_width": width, "frame_height": round(width * top / right)}
    return figure(layers, title, simulated, show_grid=False, data_aspect=1, **frame, **size)


def _degree_labels(project: globe.Projection, centre: float, right: float, top: float) -> Plot:
    """Parallels are named at the left edge of the frame, and meridians where they leave it."""
    parallels, meridians = np.arange(-60.0, 90, 30), np.arange(-180.0, 180, 60)
    height = project(parallels, np.full(len(parallels), centre))[1]
    lat = np.linspace(-90, 0, 91)
    lowest = np.interp(-0.96 * top, project(lat, np.full(len(lat), centre))[1], lat)
    across = project(np.full(len(meridians), lowest), meridians)[0]
    x = np.r_[np.full(len(parallels), -0.94 * right), across]
    y = np.r_[height, np.full(len(meridians), -0.96 * top)]
    texts = [_degrees(value, "NS") for value in parallels]
    texts += [_degrees(value, "EW") for value in wrap_longitude(meridians)]
    shown = (np.abs(x) < 0.97 * right) & (np.abs(y) < 0.97 * top)
    return words(x[shown], y[shown], np.array(texts)[shown])


def _degrees(value: float, letters: str) -> str:
    return f"{abs(value):.0f}°" + (letters[int(value < 0)] if value % 180 else "")
