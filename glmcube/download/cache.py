"""Where downloads are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """`GLMCUBE_CACHE` if it is set, else the platform's cache folder. It may not exist yet."""
    if chosen := os.environ.get("GLMCUBE_CACHE"):
        return Path(chosen).expanduser().absolute()
    import pooch

    return Path(pooch.os_cache("glmcube"))
