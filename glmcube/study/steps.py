"""The steps of a study. Each looks at what is stored, and does only what is missing from it."""

import itertools
import json
import warnings
from collections.abc import Callable, Iterator
from threading import Event
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from glmcube import theory
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION, Location
from glmcube.base.stores.zarr_io import read_store, write_store
from glmcube.cube.counts import recount
from glmcube.cube.saving import open_cube, same_inputs, save_cube
from glmcube.geometry.showers import PAPER_SHOWERS, Shower
from glmcube.models.plan import Plan
from glmcube.models.running import fit_seeds, posterior_attributes
from glmcube.posterior.saving import open_posterior, write_seeds
from glmcube.posterior.schema import Groups, split_seeds

T = TypeVar("T")
# What a posterior records without depending on it.
_REMARKS = ("glmcube_version", "versions", "notes", "left_out", "catalogue", "rasters")
_MIN_SPEEDS = [0, 25, 45, 50]


def _stored(place: Location, opener: Callable[[str], T], redo: bool) -> T | None:
    try:
        return None if redo else opener(str(place))
    except InputError:
        # Missing or damaged. What is not ours, or newer, the writer refuses to replace.
        return None


def update_cube(cube: xr.Dataset, place: Location, redo: bool) -> str | None:
    """Bring the stored cube up to date. Returns what was done, or None."""
    stored = _stored(place, open_cube, redo)
    if stored is None or not same_inputs(stored, cube):
        save_cube(cube, str(place), overwrite=True)
        return "built"
    done = []
    if any(stored.attrs[key] != cube.attrs[key] for key in ("min_confidence", "simulated")):
        recounted = recount(stored, cube.attrs["min_confidence"]).assign_attrs(cube.attrs)
        save_cube(recounted, str(place), overwrite=True)
        done.append("recounted")
    if new := len(np.setdiff1d(cube["seed"], stored["seed"])):
        save_cube(cube, str(place), add_seeds=True)
        done.append(f"{new} seed(s) added")
    return ", ".join(done) or None


def update_posterior(
    plan: Plan, cells: xr.Dataset, place: Location, redo: bool, sharing: int, stop: Event
) -> str | None:
    """Bring the stored posterior up to date. Returns what was done, or None."""

    def fitted(cells: xr.Dataset) -> Iterator[Groups]:
        for groups in fit_seeds(plan, cells, sharing=sharing):
            # Ctrl-C reaches the main thread only.
            if stop.is_set():
                raise KeyboardInterrupt
            yield groups

    stored = _stored(place, open_posterior, redo)
    wanted = json.loads(json.dumps(posterior_attributes(plan, cells)))
    if stored is None or any(stored.attrs.get(k) != wanted[k] for k in wanted if k not in _REMARKS):
        write_seeds(fitted(cells), place, True)
        return "fitted"
    new = cells.sel(seed=~cells["seed"].isin(stored["posterior"]["seed"].values))
    if not new.sizes["seed"]:
        return None
    batches = itertools.chain(split_seeds(stored), fitted(new))
    write_seeds(batches, place, True)
    return f"{new.sizes['seed']} seed(s) added"


def update_theory(showers: dict[str, Any], place: Location, redo: bool) -> None:
    """Store the reference curves: the Granvik population's, and each shower's."""
    streams = PAPER_SHOWERS | {code: Shower(**record) for code, record in showers.items()}
    stored = _stored(place, lambda url: read_store(url, "theory"), redo)
    if stored is not None and list(stored.indexes["shower"]) == list(streams):
        return
    # The warning of few orbits is kept as `effective_orbits`, beside the curves.
    with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
        curves = [theory.latitude_flux(min_speed=speed) for speed in _MIN_SPEEDS]
    shapes = [theory.shower_flux(stream) for stream in streams.values()]
    attrs = {"long_name": "theoretical flux relative to the equator", "units": "1"}
    dataset = xr.Dataset(
        {
            "flux": (("min_speed", "latitude"), curves, attrs),
            "effective_orbits": ("min_speed", [each.attrs["effective_orbits"] for each in curves]),
            "shower_flux": (("shower", "latitude"), shapes, attrs),
        },
        {
            "min_speed": ("min_speed", _MIN_SPEEDS, {"units": "km s-1"}),
            "shower": list(streams),
            "latitude": curves[0]["latitude"],
        },
        {KIND: "theory", VERSION: FORMAT_VERSION},
    )
    write_store([{"/": dataset}], place, "theory", True)
