"""The paper's data, downloaded into a cache that study files can point at."""

from glmcube.download.cache import cache_folder
from glmcube.download.transfer import fetch

__all__ = ["cache_folder", "fetch"]
