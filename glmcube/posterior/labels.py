"""What a fit is called: alone, and in a list, where it is labelled by how it differs."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from glmcube.base.errors import InputError
from glmcube.posterior.schema import SPECTRUM, require_posterior

Posteriors = Mapping[Any, xr.DataTree] | Sequence[xr.DataTree]

# What was fitted. Each can name a dimension.
_DATA: dict[str, Callable[[xr.DataTree], str | float]] = {
    "satellite": lambda fit: "+".join(fit.attrs["satellites"]),
    "threshold": lambda fit: fit.attrs["min_confidence"] or 0.0,
    "catalogue": lambda fit: fit.attrs.get("cube") or fit.attrs["catalogue"]["source"],
    "window": lambda fit: f"{fit.attrs['start'][:10]} to {fit.attrs['end'][:10]}",
    "period": lambda fit: ", ".join(fit["observed_data"].indexes["source_period"]),
}
# How it was fitted. The settings that seldom matter are named only if nothing else differs.
_MODEL = (
    *(
        "formula",
        "bias",
        "rate",
        "sources",
        "free_shape",
        "artefacts",
        "seasonal",
        "entry_exponent",
    ),
    *("showers", "shower_shapes", "family", "engine"),
)
_SETTINGS = (
    "priors",
    "exclude",
    "pairs",
    "chains",
    "draws",
    "tune",
    "target_accept",
    "random_seed",
)


def threshold_text(threshold: float | None) -> str:
    """A threshold on confidence, in words."""
    return f"confidence ≥ {threshold}" if threshold else "any confidence"


def short_name(posterior: xr.DataTree) -> str:
    """The name of a fit that was given none."""
    if SPECTRUM in posterior.attrs:
        return SPECTRUM
    return f"model{posterior.attrs['model']}" if posterior.attrs["model"] else "fit"


def legend_text(dim: str, label: object) -> str:
    """A label along the dimension of a comparison, as a legend gives it."""
    if isinstance(label, str):
        return label
    if dim == "threshold" and isinstance(label, float):
        return threshold_text(label)
    return f"{'Model' if dim == 'model' else dim} {label}"


def labelled(posteriors: Posteriors, dim: str | None = None) -> dict[Any, xr.DataTree]:
    """The posteriors by label. A list is labelled by `dim`, or else by what differs in it."""
    return told_apart(posteriors, dim)[1]


def told_apart(posteriors: Posteriors, dim: str | None) -> tuple[str, dict[Any, xr.DataTree]]:
    """The name of the dimension, and the posteriors by label."""
    if isinstance(posteriors, xr.DataTree | xr.Dataset) or not len(posteriors):
        raise InputError("Give posteriors as a list, or as a dict by label.")
    if isinstance(posteriors, Mapping):
        return dim or "model", {k: require_posterior(each) for k, each in posteriors.items()}
    fits = [require_posterior(each) for each in posteriors]
    data = {name: [read(fit) for fit in fits] for name, read in _DATA.items()}
    differing = _differing(data)
    # A window decides which periods there are.
    if "window" in differing:
        differing.pop("period", None)
    model = _differing({name: [fit.attrs.get(name) for fit in fits] for name in _MODEL})
    if dim is None and len(differing) == 1 and not model:
        [(name, labels)] = differing.items()
        dim = name if _distinct(labels) else None
    dim = dim or "model"
    if dim == "model":
        labels = [fit.attrs["model"] for fit in fits]
        if not _distinct(labels):
            labels = _in_words(differing | model, len(fits))
        if not _distinct(labels):
            settings = {name: [fit.attrs.get(name) for fit in fits] for name in _SETTINGS}
            labels = _in_words(differing | model | _differing(settings), len(fits))
        if not _distinct(labels) and "sources" in model:
            # Sources of one name can have different radiants.
            labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
    else:
        labels = data.get(dim, [None] * len(fits))
    if not _distinct(labels):
        raise InputError(
            f"These posteriors cannot be told apart by {dim} ({labels}). "
            "Give them as a dict by label, such as {'splines': a, 'polynomial': b}."
        )
    return dim, dict(zip(labels, fits, strict=True))


def _differing(columns: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    return {name: column for name, column in columns.items() if any(v != column[0] for v in column)}


def _distinct(labels: Sequence[Hashable]) -> bool:
    return None not in labels and len(set(labels)) == len(labels)


def _in_words(columns: Mapping[str, list[Any]], count: int) -> list[str]:
    def words(name: str, value: Any) -> str:
        if isinstance(value, list) or (isinstance(value, dict) and name == "sources"):
            value = ", ".join(value) or None
        if name in _DATA and name != "threshold":
            return str(value)
        return f"no {name}" if value is None else f"{name} {value}"

    return [
        "; ".join(words(name, column[k]) for name, column in columns.items()) or "the fit"
        for k in range(count)
    ]
