"""The seam between two generations of the stack.

Python 3.11 gets PyMC 5, PyTensor 2, ArviZ 0.23 and Bambi 0.17; later Pythons get PyMC 6,
PyTensor 3, ArviZ 1 and Bambi 0.21. No other module knows which it has.
"""

import inspect
import warnings
from typing import Any

import xarray as xr

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import.
    warnings.simplefilter("ignore", FutureWarning)
    import arviz
    import nutpie

# The option by which nutpie also learns the strongest correlations while it tunes.
LOW_RANK: dict[str, Any] = {"low_rank_modified_mass_matrix": True}
if "adaptation" in inspect.signature(nutpie.sample).parameters:
    LOW_RANK = {"adaptation": "low_rank"}


def arviz_data(groups: dict[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ's functions take."""
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    # ArviZ 1 cannot summarise variables of which only some have a coordinate such as `owner`.
    draws = groups["posterior"]
    aside = draws.reset_coords()[[name for name in draws.coords if name not in draws.dims]]
    moved = {"posterior": draws.reset_coords(drop=True), "constant_data": aside}
    return xr.DataTree.from_dict(groups | moved)


def bambi_terms(model: Any) -> dict[str, Any]:
    """A `bambi.Model`'s terms and the further parameters of its family, by name."""
    parameters = dict(model.parameters if hasattr(model, "parameters") else model.components)
    return parameters.pop("mu").terms | parameters
