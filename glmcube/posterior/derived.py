"""Curves that follow exactly from what else a posterior holds, and so need no room in its store."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import xarray as xr

from glmcube.posterior.schema import Groups

# An attribute of the stored group `posterior`: those curves' own attributes, by name.
_LEFT_OUT = "glmcube_derived"


def _flux_folded(groups: Groups) -> xr.Variable:
    draws = groups["posterior"]
    latitude, half = draws["latitude"].values, draws["abs_latitude"].values
    if not np.array_equal(latitude, np.r_[-half[:0:-1], half]):
        raise ValueError("the latitudes have been cut")
    flux, equator = draws["flux"].variable.transpose(..., "latitude"), len(half) - 1
    folded = (flux.data[..., equator:] + flux.data[..., equator::-1]) / 2
    return xr.Variable((*flux.dims[:-1], "abs_latitude"), folded)


def _efficiency(groups: Groups) -> xr.Variable:
    def of_seed(*arrays: np.ndarray) -> np.ndarray:
        # The fit's own sum, in its own order, so that the last bit agrees too.
        with np.errstate(over="ignore"):
            return np.exp(np.einsum("cdk,...k->cd...", *map(np.ascontiguousarray, arrays)))

    design = groups["constant_data"]["efficiency_design"].variable
    return xr.apply_ufunc(
        of_seed,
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


def derivable(groups: Groups) -> set[str]:
    """The curves of a computed seed that would come back bit for bit."""
    found = set()
    for name, derive in _CURVES.items():
        # A posterior may have been cut or edited in any way.
        with suppress(KeyError, ValueError):
            if derive(groups).equals(groups["posterior"][name].variable):
                found.add(name)
    return found


def without(groups: Groups, names: Collection[str]) -> Groups:
    """The groups less these curves, with a note from which `restored` brings them back."""
    draws = groups["posterior"]
    note = draws.attrs.get(_LEFT_OUT, {}) | {k: draws[k].attrs for k in sorted(names) if k in draws}
    lean = draws.drop_vars(names, errors="ignore").assign_attrs({_LEFT_OUT: note} if note else {})
    return groups | {"posterior": lean}


def restored(groups: Groups, wanted: Collection[object] = _CURVES) -> Groups:
    """The groups with those of the wanted curves that were left out, lazy if the groups are."""
    draws = groups["posterior"].copy()
    for name, attrs in draws.attrs.pop(_LEFT_OUT, {}).items():
        if name in wanted:
            draws[name] = _CURVES[name](groups)
            draws.variables[name].attrs = attrs
            draws.variables[name].encoding = dict(draws["coefficient"].encoding)
    return groups | {"posterior": draws}
