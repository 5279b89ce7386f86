"""Covariate maps: GeoTIFF, NetCDF and text grids, in any CRS and longitude convention."""

import glob
import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.formats.text import decoding
from glmcube.inputs.rasters.grids import Raster

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Raster", "read_raster"]

_SUFFIX = re.compile(r"(?i)\.(tiff?|nc4?|cdf|csv|tsv|asc)(\.(gz|bz2|xz|zip))?$")
_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_NETCDF = (*_CLASSIC, b"CDF\x05", b"\x89HDF")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")


def read_raster(spec: "PathLike | xr.DataArray | Raster", *, fill: float | None = None) -> Raster:
    """Read a map into memory. Fill values become NaN, and fine maps are averaged to about 0.1°.

    Parameters
    ----------
    spec
        A file, `file.nc:variable`, `file.tif:band`, a folder or glob whose rasters are averaged
        wherever they have a value, or a DataArray.
    fill
        A further value that means missing.

    Returns
    -------
    The map, which `build_cube` takes as a covariate and whose `sample(lat, lon)` gives its value at
    points.
    """
    # Workers import this module only to unpickle a Raster, and need none of GDAL.
    import xarray as xr

    from glmcube.inputs.rasters import pixels

    if isinstance(spec, Raster):
        return spec
    if isinstance(spec, xr.Dataset):
        spec = _variable(spec, None, "Dataset")
    if isinstance(spec, xr.DataArray):
        name = "DataArray" if spec.name is None else str(spec.name)
        raster = pixels.load(spec, name, fill)
        arrays = (raster.values, raster.x_edges, raster.y_edges)
        sums = [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]
        sums += [str(raster.crs), raster.units]
    elif isinstance(spec, str | os.PathLike):
        name, files, variable = _files(os.fspath(spec))
        raster = _average(files, variable, fill)
        sums = sorted(map(decoding.checksum, files)) + [
            str(x) for x in (variable, fill) if x is not None
        ]
    else:
        raise InputError(f"Cannot read a {type(spec).__name__}. Give a path or a DataArray.")
    if np.isnan(raster.values).all():
        raise InputError(f"{name}: every pixel is missing. Check the variable and its fill value.")
    digest = sums[0] if len(sums) == 1 else hashlib.sha256(" ".join(sums).encode()).hexdigest()
    return replace(raster, source=name, sha256=digest)


def _files(spec: str) -> tuple[str, list[str], str | None]:
    """The name to record, the files that `spec` stands for, and the variable after its colon."""
    stem, _, variable = spec.rpartition(":")
    named = len(stem) > 1 and variable and not re.search(r"[\\/]", variable)
    for pattern, chosen in [(spec, None), *([(stem, variable)] if named else [])]:
        path = Path(os.path.expanduser(pattern))  # noqa: PTH111
        if os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
            files = [path]
        elif os.path.isdir(path):  # noqa: PTH112
            files = [file for file in path.iterdir() if _SUFFIX.search(file.name)]
            if not (files := [file for file in files if not file.name.startswith((".", "~$"))]):
                raise InputError(
                    f"{pattern}: the folder holds no .tif, .nc or .csv file. Put the rasters in "
                    "it, or give a pattern such as 'folder/*.txt'."
                )
        else:
            files = [Path(file) for file in glob.glob(str(path), recursive=True)]  # noqa: PTH207
            files = [f for f in files if f.is_file() and not f.name.endswith((".aux.xml", ".ovr"))]
        if files:
            name = path.resolve().name if path.is_dir() else path.name
            return name + (f":{chosen}" if chosen else ""), sorted(map(str, files)), chosen
    if re.search(r"[*?]", spec):
        raise InputError(f"{spec}: no file matches. Check the pattern and the working folder.")
    raise InputError(f"{decoding.existing_file(stem if named else spec)}: not a regular file.")


def _average(files: Sequence[str], variable: str | None, fill: float | None) -> Raster:
    from glmcube.inputs.rasters import pixels

    def read(file: str) -> Raster:
        with _opened(file, variable) as data:
            return pixels.load(data, file, fill)

    first = read(files[0])
    if len(files) == 1:
        return first
    total, count = np.zeros(first.values.shape), np.zeros(first.values.shape, np.int32)
    for file in files:
        raster = first if file == files[0] else read(file)
        _require_alike(first, raster)
        known = ~np.isnan(raster.values)
        total += np.where(known, raster.values, 0)
        count += known
    return replace(first, values=pixels.compact(pixels.mean(total, count), total.size))


def _require_alike(first: Raster, other: Raster) -> None:
    edges = ((first.x_edges, other.x_edges), (first.y_edges, other.y_edges))
    same = first.crs == other.crs and first.values.shape == other.values.shape
    if not (same and all(np.abs(a - b).max() < np.diff(a).min() / 100 for a, b in edges)):
        raise InputError(
            f"{other.source} ({' × '.join(map(str, other.values.shape))} pixels) is not on the "
            f"grid of {first.source} ({' × '.join(map(str, first.values.shape))}), so they cannot "
            "be averaged. Keep the files of one grid, or merge tiles with `gdalwarp`."
        )
    if first.units != other.units and "1" not in (first.units, other.units):
        raise InputError(
            f"{other.source} is in {other.units!r} and {first.source} in {first.units!r}, so they "
            "cannot be averaged. Keep the files of one quantity."
        )


@contextmanager
def _opened(file: str, variable: str | None) -> Iterator["xr.DataArray"]:
    """The map in a file, still unread where the format allows. The content decides the format."""
    from rasterio.errors import RasterioError

    from glmcube.inputs.rasters.text_grids import read_text_grid

    with tempfile.TemporaryDirectory() as folder:
        local, data = file, decoding.first_bytes(file)
        if not data.startswith(_TIFF + _NETCDF):
            data = decoding.unpack(file)[0]
            if data.startswith(_PICTURES):
                raise InputError(f"{file}: a picture, not data. Get the GeoTIFF, NetCDF or CSV.")
            if not data.startswith(_TIFF + _NETCDF) and data[:5].lower() != b"ncols":
                yield read_text_grid(file, data, variable)
                return
            if not data.startswith(decoding.first_bytes(file)):
                local = str(Path(folder) / "unpacked")
                Path(local).write_bytes(data)
        try:
            if data.startswith(_NETCDF):
                opened = _netcdf(local, variable, file, classic=data[:4] in _CLASSIC)
            else:
                opened = _gdal(local, variable, file, "GTiff" if data[:4] in _TIFF else "AAIGrid")
            with opened as array:
                yield array
        except InputError:
            raise
        except (OSError, RuntimeError, ValueError, TypeError, LookupError, RasterioError) as error:
            raise InputError(
                f"{file}: the raster is damaged or cut off ({error}). Download it again."
            ) from None


@contextmanager
def _netcdf(path: str, variable: str | None, name: str, *, classic: bool) -> Iterator[Any]:
    import xarray as xr

    with xr.open_dataset(
        path,
        # netCDF4 reads the missing end of a classic file as zeros; SciPy notices.
        engine="scipy" if classic else "netcdf4",
        decode_times=False,
        decode_timedelta=False,
        decode_coords="all",
        cache=False,
    ) as dataset:
        yield _variable(dataset, variable, name)


def _variable(dataset: "xr.Dataset", variable: str | None, name: str) -> "xr.DataArray":
    from glmcube.inputs.rasters.axes import find_axis

    axes = [axis for axis in (find_axis(dataset, "x"), find_axis(dataset, "y")) if axis]
    dataset = dataset.set_coords(axes)
    plane = {dataset[axis].dims[0] for axis in axes}
    maps = [str(k) for k, v in dataset.data_vars.items() if v.ndim > 1 and plane <= set(v.dims)]
    if not maps:
        raise InputError(f"{name}: no variable is a map. Give one with latitude and longitude.")
    if variable is None and len(maps) > 1:
        raise InputError(
            f"{name}: holds several maps: {', '.join(maps)}. Choose one, as in {name}:{maps[0]}"
        )
    if variable is not None and variable not in maps:
        raise InputError(f"{name}: no map named {variable!r}. {choices(variable, maps)}")
    return dataset[variable or maps[0]]


@contextmanager
def _gdal(path: str, band: str | None, name: str, driver: str) -> Iterator[Any]:
    import rasterio
    import rioxarray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        source = rasterio.open(Path(path).absolute(), driver=driver)
    with source:
        if source.transform.is_identity or source.transform.b or source.transform.d:
            raise InputError(
                f"{name}: the image is not placed on the Earth, or is rotated. Georeference it, "
                "or regrid it with `gdalwarp -t_srs EPSG:4326`."
            )
        colours = [colour.name for colour in source.colorinterp]
        if band is None and "red" in colours:
            raise InputError(f"{name}: a colour picture, not data. Get the floating-point GeoTIFF.")
        if "palette" in colours:
            message = f"{name} has a colour table: its values may be colour numbers, not data."
            warnings.warn(message, GlmcubeWarning, stacklevel=2)
        bands = [str(i) for i, colour in enumerate(colours, 1) if colour != "alpha"]
        named = {label: str(i) for i, label in enumerate(source.descriptions, 1) if label}
        if (band is None and len(bands) > 1) or (band and named.get(band, band) not in bands):
            raise InputError(
                f"{name}: choose a band, as in {name}:1. {choices(band, [*bands, *named])}"
            )
        index = int(named.get(band or "1", band or "1")) - 1
        # Unscaled, since rioxarray applies the first band's scale to every band.
        every: Any = rioxarray.open_rasterio(source, masked=True, cache=False)
        with closing(every):
            data = every.isel(band=index)
            scaling = {"scale_factor": source.scales[index], "add_offset": source.offsets[index]}
            data.attrs = {"units": source.units[index] or data.attrs.get("units")}
            data.attrs |= scaling if tuple(scaling.values()) != (1, 0) else {}
            yield data
