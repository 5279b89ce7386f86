"""What a study's folder lists while it is run: at any moment, only what agrees with the file."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from glmcube.base.errors import InputError
from glmcube.base.keys import digest
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION, Location
from glmcube.results import folder as layout
from glmcube.results.catalogue import Judged, catalogue_text, described, descriptions
from glmcube.study.description import Description


class Listing:
    """The results that are known to be current, with their attributes, and the fits that failed."""

    def __init__(
        self, folder: Location, study: Description, detections: Mapping[str, pd.DataFrame]
    ) -> None:
        self.folder, self._study = folder, study
        self._written = layout.read_record(folder)
        self._catalogue = ""
        if not self._written:
            _require_free(folder)
        self._simulated = any(is_simulated(each.attrs) for each in detections.values())
        self.wanted_detections = {
            name: digest(json.dumps(each.attrs, sort_keys=True, default=str))
            for name, each in detections.items()
        }
        stored = self._written.get("detections", {})
        self.detections = {k: v for k, v in self.wanted_detections.items() if stored.get(k) == v}
        self.cubes: dict[str, Mapping[Any, Any]] = {}
        # The spectra too.
        self.fits: dict[str, Judged] = {}
        # What is yet to be warned of.
        self.doubts: dict[str, list[str]] = {name: [] for name in (*study.fits, *study.spectra)}
        self.failures: dict[str, str] = {}
        self.reported = self._written.get("reported") and (folder / layout.REPORT).exists()

    def write(self, *, changed: bool = False) -> None:
        """Write study.json and the Intake catalogue. A report of other results is removed."""
        study = self._study
        wanted = {"cubes": study.cubes(), "posteriors": list(study.fits)}
        current: dict[str, Mapping[str, Any]] = {"cubes": self.cubes, "posteriors": self.fits}
        listed = {kind: [k for k in wanted[kind] if k in current[kind]] for kind in wanted}
        record = {
            KIND: "study",
            VERSION: FORMAT_VERSION,
            "name": study.name,
            "description": study.description,
            "simulated": self._simulated,
            "detections": {k: v for k, v in self.wanted_detections.items() if k in self.detections},
            **listed,
            "failures": {
                name: self.failures[name]
                for name in (*study.fits, *study.spectra)
                if name in self.failures
            },
            "waiting": {
                kind: [k for k in names if k not in current[kind] and k not in self.failures]
                for kind, names in wanted.items()
            },
        }
        if study.spectra:
            record["spectra"] = [name for name in study.spectra if name in self.fits]
        if changed or record != {k: v for k, v in self._written.items() if k != "reported"}:
            self.reported = False
            (self.folder / layout.REPORT).remove()
        record["reported"] = bool(self.reported)
        if record != self._written:
            (self.folder / layout.RECORD).write_text(json.dumps(record, indent=1))
        cubes = {name: described(attrs) for name, attrs in self.cubes.items()}
        catalogue = catalogue_text(record, cubes | descriptions(self.fits))
        if catalogue != self._catalogue:
            (self.folder / layout.CATALOG).write_text(catalogue)
        self._written, self._catalogue = record, catalogue


def _require_free(folder: Location) -> None:
    for name in (layout.RECORD, layout.CATALOG, layout.REPORT, "detections"):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not from a glmcube study, so it is never replaced. "
                "Choose another output folder."
            )
