"""A study's folder as Intake sees it: the names of its files, and what each result is."""

from collections.abc import Mapping
from typing import Any

import yaml

from glmcube.base.stores.location import KIND

RECORD, CATALOG, REPORT, THEORY = "study.json", "intake_catalog.yaml", "report.html", "theory.zarr"
PATHS = {
    "detections": "detections/{}.parquet",
    "cubes": "cubes/{}.zarr",
    "posteriors": "posteriors/{}.zarr",
    "spectra": "spectra/{}.zarr",
}


def described(attrs: Mapping[Any, Any]) -> str:
    """What a cube or a posterior is, from its attributes."""
    source = attrs["catalogue"]["source"]
    threshold = f" at confidence ≥ {attrs['min_confidence']}" if attrs["min_confidence"] else ""
    window = f"{attrs['start'][:10]} to {attrs['end'][:10]}"
    if attrs[KIND] == "cube":
        showers = f", with periods for {', '.join(attrs['showers'])}" if attrs["showers"] else ""
        return (
            f"Cube of counts and exposures of {source}{threshold}, {window}, on "
            f"{attrs['polygons']:,} polygons a satellite{showers}"
        )
    model = f" of Model {attrs['model']}" if attrs["model"] else ""
    parts = [f"{part} {attrs[part]}" for part in ("formula", "bias", "rate") if attrs.get(part)]
    if names := attrs.get("sources") or attrs["showers"]:
        parts.append(f"{'sources' if attrs.get('sources') else 'showers'} {', '.join(names)}")
    satellites = " + ".join(attrs["satellites"])
    return f"Posterior{model} for {satellites} in {source}{threshold}: {'; '.join(parts)}"


def catalogue_text(record: Mapping[str, Any], attrs: Mapping[str, Mapping[Any, Any]]) -> str:
    """The YAML of what a study's record lists, given the attributes of each cube and posterior."""
    simulated = "Simulated: " if record["simulated"] else ""
    # A catalogue that makes a cube is listed as that, or not at all while it is out of date.
    tables = [name for name in record["detections"] if name not in record["waiting"]["cubes"]]
    entries = {
        name: (PATHS["detections"].format(name), f"{simulated}Table of the detections in {name}")
        for name in tables
    }
    for kind in ("cubes", "posteriors"):
        entries |= {
            name: (PATHS[kind].format(name), simulated + described(attrs[name]))
            for name in record[kind]
        }
    for name in record.get("spectra", ()):
        entries[name] = (
            PATHS["spectra"].format(name),
            f"{simulated}Impacts a year above each energy",
        )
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
