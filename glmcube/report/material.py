"""What a report is written from, each part read once."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.stores.location import Location
from glmcube.base.stores.zarr_io import read_store
from glmcube.plots.theory import SPEEDS, speed_label
from glmcube.posterior.findings import findings
from glmcube.results.folder import THEORY, Study


class Material:
    """A study's cubes and fits by name, and for each catalogue its cube or else its table."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.cubes = study.cubes
        self.fits = {k: _held(v) for k, v in study.posteriors.items()}
        self.catalogues: dict[str, xr.Dataset | pd.DataFrame] = {
            name: _with_detections(self.cubes[name])
            if name in self.cubes
            else study.detections[name]
            for name in study.detections
        }
        # The fits whose flux has a figure so far.
        self.drawn: set[str] = set()

    @cached_property
    def findings(self) -> dict[str, pd.DataFrame]:
        """Each fit's main numbers."""
        return {name: findings(fit) for name, fit in self.fits.items()}

    @cached_property
    def theory(self) -> dict[str, xr.DataArray]:
        """The study's stored curves of flux, by label."""
        stored = read_store(Location.of(self.study.folder) / THEORY, "theory").to_dataset()
        curves = cluster.load(stored.sel(min_speed=list(SPEEDS)))
        return {
            speed_label(speed, float(curves["effective_orbits"][k])): curves["flux"][k]
            for k, speed in enumerate(SPEEDS)
        }

    def groups(self, key: Callable[[Mapping[Any, Any]], Hashable]) -> list[list[str]]:
        """The fits' names, grouped by a function of their attributes, in the study's order."""
        found: dict[Hashable, list[str]] = {}
        for name, fit in self.fits.items():
            found.setdefault(key(fit.attrs), []).append(name)
        return list(found.values())

    @property
    def references(self) -> list[str]:
        """The first fit of each cube, which the others are variations on."""
        return [names[0] for names in self.groups(lambda attrs: attrs["cube"])]


def _with_detections(cube: xr.Dataset) -> xr.Dataset:
    names = [name for name, array in cube.data_vars.items() if array.dims == ("detection",)]
    return cube.assign(cluster.load(cube[names]))


def _held(posterior: xr.DataTree) -> xr.DataTree:
    """With the results in memory if they are small, since each is used several times."""
    draws = posterior["posterior"]
    if draws["flux"].size <= 2_500_000:
        results = draws.to_dataset()[["flux", "efficiency", "multiplier", "rate"]]
        draws.dataset = draws.to_dataset().assign(cluster.load(results))
    posterior["diagnostics"].dataset = cluster.load(posterior["diagnostics"].to_dataset())
    return posterior
