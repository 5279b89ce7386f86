"""The report's tables: the fits' numbers, what went in, what was left out, and what made it."""

import platform
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from glmcube import __version__
from glmcube.cube.periods import BACKGROUND
from glmcube.cube.record import losses_text
from glmcube.posterior.diagnostics import LEAST_ESS, MOST_R_HAT, convergence
from glmcube.posterior.statistics import interval_text
from glmcube.posterior.summary import FORMULAS
from glmcube.report.fits import Fit
from glmcube.report.inputs import Inputs
from glmcube.report.labels import facets
from glmcube.report.page import Section

_MODEL = (*FORMULAS, "family", "engine")
_CAPTIONS = {
    "flux": "Flux relative to the equator",
    "bias": "Efficiency relative to nadir, and its factor per unit of each covariate",
    "share": "Shares of the detections, conditional on the list of sources",
    "source": "Single sources’ flux relative to the equator",
    "field": "The random field, in the log of the rate",
    "rate": "Detections at the equator with every bias at its reference, which is no impact rate",
}
_TABLE_OF = {
    "north_over_south": "flux",
    "efficiency": "bias",
    "multiplier": "bias",
    "entry_exponent": "share",
    "pair_chance": "share",
    "field_sd": "field",
    "field_km": "field",
}


def _table(rows: Mapping[str, Mapping[str, Any]], name: str) -> pd.DataFrame:
    """Text from its rows by label, without the columns that are empty throughout."""
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=name)).fillna("")
    return table.loc[:, (table != "").any()]


def _counts(counts: pd.Series) -> str:
    return "; ".join(f"{label} {int(n):,}" for label, n in counts.items() if n) or "none"


def numbers(fits: Mapping[str, Fit], section: Section) -> Section:
    """Medians with 90% intervals, and the sampler's worst figures."""
    tables: dict[str, dict[str, dict[Any, str]]] = {kind: {} for kind in _CAPTIONS}
    for name, fit in fits.items():
        for quantity, row in fit.findings.iterrows():
            kind = _TABLE_OF.get(row["result"], row["result"])
            kind = "source" if kind == "flux" and row["of"] != BACKGROUND else kind
            if row["result"] != "efficiency" or fit["efficiency"]:
                text = interval_text(row["median"], row["lower"], row["upper"])
                tables[kind].setdefault(name, {})[quantity] = text
    if fits:
        section.text(
            "Values are posterior medians with 90% credible intervals, pooled over the seeds. "
            "North / south compares the means of the flux curve from 1° to 50°.",
            "note",
        )
        for kind, caption in _CAPTIONS.items():
            section.table(caption, _table(tables[kind], "fit"))
    caption = f"Convergence: R-hat should be at most {MOST_R_HAT}, and ESS at least {LEAST_ESS}"
    section.table(caption, _table({k: _convergence(v) for k, v in fits.items()}, "fit"))
    return section


def _convergence(fit: Fit) -> dict[str, str]:
    worst, sizes = convergence(fit.posterior), fit.posterior["posterior"].sizes
    return {
        "seeds × chains × draws": " × ".join(f"{sizes[k]:,}" for k in ("seed", "chain", "draw")),
        "largest R-hat": f"{worst['r_hat']:.3f}",
        "least bulk ESS": f"{worst['ess_bulk']:,.0f}",
        "least tail ESS": f"{worst['ess_tail']:,.0f}",
        "divergences": f"{worst['divergences']:,}",
    }


def what_went_in(inputs: Inputs, section: Section) -> Section:
    """Fits, cubes, files and versions."""
    fits, cubes = inputs.fits, inputs.cubes
    section.table("Fits", _table({name: _fit(fit) for name, fit in fits.items()}, "fit"))
    models: dict[tuple[str, ...], list[str]] = {}
    for name, fit in fits.items():
        models.setdefault(tuple(fit.attrs.get(k) or "" for k in _MODEL), []).append(name)
    rows = {
        ", ".join(names): dict(zip(_MODEL, model, strict=True)) for model, names in models.items()
    }
    section.table("Models", _table(rows, "fits"))
    rows = {k: _cube(inputs.seed(k), cube.sizes["seed"]) for k, cube in cubes.items()}
    section.table("Cubes", _table(rows, "cube"))
    # A cube accounts for more of its catalogue's rows than a fit or the table as it was read.
    files: dict[str, dict[str, Any]] = {}
    for attrs in [each.attrs for each in [*cubes.values(), *fits.values()]]:  # type: ignore[attr-defined]
        for about in (
            attrs["catalogue"] | {"left_out": attrs["left_out"]},
            *attrs["rasters"].values(),
        ):
            files.setdefault(about["sha256"], about)
    for name in (name for name in inputs.tables if name not in cubes):
        files.setdefault(inputs.tables[name].attrs["sha256"], inputs.tables[name].attrs)
    file_rows = [
        {
            "file": about["source"],
            "rows": f"{about['rows']:,}" if "rows" in about else "",
            "left out": (losses_text(about.get("left_out", {})) or "none")
            if "rows" in about
            else "",
            "SHA-256 begins": sha[:12],
        }
        for sha, about in files.items()
    ]
    if file_rows:
        section.table("Files", pd.DataFrame(file_rows).set_index("file"))
    used: dict[str, set[str]] = {}
    for fit in fits.values():
        for name, number in (
            {"glmcube": fit.attrs["glmcube_version"]} | fit.attrs["versions"]
        ).items():
            used.setdefault(name, set()).add(number)
    fitted = ", ".join(f"{name} {' and '.join(sorted(each))}" for name, each in used.items())
    written = f"Written by glmcube {__version__} on Python {platform.python_version()}."
    section.text(f"Fitted with {fitted}. {written}" if used else written, "note")
    return section


def _cube(cube: xr.Dataset, seeds: int) -> dict[str, Any]:
    attrs, count = cube.attrs, cube["count"].sum(["polygon", "seed"])
    filled = cube["filled_polygons"].sum(["satellite", "seed"]).to_series()
    return {
        "window (UTC, end excluded)": f"{attrs['start']} to {attrs['end']}",
        "new eras": ", ".join(attrs.get("eras", [])),
        "excluded": "; ".join(attrs.get("exclude", [])),
        "threshold": attrs["min_confidence"] or "",
        "cut": "; ".join(attrs.get("where", [])),
        "counted": f"{int(count.sum()):,}",
        "by satellite": _counts(count.sum("source_period").to_series()),
        "by period": _counts(count.sum("satellite").to_series()),
        "polygons per satellite": f"{attrs['polygons']:,}",
        "seeds": seeds,
        "polygons given the mean for lack of a value": _counts(filled) if filled.any() else "",
    }


def _fit(fit: Fit) -> dict[str, Any]:
    about = facets(fit)
    return {name: about[name] for name in ("catalogue", "satellites", "threshold", "window")} | {
        "detections": f"{fit.detections:,}",
        "cut": "; ".join(fit.record.where),
        "excluded": "; ".join(fit.record.exclude),
        "masked to": fit.record.region,
        "sources": about["sources"],
    }
