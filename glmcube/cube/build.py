"""From a catalogue to a lazy cube."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from glmcube import __version__
from glmcube.base import limits
from glmcube.base.arguments import PathLike, Time, names_of, whole_number
from glmcube.base.errors import InputError, choices, warn_of
from glmcube.base.stores.encoding import with_encoding
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION
from glmcube.cube import coverage_warnings, exclusions, options, selection
from glmcube.cube.cells import Recipe, seed_variables
from glmcube.cube.counts import recount, uncounted, usual_threshold
from glmcube.cube.covariates import Covariates
from glmcube.cube.dataset import as_cube
from glmcube.cube.detections import detection_variables, plane_positions
from glmcube.cube.exposure import with_exposure
from glmcube.cube.identity import METHOD_VERSION
from glmcube.cube.outlines import vertex_room
from glmcube.cube.periods import BACKGROUND, source_periods
from glmcube.cube.variables import VARIABLES, coordinate, declared
from glmcube.geometry.showers import Shower
from glmcube.inputs.catalogues.detections import read_detections


def build_cube(
    detections: PathLike | pd.DataFrame | None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    exclude: Sequence[str] | str = (),
    eras: Sequence[Time] | str = (),
    polygons: int = 2400,
    seeds: int | Iterable[int] = 1,
    showers: str | Sequence[str | Shower] = (),
    covariates: Mapping[str, Any] | None = None,
    min_confidence: float | None = None,
    where: str | None = None,
    satellites: str | Sequence[str] | None = None,
    satellite_table: PathLike | xr.Dataset | None = None,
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
        A catalogue, as a path, a DataFrame or the result of `read_detections`. None gives a cube
        of exposures alone, whose window may lie in the future.
    start
        The start of the window, in UTC; by default the first day with a detection.
    end
        The end of the window, which is not included; by default after the last day with a
        detection.
    exclude
        Spells and circles to leave out of counts and exposure alike, each written as
        "G17 from 2019-07-01 to 2019-10-01" or "G16 within 150 km of 12.5N 70.2W". Without a
        satellite, it holds for all.
    eras
        Dates at which a new era starts. Each era gets its own source periods, and `era` is then a
        coordinate to slice by and a term for formulas.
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
    where
        A condition on the catalogue's columns that a detection must meet to count, such as
        "duration > 0.5 and scattered == 0". A prediction repeats it.
    satellites
        The satellites that the catalogue covers; by default all in service. CNEOS's table is of
        USG, which sees the whole globe.
    satellite_table
        A TOML table that extends or replaces the shipped satellites. In Python, also a cube, whose
        own table is then used.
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
    table = options.satellite_table(satellite_table)
    catalogue = _no_detections() if detections is None else read_detections(detections)
    source = catalogue.attrs["source"]
    has_times, has_confidence = (bool(catalogue[k].notna().any()) for k in ("time", "confidence"))
    has_times |= catalogue.empty
    # A table of no rows cannot show whether it would have scores.
    has_confidence |= catalogue.empty and bool(min_confidence)
    if sources and not has_times:
        raise InputError(f"{source} has no times, which showers need. Leave the showers out.")
    threshold = usual_threshold(min_confidence, has_confidence)

    window = selection.choose_window(catalogue, start, end, source)
    era_starts = options.era_starts(eras, window, has_times)
    table, wanted = selection.with_whole_globe(table, names_of(satellites), catalogue, source)
    rules = exclusions.read_exclusions(exclude, table)
    labels = selection.choose_satellites(table, wanted, window)
    in_window = selection.of_table(catalogue, table).during(window)
    held = selection.in_sight(in_window, table, labels).without(rules)
    selection.require_detections(in_window, held)
    serving = {
        label: table[label]
        for label in selection.choose_satellites(table, None, window)
        if table[label].whole_globe == table[labels[0]].whole_globe
    }
    exclusions.warn_of_doubtful(rules, serving, window, has_times)
    serving = exclusions.without(serving, rules)
    on_duty = selection.choose_satellites(serving, labels, window)
    sensors = [serving[label] for label in labels]
    warn_of(coverage_warnings.unwatched_time(held))
    coverage_warnings.warn_of_two_regimes(held, era_starts)

    kept = held.frame
    place = pd.Index(labels).get_indexer(kept["satellite"]).astype(np.int16)
    xy = plane_positions(kept["lat"].to_numpy(), kept["lon"].to_numpy(), place, sensors)
    periods = source_periods(sources, window, shower_days, era_starts, held.start)
    valued = Covariates(serving, window, options.read_rasters(covariates or {}))
    options.check_coverage(valued, labels)

    recipe = Recipe(
        labels=labels,
        covariates=valued,
        orientations=list(dict.fromkeys(name for each in sensors for name in each.outlines)),
        polygons=polygons,
        iterations=iterations,
        means=covariate_method == "mean",
        vertices=max(vertex_room(each.region, polygons) for each in sensors),
        detection_satellite=place,
        detection_xy=xy,
    )
    settings = {
        "start": held.start,
        "end": held.end,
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
    # It names the Dask tasks, and is what a posterior of format 1 knows its cube by.
    recorded = json.dumps([*identity, *era_starts]).encode()
    fingerprint = hashlib.sha256(recorded + rows.tobytes()).hexdigest()

    coords = {
        "satellite": labels,
        "polygon": np.arange(polygons),
        "source_period": list(periods),
        "seed": seed_labels,
        "source": [BACKGROUND, *(shower.code for shower in sources)],
        "orientation": recipe.orientations,
        "covariate": valued.names,
    }
    cube = xr.Dataset(
        seed_variables(recipe, seed_labels, fingerprint)
        | detection_variables(kept, place, labels, periods, fingerprint),
        {name: coordinate(name, values) for name, values in coords.items()},
        {KIND: "cube", VERSION: FORMAT_VERSION, "glmcube_version": __version__}
        | settings
        | {
            "exclude": [str(rule) for rule in rules],
            "eras": era_starts,
            "method_version": METHOD_VERSION,
            "min_confidence": threshold,
            "simulated": int(held.simulated),
            "has_times": has_times,
            "has_confidence": has_confidence,
            "catalogue": {
                key: catalogue.attrs[key]
                for key in ("source", "sha256", "rows", "energies")
                if key in catalogue.attrs
            },
            "rasters": rasters,
            "left_out": dict(held.left_out) | uncounted(kept, threshold),
            "extent": held.extent and list(held.extent),
            "where": [],
            "fingerprint": fingerprint,
        },
    )
    cube["satellite_lon"] = declared("satellite_lon", [each.longitude for each in sensors])
    cube = with_exposure(cube if on_duty == labels else cube.sel(satellite=on_duty))
    cube = recount(cube, where=where)
    order = [name for name in VARIABLES if name in cube]
    at = order.index("stereo") + 1
    cube = cube[[*order[:at], *valued.rasters, *order[at:]]].assign(cube.data_vars)
    return as_cube(with_encoding(cube))


def _no_detections() -> pd.DataFrame:
    kinds = {"time": "M8[ns]", "lat": float, "lon": float, "satellite": str, "confidence": float}
    frame = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    frame.attrs = {"source": "A cube of exposures", "sha256": "", "rows": 0, "left_out": {}}
    return frame
