"""The Dask task that fits one seed."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.cube.periods import active_sources
from glmcube.cube.variables import declared
from glmcube.models.curves import Curves
from glmcube.models.design import Design, make_design
from glmcube.models.plan import GROUND, Plan
from glmcube.models.rows import Rows, make_rows, tidy_cells
from glmcube.posterior.diagnostics import diagnose
from glmcube.posterior.schema import Groups, with_seed_dim


def prepare(plan: Plan, cells: xr.Dataset) -> tuple[xr.Dataset, Rows, Design]:
    """One computed seed, tidied, with its rows and design."""
    cells = tidy_cells(cells)
    rows = make_rows(plan, cells)
    return cells, rows, make_design(plan, rows.frame)


def target_accept(design: Design) -> float:
    """The user's, or else smaller steps where the posterior is further from its expansion."""
    plan = design.plan
    harder = len(plan.free_sources) > 1 or any(term.grouped for term in design.terms)
    return plan.options.target_accept or (0.95 if harder else 0.8)


def weighted(plan: Plan, cells: xr.Dataset, rows: Rows) -> tuple[pd.DataFrame | None, np.ndarray]:
    """Any single detections with their rows, and each row's weight in the likelihood."""
    if plan.detections is None:
        return None, np.ones(len(rows.count))
    from glmcube.models.detections import in_rows
    from glmcube.models.pairs import paired_share

    detections = in_rows(plan.detections, cells, rows)
    if plan.options.pairs == "twice":
        return detections, np.ones(len(rows.count))
    return detections, 1 / (1 + paired_share(cells, rows, detections))


def scaled(rows: Rows, weight: np.ndarray) -> Rows:
    """The rows with their counts and exposures weighted."""
    return replace(
        rows, count=rows.count * weight[:, None], exposure=rows.exposure * weight[:, None]
    )


def _sample(
    design: Design, cells: xr.Dataset, rows: Rows, curves: Curves, **options: Any
) -> Groups:
    engine, (detections, weight) = (
        design.plan.options.chosen_engine,
        weighted(design.plan, cells, rows),
    )
    if engine == "sources":
        from glmcube.models.sources.engine import fit_sources

        return fit_sources(design, rows, cells, curves, detections, weight, **options)
    if engine == "bambi":
        from glmcube.models.bambi.engine import sample_bambi_model

        draws = sample_bambi_model(design, rows, **options)
    else:
        from glmcube.models.horseshoe.engine import sample_paper_model

        periods = list(cells["source_period"].values)
        draws = sample_paper_model(design, scaled(rows, weight), periods, **options)
    lat = cells["lat"].broadcast_like(cells["count"].isel(source_period=0, drop=True))
    shapes = [design.plan.shape(each, np.nan_to_num(lat.values)) for each in design.plan.sources]
    shape = (("source", *lat.dims), shapes, {"long_name": "known latitude curve, or 1"})
    return {
        "posterior": curves.add_to(draws.variables),
        "sample_stats": draws.statistics,
        "constant_data": xr.Dataset({"shape": shape}),
    }


def fit_seed(cells: xr.Dataset, *, plan: Plan, cores: int, bar: bool) -> Groups:
    """The posterior's groups for one computed seed, each with a `seed` dimension of one."""
    cells, rows, design = prepare(plan, cells)
    curves = Curves(design, rows.frame)
    sampling: dict[str, Any] = plan.options.model_dump(include={"chains", "draws", "tune"})
    sampling |= {"cores": cores, "seed": _stream(plan, cells, rows), "progress_bar": bar}
    groups = _sample(design, cells, rows, curves, **sampling, target_accept=target_accept(design))

    labels, owner = design.columns()
    terms = {"term": labels, "owner": ("term", owner, {"long_name": "bias, or the term's source"})}
    statistics = groups["sample_stats"]
    groups["posterior"] = groups["posterior"].assign_coords(terms).assign_coords(statistics.coords)
    matrix = np.zeros((*rows.used.shape, len(labels)))
    matrix[rows.used.values] = design.matrix(rows.frame)
    active = active_sources(list(cells["source_period"].values), plan.sources)
    # The first source is always on, and directional sources have their seasons in `shape`.
    active[:, : None if plan.listed else 1] = True
    of_angles = curves.maps["efficiency"][1].mean(axis=0)
    unstored = ["count", "unexposed", "detection_polygon", "orientation", *GROUND]
    constant = cells.drop_vars(unstored, errors="ignore").assign(
        design=((*rows.used.dims, "term"), matrix, {"long_name": "column of each coefficient"}),
        reference=("term", curves.origin, {"long_name": "columns at the equator and nadir"}),
        efficiency_design=(
            ("angle", "term"),
            of_angles,
            {"long_name": "columns of log efficiency"},
        ),
        active=declared("active", active),
    )
    constant = constant.assign(groups["constant_data"].data_vars)
    groups["constant_data"] = constant.assign_coords(terms | {"source": plan.sources})
    groups["observed_data"] = cells[["count"]]
    groups["diagnostics"] = diagnose(groups["posterior"], statistics).assign(
        unexposed_detections=cells["unexposed"].variable
    )
    return {
        name: with_seed_dim(group.assign_coords(seed=int(cells["seed"])).drop_attrs(deep=False))
        for name, group in groups.items()
    }


def _stream(plan: Plan, cells: xr.Dataset, rows: Rows) -> int:
    """The sampler's seed. Each fit has its own stream, so that two fits' draws can be paired."""
    model = repr((plan.formulas, plan.sources, sorted(plan.shapes), plan.options.family))
    what = zlib.crc32(model.encode() + rows.count.tobytes())
    entropy = [plan.options.random_seed, int(cells["seed"]), what]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])
