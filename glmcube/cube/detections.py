"""A cube's own detections, as its variables."""

import re
from collections.abc import Mapping, Sequence

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.variables import VARIABLES, declared
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite


def plane_positions(
    lat: np.ndarray, lon: np.ndarray, place: np.ndarray, satellites: Sequence[Satellite]
) -> np.ndarray:
    """Each detection's x and y in the plane of its own satellite, which `place` indexes."""
    xy = np.empty((2, len(place)))
    for number, satellite in enumerate(satellites):
        rows = place == number
        xy[:, rows] = projections.to_plane(lat[rows], lon[rows], satellite.longitude)
    return xy


def _lazy(name: str, values: np.ndarray, token: str) -> da.Array:
    return da.from_array(values, chunks=-1, name=f"{name}-{token}")


def _flags(name: str, codes: np.ndarray, meanings: list[str], token: str) -> xr.Variable:
    """Labels as numbers with CF flags, since ten million strings would fill the memory."""
    variable = declared(name, _lazy(name, codes, token))
    variable.attrs |= {
        "flag_values": list(range(len(meanings))),
        "flag_meanings": " ".join(meanings),
    }
    return variable


def period_flags(time: np.ndarray, periods: Mapping[str, np.ndarray], token: str) -> xr.Variable:
    """The variable `detection_period`: the source period that holds each time."""
    period = np.zeros(len(time), np.int16)
    for number, spans in enumerate(periods.values()):
        period[intervals.contains(spans, time)] = number
    return _flags("detection_period", period, list(periods), token)


def detection_variables(
    kept: pd.DataFrame,
    place: np.ndarray,
    labels: list[str],
    periods: Mapping[str, np.ndarray],
    token: str,
) -> dict[str, xr.Variable]:
    """A lazy variable for each of the catalogue's columns. `token` identifies their contents."""
    variables = {
        "detection_satellite": _flags("detection_satellite", place, labels, token),
        "detection_period": period_flags(kept["time"].to_numpy(), periods, token),
    }
    for column in kept.columns.drop("satellite"):
        name, values = f"detection_{column}", kept[column].to_numpy()
        if column in ("time", "lat", "lon", "confidence"):
            variables[name] = declared(name, _lazy(name, values, token))
            continue
        name = re.sub(r"\W", "_", name, flags=re.ASCII)[:100]
        taken = {*VARIABLES, *variables, "detection_selected", "detection_source_period"}
        while name.lower() in {each.lower() for each in taken}:
            name += "_"
        attrs = {"long_name": f"the catalogue's column {column}, in its own units", "units": "1"}
        variables[name] = xr.Variable("detection", _lazy(name, values.astype(float), token), attrs)
    return variables
