"""What the histograms share."""

import xarray as xr

from glmcube.base.errors import InputError
from glmcube.describe.confidence import poisson_interval


def bin_count(width: float, span: float, unit: str) -> int:
    """How many bins of this width fill the span."""
    bins = round(span / width) if width > 0 else 0
    if not 2 <= bins <= 36_000 or abs(bins * width - span) > 1e-9 * span:
        raise InputError(
            f"width is {width}. Give one that divides {span:g} {unit} into 2 to 36,000 bins."
        )
    return bins


def scaled(
    name: str, count: xr.DataArray, divisor: xr.DataArray, prob: float, meaning: str, units: str
) -> xr.Dataset:
    """`count`, count / divisor under `name`, and the exact limits `lower` and `upper` of that."""
    lower, upper = (count.copy(data=limit) for limit in poisson_interval(count, prob))
    divisor = divisor.where(divisor > 0)
    result = xr.Dataset({"count": count})
    result["count"].attrs = {"long_name": "detections", "units": "1"}
    for key, values in {name: count, "lower": lower, "upper": upper}.items():
        result[key] = (values / divisor).transpose(*divisor.dims, ...)
        about = meaning if key == name else f"{key} limit of the exact Poisson interval"
        result[key].attrs = {"long_name": about, "units": units}
    return result.assign_attrs(prob=prob)
