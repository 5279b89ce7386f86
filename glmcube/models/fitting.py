"""The public ways to fit a cube, and to get the model that would be fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from glmcube.base import cluster
from glmcube.base.arguments import PathLike, Time, chosen_label
from glmcube.formats.settings import validate
from glmcube.geometry.showers import Shower
from glmcube.models.design import Design
from glmcube.models.options import FitOptions
from glmcube.models.plan import make_plan
from glmcube.models.rows import Rows
from glmcube.models.running import run_plan
from glmcube.models.seed import prepare, scaled, weighted
from glmcube.posterior.diagnostics import warn_if_doubtful


def fit(
    cube: xr.Dataset,
    model: int | None = None,
    *,
    bias: str | None = None,
    rate: str | None = None,
    formula: str | None = None,
    family: str = "poisson",
    priors: Mapping[str, Any] | None = None,
    engine: str | None = None,
    showers: str | Sequence[str] | None = None,
    shower_shapes: str | None = None,
    sources: str | Sequence[str | Shower] | Mapping[str, Any] | None = None,
    free_shape: str | None = None,
    entry_exponent: float | None = None,
    pairs: str | None = None,
    satellites: str | Sequence[str] | None = None,
    min_confidence: float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    exclude: str | Sequence[str] | None = None,
    era: Time | None = None,
    chains: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    random_seed: int = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    """Fit a model to each seed of a cube, and gather the draws in one posterior.

    Parameters
    ----------
    cube
        A cube or a slice of one.
    model
        A preset, 1 to 12, from the table of Ozerov et al. 2023. Other options override it. Without
        one, Model 1's terms are fitted at the cube's own threshold.
    bias, rate
        Bambi-style terms of the log of efficiency, and of the log of each source's flux.
    formula
        Instead of those two, one whole formula, which is fitted as a Bambi model.
    family, priors
        "poisson" or "negativebinomial", and a `bambi.Prior` (or a table with `dist` and its
        parameters) by term. Like group terms, these make the fit a Bambi model.
    engine
        "horseshoe" (the paper's prior, in fast coordinates) or "bambi", to overrule those rules.
    showers, shower_shapes
        Showers to fit as further sources (all of the cube's by default), with "free" latitude
        curves as in Model 5 or those of "theory" as in Model 6.
    sources
        Directional sources to tell apart by each detection's time and place, such as
        "slow,fast,LEO,artefacts". `theory.source_radiants` lists the built-in sporadic ones. For
        your own, give a mapping from each name to a radiant distribution, its path, a `Shower`, or
        None for a built-in source. docs/sources.md describes the model.
    free_shape
        A sporadic source, such as "slow", whose latitude curve is multiplied by the terms of
        `rate`, so that it can depart from what its radiants predict.
    entry_exponent
        With sources, fix γ at this value in place of fitting it. 1 is pure geometry.
    pairs
        "once" weights the stereo region so that a bolide that two satellites listed counts as one,
        and intervals cover. "twice" takes them as independent, as the paper does. The default is
        "once" with sources, and otherwise "twice".
    satellites
        Fit only these.
    min_confidence
        Recount at this threshold first.
    start, end, exclude
        Fit a shorter window, or leave out times and places, as `narrow` does.
    era
        Fit only the era that begins on this date.
    chains, draws, tune, target_accept, random_seed
        For the sampler, nutpie. By default it runs 4 chains of 1,000 draws after 400 of tuning.
    output, overwrite
        Store the posterior here seed by seed, replacing one that is there only if told to, and
        return it opened lazily. Memory then does not grow with the seeds.

    Returns
    -------
    The posterior, a DataTree whose group `posterior` holds the draws of `flux`, `efficiency`,
    `multiplier` and `rate`. docs/posterior.md lists the rest.

    Examples
    --------
    >>> import glmcube
    >>> cube = glmcube.build_cube(glmcube.simulate().machine, polygons=100)
    >>> posterior = glmcube.fit(cube, bias="poly(aoi, 2) + land", rate="poly(lat, 2)")
    >>> posterior["posterior"]["flux"].dims
    ('chain', 'draw', 'seed', 'source', 'latitude')
    """
    terms = {"model": model, "bias": bias, "rate": rate, "formula": formula}
    prior = {"family": family, "priors": priors, "engine": engine}
    periods = {"showers": showers, "shower_shapes": shower_shapes}
    sky = {"sources": sources, "free_shape": free_shape, "entry_exponent": entry_exponent}
    cuts = {"pairs": pairs, "satellites": satellites, "min_confidence": min_confidence}
    window = {"start": start, "end": end, "exclude": exclude, "era": era}
    sampling = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
    options = {
        **terms,
        **prior,
        **periods,
        **sky,
        **cuts,
        **window,
        **sampling,
        "random_seed": random_seed,
    }
    given = {name: value for name, value in options.items() if value is not None}
    plan, cells = make_plan(cube, validate(FitOptions, given, "fit"))
    posterior = run_plan(plan, cells, output, overwrite)
    warn_if_doubtful(posterior)
    return posterior


def bambi_model(cube: xr.Dataset, *, seed: int | None = None, **options: Any) -> Any:
    """The Bambi model that `fit(cube, engine="bambi", **options)` samples for one seed.

    Parameters
    ----------
    cube
        A cube or a slice of one.
    seed
        The seed of the polygons; by default the first.
    options
        Those of `fit`.

    Returns
    -------
    A built `bambi.Model`. Its data's `log_exposure` is in units of the exposure that holds one
    detection on average.
    """
    from glmcube.models.bambi.engine import make_bambi_model

    _, rows, design = _one_seed(cube, seed, options | {"engine": "bambi"}, "bambi_model")
    return make_bambi_model(design, rows)


def pymc_model(
    cube: xr.Dataset, model: int | None = None, *, seed: int | None = None, **options: Any
) -> Any:
    """The PyMC model whose posterior `fit(cube, model, **options)` samples for one seed.

    You can extend it inside `with`, and sample it with `pymc.sample`. `fit` itself runs a compiled
    form of the same density, which is much faster.

    Parameters
    ----------
    cube
        A cube or a slice of one.
    model
        A preset, 1 to 12.
    seed
        The seed of the polygons; by default the first.
    options
        Those of `fit`.

    Returns
    -------
    A `pymc.Model`.
    """
    cells, rows, design = _one_seed(cube, seed, options | {"model": model}, "pymc_model")
    plan, (detections, weight) = design.plan, weighted(design.plan, cells, rows)
    if plan.listed:
        from glmcube.models.sources import engine, statement

        data, _ = engine.prepare_sources(design, rows, cells, detections, weight)
        return statement.pymc_model(data, plan.options.entry_exponent)
    if plan.options.chosen_engine == "bambi":
        from glmcube.models.bambi.engine import make_bambi_model

        return make_bambi_model(design, rows).backend.model
    from glmcube.models.horseshoe import in_pymc

    return in_pymc.pymc_model(design, scaled(rows, weight), list(cells["source_period"].values))


def _one_seed(
    cube: xr.Dataset, seed: int | None, options: dict[str, Any], caller: str
) -> tuple[xr.Dataset, Rows, Design]:
    plan, cells = make_plan(cube, validate(FitOptions, options, caller))
    return prepare(
        plan, cluster.load(cells.sel(seed=chosen_label(cells, "seed", seed, "The cube")))
    )
