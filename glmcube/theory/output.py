"""Theory results as a short text, and as NetCDF or CSV files that appear whole or not at all."""

import numpy as np
import xarray as xr

from glmcube.base.stores.location import Location
from glmcube.formats.writing import as_inert_text, netcdf_bytes


def write(result: xr.DataArray | xr.Dataset, place: Location) -> None:
    """Write NetCDF or CSV, as the name says."""
    if place.name.lower().endswith(".csv"):
        place.write_text(result.to_dataframe().rename(index=as_inert_text).to_csv())
    elif isinstance(result, xr.DataArray) and result.name == "radiants":
        # Four digits are far finer than the sampling of orbits, and halve the file.
        mantissa, exponent = np.frexp(result.values)
        rounded = result.copy(data=np.ldexp(np.rint(mantissa * 2**13) / 2**13, exponent))
        encoding = {"radiants": {"dtype": "float32", "zlib": True, "complevel": 6}}
        place.write_bytes(netcdf_bytes(rounded, encoding))
    else:
        place.write_bytes(netcdf_bytes(result))


def summary(result: xr.DataArray | xr.Dataset) -> str:
    """The result's attributes and a few of its rows, for a terminal."""
    facts = {name: value for name, value in result.attrs.items() if name != "units"}
    if isinstance(result, xr.Dataset):
        if "probability" in result:
            probability = result["probability"]
            facts |= {
                "orbits": probability.size,
                "orbits_that_hit": int((probability > 0).sum()),
                "mean_probability": float(probability.mean()),
                "mean_speed": float(result["mean_speed"].weighted(probability).mean()),
            }
        table = result.to_dataframe()
    elif result.name == "radiants":
        by_speed = result.sum(["ecliptic_lat", "ecliptic_lon"])
        facts["mean_speed"] = float(by_speed["speed"].weighted(by_speed).mean())
        table = None
    else:
        table = (result[::20] if result.name == "flux" else result).to_dataframe()
    lines = [
        f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}"
        for name, value in facts.items()
    ]
    if table is not None:
        lines.append(table.to_string(max_rows=50, min_rows=10, float_format="{:.6g}".format))
    return "\n".join(lines)
