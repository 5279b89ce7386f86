"""Machine code that is compiled once on a machine, and again only when its source changes."""

import secrets
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

# Numba tells functions of one name apart by a counter that starts at 1 in every process, so code
# that two processes cached can collide when a third links it (numba/numba#10486).
FunctionIdentity._unique_ids = iter(partial(secrets.randbits, 60), None)


def jit(function: Callable | None = None, *, fastmath: set[str] | None = None) -> Any:
    """`numba.njit`, cached and without the GIL. Division by zero gives infinity, as in NumPy.

    Numba's own cache misses an edit in another file, and fails where no folder is writable. This
    one follows the compiled code that the function's file imports, and then does without a cache.
    """
    if function is None:
        return partial(jit, fastmath=fastmath)
    function.__qualname__ += f"_{checksum(function.__globals__):x}"
    return numba.njit(
        function,
        cache=cache_folder(function) is not None,
        nogil=True,
        error_model="numpy",
        # Left unsaid, `fastmath` would be inherited from the caller.
        fastmath=fastmath or False,
        # A call could reach either of two copies, optimised differently, and fits would not repeat.
        forceinline=bool(fastmath),
        no_cfunc_wrapper=True,
    )


def checksum(namespace: dict[str, Any]) -> int:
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


def cache_folder(function: Callable) -> Path | None:
    """The first that is writable of NUMBA_CACHE_DIR, the source's folder and the user's cache."""
    try:
        return Path(FunctionCache(function).cache_path)
    except RuntimeError:
        return None
