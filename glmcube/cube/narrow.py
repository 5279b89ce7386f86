"""Cutting a finished cube in time and place, on the polygons that it has."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from glmcube.base import intervals
from glmcube.base.arguments import Time
from glmcube.base.errors import InputError
from glmcube.base.keys import digest
from glmcube.base.stores.encoding import with_encoding
from glmcube.cube import exclusions, options, outlines, selection
from glmcube.cube.cells import shares_in_view
from glmcube.cube.counts import held_detections, lasting_losses, recount, uncounted
from glmcube.cube.covariates import Covariates, stereo_of_polygons
from glmcube.cube.dataset import Cube, as_cube
from glmcube.cube.detections import period_flags
from glmcube.cube.exclusions import Exclusion
from glmcube.cube.exposure import (
    all_periods,
    full_exposure,
    period_intervals,
    window_of,
    with_exposure,
)
from glmcube.cube.record import Record
from glmcube.cube.variables import CELL, OUTLINES, VARIABLES, coordinate, declared, with_all_dims
from glmcube.geometry.satellite import Satellite


def narrow(
    cube: xr.Dataset,
    *,
    start: Time | None = None,
    end: Time | None = None,
    exclude: Sequence[str] | str = (),
    eras: Sequence[Time] | str = (),
) -> xr.Dataset:
    """Cut a cube in time or place, from its counts and exposure alike, or split it into eras.

    The result has the values that `build_cube` gives with these options, but no polygon is rebuilt
    and the catalogue and rasters are not needed. The cube's threshold, cuts and masks are kept.

    Parameters
    ----------
    cube
        A cube or a slice of one.
    start
        A later start of the window, in UTC.
    end
        An earlier end of the window, which is not included.
    exclude
        Further spells and circles to leave out, each written as "G17 from 2019-07-01 to 2019-10-01"
        or "G16 within 150 km of 12.5N 70.2W". Without a satellite, it holds for all.
    eras
        Further dates at which a new era starts.

    Returns
    -------
    A lazy cube, without the satellites and source periods that have no time left.

    Examples
    --------
    >>> import glmcube
    >>> cube = glmcube.build_cube(glmcube.simulate().machine, polygons=100)
    >>> year = glmcube.narrow(cube, start="2020-01-01", end="2021-01-01")
    >>> float(year["period_hours"].sum()) / 24
    366.0
    """
    whole = with_all_dims(cube)
    _require_all_variables(whole)
    before = whole.attrs
    window = _window(before, start, end)
    table = {k: Satellite.from_record(k, record) for k, record in before["satellites"].items()}
    earlier = before.get("exclude", [])
    rules = [
        each for each in exclusions.read_exclusions(exclude, table) if str(each) not in earlier
    ]
    exclusions.warn_of_doubtful(rules, table, window, before["has_times"])
    left = exclusions.without(table, rules)
    further = options.era_starts(eras, window, before["has_times"])
    settings = {
        "start": intervals.iso(window[0, 0]),
        "end": intervals.iso(window[0, 1]),
        "exclude": [*earlier, *map(str, rules)],
        "eras": options.starts_inside([*before.get("eras", []), *further], window),
        "satellites": {label: each.to_record() for label, each in left.items()},
    }
    if all(before.get(name, []) == value for name, value in settings.items()):
        return cube
    attrs = before | settings | {"fingerprint": digest(before["fingerprint"], settings)}

    serving = selection.choose_satellites(left, list(whole["satellite"].values), window)
    cut = whole.sel(satellite=whole["satellite"].isin(serving))
    # What is left of the exposure after the user's own masks and weights: 1, or else 0 or NaN.
    full = full_exposure(cut)
    cut["exposure"] = (cut["exposure"] / full.where(full > 0)).fillna(cut["exposure"])
    cut = _with_detections_left(_with_new_periods(cut, attrs), rules, table)
    share = cut["exposure"].variable
    if rules or (window != window_of(before)).any():
        cut = _with_new_view(cut, Covariates(left, window, {}))
    cut = with_exposure(cut)
    cut["exposure"] = declared("exposure", (cut["exposure"].variable * share).data)
    cut = with_encoding(recount(cut))
    picked = [dim for dim in CELL if not cube[dim].ndim and cut.sizes[dim] == 1]
    cut = cut.squeeze(picked)
    return as_cube(cut) if isinstance(cube, Cube) else cut


def _require_all_variables(cube: xr.Dataset) -> None:
    for name, variable in VARIABLES.items():
        if name not in cube or set(cube[name].dims) != set(variable.dims):
            raise InputError(
                f"This slice has lost all or part of {name!r}. Narrow the cube first, and slice it "
                "afterwards."
            )


def _window(attrs: dict[Any, Any], start: Time | None, end: Time | None) -> np.ndarray:
    old = window_of(attrs)
    new = selection.window_between(start or attrs["start"], end or attrs["end"])
    if new[0, 0] < old[0, 0] or new[0, 1] > old[0, 1]:
        raise InputError(
            f"The cube runs from {attrs['start']} to {attrs['end']}, and can only be narrowed. "
            "Choose dates inside that, or build it again for a wider window."
        )
    if not attrs["has_times"] and (new != old).any():
        raise InputError(f"{attrs['catalogue']['source']} has no times to cut by.")
    return new


def _with_new_periods(cube: xr.Dataset, attrs: dict[Any, Any]) -> xr.Dataset:
    """Each new period lies inside one old one, and starts as a copy of it."""
    old = list(period_intervals(cube).values())
    parents = {
        label: number
        for label, spans in all_periods(attrs).items()
        for number, times in enumerate(old)
        if intervals.contains(times, spans[0, 0])
    }
    if not parents:
        raise InputError(
            f"This slice's source periods have no time from {attrs['start']} to {attrs['end']}. "
            "Choose other dates, or keep more of its periods."
        )
    cube = cube.isel(source_period=list(parents.values())).assign_attrs(attrs)
    return cube.assign_coords(source_period=coordinate("source_period", list(parents)))


def _with_detections_left(
    cube: xr.Dataset, rules: list[Exclusion], table: dict[str, Satellite]
) -> xr.Dataset:
    rows, attrs = held_detections(cube), cube.attrs
    in_window = Record(
        source="The narrowed cube",
        extent=attrs.get("extent") or selection.extent_of(rows),
        left_out=Counter(lasting_losses(cube)),
        satellites=table,
        frame=rows,
    ).during(window_of(attrs))
    held = in_window.without(rules)
    if len(rows):
        selection.require_detections(in_window, held)
    left_out = dict(held.left_out) | uncounted(held.frame, attrs["min_confidence"])
    cube = cube.isel(detection=held.frame.index.to_numpy()).assign_attrs(left_out=left_out)
    time = held.frame["time"].to_numpy()
    token = digest(attrs["fingerprint"], time)
    return cube.assign(detection_period=period_flags(time, all_periods(attrs), token))


def _with_new_view(cube: xr.Dataset, covariates: Covariates) -> xr.Dataset:
    """`fov_mask` and `stereo` again, lazily, from the stored outlines."""
    inputs: list[Any] = []
    for name in (*OUTLINES, "lat", "lon"):
        dims = VARIABLES[name].dims
        inputs += [
            cube[name].variable.transpose(*dims).chunk({"satellite": -1, "seed": 1}).data,
            dims,
        ]
    # One array, so that a seed's polygons are put together once: `stereo` is its last column.
    both = da.blockwise(
        _view,
        VARIABLES["fov_mask"].dims,
        *inputs,
        new_axes={"orientation": cube.sizes["orientation"] + 1},
        concatenate=True,
        meta=np.empty((0, 0, 0, 0)),
        covariates=covariates,
        labels=cube["satellite"].values.tolist(),
        orientations=cube["orientation"].values.tolist(),
        numbers=cube["polygon"].values,
        polygons=cube.attrs["polygons"],
        means=cube.attrs["covariate_method"] == "mean",
    )
    for name, values in (("fov_mask", both[..., :-1]), ("stereo", both[..., -1])):
        masked = declared(name, values).where(cube[name].variable.notnull())
        cube = cube.assign({name: declared(name, masked.data)})
    return cube


def _view(
    *arrays: np.ndarray,
    covariates: Covariates,
    labels: list[str],
    orientations: list[str],
    numbers: np.ndarray,
    polygons: int,
    means: bool,
) -> np.ndarray:
    values = []
    for row, label in enumerate(labels):
        x, y, owner, lat, lon = (array[row, :, 0] for array in arrays)
        shapes = outlines.unflatten(x, y, owner, polygons)[numbers]
        stereo = covariates.stereo(label, lat, lon)
        if means:
            stereo = stereo_of_polygons(covariates, label, shapes, polygons, stereo)
        shares = shares_in_view(shapes, covariates.satellites[label], orientations)
        values.append(np.column_stack([shares, stereo]))
    return np.array(values)[:, :, None, :]
