"""A posterior's shape: groups that each run along `seed`, and how they split and join."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError
from glmcube.base.stores.location import KIND

Groups = dict[str, xr.Dataset]
# The attribute that marks a result of `energy_spectrum`.
SPECTRUM = "spectrum"


def require_posterior(posterior: xr.DataTree, *, or_spectrum: bool = False) -> xr.DataTree:
    """The posterior, with its `seed` dimension back if `.sel(seed=0)` took it away."""
    if not isinstance(posterior, xr.DataTree) or posterior.attrs.get(KIND) != "posterior":
        raise InputError(
            f"Expected a posterior, not a {type(posterior).__name__}. "
            "Give the whole result of glmcube.fit or glmcube.open_posterior."
        )
    if SPECTRUM in posterior.attrs and not or_spectrum:
        raise InputError(
            "This is an energy spectrum. Give it to summarize or plots.energy_spectrum."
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


def groups_of(posterior: xr.DataTree) -> Groups:
    """A posterior's groups by name, without the root."""
    return {name.lstrip("/"): group for name, group in posterior.to_dict().items() if name != "/"}


def require_same_terms(terms: Iterable[str], others: Iterable[str]) -> None:
    """Refuse seeds whose coefficients mean different things."""
    if differing := set(terms) ^ set(others):
        raise InputError(
            f"The term {min(differing)} exists in some seeds only, as a category has other levels "
            "there. Use fewer categories, or fit one seed."
        )


def join_seeds(seeds: Iterable[Groups]) -> xr.DataTree:
    """One posterior from its seeds' groups."""
    seeds = list(seeds)
    for groups in seeds:
        require_same_terms(*(each["posterior"]["term"].values for each in (groups, seeds[0])))
    options: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    return xr.DataTree.from_dict(
        {
            name: xr.concat([each[name] for each in seeds], "seed", join="exact", **options)
            if "seed" in first.dims
            else first
            for name, first in seeds[0].items()
        }
    )


def one_seed(posterior: xr.DataTree, seed: int | None) -> xr.DataTree:
    """The posterior of one seed (the first by default), which keeps its `seed` dimension."""
    posterior = require_posterior(posterior)
    return posterior.sel(seed=[chosen_label(posterior["posterior"], "seed", seed, "The posterior")])
