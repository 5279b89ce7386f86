"""Flux files of NASA's Meteoroid Engineering Model 3, as a radiant distribution.

A row is a patch of the directions that meteoroids come from: PHI is the elevation toward +z, and
THETA the azimuth from +x toward +y. MEM's body-fixed axes are +x ram, +y port and +z zenith. On a
circular orbit round the Sun in the ecliptic, those are the apex, north and the anti-Sun.

The layout, in which fluxes are per bin, follows MEM 3.0.1's output for lunar runs (in the GitHub
repository pmbremner/LunarEjecta). The sense of THETA, and that the zenith points away from the Sun,
are assumed. The folders HiDensity and LoDensity are added.
"""

import re
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import sparse

from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.formats.decoding import read_text
from glmcube.formats.tables.columns import NUMBER
from glmcube.formats.tables.table import Table, read_table
from glmcube.geometry.ephemeris import Floats
from glmcube.geometry.sphere import unit_vectors
from glmcube.theory.columns import angles, weights
from glmcube.theory.radiants import ANGLE_STEP, RADIANT_AXES, SHAPE, labelled

HEADER = re.compile(r"#.*\bPHI1\b.*\bTHETA1\b", re.IGNORECASE)
_POPULATIONS = ("HiDensity", "LoDensity")
_FILES = ("igloo_avg.txt", "flux_avg.txt")
_SAMPLE_DEGREES = 0.25
_AXES_REMEDY = (
    "Run MEM on a circular orbit at 1 au with output origin Sun and body-fixed axes. For one "
    "state vector with ecliptic axes, give the Sun's THETA as --mem-sun-azimuth (mem_sun_azimuth)."
)


def _patches(table: Table) -> tuple[Floats, Floats]:
    """Each row's lowest and highest PHI, and THETA. flux_avg.txt only gives the lowest."""
    edges = []
    for name, low, high in (("PHI", -90, 90), ("THETA", 0, 360)):
        first = angles(table[f"{name}1"], low, high)
        if f"{name}2" in table:
            last = angles(table[f"{name}2"], low, high)
            table[f"{name}2"].refuse(last <= first, f"is not above {name}1. Copy the file again.")
        else:
            last = first + np.diff(np.unique([*first, high]), append=np.inf).min()
        edges.append(np.array([first, np.minimum(last, high)]))
    return edges[0], edges[1]


def _regridding(phi: Floats, theta: Floats, sun_azimuth: float | None) -> sparse.csr_array:
    """The share of each patch that falls in each of our bins, from even points of the patch."""
    count = int(np.clip(np.ptp(phi, axis=0).max() / _SAMPLE_DEGREES, 4, 40))
    steps = (np.arange(count) + 0.5) / count
    sines = np.sin(np.radians(phi))
    sin_phi = sines[0, :, None, None] + np.diff(sines, axis=0).T[:, :, None] * steps[:, None]
    azimuth = theta[0, :, None, None] + np.diff(theta, axis=0).T[:, :, None] * steps
    if sun_azimuth is None:
        ram, port, zenith = unit_vectors(sin_phi, azimuth)
        x, y, z = -zenith, -ram, port
    else:
        x, y, z = unit_vectors(sin_phi, azimuth - sun_azimuth)
    lat = np.minimum((np.degrees(np.arcsin(z)) + 90) // ANGLE_STEP, SHAPE[1] - 1)
    lon = np.degrees(np.arctan2(y, x)) // ANGLE_STEP % SHAPE[2]
    bins = (lat * SHAPE[2] + lon).astype(int).ravel()
    rows = np.repeat(np.arange(phi.shape[1]), count**2)
    shape = (phi.shape[1], SHAPE[1] * SHAPE[2])
    return sparse.csr_array((np.full(len(rows), count**-2.0), (rows, bins)), shape)


def _read_file(path: Path, sun_azimuth: float | None) -> xr.DataArray:
    names: dict[str, tuple[str, ...]] = dict.fromkeys(("PHI1", "PHI2", "THETA1", "THETA2"), ())
    table = read_table(path, names, required=("PHI1", "THETA1"))
    stated = re.search(r"#\s*(\d+) rows of flux data", read_text(path)[:2000])
    if not table.rows or (stated and int(stated[1]) != table.rows):
        expected = stated[1] if stated else "some"
        raise InputError(f"{path}: {table.rows} rows instead of {expected}. Copy the file again.")
    columns = [column for column in table.columns if re.fullmatch(NUMBER, column.header)]
    speeds = np.array([float(column.header) for column in columns])
    steps = np.diff(speeds)
    if not len(speeds) or (steps <= 0).any() or not np.allclose(steps, steps[:1]):
        raise InputError(
            f"{path}: the header does not end in evenly rising speeds. Give MEM's file unedited."
        )
    if speeds[0] == 0 and len(steps):
        speeds += steps[0] / 2  # flux_avg.txt prints the midpoints 0.5, 1.5, ... as 0, 1, ...
    flux = np.array([weights(column) for column in columns])
    sky = (flux @ _regridding(*_patches(table), sun_azimuth)).reshape(-1, *SHAPE[1:])
    return xr.DataArray(sky, {"speed": speeds}, list(RADIANT_AXES))


def _files(folder: Path) -> list[Path]:
    for name in _FILES:
        files = [folder / population / name for population in _POPULATIONS]
        if all(file.is_file() for file in files):
            return files
    raise InputError(
        f"{folder}: not a whole MEM 3 run. Give the folder that holds both HiDensity and "
        f"LoDensity, each with {' or '.join(_FILES)}."
    )


def _check_options(folder: Path, sun_azimuth: float | None) -> None:
    """MEM copies its options into the run's folder: the tenth and eleventh name the frame."""
    if not (file := folder / "options.txt").is_file():
        return
    lines = [line.strip().lower() for line in read_text(file).split("\n")]
    frame = [line[:2] for line in lines if line and not line.startswith("#")][9:11]
    if len(frame) == 2 and frame != ["su", "bo" if sun_azimuth is None else "ec"]:
        raise InputError(
            f"{file}: the output origin is {frame[0]!r} and the axes are {frame[1]!r}. "
            + _AXES_REMEDY
        )


def _check_apex(radiants: xr.DataArray, path: Path) -> None:
    """Bound meteoroids only reach 60 km/s head-on, which shows whether the axes are right."""
    fast = radiants.where(radiants["speed"] > 60, 0).sum("speed")
    sin_lat = np.sin(np.radians(fast["ecliptic_lat"].values))
    mean = (unit_vectors(sin_lat[:, None], fast["ecliptic_lon"].values) * fast.values).sum((1, 2))
    if mean.any() and (off := np.degrees(np.arccos(-mean[1] / np.linalg.norm(mean)))) > 20:
        warnings.warn(
            f"{path}: meteoroids above 60 km/s come from {off:.0f}° off the apex, so the axes are "
            f"not those assumed. {_AXES_REMEDY}",
            GlmcubeWarning,
            stacklevel=4,
        )


def read_mem(path: Path, sun_azimuth: float | None) -> xr.DataArray:
    """A run's folder, whose two populations add, or one of its files."""
    if sun_azimuth is not None and not abs(sun_azimuth) <= 360:
        raise InputError(f"mem_sun_azimuth is {sun_azimuth}. Give degrees from -360 to 360.")
    in_a_run = path.absolute().parent.name in _POPULATIONS and not path.is_dir()
    if in_a_run or path.is_dir():
        _check_options(path.absolute().parents[1] if in_a_run else path, sun_azimuth)
    if in_a_run:
        warnings.warn(
            f"{path} holds one of MEM's two populations. For both, give the run's folder.",
            GlmcubeWarning,
            stacklevel=3,
        )
    parts = [_read_file(file, sun_azimuth) for file in (_files(path) if path.is_dir() else [path])]
    if not parts[0]["speed"].equals(parts[-1]["speed"]):
        raise InputError(f"{path}: the two populations have different speeds. Give one run.")
    flux = np.sum([part.values for part in parts], axis=0)
    if not flux.any():
        raise InputError(f"{path}: every flux is 0. Check the MEM run.")
    radiants = labelled(flux, {"source": f"MEM 3: {path.name}", "total_flux": float(flux.sum())})
    radiants["speed"] = ("speed", parts[0]["speed"].values, RADIANT_AXES["speed"])
    _check_apex(radiants, path)
    return radiants
