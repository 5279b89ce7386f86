"""A study's folder, opened."""

import io
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from html import escape
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError, choices
from glmcube.base.stores.location import KIND, Location, require_known_version
from glmcube.cube.store import open_cube
from glmcube.posterior.store import open_posterior
from glmcube.results import catalogue
from glmcube.results.catalogue import CATALOG, PATHS, RECORD, REPORT, THEORY, Judged, described

__all__ = ["CATALOG", "PATHS", "RECORD", "REPORT", "THEORY", "Study", "open_study", "read_record"]

T = TypeVar("T")


def read_stored_detections(place: Location) -> pd.DataFrame:
    """A catalogue as the study read it, with its `attrs`."""
    if (content := place.read_bytes()) is None:
        raise InputError(f"{place} does not exist. Run the study again.")
    return pd.read_parquet(io.BytesIO(content))


class _Opened(Mapping[str, T]):
    """Results by name, each opened when it is first asked for."""

    def __init__(self, openers: dict[str, Callable[[], T]], reasons: Mapping[str, str]) -> None:
        self._openers, self._reasons = openers, reasons
        self._open: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._openers:
            why = self._reasons.get(name) or choices(name, self._openers)
            raise KeyError(f"{name!r} is not in the study. {why}")
        if name not in self._open:
            self._open[name] = self._openers[name]()
        return self._open[name]

    def __contains__(self, name: object) -> bool:
        return name in self._openers

    def __iter__(self) -> Iterator[str]:
        return iter(self._openers)

    def __len__(self) -> int:
        return len(self._openers)

    def __repr__(self) -> str:
        return repr(list(self._openers))


@dataclass(frozen=True)
class Study:
    """The current results of a study, by the names in its file.

    `failures` holds why a fit is missing. `out_of_date` names the cubes and posteriors that are
    still stored from an earlier state of the study, and so are not listed.
    """

    folder: str
    name: str
    description: str
    simulated: bool
    detections: Mapping[str, pd.DataFrame]
    cubes: Mapping[str, xr.Dataset]
    posteriors: Mapping[str, xr.DataTree]
    failures: dict[str, str]
    out_of_date: list[str] = field(default_factory=list)
    _summaries: dict[str, str] = field(default_factory=dict, repr=False)
    spectra: Mapping[str, xr.DataTree] = field(default_factory=dict)

    @cached_property
    def _fits(self) -> dict[str, str]:
        """The description of each fit and spectrum, or why it cannot be opened."""
        judged, texts = {}, {}
        for kind, results in (("posteriors", self.posteriors), ("spectra", self.spectra)):
            for name in results:
                texts[key := f"{kind}[{name!r}]"] = ""
                try:
                    judged[key] = Judged.of(results[name])
                except InputError as error:
                    texts[key] = str(error)
        return texts | catalogue.descriptions(judged)

    def _repr_html_(self) -> str:
        tables = {f"detections[{k!r}]": "The catalogue as it was read" for k in self.detections}
        listed = tables | self._summaries | self._fits
        missing = dict.fromkeys(self.out_of_date, _OUT_OF_DATE) | self.failures
        rows = [
            *((f"<code>{escape(k)}</code>", v) for k, v in listed.items()),
            *((f"<strong>missing: {escape(k)}</strong>", v) for k, v in missing.items()),
        ]
        cell = '<td style="text-align:left;vertical-align:top">'
        body = "".join(
            f"<tr>{cell}{name}</td>{cell}{escape(text)}</td></tr>" for name, text in rows
        )
        origin = "A study of simulated data" if self.simulated else "A study"
        return (
            f"<div><h4>{escape(self.name)}</h4><p>{origin}, in <code>{escape(self.folder)}</code>. "
            f"{escape(self.description)}</p><table>{body}</table></div>"
        )


_OUT_OF_DATE = "It is out of date: the study has changed since it was made. Run the study again."
_NOT_MADE = "It is not made yet: the run was stopped, or is still going. Run the study again."


def read_record(folder: Location) -> dict[str, Any]:
    """The folder's study.json; empty if it has none of ours."""
    content = (folder / RECORD).read_bytes() or b""
    try:
        record = json.loads(content)
    except ValueError:
        return {}
    if not isinstance(record, dict) or record.get(KIND) != "study":
        return {}
    require_known_version(folder, record)
    return record


def required_record(folder: Location) -> dict[str, Any]:
    """The study.json of a folder that must have one."""
    if not (record := read_record(folder)):
        raise InputError(f"{folder} holds no study. Give the output folder of `glmcube run`.")
    return record


def open_study(folder: PathLike) -> Study:
    """Open the output of `glmcube run`, lazily.

    Parameters
    ----------
    folder
        A path or any fsspec URL.

    Returns
    -------
    An object with the study's `name`, `description`, `folder` and whether it is `simulated`; its
    current `detections`, `cubes`, `posteriors` and `spectra` by name; the `failures` that say why a
    fit is missing; and the names of what a stopped run left `out_of_date`.
    """
    record = required_record(place := Location.of(folder))

    def store(kind: str, name: str) -> Location:
        return (place / PATHS[kind].format(name)).readable()

    def attributes(kind: str) -> dict[str, Any]:
        return {name: store(kind, name).attributes() for name in record.get(kind, ())}

    cubes, fits = attributes("cubes"), attributes("posteriors")
    waiting = record.get("waiting", dict.fromkeys(_STORES, ()))
    missing = {
        name: _OUT_OF_DATE if store(kind, name).attributes() else _NOT_MADE
        for kind in _STORES
        for name in waiting[kind]
    }
    # A record of format 1 has no marks, and none knows of a cube that was replaced by hand.
    for name, attrs in list(fits.items()):
        cube = cubes.get(attrs.get("cube", ""))
        if cube and cube.get("fingerprint") != attrs.get("cube_fingerprint", attrs["fingerprint"]):
            missing[name] = _OUT_OF_DATE
            del fits[name]
    if out_of_date := [name for name, reason in missing.items() if reason == _OUT_OF_DATE]:
        message = f"{folder}: left out as out of date: {', '.join(out_of_date)}. Run it again."
        warnings.warn(message, GlmcubeWarning, stacklevel=2)
    failures = record["failures"] | {k: v for k, v in missing.items() if k not in waiting["cubes"]}

    def opened(
        kind: str, found: dict[str, Any], opener: Callable[[Location], T]
    ) -> Mapping[str, T]:
        places = {name: place / PATHS[kind].format(name) for name in found}
        openers = {k: partial(_unchanged, opener, places[k], found[k]) for k in found}
        return _Opened(dict(openers), missing | failures)

    tables = {k: place / PATHS["detections"].format(k) for k in record["detections"]}
    return Study(
        str(place),
        record["name"],
        record["description"],
        record["simulated"],
        _Opened({k: partial(read_stored_detections, v) for k, v in tables.items()}, {}),
        opened("cubes", cubes, open_cube),
        opened("posteriors", fits, open_posterior),
        failures,
        out_of_date,
        {
            f"cubes[{name!r}]": described(attrs) if KIND in attrs else "Its store is missing"
            for name, attrs in cubes.items()
        },
        opened("spectra", attributes("spectra"), open_posterior),
    )


_STORES = ("cubes", "posteriors")


def _unchanged(opener: Callable[[Location], T], place: Location, attrs: dict[str, Any]) -> T:
    """A store that is still the one that was there when the study was opened."""
    result = opener(place)
    if place.readable().attributes() != attrs:
        raise InputError(f"{place} was replaced after its study was opened. Open the study again.")
    return result
