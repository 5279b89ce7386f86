"""Fitting one seed, and laying its draws out as the groups of a posterior."""

import zlib

import numpy as np
import xarray as xr

from glmcube.base.sampler import one_blas_thread
from glmcube.cube import variables as of_cube
from glmcube.cube.periods import BACKGROUND, active_sources
from glmcube.models.curves import Curves
from glmcube.models.model import BIAS, EVERY_SOURCE, Intensity, Model, split
from glmcube.models.plan import Plan
from glmcube.models.preparing import prepare
from glmcube.models.priors import Horseshoe
from glmcube.models.rows import Rows
from glmcube.models.sampling import Draws, needs_pymc, sample
from glmcube.models.scatter import scatter
from glmcube.models.timing import by_day, spread_over_days
from glmcube.posterior.diagnostics import diagnose
from glmcube.posterior.schema import Groups, with_seed_dim
from glmcube.posterior.variables import FIELDS, coordinate, declared, drawn


def fit_seed(cells: xr.Dataset, *, plan: Plan, cores: int, bar: bool) -> Groups:
    """The posterior's groups for one computed seed, each with a `seed` dimension of one."""
    with one_blas_thread():
        rows, model = prepare(plan, cells)
        # Before sampling, since it refuses a formula whose results could not be read.
        curves = Curves(plan, rows, model)
        draws = sample(
            model,
            needs_pymc(plan.options, model),
            **plan.options.model_dump(include={"chains", "draws", "tune"}),
            target_accept=target_accept(plan, model),
            seed=_stream(plan, rows),
            cores=cores,
            progress_bar=bar,
        )
        groups = posterior_groups(plan, rows, model, curves, draws)
    return {
        name: with_seed_dim(group.assign_coords(seed=int(cells["seed"])).drop_attrs(deep=False))
        for name, group in groups.items()
    }


def target_accept(plan: Plan, model: Model) -> float:
    """The user's, or else smaller steps where the posterior is further from its expansion."""
    grouped = any(block.term and block.term.kind != "common" for block in model.blocks)
    harder = grouped or len(plan.free_sources) > 1 or needs_pymc(plan.options, model)
    # A field's many coefficients are as good as normal, and longer steps halve the gradients.
    usual = 0.7 if plan.fields else 0.8
    return plan.options.target_accept or (0.95 if harder else usual)


def _stream(plan: Plan, rows: Rows) -> int:
    """The sampler's seed. Each fit has its own stream, so that two fits' draws can be paired."""
    known = sorted(plan.skies("period").keys() - {*plan.free_sources})
    model = repr((plan.formulas, list(plan.sources), known, plan.options.family))
    what = zlib.crc32(model.encode() + rows.count.tobytes())
    entropy = [plan.options.random_seed, int(rows.cells["seed"]), what]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def posterior_groups(plan: Plan, rows: Rows, model: Model, curves: Curves, draws: Draws) -> Groups:
    """The groups of one seed's posterior."""
    mean = Intensity(
        model, {k: each.mean(axis=0, keepdims=True) for k, each in draws.values.items()}
    )
    if plan.directional:
        from glmcube.models.sources.results import source_groups

        groups = source_groups(plan, rows, mean, curves, draws.values)
    else:
        coefficient = Intensity(model, draws.values).coefficients()
        daily = by_day(plan.record, rows, spread_over_days(plan.record, rows, mean))
        groups = {
            "posterior": curves.results(coefficient).assign(drawn(coefficient=coefficient)),
            "constant_data": xr.Dataset({"shape": _shapes(rows, curves)} | daily),
        }
    terms = {"term": curves.terms, "owner": coordinate("owner", curves.owner)}
    posterior = groups["posterior"].merge(_other_parameters(plan, model, draws))
    posterior = _by_chain(posterior.assign_coords(terms), draws.statistics)
    constant = _constant_data(plan, rows, model, curves).assign(groups["constant_data"].data_vars)
    diagnostics = diagnose(posterior, draws.statistics).merge(scatter(rows, model, draws.values))
    return groups | {
        "posterior": posterior,
        "sample_stats": draws.statistics,
        "constant_data": constant.assign_coords(terms | {"source": posterior["source"].values}),
        "observed_data": rows.cells[["count"]],
        "diagnostics": diagnostics.assign(unexposed_detections=rows.cells["unexposed"].variable),
    }


def _shapes(rows: Rows, curves: Curves) -> xr.Variable:
    """Each even source's density in each polygon while it is on."""
    shapes = curves.known_curves(np.nan_to_num(rows.cells["lat"].values))
    for shape, source in zip(shapes, curves.sources, strict=True):
        if source.name not in curves.plan.sources:
            density = rows.by_polygon(source.maps[0]) / rows.by_polygon(rows.exposure) * source.unit
            shape.flat[np.unique(rows.polygon)] = density
    attrs = {"long_name": "known latitude curve, or 1"}
    return xr.Variable(("source", "satellite", "polygon"), shapes, attrs)


def _other_parameters(plan: Plan, model: Model, draws: Draws) -> xr.Dataset:
    """The parameters of the family, of the priors, of any fields and of the artefacts."""
    variables = {name: draws.values[model.scalars[name]][:, 0] for name in model.family.parameters}
    coords, hyperparameters = {}, {}
    for prior, parameters in model.priors.items():
        if isinstance(prior, Horseshoe):
            variables |= {k: draws.variables[k][:, 0] for k in ("global_scale", "slab_variance")}
            variables["local_scale"] = draws.variables["local_scale"]
            coords["shrunk_term"] = [label for each in parameters for label in each.labels]
        for name in prior.hyperparameters(draws.variables):
            columns = draws.variables[name].T
            for number, column in enumerate(columns):
                hyperparameters[f"{name}[{number}]" if len(columns) > 1 else name] = column
    if hyperparameters:
        variables["hyperparameter"] = np.column_stack(list(hyperparameters.values()))
        coords["prior_parameter"] = list(hyperparameters)
    for name in ("artefact", "pair"):
        if blocks := model.blocks_of(f"{name}_coefficient"):
            variables[blocks[0].variable] = np.hstack([draws.values[b] / b.spread for b in blocks])
            coords[f"{name}_term"] = [label for block in blocks for label in block.labels]
    for name, options in zip(FIELDS, plan.fields.values(), strict=False):
        (block,) = model.blocks_of(f"{name}_coefficient")
        variables[block.variable] = (draws.values[block] / block.spread).astype(np.float32)
        sd = variables[f"{name}_sd"] = draws.variables[f"{name}_sd"][:, 0]
        fixed = np.full_like(sd, options.get("km", np.nan))
        variables[f"{name}_km"] = fixed if options else draws.variables[f"{name}_km"][:, 0]
    posterior = xr.Dataset(drawn(**variables), coords)
    for name, owner in zip(FIELDS, plan.fields, strict=False):
        about = {"owner": BIAS, "acts_on": owner} if owner == EVERY_SOURCE else {"owner": owner}
        posterior[f"{name}_coefficient"].attrs |= about
    return posterior


def _by_chain(posterior: xr.Dataset, statistics: xr.Dataset) -> xr.Dataset:
    """With `sample`, which runs chain after chain, as `chain` and `draw`."""
    sizes = {dim: statistics.sizes[dim] for dim in ("chain", "draw")}
    variables = {
        name: array.variable.unstack(sample=sizes).transpose(*sizes, ...)
        for name, array in posterior.data_vars.items()
    }
    return xr.Dataset(variables, posterior.coords).assign_coords(statistics.coords)


def _constant_data(plan: Plan, rows: Rows, model: Model, curves: Curves) -> xr.Dataset:
    """What it takes to work out the expected counts again, without the cube."""
    sources, dims = curves.sources, rows.used.dims
    design = curves.matrix(rows.frame)
    for block, columns in split(design[:, len(sources) :], curves.blocks).items():
        if block.term is None:
            columns[:] = np.asarray(block.columns) * block.spread + block.centre
    # Directional sources have their seasons in `shape`.
    names = [each.name if each.kind == "period" else BACKGROUND for each in sources]
    unstored = ["count", "unexposed", "orientation", *of_cube.GROUND]
    constant = rows.cells.drop_dims("detection", errors="ignore").drop_vars(
        unstored, errors="ignore"
    )
    variables = {
        "design": declared("design", rows.in_cells(design), dims),
        "reference": declared("reference", curves.origin),
        "efficiency_design": declared(
            "efficiency_design", curves.maps["efficiency"].mean(axis=(0, 1))
        ),
        "active": of_cube.declared(
            "active", active_sources(constant["source_period"].values, names)
        ),
        "source_kind": declared("source_kind", [each.kind for each in sources]),
        "biased": declared("biased", [each.biased for each in sources]),
    }
    if basis := plan.basis:
        of_field = {"field_basis": basis.values, "knot_lat": basis.lat, "knot_lon": basis.lon}
        variables |= {name: declared(name, values) for name, values in of_field.items()}
    if blocks := model.blocks_of("artefact_coefficient"):
        # The term in daylight is part of the source's `shape`.
        by_light = np.zeros((len(rows.frame), 1))
        columns = np.hstack(
            [by_light if b.columns is None else b.columns * b.spread for b in blocks]
        )
        variables["artefact_design"] = declared("artefact_design", rows.in_cells(columns), dims)
    return constant.assign(variables).assign(curves.reading_points().data_vars)
