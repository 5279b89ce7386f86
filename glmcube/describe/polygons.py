"""One value for each polygon, as maps and exports need."""

import xarray as xr

from glmcube.base import cluster
from glmcube.base.arguments import chosen_label
from glmcube.cube.variables import POLYGON, with_all_dims


def polygon_values(cube: xr.Dataset, seed: int | None = None) -> xr.Dataset:
    """One seed's variables over satellite and polygon, in memory, with the periods summed.

    `density` is count / exposure. A variable over orientation or the user's own over source
    period becomes one for each label, such as `fov_mask_upright`.
    """
    cube = with_all_dims(cube)
    names = [name for name, array in cube.data_vars.items() if "polygon" in array.dims]
    one = cluster.load(cube[[*names, "period_hours"]].sel(seed=chosen_label(cube, "seed", seed)))
    found = {k: one[k].sum("source_period", keep_attrs=True) for k in ("count", "exposure")}
    found["density"] = found["count"] / found["exposure"].where(found["exposure"] > 0)
    found["density"].attrs = {"long_name": "detections per area and time", "units": "km-2 h-1"}
    share = one["duration_weight"].weighted(one["period_hours"])
    found["duration_weight"] = share.mean("source_period", keep_attrs=True)
    for name in (str(name) for name in names if name not in found):
        further = [dim for dim in one[name].dims if dim not in POLYGON]
        if not further:
            found[name] = one[name]
        elif len(further) == 1:
            for label in one[further[0]].values:
                found[f"{name}_{label}"] = one[name].sel({further[0]: label}, drop=True)
    return xr.Dataset(found).broadcast_like(found["count"]).transpose("satellite", "polygon")
