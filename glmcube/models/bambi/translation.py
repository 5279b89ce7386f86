"""From a built `bambi.Model` to the data of `density`."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import bambi as bmb
import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors

from glmcube.base.errors import InputError
from glmcube.models.bambi import density
from glmcube.models.bambi.other_priors import compiled_priors
from glmcube.models.bambi.priors import Site, site_of
from glmcube.models.poisson.likelihood import PoissonData, blocks
from glmcube.posterior.compat import bambi_priors

_ONE_THREAD = threading.RLock()


@contextmanager
def in_python() -> Iterator[None]:
    """PyTensor without its compilers or its cache, which other processes share and can spoil.

    Its flags are the whole process's, so threads take turns (pymc-devs/pymc#7819). With fast
    maths, the order of a short sum depends on memory addresses, and fits would not repeat.
    """
    flags = {"mode": "FAST_COMPILE", "cxx": "", "numba__cache": False, "numba__fastmath": False}
    with _ONE_THREAD, pytensor.config.change_flags(**flags):
        yield


@dataclass(frozen=True)
class Translation:
    """The `data` of `density.log_density`, a point to `start` near, and each result's size."""

    data: tuple[density.Priors, density.Coordinates, density.Counts]
    start: np.ndarray
    sizes: dict[str, int]

    def results(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Bambi's variables, flattened, at points x that lie along the last axis."""
        flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
        found = density.unwhitened(flat, *self.data[:2])[1].reshape(*points.shape[:-1], -1)
        parts = np.split(found, np.cumsum(list(self.sizes.values()))[:-1], axis=-1)
        return dict(zip(self.sizes, parts, strict=True))


def translate(model: bmb.Model, columns: Mapping[str, np.ndarray]) -> Translation:
    """`columns` holds each term's design matrix by its name in the model, the intercept first."""
    graph = model.backend.model
    point = graph.initial_point(0)
    first = {rv.name: point[graph.rvs_to_values[rv].name] for rv in graph.free_RVs}
    start = np.concatenate([np.ravel(value) for value in first.values()]).astype(float)
    ends = np.cumsum([value.size for value in first.values()])
    places = {
        name: np.arange(end - value.size, end).reshape(value.shape)
        for (name, value), end in zip(first.items(), ends, strict=True)
    }
    sites = _sites(model)
    table = np.tile(np.array(Site(), float), (len(start), 1))
    for name, site in sites.items():
        try:
            table[places[name]] = np.stack(np.broadcast_arrays(*site), axis=-1)
        except ValueError:
            raise InputError(
                f"priors: {name} has {places[name].size} value(s). "
                "Give each parameter of its prior as one number, or as a list of as many."
            ) from None

    names = [*columns, *(["alpha"] if model.family.name == "negativebinomial" else [])]
    names += [name for name in first if name not in names and not name.endswith("_offset")]
    origins, from_pymc, carriers = {}, {}, {}
    for name in names:
        carrier, factor = _as_product(graph, name) if name in columns else (None, name)
        if carrier is not None:
            carriers[name] = places[carrier].ravel()
        shape = places[carrier].shape if carrier else tuple(graph[name].shape.eval())
        origin = places[factor] if factor in sites else density.FROM_PYMC if factor else density.ONE
        origins[name] = np.broadcast_to(origin, shape).ravel()
        from_pymc[name] = (factor if factor not in sites else None), shape
    others = compiled_priors(graph, [name for name in first if name not in sites], from_pymc, first)
    priors = density.Priors(table, np.concatenate(list(origins.values())), others)

    count = model.data["count"].to_numpy(float)
    exposure = np.exp(model.data["log_exposure"].to_numpy())
    moved = _coordinates(columns, carriers, priors, count, exposure)
    start[moved.place] = 0.0
    matrix = np.hstack(list(columns.values()))
    exactly = np.bincount(count.astype(int)) if "alpha" in names else np.zeros(0)
    counts = density.Counts(
        columns=blocks(matrix),
        seen=blocks(count[:, None]),
        exposure=blocks(exposure[:, None]),
        linear=np.einsum("n,nk->k", count, matrix),
        above=float(len(count)) - np.cumsum(exactly),
    )
    return Translation((priors, moved, counts), start, {k: len(v) for k, v in origins.items()})


def _sites(model: bmb.Model) -> dict[str, Site]:
    """The free variables whose priors `density` knows, by the names that Bambi gives them."""
    free, sites = {rv.name for rv in model.backend.model.free_RVs}, {}
    waiting = [each for each in bambi_priors(model).items() if isinstance(each[1], bmb.Prior)]
    for name, prior in waiting:
        waiting += [(f"{name}_{k}", v) for k, v in prior.args.items() if isinstance(v, bmb.Prior)]
        if name in free:
            sites[name] = site_of(prior, name)
        elif f"{name}_offset" in free and prior.name == "Normal" and prior.dist is None:
            sites[f"{name}_offset"] = Site(density.NORMAL)
    return {name: site for name, site in sites.items() if site is not None}


def _as_product(graph: pm.Model, name: str) -> tuple[str | None, str | None]:
    """A term as an unbounded free variable, to be whitened, × a factor. None stands for 1."""
    unbounded = {rv.name for rv in graph.free_RVs if graph.rvs_to_transforms[rv] is None}
    if name in unbounded:
        return name, None
    others: Any = [each for key, each in graph.named_vars.items() if key != name]
    parents = {each.name for each in ancestors([graph[name]], blockers=others) if each in others}
    product = f"{name}_offset", f"{name}_sigma"
    return product if parents == set(product) and product[0] in unbounded else (None, name)


def _coordinates(
    columns: Mapping[str, np.ndarray],
    carriers: Mapping[str, np.ndarray],
    priors: density.Priors,
    count: np.ndarray,
    exposure: np.ndarray,
) -> density.Coordinates:
    """Whitening for the terms in `carriers`, from the Poisson likelihood and the normal priors."""
    moves = np.concatenate([[name in carriers] * x.shape[1] for name, x in columns.items()])
    column, matrix = np.flatnonzero(moves), np.hstack(list(columns.values()))[:, moves]
    place = np.concatenate([np.zeros(0, int), *carriers.values()])
    plain = priors.origin[column] == density.ONE
    unit = np.ones(len(column))
    unit[plain] = np.mean(matrix[:, plain] ** 2, axis=0) ** -0.5
    # The expansion has an intercept of its own, which is dropped if Bambi's stays put.
    slopes, kept = (matrix * unit)[:, column > 0], slice(0 if moves[0] else 1, None)
    data = PoissonData(count[:, None], exposure[:, None, None], slopes, slopes[:, :0], 1)
    hessian, eta = data.expansion().values()
    hessian, eta = hessian[kept, kept].copy(), eta[kept].copy()

    # `whiten` supposes a unit normal prior. Put each normal one in its place.
    site = Site(*priors.sites[place].T)
    normal = np.flatnonzero(plain & (site.kind == density.NORMAL))
    hessian[normal, normal] += np.maximum((unit / site.scale)[normal] ** 2, 1e-4) - 1
    eta[normal] += (unit * site.location / site.scale**2)[normal]
    return density.Coordinates(column, place, unit, hessian, eta)
