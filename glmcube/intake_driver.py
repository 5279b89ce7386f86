"""The Intake driver. Stored catalogues name `glmcube.intake_driver.Source`, so it stays here."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from intake.catalog.local import LocalCatalogEntry, YAMLFileCatalog, get_dir
from intake.source.base import DataSource, Schema

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError, choices
from glmcube.base.stores.location import KIND, Location
from glmcube.base.stores.reading import read_store
from glmcube.cube.store import open_cube
from glmcube.posterior.store import open_posterior
from glmcube.results.catalogue import CATALOG, PATHS
from glmcube.results.folder import read_record, read_stored_detections, required_record


class Source(DataSource):
    """The result at `path` in a study's `folder` or, if that is empty, in `default_folder`.

    `chunks` are as for `xarray.Dataset.chunk`, and `storage_options` go to fsspec.
    """

    name = "glmcube"
    container = "xarray"

    def __init__(
        self,
        path: str,
        folder: str = "",
        default_folder: str = "",
        metadata: Any = None,
        storage_options: Mapping[str, Any] | None = None,
        chunks: Any = None,
    ) -> None:
        super().__init__(metadata=metadata, storage_options=storage_options)
        self._folder, self._path, self._chunks = folder or default_folder, path, chunks
        if path.endswith(".parquet"):
            self.container = "dataframe"

    def to_dask(self) -> Any:
        """A lazy Dataset (cube, theory) or DataTree (posterior), or a DataFrame of detections."""
        folder = Location.of(self._folder, self.storage_options)
        place = folder / self._path
        if self.container == "dataframe":
            return read_stored_detections(place)
        # A catalogue that was opened earlier, or written by hand, does not know of a stopped run.
        for kind, names in read_record(folder).get("waiting", {}).items():
            if self._path in map(PATHS[kind].format, names):
                raise InputError(f"{place} is out of date or not made yet. Run the study again.")
        kind = place.readable().attributes().get(KIND, "result of `glmcube run` or `glmcube demo`")
        if kind == "posterior":
            return self._chunked(open_posterior(place))
        cube = open_cube(place) if kind == "cube" else read_store(place, kind).to_dataset()
        return self._chunked(cube)

    def _chunked(self, result: Any) -> Any:
        if self._chunks is None:
            return result
        groups = _groups(result).values()
        dims = list(dict.fromkeys(dim for group in groups for dim in group.dims))
        chunks = self._chunks
        chunks = chunks if isinstance(chunks, Mapping) else dict.fromkeys(dims, chunks)
        for dim in chunks.keys() - dims:
            raise InputError(f"{self._path} has no dimension {dim!r}. {choices(dim, dims)}")

        def chunked(group: xr.Dataset) -> xr.Dataset:
            # Dask cannot tell the size of text, which here is only ever a few labels.
            lazy = {k: v for k, v in group.variables.items() if v.chunks and v.dtype != object}
            own = {
                k: v.chunk({d: chunks[d] for d in v.dims if d in chunks}) for k, v in lazy.items()
            }
            return group.assign(own).set_coords(list(group.coords))

        return (
            chunked(result) if isinstance(result, xr.Dataset) else result.map_over_datasets(chunked)
        )

    def read(self) -> Any:
        """The same, in memory."""
        result = self.to_dask()
        return result if isinstance(result, pd.DataFrame) else result.load()

    def _get_schema(self) -> Schema:
        result = self.to_dask()
        if isinstance(result, pd.DataFrame):
            dtype = {str(name): str(kind) for name, kind in result.dtypes.items()}
            return Schema(dtype=dtype, shape=result.shape, npartitions=1, extra_metadata={})
        groups = _groups(result)
        main = groups.get("posterior/", groups[""])
        dtype = {
            f"{title}{name}": str(variable.dtype)
            for title, group in groups.items()
            for name, variable in group.variables.items()
        }
        about = {
            "dims": dict(main.sizes),
            "data_vars": {name: list(array.dims) for name, array in main.data_vars.items()},
            "coords": list(main.coords),
            "attrs": dict(result.attrs),
        }
        shape, seeds = tuple(main.sizes.values()), main.sizes.get("seed", 1)
        return Schema(dtype=dtype, shape=shape, npartitions=seeds, extra_metadata=about)

    def _close(self) -> None:
        self._schema = None


class Studies(YAMLFileCatalog):
    """A catalogue which, called with a study's `folder`, gives that study's own."""

    def configure_new(self, folder: PathLike = "", **options: Any) -> Any:
        """`options` are those of `intake.open_catalog`, such as `storage_options`."""
        if not folder:
            return super().configure_new(**options)
        place = Location.of(folder, options.get("storage_options"))
        required_record(place)
        return YAMLFileCatalog(str(place / CATALOG), **options)

    __call__ = get = configure_new


class StudiesEntry(LocalCatalogEntry):
    """An entry that makes the catalogue which it joins a `Studies`.

    A YAML file can name its entries' classes and not its own. Intake's parameters would not do:
    they cannot change the list of entries, and any text in one warns of a shell command.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, YAMLFileCatalog):
            value.__class__, self._catalog_dir = Studies, get_dir(value.path)
        super().__setattr__(name, value)


def _groups(result: xr.Dataset | xr.DataTree) -> dict[str, xr.Dataset]:
    """By the start of their variables' paths."""
    if isinstance(result, xr.Dataset):
        return {"": result}
    return {f"{name}/".lstrip("/"): group for name, group in result.to_dict().items()}
