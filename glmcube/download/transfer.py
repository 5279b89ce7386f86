"""Downloads, with time-outs and retries. A data set is cached whole and checked, or not at all."""

import os
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock

from glmcube import __version__
from glmcube.base import limits
from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.download import cache
from glmcube.download.sources import SOURCES, Source, require_known_content

FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 600
# Timed out, or asked to slow down: the only refusals that a second try can cure.
_WORTH_RETRYING = (408, 429)


class DownloadError(OSError):
    """No address gave a usable copy."""


class _Capped:
    """A file that refuses a reply with no end."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.flush = file.flush

    def write(self, block: bytes) -> None:
        size = self.file.tell() + len(block)
        limits.require_at_most(size, limits.DECOMPRESSED_BYTES, "bytes", "Check the address.")
        self.file.write(block)


def download(
    addresses: Sequence[str],
    target: Path,
    check: Callable[[Path], None],
    *,
    timeout: float,
    retries: int,
    bar: bool,
) -> str:
    """Write `target` only once a copy has passed `check`. Returns the address that gave it."""
    import pooch
    import requests

    get = pooch.HTTPDownloader(
        progressbar=bar,
        chunk_size=2**16,
        timeout=timeout,
        headers={"User-Agent": f"glmcube/{__version__}"},
    )
    failures = {}
    with cache.arriving(target) as draft:
        for address in addresses:
            asked = 0.0
            for attempt in range(retries + 1):
                if attempt:
                    time.sleep(max(min(FIRST_PAUSE_SECONDS * 2 ** (attempt - 1), 60), asked))
                try:
                    with draft.open("wb") as file:
                        get(address, _Capped(file), None)
                    require_known_content(address, draft)
                    check(draft)
                except requests.HTTPError as error:
                    status = getattr(error.response, "status_code", 500)
                    failures[address] = f"the server answered with status {status}"
                    if status < 500 and status not in _WORTH_RETRYING:
                        break
                    if (asked := _pause_asked_for(error.response)) > _LONGEST_PAUSE_SECONDS:
                        failures[address] += f", and asks to be left for {asked:,.0f} s"
                        break
                except requests.RequestException as error:
                    failures[address] = _cause(error, timeout)
                except InputError as error:
                    # The reader's first sentence is the cause; its remedy is for a user's own file.
                    cause = str(error).replace(str(draft), "the reply").split(". ")[0]
                    failures[address] = cause.rstrip(".")
                else:
                    return address
        raise DownloadError("; ".join(f"{address}: {why}" for address, why in failures.items()))


def _pause_asked_for(response: Any) -> float:
    """The seconds of the reply's Retry-After, which may be a date, or 0."""
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    try:
        return Retry().parse_retry_after(getattr(response, "headers", {}).get("Retry-After", "0"))
    except InvalidHeader:
        return 0.0


def _cause(error: Exception, timeout: float) -> str:
    import requests

    # A silence in the middle of a reply is reported as a connection error.
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return f"no answer for {timeout:g} s"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the reply was cut off"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate could not be verified"
    if isinstance(error, requests.ConnectionError):
        return "could not connect"
    return str(error)


def fetch(
    names: Iterable[str] | None = None,
    *,
    origins: Mapping[str, PathLike] | None = None,
    refresh: bool = False,
    timeout: float | None = None,
    retries: int = 3,
    progress: bool = True,
) -> dict[str, Path]:
    """Download the paper's data into the cache.

    Everything is tried before an `OSError` lists what failed. The maps and the orbits, which a
    study can do without, only warn unless they were asked for by name.

    Parameters
    ----------
    names
        Any of machine, human, cneos, showers, cloud, granvik and lightning; by default all.
    origins
        For a name, another address, or a file or folder of your own to copy in. An address for
        cloud with `{month}` in it stands for twelve maps, from 2021-01 to 2021-12.
    refresh
        Download again what the cache already holds. The old copy stays until the new one is whole.
    timeout
        Seconds of silence before a try is given up. Default: 60, and 300 for human.
    retries
        Further tries of each address.
    progress
        Whether to say on standard error what is being done.

    Returns
    -------
    The path of each data set, by name.
    """
    named = [names] if isinstance(names, str) else list(names or ())
    own = {name: os.fspath(origin) for name, origin in (origins or {}).items()}
    for name in (*named, *own):
        if name not in SOURCES:
            raise InputError(f"There is nothing named {name!r} to fetch. {choices(name, SOURCES)}")
    if not (timeout is None or 0 < timeout <= 86_400) or retries < 0:
        raise InputError("Give a timeout from above 0 to 86,400 seconds, and 0 or more retries.")
    bar = progress and sys.stderr.isatty()
    say = partial(print, file=sys.stderr) if progress else lambda _: None
    folder = cache.cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    paths, failures = {}, []
    with FileLock(folder / ".lock"):
        for name in dict.fromkeys([*(named or SOURCES), *own]):
            source = SOURCES[name]
            path, origin = folder / source.file, own.get(name)
            get = partial(download, timeout=timeout or source.timeout, retries=retries, bar=bar)
            try:
                if cache.files_of(path) and origin is None and not (refresh and source.addresses):
                    say(f"{name}: {_verify(source, path)}")
                else:
                    if origin or source.addresses:
                        say(f"{name}: getting {source.about}")
                    cache.note(path, _obtain(source, path, origin, get))
                paths[name] = path
            except DownloadError as error:
                failure = f"{name}: {error}. {source.advice}".strip()
                if source.optional and name not in (*named, *own):
                    warnings.warn(failure, GlmcubeWarning, stacklevel=2)
                else:
                    failures.append(failure)
    if failures:
        listed = "".join(f"\n  {failure}" for failure in failures)
        raise DownloadError(
            f"could not fetch everything.{listed}\nWhat did arrive is kept. "
            "Run it again later, or give another address or a file with --from NAME=ORIGIN."
        )
    return paths


def _verify(source: Source, path: Path) -> str:
    """Check a copy that is already there, and say what it is."""
    entry = cache.read_record(path.parent).get(path.name)
    if entry is None:
        try:
            source.check(path)
        except InputError as error:
            raise DownloadError(f"{error} Replace it with --refresh") from None
        cache.note(path, ["found in the cache"])
        return "found in the cache"
    if entry["sha256"] != cache.checksums(path):
        raise DownloadError(
            f"{path} has changed since {entry['date']}. Replace it with --refresh, or accept it "
            "by giving its path to --from"
        )
    return f"already there, from {entry['date']}"


def _obtain(source: Source, path: Path, origin: str | None, get: Callable[..., str]) -> list[str]:
    """Put a checked copy at `path`, and return where it came from."""
    if origin is not None and not origin.startswith(("http://", "https://")):
        return [_copy(source, Path(origin).expanduser(), path)]
    addresses = (origin,) if origin else source.addresses
    if not addresses:
        raise DownloadError(f"{source.about} is not in the cache")
    if "{month}" not in addresses[0]:
        return [get(addresses, path, source.check)]
    # Part of a year would average to a season, so the months arrive together or not at all.
    with cache.arriving(path) as draft:
        draft.mkdir()
        months = [f"2021-{month:02}" for month in range(1, 13)]
        return [
            get([addresses[0].replace("{month}", month)], draft / f"{month}.csv", source.check)
            for month in months
        ]


def _copy(source: Source, origin: Path, path: Path) -> str:
    source.check(origin)
    with cache.arriving(path) as draft:
        if origin.is_dir():
            draft.mkdir()
            for file in cache.files_of(origin):
                shutil.copyfile(file, draft / file.name)
        elif origin.is_file():
            shutil.copyfile(origin, draft)
        else:
            raise InputError(f"{origin}: not a file or a folder. Put the maps in one folder.")
    return str(origin.absolute())
