"""Running a plan: one Dask task per seed, gathered into one posterior."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import xarray as xr

from glmcube import __version__
from glmcube.base import cluster, progress
from glmcube.base.arguments import PathLike
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION
from glmcube.models.plan import Plan
from glmcube.models.seed import fit_seed
from glmcube.posterior.saving import open_posterior, write_seeds
from glmcube.posterior.schema import Groups, join_seeds

_LIBRARIES = ("pymc", "pytensor", "nutpie", "bambi", "formulae", "arviz", "xarray", "numpy")


def run_plan(
    plan: Plan, cells: xr.Dataset, output: PathLike | None, overwrite: bool
) -> xr.DataTree:
    """The posterior of every seed: in memory, or stored at `output` and opened lazily."""
    batches = fit_seeds(plan, cells)
    if output is None:
        return join_seeds(batches)
    write_seeds(batches, output, overwrite)
    return open_posterior(output)


def posterior_attributes(plan: Plan, cells: xr.Dataset) -> dict[str, Any]:
    """What was fitted, to what, as the root group records it."""
    options = plan.options
    recorded = options.model_dump(exclude={"bias", "rate", "formula", "priors"})
    return (
        {KIND: "posterior", VERSION: FORMAT_VERSION, "glmcube_version": __version__}
        | recorded
        | plan.formulas
        | cells.attrs
        | {
            "engine": options.chosen_engine,
            "priors": json.loads(json.dumps(options.priors, default=str)),
            "satellites": cells["satellite"].values.tolist(),
            "showers": plan.sources[1:],
            "versions": {name: version(name) for name in _LIBRARIES},
        }
    )


def fit_seeds(plan: Plan, cells: xr.Dataset, *, sharing: int = 1) -> Iterator[Groups]:
    """Each seed's groups in turn. `sharing` is how many fits run side by side, this included."""
    seeds, slots = cells.sizes["seed"], cluster.slots()
    cores = max(1, min(plan.options.chains, slots // (seeds * sharing)))
    alone = seeds == sharing == 1 and cluster.active_client() is None
    # The horseshoe is done before a bar could be read.
    bar = alone and progress.watched() and plan.options.chosen_engine == "bambi"
    task = partial(fit_seed, plan=plan, cores=cores, bar=bar)
    root = {"/": xr.Dataset(attrs=posterior_attributes(plan, cells))}
    with progress.bar("fit", seeds, "seed", hidden=sharing > 1) as fitted:
        computed = _computed_seeds(cells, max(16, 2 * slots))
        for groups in cluster.imap(task, computed):
            yield root | groups
            fitted.update()


def _computed_seeds(cells: xr.Dataset, at_once: int) -> Iterable[xr.Dataset]:
    for first in range(0, cells.sizes["seed"], at_once):
        batch = cluster.load(cells.isel(seed=slice(first, first + at_once)))
        yield from (batch.isel(seed=k) for k in range(batch.sizes["seed"]))
