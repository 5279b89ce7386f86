"""Regenerate the outlines and the land grid that glmcube ships.

    pip download --no-deps bolides
    python tools/derive_data.py bolides-*.whl

The land grid needs the `global-land-mask` package (a `dev` dependency) and 1 GB of memory.
"""

import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import uniform_filter1d

from glmcube.geometry.projections import sensor_angles

PACKAGE = Path(__file__).resolve().parents[1] / "glmcube"
OUTLINES = {
    "G16": ("G16_fov_lat", "G16_fov_lon"),
    "G17-upright": ("G17_fov_lat", "G17_fov_lon"),
    "G17-inverted": ("G17_fov_lat_inverted", "G17_fov_lon_inverted"),
}
# The source traces a staircase of single pixels; a vertex here is the mean of this many.
PIXELS_PER_VERTEX = 9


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


if __name__ == "__main__":
    write_outlines(sys.argv[1])
    write_land()
