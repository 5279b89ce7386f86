"""Fitting one seed, and laying its draws out as the groups of a posterior."""

import zlib

import numpy as np
import xarray as xr

from glmcube.base.sampler import one_blas_thread
from glmcube.cube import variables as of_cube
from glmcube.cube.periods import active_sources
from glmcube.models.assembly import Assembly, assemble
from glmcube.models.curves import Curves
from glmcube.models.field import eigenfunctions
from glmcube.models.model import Block, Intensity, Model
from glmcube.models.plan import GROUND, Plan
from glmcube.models.priors import Horseshoe
from glmcube.models.sampling import Draws, sample_by_kernel, sample_by_pymc, why_pymc
from glmcube.models.scatter import scatter
from glmcube.posterior.diagnostics import diagnose
from glmcube.posterior.schema import Groups, with_seed_dim
from glmcube.posterior.variables import FIELDS, coordinate, declared, drawn


def fit_seed(cells: xr.Dataset, *, plan: Plan, cores: int, bar: bool) -> Groups:
    """The posterior's groups for one computed seed, each with a `seed` dimension of one."""
    with one_blas_thread():
        assembly = assemble(plan, cells)
        curves = Curves(assembly.design)
        sample = sample_by_pymc if why_pymc(plan.options) else sample_by_kernel
        draws = sample(
            assembly.model,
            **plan.options.model_dump(include={"chains", "draws", "tune"}),
            target_accept=target_accept(assembly),
            seed=_stream(assembly),
            cores=cores,
            progress_bar=bar,
        )
        groups = posterior_groups(assembly, curves, draws)
    return {
        name: with_seed_dim(group.assign_coords(seed=int(cells["seed"])).drop_attrs(deep=False))
        for name, group in groups.items()
    }


def target_accept(assembly: Assembly) -> float:
    """The user's, or else smaller steps where the posterior is further from its expansion."""
    plan, terms = assembly.design.plan, assembly.design.terms
    harder = len(plan.free_sources) > 1 or any(term.kind != "common" for term in terms)
    # A field's many coefficients are as good as normal, and longer steps halve the gradients.
    usual = 0.7 if plan.fields else 0.8
    return plan.options.target_accept or (0.95 if harder or why_pymc(plan.options) else usual)


def _stream(assembly: Assembly) -> int:
    """The sampler's seed. Each fit has its own stream, so that two fits' draws can be paired."""
    plan = assembly.design.plan
    model = repr((plan.formulas, plan.sources, sorted(plan.shapes), plan.options.family))
    what = zlib.crc32(model.encode() + assembly.rows.count.tobytes())
    entropy = [plan.options.random_seed, int(assembly.cells["seed"]), what]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def posterior_groups(assembly: Assembly, curves: Curves, draws: Draws) -> Groups:
    """The groups of one seed's posterior."""
    cells, model, plan = assembly.cells, assembly.model, assembly.design.plan
    if plan.listed:
        from glmcube.models.source_results import source_groups

        groups = source_groups(assembly, curves, draws.values)
    else:
        intensity = Intensity(model, draws.values)
        coefficient = intensity.coefficients(assembly.rates(intensity.amplitudes))
        lat = np.nan_to_num(cells["lat"].transpose("satellite", "polygon").values)
        shape = [plan.shape(source, lat) for source in plan.sources]
        attrs = {"long_name": "known latitude curve, or 1"}
        groups = {
            "posterior": curves.results(coefficient).assign(drawn(coefficient=coefficient)),
            "constant_data": xr.Dataset(
                {"shape": (("source", "satellite", "polygon"), shape, attrs)}
            ),
        }
    labels, owner = assembly.design.columns()
    terms = {"term": labels, "owner": coordinate("owner", owner)}
    posterior = (
        groups["posterior"].merge(_other_parameters(plan, model, draws)).assign_coords(terms)
    )
    groups["posterior"] = _by_chain(posterior, draws.statistics)
    groups["sample_stats"] = draws.statistics
    constant = _constant_data(assembly, curves).assign(groups["constant_data"].data_vars)
    groups["constant_data"] = constant.assign_coords(terms | {"source": plan.sources})
    groups["observed_data"] = cells[["count"]]
    groups["diagnostics"] = (
        diagnose(groups["posterior"], draws.statistics)
        .assign(unexposed_detections=cells["unexposed"].variable)
        .merge(scatter(assembly, draws.values))
    )
    return groups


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
    if blocks := _blocks_of(model, "artefact_coefficient"):
        variables["artefact_coefficient"] = np.hstack([draws.values[b] / b.spread for b in blocks])
        coords["artefact_term"] = [label for block in blocks for label in block.labels]
    for name, options in zip(FIELDS, plan.fields.values(), strict=False):
        (block,) = _blocks_of(model, f"{name}_coefficient")
        variables[block.variable] = (draws.values[block] / block.spread).astype(np.float32)
        sd = variables[f"{name}_sd"] = draws.variables[f"{name}_sd"][:, 0]
        fixed = np.full_like(sd, options.get("km", np.nan))
        variables[f"{name}_km"] = fixed if options else draws.variables[f"{name}_km"][:, 0]
    posterior = xr.Dataset(drawn(**variables), coords)
    for name, owner in zip(FIELDS, plan.fields, strict=False):
        posterior[f"{name}_coefficient"].attrs["owner"] = owner
    return posterior


def _blocks_of(model: Model, variable: str) -> list[Block]:
    return [block for block in model.blocks if block.variable == variable]


def _by_chain(posterior: xr.Dataset, statistics: xr.Dataset) -> xr.Dataset:
    """With `sample`, which runs chain after chain, as `chain` and `draw`."""
    sizes = {dim: statistics.sizes[dim] for dim in ("chain", "draw")}
    variables = {
        name: array.variable.unstack(sample=sizes).transpose(*sizes, ...)
        for name, array in posterior.data_vars.items()
    }
    return xr.Dataset(variables, posterior.coords).assign_coords(statistics.coords)


def _constant_data(assembly: Assembly, curves: Curves) -> xr.Dataset:
    """What the checks need to work out the expected counts again, without the cube."""
    cells, rows, design = assembly.cells, assembly.rows, assembly.design
    matrix = np.zeros((*rows.used.shape, len(curves.origin)))
    matrix[rows.used.values] = design.matrix(rows.frame)
    active = active_sources(list(cells["source_period"].values), design.plan.sources)
    active[:, 0] = True
    if design.plan.listed:
        # Directional sources have their seasons in `shape`.
        active[:] = True
    unstored = ["count", "unexposed", "detection_polygon", "orientation", *GROUND]
    constant = cells.drop_vars(unstored, errors="ignore").assign(
        design=declared("design", matrix, rows.used.dims),
        reference=declared("reference", curves.origin),
        efficiency_design=declared(
            "efficiency_design", curves.maps["efficiency"].mean(axis=(0, 1))
        ),
        active=of_cube.declared("active", active),
    )
    if design.plan.knots:
        basis, _ = eigenfunctions(design.plan.knots)
        of_field = {"field_basis": basis.values, "knot_lat": basis.lat, "knot_lon": basis.lon}
        constant = constant.assign({name: declared(name, v) for name, v in of_field.items()})
    if blocks := _blocks_of(assembly.model, "artefact_coefficient"):
        # The term in daylight is part of the source's `shape`.
        by_light = np.zeros((len(rows.frame), 1))
        columns = np.hstack(
            [by_light if b.columns is None else b.columns * b.spread for b in blocks]
        )
        matrix = np.zeros((*rows.used.shape, columns.shape[1]))
        matrix[rows.used.values] = columns
        constant["artefact_design"] = declared("artefact_design", matrix, rows.used.dims)
    return constant.assign(curves.reading_points().data_vars)
