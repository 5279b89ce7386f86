"""Posteriors side by side along a labelled dimension."""

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import pandas as pd
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.summary import SAMPLE, seed_share

RESULTS = ("flux", "flux_folded", "efficiency", "multiplier", "rate")
_LABELS = {
    "threshold": lambda attrs: attrs["min_confidence"],
    "satellite": lambda attrs: "+".join(attrs["satellites"]),
    "catalogue": lambda attrs: attrs.get("cube") or attrs["catalogue"]["source"],
    "model": lambda attrs: attrs["model"],
}
Posteriors = Mapping[Any, xr.DataTree] | Sequence[xr.DataTree]


def labelled(posteriors: Posteriors, dim: str) -> dict[Any, xr.DataTree]:
    """The posteriors by label. A list is labelled by what each records about `dim`."""
    if isinstance(posteriors, xr.DataTree) or not len(posteriors):
        raise InputError("Give posteriors as a list, or as a dict by label.")
    if isinstance(posteriors, Mapping):
        return {label: require_posterior(each) for label, each in posteriors.items()}
    given = [require_posterior(each) for each in posteriors]
    labels = [_LABELS[dim](each.attrs) if dim in _LABELS else None for each in given]
    if None in labels or len(set(labels)) < len(labels):
        raise InputError(
            f"These posteriors cannot be told apart by {dim} ({labels}). "
            "Give them as a dict by label, such as {'splines': a, 'polynomial': b}."
        )
    return dict(zip(labels, given, strict=True))


def compare(posteriors: Posteriors | xr.DataTree, dim: str = "model") -> xr.Dataset:
    """Line up the results of several posteriors along a new dimension.

    Parameters
    ----------
    posteriors
        A dict by label. A list will do if `dim` says what differs in it. With dim="seed", give one
        posterior, or several with different seeds.
    dim
        The name of the new dimension. "threshold", "satellite", "catalogue" and "model" label a
        list by themselves.

    Returns
    -------
    A Dataset with the draws of flux, efficiency, multipliers and rates. A source or covariate that
    a posterior lacks is NaN there. Each `<name>_seed_share` is the share of the variance that comes
    from the random polygons.

    Examples
    --------
    >>> import glmcube
    >>> cube = glmcube.build_cube(glmcube.simulate().machine, polygons=100)
    >>> fits = [glmcube.fit(cube, bias="aoi", rate="lat", min_confidence=c) for c in (0.7, 0.9)]
    >>> glmcube.compare(fits, "threshold")["threshold"].values.tolist()
    [0.7, 0.9]
    """
    if dim == "seed":
        given = posteriors.values() if isinstance(posteriors, Mapping) else posteriors
        trees: list[Any] = [posteriors] if isinstance(posteriors, xr.DataTree) else list(given)
        parts, along = _common([_results(tree) for tree in trees], SAMPLE[:2]), dim
    else:
        by_label = labelled(posteriors, dim)  # type: ignore[arg-type]
        parts = _common([_results(tree) for tree in by_label.values()], SAMPLE)
        if dim in parts[0].variables:
            raise InputError(f"The results have a {dim!r} already. Name the dimension otherwise.")
        along = pd.Index(list(by_label), name=dim)  # type: ignore[assignment]
    names = {
        name: list(dict.fromkeys(label for part in parts for label in part[name].values))
        for name in ("source", "covariate")
    }
    lined = xr.concat([part.reindex(names) for part in parts], along, join="exact")
    if not lined.indexes["seed"].is_unique:
        raise InputError("These posteriors share a seed. Compare them along another dimension.")
    return lined.assign({f"{name}_seed_share": seed_share(lined[name]) for name in RESULTS})


def _results(posterior: xr.DataTree) -> xr.Dataset:
    return cluster.load(require_posterior(posterior)["posterior"].to_dataset()[list(RESULTS)])


def _common(parts: list[xr.Dataset], dims: Sequence[str]) -> list[xr.Dataset]:
    """Draws are compared in pairs, so all need the same chains, draws and seeds."""
    shared = {
        dim: reduce(pd.Index.intersection, (part.indexes[dim] for part in parts)) for dim in dims
    }
    for dim, labels in shared.items():
        if not len(labels):
            raise InputError(f"These posteriors have no {dim} in common. Fit the same {dim}s.")
        if any(part.sizes[dim] > len(labels) for part in parts):
            warnings.warn(
                f"The posteriors differ in their {dim}s; the {len(labels):,} in all are compared.",
                GlmcubeWarning,
                stacklevel=3,
            )
    return [part.sel(shared) for part in parts]
