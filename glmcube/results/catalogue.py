"""A study's folder as Intake sees it: the names of its files, and what each result is."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import xarray as xr
import yaml

from glmcube.base.errors import InputError
from glmcube.base.stores.location import KIND
from glmcube.cube.periods import era_of
from glmcube.posterior.labels import labelled
from glmcube.posterior.record import record_of
from glmcube.posterior.schema import SPECTRUM
from glmcube.posterior.verdict import doubts, failure

RECORD, CATALOG, REPORT, THEORY = "study.json", "intake_catalog.yaml", "report.html", "theory.zarr"
PATHS = {
    "detections": "detections/{}.parquet",
    "cubes": "cubes/{}.zarr",
    "posteriors": "posteriors/{}.zarr",
    "spectra": "spectra/{}.zarr",
}
_SETTINGS = ("formula", "bias", "rate", "artefacts", "threshold", "broken", "max_aoi", "scatter")


def described(attrs: Mapping[Any, Any]) -> str:
    """What a cube, a posterior or a spectrum is, from its attributes."""
    source = attrs["source"] if SPECTRUM in attrs else attrs["catalogue"]["source"]
    threshold = f" at confidence ≥ {attrs['min_confidence']}" if attrs["min_confidence"] else ""
    window = f"{attrs['start'][:10]} to {attrs['end'][:10]}"
    parts = [*(f"{part} {attrs[part]}" for part in _SETTINGS if attrs.get(part)), window]
    if SPECTRUM in attrs:
        return f"Impacts a year above each energy, from {source}{threshold}: {'; '.join(parts)}"
    if attrs[KIND] == "cube":
        showers = f", with periods for {', '.join(attrs['showers'])}" if attrs["showers"] else ""
        return (
            f"Cube of counts and exposures of {source}{threshold}, {window}, on "
            f"{attrs['polygons']:,} polygons a satellite{showers}"
        )
    model = f" of Model {attrs['model']}" if attrs["model"] else ""
    if names := attrs.get("sources") or attrs["showers"]:
        parts.append(f"{'sources' if attrs.get('sources') else 'showers'} {', '.join(names)}")
    satellites = " + ".join(attrs["satellites"])
    return f"Posterior{model} for {satellites} in {source}{threshold}: {'; '.join(parts)}"


class Judged(NamedTuple):
    """A fit or a spectrum, with what it is and its verdict, which takes a moment to reach."""

    posterior: xr.DataTree
    text: str
    doubts: list[str]
    verdict: str

    @classmethod
    def of(cls, posterior: xr.DataTree) -> "Judged":
        """Describe it and check it."""
        attrs, found = posterior.attrs, doubts(posterior)
        # The first spectra stored no record.
        record = attrs.get("record", {}) if SPECTRUM in attrs else vars(record_of(posterior))
        eras = sorted({era_of(label)[:10] for label in record.get("periods", ())} - {""})
        parts = [described(attrs), *(f"era from {each}" for each in eras)]
        parts += [f"{cut} {each}" for cut in ("where", "exclude") for each in record.get(cut, ())]
        verdict = "It fails its checks." if failure(posterior) else "It passes, with doubts."
        verdict = " ".join([verdict, *found]) if found else "It passes its checks."
        return cls(posterior, "; ".join(parts), found, verdict)


def descriptions(fits: Mapping[str, Judged]) -> dict[str, str]:
    """What each fit is, what else tells it from those that read the same, and its verdict."""
    texts = {}
    for name, fit in fits.items():
        alike, label = [fits[k].posterior for k in sorted(fits) if fits[k].text == fit.text], ""
        # Two fits can be the same in all but name, and spectra have no labels.
        with suppress(InputError):
            labels = labelled(alike) if alike[1:] else {}
            label = "".join(f"; {k}" for k, each in labels.items() if each is fit.posterior)
        texts[name] = f"{fit.text}{label}. {fit.verdict}"
    return texts


def catalogue_text(record: Mapping[str, Any], texts: Mapping[str, str]) -> str:
    """The YAML of what a study's record lists, given the description of each result."""
    simulated = "Simulated: " if record["simulated"] else ""
    # A catalogue that makes a cube is listed as that, or not at all while it is out of date.
    tables = [name for name in record["detections"] if name not in record["waiting"]["cubes"]]
    entries = {
        name: (PATHS["detections"].format(name), f"{simulated}Table of the detections in {name}")
        for name in tables
    }
    for kind in ("cubes", "posteriors", "spectra"):
        for name in record.get(kind, ()):
            entries[name] = PATHS[kind].format(name), simulated + texts[name]
    entries["theory"] = THEORY, "Theoretical flux against latitude, by least speed and by shower"
    sources = {
        name: {
            "description": description,
            "driver": "glmcube.intake_driver.Source",
            # Relative to the catalogue, so that the folder can move.
            "args": {"folder": "{{ CATALOG_DIR }}", "path": path},
        }
        for name, (path, description) in entries.items()
    }
    catalogue = {"description": simulated + record["name"], "sources": sources}
    return yaml.safe_dump(catalogue, sort_keys=False, allow_unicode=True)
