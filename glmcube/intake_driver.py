"""The Intake driver. Stored catalogues name `glmcube.intake_driver.Source`, so it stays here."""

from typing import Any

from intake.source.base import DataSource

from glmcube.base.stores.location import KIND, Location
from glmcube.base.stores.zarr_io import read_store
from glmcube.results.folder import read_stored_detections


class Source(DataSource):
    """The result at `path` in a study's `folder` or, if that is empty, in `default_folder`."""

    name = "glmcube"
    container = "xarray"

    def __init__(
        self, path: str, folder: str = "", default_folder: str = "", metadata: Any = None
    ) -> None:
        super().__init__(metadata=metadata)
        self._folder, self._path = folder or default_folder, path

    def to_dask(self) -> Any:
        """A lazy Dataset (cube, theory) or DataTree (posterior), or a DataFrame of detections."""
        place = Location.of(self._folder) / self._path
        if self._path.endswith(".parquet"):
            return read_stored_detections(str(place))
        kind = place.readable().attributes().get(KIND, "result of `glmcube run` or `glmcube demo`")
        tree = read_store(place, kind)
        return tree if tree.children else tree.to_dataset()

    def read(self) -> Any:
        """The same, in memory."""
        result = self.to_dask()
        return result if self._path.endswith(".parquet") else result.load()
