"""The one map in a NetCDF, GeoTIFF or text file, with its numbers as they are stored."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import rasterio
import rioxarray
import xarray as xr
from rasterio.errors import RasterioError

from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.formats import decoding
from glmcube.inputs.rasters.axes import find_axis
from glmcube.inputs.rasters.packing import numbers_in
from glmcube.inputs.rasters.text_grids import read_text_grid

_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_NETCDF = (*_CLASSIC, b"CDF\x05", b"\x89HDF")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")


@contextmanager
def opened(file: str, variable: str | None) -> Iterator[xr.DataArray]:
    """The map in a file, still unread where the format allows. The content decides the format."""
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
                reader = _netcdf(local, variable, file, classic=data[:4] in _CLASSIC)
            else:
                reader = _gdal(local, variable, file, "GTiff" if data[:4] in _TIFF else "AAIGrid")
            with reader as array:
                yield array
        except InputError:
            raise
        except (OSError, RuntimeError, ValueError, TypeError, LookupError, RasterioError) as error:
            raise InputError(
                f"{file}: the raster is damaged or cut off ({error}). Download it again."
            ) from None


@contextmanager
def _netcdf(path: str, variable: str | None, name: str, *, classic: bool) -> Iterator[Any]:
    options: Any = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    options["decode_coords"] = "all"
    with ExitStack() as stack:
        if classic:  # netCDF4 reads the missing end of a classic file as zeros; SciPy notices
            groups = {"/": xr.open_dataset(path, engine="scipy", cache=False, **options)}
        else:
            groups = xr.open_groups(path, engine="netcdf4", cache=False, **options)
        for group in groups.values():
            stack.enter_context(group)
        yield chosen_map(groups, variable, name)


def chosen_map(groups: Mapping[str, xr.Dataset], variable: str | None, name: str) -> xr.DataArray:
    """A map among the groups of a file, with the axes and the projection that belong to it."""
    maps: dict[str, xr.DataArray] = {}
    for path, group in groups.items():
        # Axes may lie in another group. The nearest comes last, and wins.
        near = sorted(groups, key=lambda p: len(p) if path.startswith(p) else 0)
        beside = {
            key: value
            for other in near
            for key, value in groups[other].variables.items()
            if value.ndim < 2 and value.sizes.items() <= group.sizes.items()
        }
        axes = [find_axis(beside, axis) for axis in "xy"]
        plane = {beside[axis].dims[0] for axis in axes if axis}
        for key, data in group.data_vars.items():
            if data.ndim > 1 and plane <= set(data.dims):
                own = {k: v for k, v in beside.items() if set(v.dims) <= set(data.dims)}
                own = {k: v for k, v in own.items() if v.ndim or k not in data.dims}
                maps[f"{path}/{key}".lstrip("/")] = data.assign_coords(own)
    if not maps:
        raise InputError(f"{name}: no variable is a map. Give one with latitude and longitude.")
    wanted = (variable or "").lstrip("/")
    found = [key for key in maps if not wanted or key.endswith(f"/{wanted}")]
    found = [wanted] if wanted in maps else found
    if not found:
        raise InputError(f"{name}: no map named {variable!r}. {choices(variable, maps)}")
    if len(found) > 1:
        raise InputError(
            f"{name}: holds several maps: {', '.join(found)}. Choose one, as in {name}:{found[0]}"
        )
    return maps[found[0]]


@contextmanager
def _gdal(path: str, band: str | None, name: str, driver: str) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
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
        # A mask of its own, unlike a fill value, can only be applied by GDAL.
        masked = rasterio.enums.MaskFlags.per_dataset in source.mask_flag_enums[index]
        every: Any = rioxarray.open_rasterio(source, masked=masked, cache=False)
        with closing(every):
            data = every.isel(band=index)
            data.attrs = _band_attributes(source, index, name)
            yield data


def _band_attributes(source: Any, index: int, name: str) -> dict[str, Any]:
    """GDAL's own fields, over the tags that a conversion from NetCDF or HDF leaves."""
    own = source.tags(index + 1)
    prefix = f"{own.get('NETCDF_VARNAME')}#"
    tags = {key.removeprefix(prefix): value for key, value in source.tags().items()} | own
    unpacked = {"scale_factor": 1, "add_offset": 0}
    tagged = [[*numbers_in(tags.pop(key, None)), plain][0] for key, plain in unpacked.items()]
    packing = [source.scales[index], source.offsets[index]]
    if packing == [1, 0] != tagged:
        if "int" in source.dtypes[index]:
            packing = tagged
        else:
            message = f"{name} holds floats, so its scale_factor and add_offset tags are taken as "
            warnings.warn(f"{message}already applied.", GlmcubeWarning, stacklevel=2)
            tags = {key: value for key, value in tags.items() if not key.startswith("valid_")}
    tags |= dict(zip(unpacked, packing, strict=True)) if packing != [1, 0] else {}
    units = source.units[index] or tags.get("units")
    return tags | {"units": units, "nodatavals": source.nodatavals[index]}
