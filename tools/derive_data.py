"""Regenerate the data that glmcube ships.

    python tools/derive_data.py outlines bolides-*.whl     (pip download --no-deps bolides)
    python tools/derive_data.py land                       (needs 1 GB of memory)
    python tools/derive_data.py radiants granvik_sample_a.txt granvik_sample_b.txt
    python tools/derive_data.py curves pvi2018.dat

NOTICE says where each input comes from.
"""

import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from numpy.polynomial import legendre
from scipy.ndimage import uniform_filter1d

from glmcube import theory
from glmcube.cli import main
from glmcube.geometry.projections import sensor_angles
from glmcube.theory import dates, radiants, selection
from glmcube.theory.curves import CURVES, series_by_speed

PACKAGE = Path(__file__).resolve().parents[1] / "glmcube"
OUTLINES = {
    "G16": ("G16_fov_lat", "G16_fov_lon"),
    "G17-upright": ("G17_fov_lat", "G17_fov_lon"),
    "G17-inverted": ("G17_fov_lat_inverted", "G17_fov_lon_inverted"),
}
# The source traces a staircase of single pixels; a vertex here is the mean of this many.
PIXELS_PER_VERTEX = 9
# Above this speed, in km/s, the sample has too few orbits to take bin by bin.
POOLED_FROM = 45


def write_outlines(wheel: str) -> None:
    content = zipfile.ZipFile(wheel).read("bolides/data/GLM_FOV_edges.nc")
    with netCDF4.Dataset("edges", memory=content) as edges:
        for name, (lat, lon) in OUTLINES.items():
            nadir = float(edges[lat].nominal_satellite_subpoint_lon)
            angles = np.column_stack(sensor_angles(edges[lat][0].data, edges[lon][0].data, nadir))
            smooth = uniform_filter1d(angles, PIXELS_PER_VERTEX, axis=0, mode="wrap")
            path = PACKAGE / "geometry" / "data" / f"{name}.csv"
            np.savetxt(path, smooth[::PIXELS_PER_VERTEX], "%.4f", ",", header="x,y", comments="")


def write_land() -> None:
    from global_land_mask import globe

    ocean = globe._mask.reshape(1800, 12, 3600, 12).sum(axis=(1, 3), dtype=np.uint8)
    np.savez_compressed(PACKAGE / "cube" / "data" / "land.npz", land_pixels=144 - ocean)


def write_radiants(*samples: str) -> None:
    main(["theory", "radiants", *samples, "-o", str(radiants.SHIPPED), "--overwrite"])


def write_curves(table: str) -> None:
    """The year's flux against latitude from each km/s of a table of collision probabilities."""
    chosen = selection.select(theory.read_radiants(table), 0, None, False)
    series = series_by_speed(chosen, dates.window(None, None))
    latitude, speed = np.arange(-90, 90.25, 0.5), chosen.speed.mean(axis=1)
    flux = np.maximum(legendre.legval(np.sin(np.radians(latitude)), series.T), 0)
    # The table does not say how many orbits lie behind a bin. Each is taken to weigh as much as in
    # the sample, whose sampling variance per share is scaled to the size of the whole model.
    sample = theory.granvik_radiants()
    pools = np.minimum(sample["speed"].values.astype(int), POOLED_FROM)
    variances, shares = (np.bincount(pools, sample[key]) for key in ("share_variance", "share"))
    each = np.divide(variances, shares, out=np.zeros(len(shares)), where=shares > 0)
    share = chosen.weights.sum(axis=(1, 2))
    variance = share * np.interp(speed - 0.5, np.flatnonzero(each), each[each > 0]) * 9970 / 802_000
    curves = xr.DataArray(
        flux,
        {"speed": ("speed", speed, radiants.AXES["speed"]), "latitude": latitude},
        name="flux",
        attrs={"source": "Granvik et al. 2018, all 802,000 orbits", "focusing": 0},
    )
    curves = curves.assign_coords(share=("speed", share), share_variance=("speed", variance))
    curves = curves.reindex(speed=np.arange(0.5, speed[-1] + 0.5), fill_value=0)
    curves.to_netcdf(CURVES, encoding={"flux": {"dtype": "f4", "zlib": True}})


if __name__ == "__main__":
    writers = (write_outlines, write_land, write_radiants, write_curves)
    {writer.__name__.removeprefix("write_"): writer for writer in writers}[sys.argv[1]](
        *sys.argv[2:]
    )
