"""A posterior's shape: groups that each run along `seed`, and how they split and join."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError
from glmcube.base.stores.encoding import decoded, is_encoded, writable
from glmcube.base.stores.location import KIND
from glmcube.posterior.variables import fold

Groups = dict[str, xr.Dataset]
# The attribute that marks a result of `energy_spectrum`.
SPECTRUM = "spectrum"


def require_posterior(posterior: xr.DataTree, *, or_spectrum: bool = False) -> xr.DataTree:
    """The posterior in its usual form, also if xarray opened it or `.sel` took a dimension."""
    if not isinstance(posterior, xr.DataTree) or posterior.attrs.get(KIND) != "posterior":
        raise InputError(
            f"Expected a posterior, not a {type(posterior).__name__}. "
            "Give the whole result of glmcube.fit or glmcube.open_posterior."
        )
    if SPECTRUM in posterior.attrs and not or_spectrum:
        raise InputError(
            "This is an energy spectrum. Give it to summarize or plots.energy_spectrum."
        )
    draws = posterior["posterior"]
    if (
        {"chain", "draw", "seed"} <= set(draws.dims)
        and _LEFT_OUT not in draws.attrs
        and not is_encoded(posterior)
    ):
        return writable(posterior)
    groups = {name: decoded(group) for name, group in posterior.to_dict().items()}
    for name, group in groups.items():
        for dim in ("draw", "chain"):
            group = (
                group.expand_dims(dim) if dim in group.coords and dim not in group.dims else group
            )
        lost_seed = "seed" in group.coords and "seed" not in group.dims
        groups[name] = (
            with_seed_dim(group)
            if lost_seed
            else group.transpose("chain", "draw", ..., missing_dims="ignore")
        )
    if not {"chain", "draw", "seed"} <= set(groups["/posterior"].dims):
        raise InputError(
            "This posterior has lost `chain`, `draw` or `seed`. Slice it without drop=True, and "
            "do not stack it."
        )
    groups = {name.lstrip("/") or "/": group for name, group in groups.items()}
    return writable(xr.DataTree.from_dict(restored(groups)))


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
    posterior = xr.DataTree.from_dict(
        {
            name: xr.concat([each[name] for each in seeds], "seed", join="exact", **options)
            if "seed" in first.dims
            else first
            for name, first in seeds[0].items()
        }
    )
    return writable(posterior)


def one_seed(posterior: xr.DataTree, seed: int | None) -> xr.DataTree:
    """The posterior of one seed (the first by default), which keeps its `seed` dimension."""
    posterior = require_posterior(posterior)
    return posterior.sel(seed=[chosen_label(posterior["posterior"], "seed", seed, "The posterior")])


# Some stores of format 2 lack curves that follow from the rest. This attribute of their group
# `posterior` holds those curves' own attributes, by name.
_LEFT_OUT = "glmcube_derived"


def _flux_folded(groups: Groups) -> xr.Variable:
    draws = groups["posterior"]
    latitude, half = draws["latitude"].values, draws["abs_latitude"].values
    if not np.array_equal(latitude, np.r_[-half[:0:-1], half]):
        raise ValueError("the latitudes have been cut")
    flux = draws["flux"].variable.transpose(..., "latitude")
    return xr.Variable((*flux.dims[:-1], "abs_latitude"), fold(flux.data))


def _of_seed(*arrays: np.ndarray) -> np.ndarray:
    # The fit's own sum, in its own order, so that the last bit agrees too.
    with np.errstate(over="ignore"):
        return np.exp(np.einsum("cdk,...k->cd...", *map(np.ascontiguousarray, arrays)))


def _efficiency(groups: Groups) -> xr.Variable:
    design = groups["constant_data"]["efficiency_design"].variable
    return xr.apply_ufunc(
        _of_seed,
        groups["posterior"]["coefficient"].variable,
        design,
        input_core_dims=[["chain", "draw", "term"], ["angle", "term"]],
        output_core_dims=[["chain", "draw", "aoi"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"aoi": design.sizes["angle"]}},
        keep_attrs=False,
    ).transpose("chain", "draw", ...)


_CURVES = {"flux_folded": _flux_folded, "efficiency": _efficiency}


def restored(groups: Groups) -> Groups:
    """The groups with any curves that their store left out, lazy if the groups are."""
    draws = groups["posterior"].copy()
    for name, attrs in draws.attrs.pop(_LEFT_OUT, {}).items():
        draws[name] = _CURVES[name](groups)
        draws.variables[name].attrs = attrs
        draws.variables[name].encoding = dict(draws["coefficient"].encoding)
    return groups | {"posterior": draws}
