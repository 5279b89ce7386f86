"""From a catalogue to a lazy cube."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from glmcube import __version__
from glmcube.base import intervals, limits
from glmcube.base.arguments import PathLike, Time, names_of, whole_number
from glmcube.base.errors import InputError, choices
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION
from glmcube.base.stores.zarr_io import with_encoding
from glmcube.cube import options, selection
from glmcube.cube.cells import Recipe
from glmcube.cube.counts import DEFAULT_CONFIDENCE, checked_threshold, recount, threshold_losses
from glmcube.cube.covariates import Covariates
from glmcube.cube.graph import seed_variables
from glmcube.cube.identity import METHOD_VERSION
from glmcube.cube.outlines import vertex_room
from glmcube.cube.periods import BACKGROUND, active_sources, source_periods
from glmcube.cube.variables import CELL, COORDINATES, VARIABLES, declared
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite
from glmcube.geometry.satellite_table import load_satellites
from glmcube.geometry.showers import Shower
from glmcube.inputs.catalogues.detections import read_detections


def build_cube(
    detections: PathLike | pd.DataFrame,
    *,
    start: Time | None = None,
    end: Time | None = None,
    polygons: int = 2400,
    seeds: int | Iterable[int] = 1,
    showers: str | Sequence[str | Shower] = (),
    covariates: Mapping[str, Any] | None = None,
    min_confidence: float | None = None,
    satellites: str | Sequence[str] | None = None,
    satellite_table: PathLike | None = None,
    shower_days: float = 5.0,
    iau_list: PathLike | None = None,
    covariate_method: Literal["mean", "centroid"] = "mean",
    iterations: int = 20,
) -> xr.Dataset:
    """Count a catalogue's detections on random polygons, with each polygon's exposure.

    The inputs are read and checked now. No polygon is computed until it is asked for.

    Parameters
    ----------
    detections
        A catalogue, as a path, a DataFrame or the result of `read_detections`.
    start
        The start of the window, in UTC; by default the first day with a detection.
    end
        The end of the window, which is not included; by default after the last day with a
        detection.
    polygons
        How many polygons cover each satellite's view.
    seeds
        How many sets of random polygons to make. In Python and study files, also a list of seeds.
    showers
        IAU codes of the showers that get source periods, such as "LEO,PER".
    covariates
        Maps by name, each anything that `read_raster` takes.
    min_confidence
        The least score that counts; by default 0.7 where the catalogue has scores. Detections below
        it stay in the cube for a recount.
    satellites
        The satellites that the catalogue covers; by default all in service.
    satellite_table
        A TOML table that extends or replaces the shipped satellites.
    shower_days
        How many days each side of its peak a shower's period lasts.
    iau_list
        The IAU Meteor Data Center's list, for showers that are not built in.
    covariate_method
        Whether a polygon takes a map's mean, or its value at the centroid.
    iterations
        Rounds of the centroidal Voronoi iteration, which evens out the polygons.

    Returns
    -------
    The cube, a lazy Dataset over satellite, polygon, source period and seed. docs/cube.md lists its
    variables.

    Examples
    --------
    >>> import glmcube
    >>> events = glmcube.simulate().machine
    >>> cube = glmcube.build_cube(events, polygons=100, showers="LEO")
    >>> dict(cube["count"].sizes)
    {'satellite': 2, 'polygon': 100, 'source_period': 2, 'seed': 1}
    """
    polygons = whole_number(polygons, "polygons", 1, limits.POLYGONS)
    iterations = whole_number(iterations, "iterations", 1, 1000)
    seed_labels = options.seed_labels(seeds, polygons)
    if covariate_method not in (methods := ("mean", "centroid")):
        raise InputError(
            f"covariate_method is {covariate_method!r}. {choices(covariate_method, methods)}"
        )
    sources = options.shower_list(showers, shower_days, iau_list)
    table = load_satellites(satellite_table)
    catalogue = read_detections(detections)
    source = catalogue.attrs["source"]
    has_times, has_confidence = (bool(catalogue[k].notna().any()) for k in ("time", "confidence"))
    if sources and not has_times:
        raise InputError(f"{source} has no times, which showers need. Leave the showers out.")
    if min_confidence is None:
        min_confidence = DEFAULT_CONFIDENCE if has_confidence else 0.0
    threshold = checked_threshold(min_confidence, has_confidence)

    window = selection.choose_window(catalogue, start, end, source)
    labels = selection.choose_satellites(table, names_of(satellites) or None, window)
    serving = {label: table[label] for label in selection.choose_satellites(table, None, window)}
    place, left_out = selection.select_detections(catalogue, table, labels, window, source)
    kept, place = catalogue[place >= 0], place[place >= 0]
    selection.warn_of_false_zeros(kept, place, labels, window, source)
    periods = source_periods(sources, window, shower_days)
    valued = Covariates(serving, window, options.read_rasters(covariates or {}))
    options.check_coverage(valued, labels)

    chosen = [table[label] for label in labels]
    recipe = Recipe(
        labels=labels,
        covariates=valued,
        orientations=list(dict.fromkeys(name for each in chosen for name in each.outlines)),
        polygons=polygons,
        iterations=iterations,
        means=covariate_method == "mean",
        vertices=max(vertex_room(each.region, polygons) for each in chosen),
        detection_satellite=place,
        detection_xy=_plane_positions(kept, place, chosen),
    )
    settings = {
        "start": intervals.iso(window[0, 0]),
        "end": intervals.iso(window[0, 1]),
        "polygons": polygons,
        "iterations": iterations,
        "covariates": valued.names,
        "covariate_method": covariate_method,
        "showers": {shower.code: dataclasses.asdict(shower) for shower in sources},
        "shower_days": float(shower_days),
        "satellites": {label: each.to_record() for label, each in serving.items()},
    }
    rasters = {k: {"source": v.source, "sha256": v.sha256} for k, v in valued.rasters.items()}
    rows = pd.util.hash_pandas_object(kept, index=False).to_numpy()
    identity = [settings, labels, list(kept), [each["sha256"] for each in rasters.values()]]
    fingerprint = hashlib.sha256(json.dumps(identity).encode() + rows.tobytes()).hexdigest()

    source_names = [BACKGROUND, *(shower.code for shower in sources)]
    coords = {
        "satellite": labels,
        "polygon": np.arange(polygons),
        "source_period": list(periods),
        "seed": seed_labels,
        "source": source_names,
        "orientation": recipe.orientations,
        "covariate": valued.names,
    }
    cube = xr.Dataset(
        seed_variables(recipe, seed_labels, fingerprint)
        | _detection_variables(kept, place, labels, periods, fingerprint),
        {k: (k, v, {"long_name": COORDINATES[k], "units": "1"}) for k, v in coords.items()},
        {KIND: "cube", VERSION: FORMAT_VERSION, "glmcube_version": __version__}
        | settings
        | {
            "method_version": METHOD_VERSION,
            "min_confidence": threshold,
            "simulated": int(is_simulated(catalogue.attrs)),
            "has_times": has_times,
            "has_confidence": has_confidence,
            "catalogue": {key: catalogue.attrs[key] for key in ("source", "sha256", "rows")},
            "rasters": rasters,
            "left_out": catalogue.attrs["left_out"] | left_out,
            "fingerprint": fingerprint,
        },
    )
    cube["active"] = declared("active", active_sources(list(periods), source_names))
    cube["satellite_lon"] = declared("satellite_lon", [each.longitude for each in chosen])
    cube = recount(_with_exposure(cube, chosen, periods))
    cube.attrs["left_out"] |= threshold_losses(kept["confidence"].to_numpy(), threshold)
    order = [name for name in VARIABLES if name in cube]
    at = order.index("stereo") + 1
    return with_encoding(cube[[*order[:at], *valued.rasters, *order[at:]]].assign(cube.data_vars))


def _plane_positions(kept: pd.DataFrame, place: np.ndarray, chosen: list[Satellite]) -> np.ndarray:
    xy = np.empty((2, len(kept)))
    lat, lon = kept["lat"].to_numpy(), kept["lon"].to_numpy()
    for number, satellite in enumerate(chosen):
        own = place == number
        xy[:, own] = projections.to_plane(lat[own], lon[own], satellite.longitude)
    return xy


def _detection_variables(
    kept: pd.DataFrame,
    place: np.ndarray,
    labels: list[str],
    periods: dict[str, np.ndarray],
    token: str,
) -> dict[str, xr.Variable]:
    period = np.zeros(len(kept), np.int16)
    for number, times in enumerate(periods.values()):
        period[intervals.contains(times, kept["time"].to_numpy())] = number

    def lazy(name: str, values: np.ndarray) -> da.Array:
        return da.from_array(values, chunks=-1, name=f"{name}-{token}")

    variables = {}
    for name, codes, meanings in (
        ("detection_satellite", place, labels),
        ("detection_period", period, list(periods)),
    ):
        # Numbers with CF flags, not text: ten million labels would fill the memory.
        variables[name] = declared(name, lazy(name, codes))
        variables[name].attrs |= {
            "flag_values": list(range(len(meanings))),
            "flag_meanings": " ".join(meanings),
        }
    for column in kept.columns.drop("satellite"):
        name, values = f"detection_{column}", kept[column].to_numpy()
        if column in ("time", "lat", "lon", "confidence"):
            variables[name] = declared(name, lazy(name, values))
            continue
        name = re.sub(r"\W", "_", name, flags=re.ASCII)[:100]
        taken = {*VARIABLES, *variables, "detection_selected", "detection_source_period"}
        while name.lower() in {each.lower() for each in taken}:
            name += "_"
        attrs = {"long_name": f"the catalogue's column {column}, in its own units", "units": "1"}
        variables[name] = xr.Variable("detection", lazy(name, values.astype(float)), attrs)
    return variables


def _with_exposure(
    cube: xr.Dataset, chosen: list[Satellite], periods: dict[str, np.ndarray]
) -> xr.Dataset:
    """Exposure from the dated schedule: each outline counts for the hours that it was in use."""
    hours = [
        [
            [each.hours(times).get(name, 0.0) for name in cube["orientation"].values]
            for each in chosen
        ]
        for times in periods.values()
    ]
    length = declared("period_hours", [intervals.overlap_hours(t, t) for t in periods.values()])
    share = xr.Variable(("source_period", "satellite", "orientation"), hours) / length
    weight = (cube["fov_mask"].variable * share).sum("orientation").clip(max=1.0)
    exposure = cube["area"].variable * weight * length
    return cube.assign(
        period_hours=length,
        duration_weight=declared("duration_weight", weight.transpose(*CELL).data),
        exposure=declared("exposure", exposure.transpose(*CELL).data),
    )
