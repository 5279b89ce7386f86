"""The report's account of what went in, what was left out, and what made it."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import pandas as pd
import xarray as xr

from glmcube import __version__
from glmcube.base import cluster
from glmcube.report.material import Material
from glmcube.report.page import Section


def rows_table(rows: Mapping[str, Mapping[str, Any]], name: str) -> pd.DataFrame:
    """A table of text from its rows by label."""
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=name)).fillna("")


def _counts(counts: Mapping[Any, Any], pattern: str) -> str:
    return "; ".join(pattern.format(k=k, n=int(n)) for k, n in counts.items() if n) or "none"


def what_went_in(material: Material) -> Section:
    """Catalogues, cubes, rasters and fits."""
    section, catalogues = Section("What went in"), {}
    for name, frame in material.study.detections.items():
        attrs = frame.attrs
        left_out = material.cubes[name].attrs["left_out"] if name in material.cubes else None
        catalogues[name] = {
            "file": attrs["source"],
            "rows": f"{attrs['rows']:,}",
            "added for a second satellite": f"{attrs['understood']['stereo']:,}",
            "left out": _counts(left_out or attrs["left_out"], "{n:,} {k}"),
            "SHA-256 begins": attrs["sha256"][:12],
        }
    section.table("Catalogues", rows_table(catalogues, "catalogue"))
    section.table("Cubes", rows_table({k: _cube(v) for k, v in material.cubes.items()}, "cube"))
    rasters = {
        name: {"file": about["source"], "SHA-256 begins": about["sha256"][:12]}
        for cube in material.cubes.values()
        for name, about in cube.attrs["rasters"].items()
    }
    section.table("Rasters", rows_table(rasters, "covariate"))
    section.table("Fits", rows_table({k: _fit(v) for k, v in material.fits.items()}, "fit"))
    for name, fit in material.fits.items():
        for note in fit.attrs["notes"]:
            section.text(f"{name}: {note}", "warning")
    return section


def _cube(cube: xr.Dataset) -> dict[str, Any]:
    attrs = cube.attrs
    count = cluster.load(cube["count"].isel(seed=0)).sum("polygon")
    filled = cluster.load(cube["filled_polygons"]).sum("satellite").max("seed")
    return {
        "window (UTC, end excluded)": f"{attrs['start']} to {attrs['end']}",
        "threshold": attrs["min_confidence"] or "none",
        "counted": f"{int(count.sum()):,}",
        "by satellite": _counts(count.sum("source_period").to_series(), "{k} {n:,}"),
        "by period": _counts(count.sum("satellite").to_series(), "{k} {n:,}"),
        "polygons per satellite": f"{attrs['polygons']:,}",
        "seeds": cube.sizes["seed"],
        "polygons given the mean for lack of a value": _counts(filled.to_series(), "{k} {n:,}"),
    }


def _fit(fit: xr.DataTree) -> dict[str, Any]:
    attrs, count = fit.attrs, fit["observed_data"].to_dataset()["count"].isel(seed=0)
    showers = (
        f"{', '.join(attrs['showers'])} ({attrs['shower_shapes']})" if attrs["showers"] else ""
    )
    formulas = "; ".join(f"{k}: {attrs[k]}" for k in ("formula", "bias", "rate") if k in attrs)
    return {
        "cube": attrs["cube"],
        "threshold": attrs["min_confidence"] or "none",
        "satellites": " + ".join(attrs["satellites"]),
        "detections": f"{int(cluster.load(count).sum()):,}",
        "showers": showers,
        "model": f"{formulas}; {attrs['family']}, {attrs['engine']}",
    }


def versions(material: Material) -> Section:
    """Of what made the fits, and of what made the report."""
    used: dict[str, set[str]] = {}
    for fit in material.fits.values():
        own = {"glmcube": fit.attrs["glmcube_version"]} | fit.attrs["versions"]
        for name, number in own.items():
            used.setdefault(name, set()).add(number)
    section = Section("Versions")
    if used:
        listed = ", ".join(f"{name} {' and '.join(sorted(each))}" for name, each in used.items())
        section.text(f"Fitted with {listed}.")
    drawing = ", ".join(f"{name} {version(name)}" for name in ("holoviews", "bokeh"))
    section.text(
        f"Written by glmcube {__version__} on Python {platform.python_version()}, with {drawing}."
    )
    return section
