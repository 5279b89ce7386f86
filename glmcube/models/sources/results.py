"""From the parameters of directional sources to shares, rates and latitude curves."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from glmcube.models.curves import LATITUDE
from glmcube.models.sources import profiles
from glmcube.models.sources.data import SourceData
from glmcube.models.sources.exposure import through_the_day
from glmcube.models.sources.listing import ARTEFACTS
from glmcube.models.sources.statement import Parameters, State, expected, in_parts

_VARIABLES = {
    "share": (("source",), "share of the expected detections"),
    "source_count": (("source",), "expected detections"),
    "sporadic_share": (("source",), "share of the sporadic bolides, were all the globe seen alike"),
    "entry_exponent": ((), "exponent γ: an entry at the angle h counts (sin h)^(γ − 1) times"),
    "shower_count": (("shower", "year"), "expected detections of the shower"),
    "shower_profile": (("shower", "from_peak"), "activity relative to that at the listed peak"),
    "artefact_count": (("artefact",), "expected false detections"),
}


def source_results(
    data: SourceData, given: Parameters, lat: np.ndarray, exposure: np.ndarray
) -> tuple[xr.Dataset, np.ndarray]:
    """The results over `sample`, and sample × source × latitude of each pattern's rate.

    That rate is per km² per hour, by night, where the standardised columns are zero. `lat` and
    `exposure` are the rows'.
    """
    names, showers = data.sources.names, list(data.sources.showers)
    curves = {
        name: through_the_day(source, LATITUDE).sum(axis=3).mean(axis=2)
        for name, source in (data.sources.sporadics | data.sources.showers).items()
    }
    # A sporadic source's curve is a whole year's, and a shower's that of its peak.
    curves = {k: v[profiles.PEAK] if k in showers else v.mean(axis=0) for k, v in curves.items()}
    near = np.exp(-(((LATITUDE[:, None] - lat) / 3) ** 2) / 2) + 1e-12
    curves[ARTEFACTS] = data.artefact_count @ near.T / (near @ exposure)
    years = sorted({year for _, year in data.groups if year})
    parts = defaultdict(list)
    for state in in_parts(data, given):
        for name, values in _of_state(data, state, curves, years, exposure).items():
            parts[name].append(values)
    found = {name: np.concatenate(values) for name, values in parts.items()}
    coords: dict[str, Any] = {"source": names}
    if showers:
        attrs = {"long_name": "solar longitude from the listed peak", "units": "degree"}
        coords |= {
            "shower": showers,
            "year": years,
            "from_peak": ("from_peak", profiles.OFFSETS, attrs),
        }
    if data.kinds:
        coords["artefact"] = data.kinds
    variables = {
        name: (("sample", *dims), found[name], {"long_name": meaning})
        for name, (dims, meaning) in _VARIABLES.items()
        if set(dims) <= set(coords)
    }
    return xr.Dataset(variables, coords), found["rates"]


def _of_state(
    data: SourceData,
    state: State,
    curves: dict[str, np.ndarray],
    years: list[int],
    exposure: np.ndarray,
) -> dict[str, np.ndarray]:
    names, showers, draws = data.sources.names, list(data.sources.showers), len(state.mix)
    of_groups = expected(np, data, state) @ np.eye(len(data.groups))[data.group]
    artefacts = state.parameters.counts[:, len(data.groups) :]
    count, whole_globe = np.zeros((2, draws, len(names)))
    by_year, rates = (
        np.zeros((draws, len(showers), len(years))),
        np.zeros((*count.shape, len(LATITUDE))),
    )
    for name in data.sources.sporadics | data.sources.showers:
        own = [number for number, group in enumerate(data.groups) if group[0] == name]
        first, place = np.searchsorted(data.group, own), names.index(name)
        count[:, place] = of_groups[:, own].sum(axis=1)
        if name in showers:
            # The mean over the years, each counted by how much of it was watched.
            peak = state.amplitude[:, first + profiles.PEAK]
            amplitude = count[:, place] / (of_groups[:, own] / peak).sum(axis=1)
            at = [years.index(data.groups[number][1]) for number in own]
            by_year[:, showers.index(name), at] = of_groups[:, own]
        else:
            amplitude = state.amplitude[:, first[0]]
            shape = state.shape @ exposure / exposure.sum() if name == data.free else 1.0
            whole_globe[:, place] = amplitude * shape
        rates[:, place] = amplitude[:, None] * np.maximum(state.blend @ curves[name].T, 0)
    if data.kinds:
        rates[:, names.index(ARTEFACTS)] = artefacts @ curves[ARTEFACTS]
        artefacts = artefacts * data.artefact_count.sum(axis=1)
        count[:, names.index(ARTEFACTS)] = artefacts.sum(axis=1)
    return {
        "share": count / count.sum(axis=1, keepdims=True),
        "source_count": count,
        "sporadic_share": whole_globe / whole_globe.sum(axis=1, keepdims=True),
        "entry_exponent": state.parameters.exponent,
        "shower_count": by_year,
        "shower_profile": state.heights[:, 1:].reshape(draws, len(showers), len(profiles.OFFSETS)),
        "artefact_count": artefacts,
        "rates": rates,
    }
