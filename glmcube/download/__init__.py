"""The paper's data, downloaded into a cache that study files can point at."""

from glmcube.download.cache import cache_folder

__all__ = ["cache_folder"]
