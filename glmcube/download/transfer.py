"""One file from the first address that gives a good copy, with time-outs and retries."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from glmcube import __version__
from glmcube.base import limits
from glmcube.base.errors import InputError
from glmcube.download.cache import arriving

FIRST_PAUSE_SECONDS = 1.0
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
    with arriving(target) as draft:
        for address in addresses:
            for attempt in range(retries + 1):
                if attempt:
                    time.sleep(min(FIRST_PAUSE_SECONDS * 2 ** (attempt - 1), 60))
                try:
                    with draft.open("wb") as file:
                        get(address, _Capped(file), None)
                    check(draft)
                except requests.HTTPError as error:
                    status = getattr(error.response, "status_code", 500)
                    failures[address] = f"the server answered with status {status}"
                    if status < 500 and status not in _WORTH_RETRYING:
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
