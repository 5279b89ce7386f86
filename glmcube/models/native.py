"""Machine code that is compiled once on a machine: Numba's cache, and C entry points for nutpie.

Numba's cache notices edits only in a function's own file, refuses to work where it cannot write,
and lets processes race. `jit` and `c_density` mend those.
"""

import itertools
import secrets
import threading
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import filelock
import numba
import numpy as np
from numba import types
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, is_jitted

# Numba tells functions of one name apart by a counter that starts at 1 in every process, so code
# that two processes cached can collide when a third links it (numba/numba#10486).
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(60))

_ONE_THREAD = threading.RLock()
_DOUBLES = types.CPointer(types.float64)


def jit(function: Callable | None = None, *, fastmath: set[str] | None = None) -> Any:
    """`numba.njit`, cached and without the GIL. Division by zero gives infinity, as in NumPy.

    It is compiled again after an edit of its file, or of a file whose compiled code it imports.
    """
    if function is None:
        return partial(jit, fastmath=fastmath)
    function.__qualname__ += f"_{_checksum(function.__globals__):x}"
    return numba.njit(
        function,
        cache=_cache_folder(function) is not None,
        nogil=True,
        error_model="numpy",
        # Left unsaid, `fastmath` would be inherited from the caller.
        fastmath=fastmath or False,
        # A call could reach either of two copies, optimised differently, and fits would not repeat.
        forceinline=bool(fastmath),
        no_cfunc_wrapper=True,
    )


def _checksum(namespace: dict[str, Any]) -> int:
    """Of a module's source, and the source of the compiled code that it imports, at any depth."""
    waiting, files = [namespace], {__file__}
    while waiting:
        namespace = waiting.pop()
        if (file := namespace.get("__file__")) and file not in files:
            files.add(file)
            for value in list(namespace.values()):
                if is_jitted(value):
                    waiting.append(value.py_func.__globals__)
                elif type(value) is ModuleType and any(map(is_jitted, vars(value).values())):
                    waiting.append(vars(value))
    return zlib.crc32(b"".join(Path(file).read_bytes() for file in sorted(files)))


def _cache_folder(function: Callable) -> Path | None:
    """Numba's choice: NUMBA_CACHE_DIR, beside the source, or the user's cache. None is writable."""
    try:
        return Path(FunctionCache(function).cache_path)
    except RuntimeError:
        return None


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


@intrinsic
def _unpacked(_: Any, pointer: Any, kind: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        layout = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(arguments[0], layout.as_pointer()))

    return kind.instance_type(pointer, kind), load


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
    identity = f"{source.__module__} {_checksum(source.__globals__)} {kind}"
    function.__qualname__ = f"{source.__name__}_{zlib.crc32(identity.encode()):x}"
    return _c_function(function, types.intp, _DOUBLES, _DOUBLES, _DOUBLES)


@cache
def _c_copy() -> Any:
    return _c_function(_copy, types.intp, types.intp, _DOUBLES, _DOUBLES)


def _c_function(function: Callable, *arguments: Any) -> Any:
    signature, folder = types.int64(*arguments, types.voidptr), _cache_folder(function)
    with _turn(folder):
        return numba.cfunc(signature, cache=folder is not None, error_model="numpy")(function)


def _turn(folder: Path | None) -> AbstractContextManager:
    """One process compiles, and those that waited for it find the result in the cache."""
    return nullcontext() if folder is None else filelock.FileLock(folder / "glmcube.lock")
