"""A study's folder: its layout, its record, and opening it."""

import io
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd
import xarray as xr
import yaml

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError, choices
from glmcube.base.stores.location import KIND, Location, require_known_version
from glmcube.cube.saving import open_cube
from glmcube.posterior.saving import open_posterior

RECORD, CATALOG, REPORT, THEORY = "study.json", "intake_catalog.yaml", "report.html", "theory.zarr"
PATHS = {
    "detections": "detections/{}.parquet",
    "cubes": "cubes/{}.zarr",
    "posteriors": "posteriors/{}.zarr",
}
T = TypeVar("T")


def read_stored_detections(url: str) -> pd.DataFrame:
    """A catalogue as the study read it, with its `attrs`."""
    place = Location.of(url)
    return pd.read_parquet(io.BytesIO(place.fs.cat_file(place.path)))


class _Opened(Mapping[str, T]):
    """Results by name, each opened when it is first asked for."""

    def __init__(self, urls: dict[str, str], opener: Callable[[str], T]) -> None:
        self._urls, self._opener = urls, opener
        self._open: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._urls:
            raise KeyError(f"{name!r} is not in the study. {choices(name, self._urls)}")
        if name not in self._open:
            self._open[name] = self._opener(self._urls[name])
        return self._open[name]

    def __contains__(self, name: object) -> bool:
        return name in self._urls

    def __iter__(self) -> Iterator[str]:
        return iter(self._urls)

    def __len__(self) -> int:
        return len(self._urls)

    def __repr__(self) -> str:
        return repr(list(self._urls))


@dataclass(frozen=True)
class Study:
    """The results of a study, by the names in its file. `failures` holds why a fit is missing."""

    folder: str
    name: str
    description: str
    simulated: bool
    detections: Mapping[str, pd.DataFrame]
    cubes: Mapping[str, xr.Dataset]
    posteriors: Mapping[str, xr.DataTree]
    failures: dict[str, str]


def read_record(folder: Location) -> dict[str, Any]:
    """The folder's study.json; empty if it has none of ours."""
    try:
        record = json.loads(folder.fs.cat_file((folder / RECORD).path))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    if not isinstance(record, dict) or record.get(KIND) != "study":
        return {}
    require_known_version(folder, record)
    return record


def write_record(folder: Location, record: dict[str, Any]) -> None:
    """Write study.json, and the Intake catalogue of what it lists."""
    simulated = "Simulated: " if record["simulated"] else ""
    entries = {name: ("detections", name) for name in record["detections"]}
    entries |= {name: (kind, name) for kind in ("cubes", "posteriors") for name in record[kind]}
    paths = {name: PATHS[kind].format(stored) for name, (kind, stored) in entries.items()}
    sources = {
        name: {
            "description": f"{simulated * (path != THEORY)}{path}",
            "driver": "glmcube.intake_driver.Source",
            # Relative to the catalogue, so that the folder can move.
            "args": {"folder": "{{ CATALOG_DIR }}", "path": path},
        }
        for name, path in (paths | {"theory": THEORY}).items()
    }
    catalog = {"description": simulated + record["name"], "sources": sources}
    (folder / RECORD).write_text(json.dumps(record, indent=1))
    (folder / CATALOG).write_text(yaml.safe_dump(catalog, sort_keys=False))


def open_study(folder: PathLike) -> Study:
    """Open the output of `glmcube run`, lazily.

    Parameters
    ----------
    folder
        A path or any fsspec URL.

    Returns
    -------
    An object with the study's `name`, `description`, `folder` and whether it is `simulated`; its
    `detections`, `cubes` and `posteriors` by name; and the `failures` that say why a fit is
    missing.
    """
    place = Location.of(folder)
    record = read_record(place)
    if not record:
        raise InputError(f"{folder} holds no study. Give the output folder of `glmcube run`.")

    def opened(kind: str, opener: Callable[[str], T]) -> Mapping[str, T]:
        return _Opened({k: str(place / PATHS[kind].format(k)) for k in record[kind]}, opener)

    return Study(
        str(place),
        record["name"],
        record["description"],
        record["simulated"],
        opened("detections", read_stored_detections),
        opened("cubes", open_cube),
        opened("posteriors", open_posterior),
        record["failures"],
    )
