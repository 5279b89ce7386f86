"""The Dask task that fits one seed."""

import zlib
from typing import Any

import numpy as np
import xarray as xr

from glmcube.cube.periods import active_sources
from glmcube.cube.variables import declared
from glmcube.models.curves import Curves
from glmcube.models.design import Design, make_design
from glmcube.models.plan import Plan
from glmcube.models.rows import Rows, make_rows, tidy_cells
from glmcube.posterior.diagnostics import diagnose
from glmcube.posterior.schema import with_seed_dim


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


def fit_seed(cells: xr.Dataset, *, plan: Plan, cores: int, bar: bool) -> dict[str, xr.Dataset]:
    """The posterior's groups for one computed seed, each with a `seed` dimension of one."""
    cells, rows, design = prepare(plan, cells)
    curves = Curves(design, rows.frame)
    options = plan.options
    sampling: dict[str, Any] = options.model_dump(include={"chains", "draws", "tune"})
    sampling |= {"cores": cores, "seed": _stream(plan, cells, rows), "progress_bar": bar}
    sampling["target_accept"] = target_accept(design)
    periods = list(cells["source_period"].values)
    if options.chosen_engine == "bambi":
        from glmcube.models.bambi.engine import sample_bambi_model

        draws = sample_bambi_model(design, rows, **sampling)
    else:
        from glmcube.models.horseshoe.engine import sample_paper_model

        draws = sample_paper_model(design, rows, periods, **sampling)

    labels, owner = design.columns()
    terms = {"term": labels, "owner": ("term", owner, {"long_name": "bias, or the term's source"})}
    posterior = curves.add_to(draws.variables.assign_coords(terms))
    posterior = posterior.assign_coords(draws.statistics.coords)

    matrix = np.zeros((*rows.used.shape, len(labels)))
    matrix[rows.used.values] = design.matrix(rows.frame)
    lat = cells["lat"].broadcast_like(cells["count"].isel(source_period=0, drop=True))
    shapes = [plan.shape(source, np.nan_to_num(lat.values)) for source in plan.sources]
    constant = cells.drop_vars(["count", "unexposed"]).assign(
        design=((*rows.used.dims, "term"), matrix, {"long_name": "column of each coefficient"}),
        reference=("term", curves.origin, {"long_name": "columns at the equator and nadir"}),
        shape=(("source", *lat.dims), shapes, {"long_name": "known latitude curve, or 1"}),
        active=declared("active", active_sources(periods, plan.sources)),
    )
    groups = {
        "posterior": posterior,
        "sample_stats": draws.statistics,
        "observed_data": cells[["count"]],
        "constant_data": constant.assign_coords(terms | {"source": plan.sources}),
        "diagnostics": diagnose(posterior, draws.statistics).assign(
            unexposed_detections=cells["unexposed"].variable
        ),
    }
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
