"""A compiled log density as the C functions that nutpie calls, cached like `base.jit`'s."""

import threading
import zlib
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from glmcube.base.jit import cache_of, checksum, turn
from glmcube.base.progress import log

_ONE_THREAD = threading.RLock()
_DOUBLES = types.CPointer(types.float64)


def packed(data: Any) -> bytes:
    """Arrays, numbers and tuples of them, as Numba lays them out. The arrays are not copied."""
    if isinstance(data, tuple):
        return b"".join(map(packed, data))
    if isinstance(data, np.ndarray):
        # numba.core.datamodel.models.ArrayModel. With no owner, no references are counted.
        fields = [0, 0, data.size, data.itemsize, data.ctypes.data, *data.shape, *data.strides]
        return np.array(fields, np.intp).tobytes()
    if numba.typeof(data) not in (types.int64, types.float64):
        raise TypeError(f"A density's data holds arrays, ints and floats, not {data!r}.")
    return np.array(data).tobytes()


def _load(_: Any, pointer: Any, kind: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        layout = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(arguments[0], layout.as_pointer()))

    return kind.instance_type(pointer, kind), load


_unpacked: Any = intrinsic(_load)
# `c_density` compiles a copy of `_density` for each value of these two.
_DENSITY: Any = None
_KIND: Any = None


def _density(size: Any, point: Any, gradient: Any, value: Any, data: Any) -> int:
    slopes = numba.carray(gradient, size)
    value[0] = check = _DENSITY(numba.carray(point, size), slopes, _unpacked(data, _KIND))
    for slope in slopes:
        check += slope
    # nutpie takes a positive code for a divergence.
    return 0 if np.isfinite(check) else 4


def _copy(size: Any, _: Any, point: Any, out: Any, data: Any) -> int:
    for k in range(size):
        out[k] = point[k]
    return 0


def c_density(density: Any, data: tuple) -> tuple[int, int]:
    """Addresses of nutpie's two C functions: `density` of `packed(data)`, and a draw's copy."""
    with _ONE_THREAD:
        return _c_density(density, numba.typeof(data)).address, _c_copy().address


@cache
def _c_density(density: Any, kind: Any) -> Any:
    function = FunctionType(_density.__code__, globals() | {"_DENSITY": density, "_KIND": kind})
    source = density.py_func
    identity = f"{source.__module__} {checksum(source.__globals__)} {kind}"
    function.__qualname__ = f"{source.__name__}_{zlib.crc32(identity.encode()):x}"
    return _c_function(function, types.intp, _DOUBLES, _DOUBLES, _DOUBLES)


@cache
def _c_copy() -> Any:
    return _c_function(_copy, types.intp, types.intp, _DOUBLES, _DOUBLES)


def _c_function(function: Callable, *arguments: Any) -> CFunc:
    signature = (*arguments, types.voidptr), types.int64
    compiled = _Announced(function, signature, locals={}, options={"error_model": "numpy"})
    compiled._cache = cache_of(function)
    # One process compiles, and those that waited for it find the result in the cache.
    with turn(compiled._cache, "compiling"):
        compiled.compile()
    return compiled


class _Announced(CFunc):
    """A C function that explains the wait when a density is not in the cache."""

    _cache: Any

    def _compile_uncached(self) -> Any:
        if self.__wrapped__ is not _copy:
            later = "set NUMBA_CACHE_DIR to a writable folder to keep it"
            later = "later runs will find it ready" if self._cache.cache_path else later
            log.info(f"compiling the sampler; {later}")
        return super()._compile_uncached()  # type: ignore[misc]
