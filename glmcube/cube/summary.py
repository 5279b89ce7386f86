"""A cube's totals, in words."""

import xarray as xr

from glmcube.cube.variables import whole_globe, with_all_dims


def cube_summary(cube: xr.Dataset) -> str:
    """What went into a cube, what it counts and what was left out."""
    cube, attrs = with_all_dims(cube), cube.attrs
    threshold = f" at confidence ≥ {attrs['min_confidence']}" if attrs["min_confidence"] else ""
    first = cube[["count", "exposure"]].isel(seed=0).sum("polygon").compute()
    lines = [
        f"{attrs['catalogue']['source']}: {attrs['catalogue']['rows']:,} rows, "
        f"{int(first['count'].sum()):,} detections counted{threshold}",
        f"window {attrs['start']} to {attrs['end']}; {attrs['polygons']:,} polygons per satellite; "
        f"{cube.sizes['seed']:,} seed(s); covariates {', '.join(attrs['covariates'])}",
    ]
    width = max(14, *map(len, cube["source_period"].values))
    for (satellite, period), row in first.to_dataframe(["satellite", "source_period"]).iterrows():
        totals = f"{row['count']:>10,.0f} in {row['exposure']:.3e} km² h"
        lines.append(f"  {satellite:<6}{period:<{width}}{totals}")
    if whole_globe(cube):
        lines.append("assumed: the whole globe was watched evenly; there is no angle of incidence")
    lines += [f"excluded from counts and exposure: {rule}" for rule in attrs.get("exclude", [])]
    lines += [f"left out: {number:,} {reason}" for reason, number in attrs["left_out"].items()]
    filled = cube["filled_polygons"].sum("satellite").max("seed").to_series()
    lines += [
        f"{name}: up to {number:,} polygons per seed had no value, and got the mean of the others"
        for name, number in filled[filled > 0].items()
    ]
    return "\n".join(lines)
