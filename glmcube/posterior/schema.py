"""A posterior's shape: groups that each run along `seed`, and how they split and join."""

from collections.abc import Iterable, Iterator, Sequence

import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.base.stores.location import KIND

Groups = dict[str, xr.Dataset]


def require_posterior(posterior: xr.DataTree) -> xr.DataTree:
    """The posterior, with its `seed` dimension back if `.sel(seed=0)` took it away."""
    if not isinstance(posterior, xr.DataTree) or posterior.attrs.get(KIND) != "posterior":
        raise InputError(
            f"Expected a posterior, not a {type(posterior).__name__}. "
            "Give the whole result of glmcube.fit or glmcube.open_posterior."
        )
    if "seed" in posterior["posterior"].dims:
        return posterior
    groups = posterior.to_dict()
    for name, group in groups.items():
        if "seed" in group.coords:
            groups[name] = with_seed_dim(group)
    return xr.DataTree.from_dict(groups)


def with_seed_dim(group: xr.Dataset) -> xr.Dataset:
    """A group of one seed, with `seed` as a dimension after any chain and draw."""
    lifted = group.expand_dims("seed").transpose("chain", "draw", ..., missing_dims="ignore")
    return lifted.assign({"active": group["active"].variable}) if "active" in group else lifted


def split_seeds(posterior: xr.DataTree) -> Iterator[Groups]:
    """Each seed's groups in turn, computed."""
    groups = posterior.to_dict()
    for k in range(posterior["posterior"].sizes["seed"]):
        yield {
            name.lstrip("/") or "/": cluster.load(group.isel(seed=[k], missing_dims="ignore"))
            for name, group in groups.items()
        }


def with_same_terms(seeds: Iterable[Groups]) -> Iterator[Groups]:
    """The seeds in turn, refusing one whose coefficients mean something else than the first's."""
    first = None
    for groups in seeds:
        terms = set(groups["posterior"].indexes["term"])
        first = first or terms
        if terms != first:
            raise InputError(
                f"The term {min(terms ^ first)} exists in some seeds only, as a category has "
                "other levels there. Use fewer categories, or fit one seed."
            )
        yield groups


def join_seeds(seeds: Iterable[Groups]) -> xr.DataTree:
    """One posterior from its seeds' groups."""
    return xr.DataTree.from_dict(joined_groups(list(with_same_terms(seeds))))


def joined_groups(seeds: Sequence[Groups]) -> Groups:
    """Several seeds' groups as one set of groups."""
    return {
        name: xr.concat(
            [each[name] for each in seeds],
            "seed",
            data_vars="minimal",
            coords="minimal",
            compat="override",
            join="exact",
        )
        if "seed" in first.dims
        else first
        for name, first in seeds[0].items()
    }
