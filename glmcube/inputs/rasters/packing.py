"""What a raster's stored numbers mean, and which of them are missing, under the CF conventions.

xarray unpacks. It knows nothing of valid ranges or of fills that are not declared, and all of those
are stated in stored numbers, so they are looked for here with the packing undone.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
# fmt: off
_FILLS = (
    "_FillValue", "missing_value", "nodata", "nodatavals", "fill_value", "FillValue",
    "MissingValue", "missing",
)
_USUAL_FILLS = (
    -999, -999.9, -9999, -9999.9, -99999, -32767, -32768, 1 - 2**31, -(2**31),
    9999, 99999, 32767, 65535,
)
# fmt: on
_NUMBER = re.compile(r"(?<![\w.])[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


@dataclass
class Reading:
    """The user's options, and the first warning of each kind that the maps gave cause for."""

    fill: float | None
    keep_zeros: bool
    from_files: bool
    doubts: dict[str, str] = field(default_factory=dict)


def numbers_in(value: Any) -> np.ndarray:
    """An attribute's numbers. GeoTIFF tags, and some NetCDF files, hold them as text."""
    if isinstance(value, str):
        found = _NUMBER.findall(value)
        return np.array([int(n) if n.lstrip("+-").isdecimal() else float(n) for n in found])
    numbers = np.ravel(value)
    return numbers if numbers.dtype.kind in "fiu" else np.array([])


class Decoder:
    """Turns the strips of one raster into float64, with NaN for what is missing.

    xarray keeps an array's attributes through arithmetic, and drops its encoding. So attributes
    are trusted in full only while the values are still those of the file.
    """

    def __init__(self, data: xr.DataArray, name: str, reading: Reading) -> None:
        self.name, self.reading = name, reading
        self.opened = reading.from_files or bool({"source", "dtype"} & set(data.encoding))
        self.untouched = reading.from_files or (self.opened and not data.variable._in_memory)
        is_packed = self.opened or data.dtype.kind in "iu"
        about = {k: v for k, v in data.attrs.items() if is_packed or k not in _PACKING}
        for key in {"scale_factor", "add_offset"} & set(about):
            about[key] = numbers_in(about[key])[0]
        self.packing = {key: about[key] for key in _PACKING if key in about}
        about = about | data.encoding
        self.scale = float(about.get("scale_factor", 1)) or 1.0
        self.offset = float(about.get("add_offset", 0))
        self.stored = np.dtype(about.get("dtype", data.dtype))
        self.unsigned = str(about.get("_Unsigned")).lower()
        declared = [numbers_in(each.get(k)) for each in (data.attrs, about) for k in _FILLS]
        if "source" in about and not {"_FillValue", "_Unsigned", "rasterio_dtype"} & set(about):
            # What NetCDF leaves where nothing was written. Bytes have no such value.
            key = self.stored.str[1:] if self.stored.itemsize > 1 else ""
            declared.append(numbers_in(default_fillvals.get(key)))
        fills = self._as_stored(np.unique(np.concatenate(declared)))
        self.fills = [*fills[fills != 0], *self._as_stored(numbers_in(reading.fill))]
        self.zero_is_fill = self.opened and 0 in fills
        self.zero_is_nan = any(0 in numbers_in(data.encoding.get(key)) for key in _FILLS)
        self.low, self.high = self._valid_range(about)

    def _as_stored(self, numbers: np.ndarray) -> np.ndarray:
        """Attributes of an `_Unsigned` variable are written with the other sign, as it is."""
        numbers, span = numbers.astype(float), 2.0 ** (8 * self.stored.itemsize)
        if self.unsigned not in ("true", "false") or self.stored.kind not in "iu":
            return numbers
        least = 0 if self.unsigned == "true" else -span / 2
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(numbers) < span, (numbers - least) % span + least, numbers)

    def _valid_range(self, about: dict[Any, Any]) -> np.ndarray:
        both = numbers_in(about.get("valid_range"))
        each = [numbers_in(about.get(key))[:1] for key in ("valid_min", "valid_max")]
        each = [both[:1], both[1:]] if len(both) == 2 else each
        ends = np.array([np.append(each[0], -np.inf)[0], np.append(each[1], np.inf)[0]])
        size = np.abs(ends[np.isfinite(ends)]).max(initial=0)
        # Against CF, many files give an integer variable its range in unpacked floats.
        reach = abs(self.scale) * 256.0**self.stored.itemsize + abs(self.offset)
        is_float = any(len(end) and end.dtype.kind == "f" for end in each)
        if self.stored.kind in "iu" and is_float and size <= reach and ends[0] < ends[1]:
            return np.sort(np.round((ends - self.offset) / self.scale))
        ends = self._as_stored(ends) + np.array([-1e-6, 1e-6]) * size * (self.stored.kind == "f")
        return ends if ends[0] < ends[1] else np.array([-np.inf, np.inf])

    def __call__(self, strip: xr.Variable) -> np.ndarray:
        packed = xr.Dataset({"map": (strip.dims, strip.to_numpy(), self.packing)})
        values = xr.decode_cf(packed)["map"].to_numpy().astype(np.float64)
        numbers = values
        if (self.scale, self.offset) != (1, 0):
            numbers = (values - self.offset) / self.scale
            numbers = numbers.round() if self.stored.kind in "iu" else numbers
        zeros = np.zeros(values.shape, bool)
        if self.zero_is_fill:
            zeros = np.isnan(values) if self.zero_is_nan else numbers == 0
        missing = zeros | (np.abs(numbers) >= 1e20)
        for fill in self.fills:
            missing |= _equals(numbers, fill)
        if self.reading.fill is not None:
            missing |= _equals(values, self.reading.fill)
        numbers[missing] = np.nan
        self._drop_invalid(numbers)
        self._drop_undeclared(numbers)
        if numbers is not values:
            values[np.isnan(numbers)] = np.nan
            self._drop_undeclared(values)
        if self.reading.keep_zeros:
            values[zeros] = 0
        elif zeros.mean() > 0.25 and self.reading.fill != 0:
            self._doubt(
                "zeros",
                "its declared fill value is 0, so its many zeros are read as missing. If they are "
                "real, as in a map of lightning, say --keep-zeros NAME (keep_zeros=True).",
            )
        return values

    def _drop_invalid(self, numbers: np.ndarray) -> None:
        outside = (numbers < self.low) | (numbers > self.high)
        found = np.unique(numbers[outside])
        # In an array that may have been changed, only a lone flag is surely no result.
        is_flag = len(found) == 1 and (self.opened or found[0] in (*_USUAL_FILLS, 255))
        if self.untouched or is_flag:
            numbers[outside] = np.nan
            # Fill values are missing already, so they do not count here.
            if outside.sum() > np.isfinite(numbers).sum() and len(found) > 1:
                self._doubt(
                    "range",
                    "most of its pixels lie outside its declared valid range, and are read as "
                    "missing. If the range is in other units than the values, correct it.",
                )
        # Flags are few. More values than that were probably computed and saved with an old range.
        if self.opened and len(found) > (20 if self.untouched else 1):
            self._doubt(
                "range",
                f"several values lie outside its declared valid range, and are "
                f"{'read as missing' if self.untouched else 'kept, as you may have changed them'}. "
                "If that is wrong, correct the range or mask the map yourself.",
            )

    def _drop_undeclared(self, numbers: np.ndarray) -> None:
        extremes = np.array([np.fmin.reduce(numbers, None), np.fmax.reduce(numbers, None)])
        for fill in _USUAL_FILLS:
            if _equals(extremes, fill).any():
                here = _equals(numbers, fill)
                # An ocean depth of -999 m has neighbours of its size; a fill value has none.
                if not (numbers[~here] / fill > 0.5).any():
                    numbers[here] = np.nan
                    self._doubt(
                        str(fill),
                        f"{fill} lies far from all other values and is read as missing, though "
                        "the file declares no such fill.",
                    )

    def _doubt(self, kind: str, message: str) -> None:
        self.reading.doubts.setdefault(kind, f"{self.name}: {message}")


def _equals(numbers: np.ndarray, fill: float) -> np.ndarray:
    """Equal to the digits of a float32, in which either of the two may have been written."""
    if 2**24 < abs(fill) < 2**33:  # a float32 cannot tell such integers apart
        return (numbers == fill) | (numbers == float(np.float32(fill)))
    with np.errstate(over="ignore"):
        return numbers.astype(np.float32) == np.float32(fill)
