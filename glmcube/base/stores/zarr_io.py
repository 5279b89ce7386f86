"""What the rest of the package needs of the stores."""

from glmcube.base.stores.encoding import with_encoding
from glmcube.base.stores.reading import read_store
from glmcube.base.stores.writing import write_store

__all__ = ["read_store", "with_encoding", "write_store"]
