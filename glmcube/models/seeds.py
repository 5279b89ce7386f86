"""Running a plan: one Dask task per seed, gathered into one posterior."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import xarray as xr

from glmcube.base import cluster, progress
from glmcube.base.arguments import PathLike
from glmcube.base.cluster import Pickled
from glmcube.base.keys import digest
from glmcube.base.stores.location import Location
from glmcube.base.stores.reading import read_store
from glmcube.base.stores.replacing import Draft, replacing
from glmcube.cube.soundness import require_sound
from glmcube.models.identity import posterior_attributes
from glmcube.models.plan import Plan
from glmcube.models.results import fit_seed
from glmcube.models.sampling import why_pymc
from glmcube.posterior import checkpoints
from glmcube.posterior.schema import (
    Groups,
    join_seeds,
    require_posterior,
    require_same_terms,
    restored,
)
from glmcube.posterior.store import Seed, write_posterior

# A lazy slice that is larger holds arrays for all seeds, which no one task should carry.
_MOST_PICKLED_BYTES = 8 * 2**20


def run_plan(
    plan: Plan, cells: xr.Dataset, output: PathLike | None, overwrite: bool
) -> xr.DataTree:
    """The posterior of every seed: in memory, or stored at `output` and opened lazily."""
    attrs = posterior_attributes(plan, cells)
    if output is not None:
        return store_fit(plan, cells, attrs, Location.of(output), overwrite)
    positions = range(cells.sizes["seed"])
    fits = {each.position: each for each in _fits(plan, cells, positions, _Job(attrs["key"]))}
    return join_seeds({"/": xr.Dataset(attrs=attrs)} | (fits[k].groups or {}) for k in positions)


def store_fit(
    plan: Plan,
    cells: xr.Dataset,
    attrs: dict[str, Any],
    place: Location,
    overwrite: bool,
    *,
    kept: Mapping[int, Seed] | None = None,
    sharing: int = 1,
    stop: Event | None = None,
) -> xr.DataTree:
    """Fit the seeds that are neither `kept` (by label) nor left from a stopped run, and store all.

    `sharing` is how many fits run side by side, this included. Ctrl-C reaches the main thread
    only, so a fit in another thread ends when `stop` is set.
    """
    labels, kept = cells["seed"].values.tolist(), kept or {}
    seeds = {k: kept[label] for k, label in enumerate(labels) if label in kept}
    with replacing(place, "posterior", overwrite) as draft:
        job = _Job(attrs["key"], draft, checkpoints.finished_keys(place))
        missing = [k for k in range(len(labels)) if k not in seeds]
        resumed, here = 0, False
        for fit in _fits(plan, cells, missing, job, sharing):
            if fit.groups is not None:
                draft.require_reachable()
                checkpoints.keep_seed(draft, fit.key, fit.groups)
                here = True
            seeds[fit.position] = partial(checkpoints.read_seed, draft, fit.key)
            resumed += fit.key in job.finished
            if stop is not None and stop.is_set():
                raise KeyboardInterrupt
        if resumed:
            progress.log.info("%s takes %d finished seed(s) from an earlier run", place, resumed)
        # A kept seed goes first, since it may be of an earlier release and have fewer variables.
        first = next(iter(seeds.values()))()
        layout = {"/": xr.Dataset(attrs=attrs)} | restored(first)
        write_posterior(draft, [seeds[k] for k in sorted(seeds)], layout, here=here)
    checkpoints.folder_of(place).remove()
    return require_posterior(read_store(place, "posterior", just_written=True))


@dataclass(frozen=True)
class _Job:
    """The posterior's key, where a task is to keep its seed, and the seeds that are there."""

    key: str
    draft: Draft | None = None
    finished: frozenset[str] = frozenset()


class _Fit(NamedTuple):
    """What a task reports. It has no `groups` if they are kept beside the store."""

    position: int
    key: str
    terms: list[str] | None = None
    groups: Groups | None = None


def _fits(
    plan: Plan, cells: xr.Dataset, positions: Sequence[int], job: _Job, sharing: int = 1
) -> Iterator[_Fit]:
    """Fit the seeds at these positions. Workers read their own, until one of them cannot."""
    count, clustered = len(positions), cluster.active_client() is not None
    cores = max(1, min(plan.options.chains, cluster.slots() // max(1, count * sharing)))
    reason = why_pymc(plan.options)
    if reason and count:
        progress.log.warning(
            f"With {reason}, PyMC samples this fit. That is slower: it compiles for each seed."
        )
    # The kernel is done before a bar could be read.
    bar = count == sharing == 1 and not clustered and reason is not None
    task = partial(fit_seed_of, plan=Pickled(plan), cores=cores, bar=bar and progress.watched())
    waiting, terms, lazy = dict.fromkeys(positions), None, Pickled(cells)
    readable = cluster.reads_a_store(cells) and (not clustered or lazy.nbytes < _MOST_PICKLED_BYTES)

    def read_there() -> Iterator[tuple[int, Any, _Job]]:
        yield from ((k, lazy, job) for k in positions if readable)

    def read_here() -> Iterator[tuple[int, Any, _Job]]:
        rest, at_once = list(waiting), max(16, 2 * cluster.slots())
        for chosen in (rest[first : first + at_once] for first in range(0, len(rest), at_once)):
            batch = cluster.load(cells.isel(seed=chosen))
            yield from ((k, batch.isel(seed=j), job) for j, k in enumerate(chosen))

    with progress.bar("fit", count, "seed", hidden=sharing > 1) as fitted:
        for items in (read_there(), read_here()):
            for fit in cluster.imap(task, items):
                if fit is None:
                    readable = False
                    continue
                if fit.groups is not None:
                    # Looking for a store that is out of reach can take a worker long.
                    job = replace(job, draft=None)
                terms = terms or fit.terms
                require_same_terms(fit.terms or terms or (), terms or ())
                del waiting[fit.position]
                fitted.update()
                yield fit


def fit_seed_of(item: tuple[int, Any, _Job], *, plan: Pickled[Plan], **options: Any) -> _Fit | None:
    """The task. It gives None if it was to read its seed, and cannot."""
    position, cells, job = item
    if isinstance(cells, Pickled):
        try:
            cells = cluster.load(cells.open().isel(seed=position))
        except Exception:  # the client then tries, and reports any real fault
            return None
    cells = require_sound(cells)
    # The seed's own values, which masks and other edits change.
    key = digest(job.key, cells)
    if key in job.finished:
        return _Fit(position, key)
    groups = fit_seed(cells, plan=plan.open(), **options)
    terms = groups["posterior"]["term"].values.tolist()
    if job.draft is None or not job.draft.reachable():
        return _Fit(position, key, terms, groups)
    checkpoints.keep_seed(job.draft, key, groups)
    return _Fit(position, key, terms)
