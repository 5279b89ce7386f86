"""Machine code that is compiled once on a machine, and again only when its source changes."""

import pickle
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import filelock
import numba
from numba.core import event
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, NullCache
from numba.extending import is_jitted

from glmcube.base.progress import log

# Numba tells functions of one name apart by a counter that starts at 1 in every process, so code
# that two processes cached can collide when a third links it (numba/numba#10486).
FunctionIdentity._unique_ids = iter(partial(secrets.randbits, 60), None)  # type: ignore[assignment]


def jit(function: Callable | None = None, *, fastmath: set[str] | None = None) -> Any:
    """`numba.njit`, cached and without the GIL. Division by zero gives infinity, as in NumPy.

    Numba's own cache misses an edit in another file. This one follows the compiled code that the
    function's file imports, though not a constant from a file that has no such code.
    """
    if function is None:
        return partial(jit, fastmath=fastmath)
    function.__qualname__ += f"_{checksum(function.__globals__):x}"
    compiled = numba.njit(  # type: ignore[call-overload]
        function,
        nogil=True,
        error_model="numpy",
        # Left unsaid, `fastmath` would be inherited from the caller.
        fastmath=fastmath or False,
        # A call could reach either of two copies, optimised differently, and fits would not repeat.
        forceinline=bool(fastmath),
        no_cfunc_wrapper=True,
    )
    compiled._cache = cache_of(function)
    return compiled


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


def cache_of(function: Callable) -> Any:
    """In NUMBA_CACHE_DIR, beside the source or in the user's cache: the first that is writable."""
    try:
        return _Cache(function)
    except RuntimeError:
        return NullCache()


class _Cache(FunctionCache):
    """A cache whose faults cost a compile, where Numba's would fail this and every later run."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        # Two kinds of processor would otherwise give their code the same file name.
        with suppress(OSError, pickle.UnpicklingError, EOFError), turn(self, "saving"):
            super().save_overload(*arguments)


@contextmanager
def turn(cache: Any, work: str) -> Iterator[None]:
    """Wait for other processes that do this work in the cache's folder, if it allows locks."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            if cache.cache_path:
                stack.enter_context(filelock.FileLock(Path(cache.cache_path) / f"{work}.lock"))
        yield


@contextmanager
def first_use(function: Any, what: str) -> Iterator[None]:
    """Around the first calls of a `jit` function: one process compiles, and says why it is slow."""
    # With NUMBA_DISABLE_JIT=1 it is plain Python, which lacks the attribute and is always ready.
    if getattr(function, "signatures", True):
        yield
        return
    announcer = _Announcer(function, what)
    with turn(function._cache, "compiling"), event.install_listener("numba:compile", announcer):
        yield


class _Announcer(event.Listener):
    """Logs one line when Numba first begins to compile."""

    def __init__(self, function: Any, what: str) -> None:
        later = "set NUMBA_CACHE_DIR to a writable folder to keep it"
        later = "later runs will find it ready" if function._cache.cache_path else later
        self.message: str | None = f"compiling {what}; {later}"

    def on_start(self, _: event.Event) -> None:
        if self.message:
            log.info(self.message)
        self.message = None

    def on_end(self, _: event.Event) -> None:
        pass
