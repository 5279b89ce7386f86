"""What lets xarray's own `to_zarr` and `to_netcdf` store a cube or a posterior safely."""

import functools
import json
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from glmcube.base.stores.location import KIND

_AS_JSON = "glmcube_json_attributes"
X = TypeVar("X", bound=xr.Dataset | xr.DataTree)


def quiet_zarr() -> None:
    """Silence Zarr's remark on consolidated metadata, on which xarray and Intake rely.

    Zarr 3 has not yet made it official (zarr-developers/zarr-specs#309). The filter is set at every
    use, since a user's `catch_warnings` undoes it, and one of ours would not be safe across
    threads.
    """
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")


def writable(result: X) -> X:
    """The result, marked so that unpickling it imports this module, which `to_netcdf` needs."""
    result.encoding["glmcube"] = writable
    return result


def with_encoding(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset, set up so that any `to_zarr` of it stores it safely."""
    quiet_zarr()
    dataset = dataset.drop_encoding()
    # Fixed-width strings cut longer labels short on append (pydata/xarray#9037, #11267).
    text = {k: v.astype(object) for k, v in dataset.variables.items() if v.dtype.kind in "UT"}
    dataset = dataset.assign_coords({k: v for k, v in text.items() if k in dataset.coords})
    dataset = dataset.assign({k: v for k, v in text.items() if k in dataset.data_vars})
    for variable in dataset.variables.values():
        # An unwritten chunk must never read as zeros (pydata/xarray#5475).
        variable.encoding["write_empty_chunks"] = True
        if variable.dtype.kind == "i":
            variable.encoding["fill_value"] = -1
        elif variable.dtype.kind == "M":
            variable.encoding |= {"units": "nanoseconds since 1970-01-01", "dtype": "int64"}
    return writable(dataset)


def netcdf_attributes(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """The attributes, with JSON text for those that NetCDF would refuse or change."""
    text = {
        name: json.dumps(value, default=lambda each: np.asarray(each).tolist())
        for name, value in attrs.items()
        if value is None or isinstance(value, bool | np.bool_ | dict | list | tuple)
    }
    return attrs | text | ({_AS_JSON: json.dumps(list(text))} if text else {})


def from_netcdf(group: xr.Dataset) -> xr.Dataset:
    """A group of a NetCDF file, with its attributes as they were before it was written."""
    owners: list[Any] = [group, *group.variables.values()]
    for owner in owners:
        attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in owner.attrs.items()}
        text = json.loads(attrs.pop(_AS_JSON, "[]"))
        owner.attrs = attrs | {name: json.loads(attrs[name]) for name in text}
        if "flag_values" in attrs:
            owner.attrs["flag_values"] = np.atleast_1d(attrs["flag_values"]).tolist()
    return group


def is_encoded(result: xr.Dataset | xr.DataTree) -> bool:
    """Whether its attributes are still as NetCDF holds them, because xarray itself opened it."""
    return _AS_JSON in result.attrs


def decoded(group: xr.Dataset) -> xr.Dataset:
    """The group with its own attributes, whoever opened it."""
    return from_netcdf(group.copy()) if is_encoded(group) else group


def _writing_attributes(to_netcdf: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(to_netcdf)
    def method(self: Any, *arguments: Any, **options: Any) -> Any:
        if KIND in self.attrs:
            self = self.copy(deep=False)
            self.attrs = netcdf_attributes(self.attrs)
            # xarray would load the text too, but with a warning.
            for group in self.subtree if isinstance(self, xr.DataTree) else [self]:
                for text in (each for each in group.variables.values() if each.dtype == object):
                    text.load()
        return to_netcdf(self, *arguments, **options)

    return method


# Programs read tables and None from a result's attributes, and NetCDF holds neither. xarray has no
# hook for encoding them, and loses a subclass in `where`, so the two methods are wrapped. They are
# unchanged for all that is not a glmcube result.
for _holder in (xr.Dataset, xr.DataTree):
    _holder.to_netcdf = _writing_attributes(_holder.to_netcdf)  # type: ignore[method-assign]
