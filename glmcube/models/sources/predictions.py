"""What a fit of directional sources says of each detection, polygon and part of the sky.

These need the patterns and the schedule, so they are worked out with the fit and stored with it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from glmcube.base import intervals
from glmcube.geometry import sun
from glmcube.models.rows import Rows
from glmcube.models.sources.data import SourceData
from glmcube.models.sources.ground import Spell, even_points
from glmcube.models.sources.listing import ARTEFACTS
from glmcube.models.sources.statement import Parameters, State, in_parts, intensities, state_of
from glmcube.posterior.ranking import left_out
from glmcube.posterior.sources import AXES

_DRAWS = 400
# So many even points for each detection add a twentieth to the variance of a histogram.
_POINTS_EACH, _LEAST_POINTS = 20, 100_000


def predictions(
    data: SourceData,
    given: Parameters,
    spells: list[Spell],
    cells: xr.Dataset,
    rows: Rows,
    watched: Mapping[tuple[str, str, str], np.ndarray],
) -> tuple[xr.Dataset, xr.Variable]:
    """The posterior's group `predictions`, and each source's pattern in each cell, to scale."""
    names, polygons = data.sources.names, cells["count"].isel(source_period=0, drop=True)
    polygon_of_row = rows.values_of(
        polygons.copy(data=np.arange(polygons.size).reshape(polygons.shape))
    )
    of_rows = _summing(polygon_of_row, polygons.size)
    of_detections = _summing(polygon_of_row[data.points.row], polygons.size)
    membership, pointwise = np.zeros((len(names), len(data.detections))), []
    for state in in_parts(data, given, _DRAWS):
        found = intensities(np, data, state, data.points)
        total = sum(found.values())
        membership += [(found[name] / total).sum(axis=0) for name in names]
        in_rows = sum(
            _biased(data, state, name, each) for name, each in _in_rows(data, state).items()
        )
        pointwise.append(np.log(total) @ of_detections - in_rows @ of_rows)
    # With this constant, a model that is even in time has the probability of the cells' counts.
    count, exposure = cells["count"].values, cells["exposure"].values
    constant = (special.xlogy(count, exposure) - special.gammaln(count + 1)).sum(axis=2).ravel()
    fitted, loo = np.unique(polygon_of_row), np.full((3, polygons.size), np.nan)
    loo[:, fitted] = left_out((np.concatenate(pointwise) + constant)[:, fitted])

    mean = state_of(np, data, Parameters(*(each.mean(axis=0, keepdims=True) for each in given)))
    checks, by_period = _histograms(data, mean, spells, cells, watched)
    meanings = {
        "elpd": "log predictive density of the polygon's detections when they are left out",
        "pareto_k": "Pareto k of that estimate",
        "p_loo": "effective parameters that the polygon accounts for",
    }
    for (name, meaning), values in zip(meanings.items(), loo, strict=True):
        checks[name] = polygons.copy(data=values.reshape(polygons.shape)).drop_attrs()
        checks[name].attrs["long_name"] = meaning
    checks["membership"] = xr.DataArray(
        (membership / membership.sum(axis=0)).T.astype(np.float32),
        {"detection": data.detections.index.to_numpy(), "source": names},
        attrs={"long_name": "probability that the detection is of the source"},
    )
    row = np.broadcast_to(rows.of_cells, exposure.shape)
    shapes = []
    for name, period in zip(names, by_period, strict=True):
        # A row's count is shared among its periods as the source's is in the whole view.
        of_row = np.bincount(row[row >= 0], (exposure * period)[row >= 0])
        shapes.append(
            np.where(row >= 0, (_in_rows(data, mean)[name][0] / np.maximum(of_row, 1e-300))[row], 0)
            * period
        )
    attrs = {"long_name": "the source's pattern, averaged over the cell, to any scale"}
    return checks, xr.Variable(
        ("source", *cells["count"].dims),
        np.array([each / each.max() for each in shapes], np.float32),
        attrs,
    )


def _summing(index: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(index)), (np.arange(len(index)), index)), (len(index), size)
    )


def _in_rows(data: SourceData, state: State) -> dict[str, np.ndarray]:
    """Each source's expected count in each row, before the bias and the free shape."""
    loadings = data.loadings.reshape(len(data.basis), len(data.group), -1)
    weights = (
        np.einsum("rcj,dj->drc", loadings, state.mix, optimize=True) * state.amplitude[:, None]
    )
    found = {
        name: np.maximum(weights[..., data.owner == name].sum(axis=2) @ data.basis, 0)
        for name in dict.fromkeys(data.owner)
    }
    if data.kinds:
        found[ARTEFACTS] = state.parameters.counts[:, len(data.groups) :] @ data.artefact_count
    return found


def _biased(data: SourceData, state: State, name: str, count: np.ndarray) -> np.ndarray:
    if name == ARTEFACTS:
        return count
    return count * state.efficiency * (state.shape if name == data.free else 1.0)


def _places(points: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each point's bin along each of the `AXES`."""
    time, lat, lon = (points[name].to_numpy() for name in ("time", "lat", "lon"))
    values = {
        "solar_hour": sun.solar_hour(time, lon),
        # The apex is at the Sun-centred longitude 270°, which is −y.
        "apex_altitude": np.degrees(np.arcsin(np.clip(-sun.zenith(time, lat, lon)[1], -1, 1))),
        "latitude": lat,
        "solar_longitude": sun.solar_longitude(time),
    }
    return {name: np.searchsorted(AXES[name].edges[1:-1], values[name], "right") for name in AXES}


def _histograms(
    data: SourceData,
    state: State,
    spells: list[Spell],
    cells: xr.Dataset,
    watched: Mapping[tuple[str, str, str], np.ndarray],
) -> tuple[xr.Dataset, np.ndarray]:
    """Seen and expected along the axes, and source × period of the mean intensity."""
    names, periods = data.sources.names, cells["source_period"].values
    spans = [np.vstack([on for key, on in watched.items() if key[2] == each]) for each in periods]
    sizes = {name: len(axis.edges) - 1 for name, axis in AXES.items()}
    expected = {name: np.zeros((len(names), size)) for name, size in sizes.items()}
    by_period, exposure = np.zeros((len(names), len(periods))), np.zeros(len(periods))
    for points in even_points(spells, max(_LEAST_POINTS, _POINTS_EACH * len(data.detections))):
        found = intensities(np, data, state, data.points_at(points))
        counts = np.concatenate([found[name] for name in names]) * points["exposure"].to_numpy()
        for name, place in _places(points).items():
            expected[name] += counts @ _summing(place, sizes[name])
        during = np.array([intervals.contains(each, points["time"].to_numpy()) for each in spans]).T
        by_period, exposure = (
            by_period + counts @ during,
            exposure + points["exposure"].to_numpy() @ during,
        )
    checks = xr.Dataset(coords={"source": names})
    for name, place in _places(data.detections).items():
        checks.coords[name] = (name, AXES[name].centres, AXES[name].attrs)
        checks[f"seen_{name}"] = (name, np.bincount(place, minlength=sizes[name]))
        checks[f"expected_{name}"] = (("source", name), expected[name])
    inflation = np.mean(1 / data.weight[data.points.row])
    checks["pair_inflation"] = (
        (),
        inflation,
        {"long_name": "factor that pairs put on a count's variance"},
    )
    return checks, by_period / np.maximum(exposure, 1e-300)
