"""What a fit of directional sources gives besides coefficients: shares, counts, and checks.

The checks need the patterns and the schedule, so they are worked out with the fit and stored.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from glmcube.base import intervals
from glmcube.geometry import sun
from glmcube.models.assembly import Assembly
from glmcube.models.curves import Curves
from glmcube.models.model import BIAS, DAYLIGHT, Intensity, Source, Values, in_batches
from glmcube.models.source_list import TO_POWERS, SourceList
from glmcube.models.sources import profiles, seasons
from glmcube.models.sources.exposure import SEASONS, through_the_day
from glmcube.models.sources.ground import even_points
from glmcube.models.sources.patterns import with_sky
from glmcube.posterior.diagnostics import left_out
from glmcube.posterior.schema import Groups
from glmcube.posterior.sources import CHECK_AXES
from glmcube.posterior.variables import ARTEFACTS, LATITUDE, coordinate, declared, drawn

_CHECKED_DRAWS = 400
# So many even points for each detection add a twentieth to the variance of a histogram.
_POINTS_EACH, _LEAST_POINTS = 20, 100_000
_SPEEDS = np.arange(0.5, 100)


def source_groups(assembly: Assembly, curves: Curves, values: Values) -> Groups:
    """The groups `posterior` and `predictions`, and what `constant_data` gains."""
    listed, model = assembly.design.plan.listed, assembly.model
    assert listed is not None and assembly.rows.detections is not None
    by_name = {source.name: source for source in model.sources}
    sources = [by_name[name] for name in listed.names]
    mean = Intensity(model, {key: each.mean(axis=0, keepdims=True) for key, each in values.items()})
    histograms, by_period = _histograms(assembly, mean, sources)
    predictions = _of_detections(assembly, values, sources).merge(histograms)
    constant = {"shape": _shapes(assembly, mean, sources, by_period), "speeds": _speeds(listed)}
    if own := {name: each.table for name, each in listed.sporadics.items() if name in listed.own}:
        tables = declared("own_pattern", list(own.values()))
        constant["own_pattern"] = xr.DataArray(tables, {"own_source": list(own)})
    return {
        "posterior": _posterior(assembly, curves, values, sources, listed),
        "predictions": predictions.reindex(detection=assembly.rows.detections.index),
        "constant_data": xr.Dataset(constant),
    }


def _posterior(
    assembly: Assembly, curves: Curves, values: Values, sources: list[Source], listed: SourceList
) -> xr.Dataset:
    model, free = assembly.model, assembly.design.plan.options.free_shape
    showers = [source for source in sources if source.name in listed.showers]
    years = sorted({int(year) for source in showers for year in source.components["year"]})
    by_latitude = {source: _latitude_curves(assembly, source, listed) for source in sources}
    batches = [
        _of_batch(assembly, intensity, by_latitude, showers, years)
        for intensity in in_batches(model, values)
    ]
    results = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    shapes = results.pop("shapes")
    posterior = curves.results(results["coefficient"], shapes)

    posterior = posterior.reindex(covariate=np.array([*curves.covariates, DAYLIGHT], dtype=object))
    (block,) = (
        block for block in model.blocks if (block.owner, block.labels) == (BIAS, [DAYLIGHT])
    )
    daylight = xr.DataArray(np.exp(values[block][:, 0]), dims="sample")
    for name in (name for name in posterior if str(name).startswith("multiplier")):
        posterior[name] = posterior[name].where(posterior["covariate"] != DAYLIGHT, daylight)
    if showers:
        posterior.coords.update({"shower": [source.name for source in showers], "year": years})
        posterior.coords["from_peak"] = coordinate("from_peak", profiles.OFFSETS)
    if ARTEFACTS in listed.names:
        posterior.coords["artefact"] = sources[listed.names.index(ARTEFACTS)].labels
    if "seasonal_strength" in results:
        posterior.coords["solar_longitude"] = coordinate("solar_longitude", SEASONS)
    if free:
        results["flux_predicted"] = shapes[:, listed.names.index(free)]
    posterior = posterior.assign(drawn(**results))
    if free:
        attrs = posterior["flux_predicted"].attrs
        attrs["long_name"] = attrs["long_name"].format(free)
    return posterior


def _latitude_curves(assembly: Assembly, source: Source, listed: SourceList) -> np.ndarray:
    """Node × latitude × power of γ: each season's part in a source's pattern over the year.

    A shower has one node, which is its peak. For artefacts it is latitude × row, and makes a smooth
    mean rate of the rows' counts.
    """
    if source.name == ARTEFACTS:
        lat = assembly.rows.frame["lat"].to_numpy()
        near = np.exp(-(((LATITUDE[:, None] - lat) / 3) ** 2) / 2) + 1e-12
        return near / (near @ assembly.rows.exposure)
    sky = (listed.sporadics | listed.showers)[source.name]
    by_season = through_the_day(sky, LATITUDE).sum(axis=3).mean(axis=2) @ TO_POWERS.T
    if source.name in listed.showers:
        return by_season[[profiles.PEAK]]
    weights = seasons.weights(SEASONS, len(source.components) > 2)
    return np.tensordot(weights / len(SEASONS), by_season, 1)


def _of_batch(
    assembly: Assembly,
    intensity: Intensity,
    by_latitude: dict[Source, np.ndarray],
    showers: list[Source],
    years: list[int],
) -> dict[str, np.ndarray]:
    """The results of some draws. Rates are by night, and per km² and hour."""
    exposure, draws = (
        assembly.rows.exposure[:, 0],
        len(intensity.amplitudes[next(iter(by_latitude))]),
    )
    results = {"entry_exponent": np.broadcast_to(intensity.exponent, draws)}
    totals, on_globe, rates, by_year, heights = [], [], {}, [], []
    strengths, peaks = [], []
    for source, curve in by_latitude.items():
        amplitude, components = intensity.amplitudes[source], source.components
        counts = (amplitude * intensity.exposures(source)) @ source.by_strength
        totals.append(counts.sum(axis=1))
        on_globe.append(np.zeros(draws))
        strengths.append(np.ones((draws, len(SEASONS)), np.float32))
        if source.name == ARTEFACTS:
            rates[source] = intensity.expected_of(source)[:, :, 0] @ curve.T
            results["artefact_count"] = counts
            results["artefact_rate"] = _artefact_rates(intensity, source)
            continue
        by_night = amplitude[:, components[DAYLIGHT] == 0].reshape(draws, len(source.labels), -1)
        if source in showers:
            # The mean over the years, each counted by how much of it was watched.
            levels = (totals[-1] / (counts / by_night[:, :, profiles.PEAK]).sum(axis=1))[:, None]
            in_year = components["year"].unique()[:, None] == years
            by_year.append(counts @ in_year)
            peaks.append(by_night[:, :, profiles.PEAK] / levels @ in_year)
            heights.append(by_night[:, 0] / by_night[:, 0, [profiles.PEAK]])
        else:
            levels, source_terms = by_night[:, 0], intensity.terms.get(source.name)
            on_globe[-1] = levels.mean(axis=1)
            relative = levels / on_globe[-1][:, None]
            strengths[-1][:] = relative @ seasons.weights(SEASONS, levels.shape[1] > 1)
            if source_terms is not None:
                on_globe[-1] *= np.exp(source_terms) @ exposure / exposure.sum()
        by_node = np.einsum("dp,nlp->dnl", intensity.powers(curve.shape[2]), curve, optimize=True)
        rates[source] = (levels[:, :, None] * np.maximum(by_node, 0)).sum(axis=1)
    if assembly.design.plan.options.seasonal:
        results["seasonal_strength"] = np.stack(strengths, axis=1)
    if showers:
        results["shower_strength"] = np.stack(peaks, axis=1)
        results |= {"shower_count": np.stack(by_year, 1), "shower_profile": np.stack(heights, 1)}
    equator = {key: np.maximum(rate[:, len(LATITUDE) // 2], 1e-300) for key, rate in rates.items()}
    return results | {
        "coefficient": intensity.coefficients(equator),
        "shapes": np.stack([rates[key] / equator[key][:, None] for key in rates], axis=1),
        "source_count": np.column_stack(totals),
        "share": np.column_stack(totals / np.sum(totals, axis=0)),
        "sporadic_share": np.column_stack(on_globe / np.sum(on_globe, axis=0)),
    }


def _artefact_rates(intensity: Intensity, source: Source) -> np.ndarray:
    """Draw × kind. A formula has one kind, whose rate is the night's."""
    rates = intensity.amplitudes[source][:, : len(source.labels)]
    for block in intensity.model.spatial_blocks.get(ARTEFACTS, []):
        at_centre = (intensity.values[block] / block.spread * block.centre).sum(axis=1)
        rates = rates * np.exp(-at_centre)[:, None]
    return rates


def _of_detections(assembly: Assembly, values: Values, sources: list[Source]) -> xr.Dataset:
    """Each detection's membership of the sources, and each polygon's LOO."""
    cells, model = assembly.cells, assembly.model
    polygons = cells["count"].isel(source_period=0, drop=True)
    numbers = polygons.copy(data=np.arange(polygons.size).reshape(polygons.shape))
    polygon, row = assembly.rows.values_of(numbers), model.points["row"].to_numpy()
    of_rows, of_detections = _summing(polygon, polygons.size), _summing(polygon[row], polygons.size)
    membership, pointwise = np.zeros((len(sources), len(row))), []
    for intensity in in_batches(model, values, _CHECKED_DRAWS):
        parts = np.array([intensity.at(source) for source in sources]).clip(0)
        total, mu = parts.sum(axis=0), intensity.expected()
        membership += (parts / total).sum(axis=1)
        counts = model.family.log_probability(model.count, mu, intensity.scalars)[:, :, 0]
        pointwise.append(counts @ of_rows + np.log(total / mu[:, row, 0]) @ of_detections)
    # With this constant, a model that is even in time has the probability of the cells' counts.
    count, exposure = cells["count"].values, cells["exposure"].values
    constant = (special.xlogy(count, exposure) - special.gammaln(count + 1)).sum(axis=2).ravel()
    constant += special.gammaln(model.count[:, 0] + 1) @ of_rows
    fitted, loo = np.unique(polygon), np.full((3, polygons.size), np.nan)
    loo[:, fitted] = left_out((np.concatenate(pointwise) + constant)[:, fitted])
    variables = {
        name: declared(name, each.reshape(polygons.shape), polygons.dims)
        for name, each in zip(("elpd", "pareto_k", "p_loo"), loo, strict=True)
    }
    chances = (membership / membership.sum(axis=0)).T.astype(np.float32)
    variables["membership"] = declared("membership", chances)
    variables["pair_inflation"] = declared("pair_inflation", np.mean(1 / model.weight[row]))
    coords = {"detection": model.points.index.to_numpy(), "source": [each.name for each in sources]}
    return xr.Dataset(variables, polygons.drop_attrs().coords).assign_coords(coords)


def _summing(index: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that sums values by their index."""
    entries = np.ones(len(index)), (np.arange(len(index)), index)
    return sparse.csr_array(entries, (len(index), size))


def _bins(points: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each point's bin along each of the `CHECK_AXES`."""
    values = {
        "solar_hour": sun.solar_hour(points["time"].to_numpy(), points["lon"].to_numpy()),
        # The apex is at the Sun-centred longitude 270°, which is −y.
        "apex_altitude": np.degrees(np.arcsin(np.clip(-points["y"], -1, 1))),
        "latitude": points["lat"],
        "solar_longitude": points["season"],
    }
    return {
        name: np.searchsorted(CHECK_AXES[name].edges[1:-1], values[name], "right")
        for name in CHECK_AXES
    }


def _histograms(
    assembly: Assembly, mean: Intensity, sources: list[Source]
) -> tuple[xr.Dataset, np.ndarray]:
    """Seen and expected along the axes, and source × period of the mean intensity."""
    watched, periods = assembly.design.plan.watched, assembly.cells["source_period"].values
    spans = [np.vstack([on for key, on in watched.items() if key[2] == each]) for each in periods]
    sizes = {name: len(axis.edges) - 1 for name, axis in CHECK_AXES.items()}
    expected = {name: np.zeros((len(sources), size)) for name, size in sizes.items()}
    by_period, exposure = np.zeros((len(sources), len(periods))), np.zeros(len(periods))
    number = max(_LEAST_POINTS, _POINTS_EACH * len(assembly.model.points))
    for points in map(with_sky, even_points(assembly.views, number)):
        share = points["exposure"].to_numpy()
        counts = np.concatenate([mean.at(source, points) for source in sources]) * share
        for name, place in _bins(points).items():
            expected[name] += counts @ _summing(place, sizes[name])
        during = np.array([intervals.contains(each, points["time"].to_numpy()) for each in spans]).T
        by_period += counts @ during
        exposure += share @ during
    histograms = xr.Dataset()
    for name, place in _bins(assembly.model.points).items():
        histograms.coords[name] = (name, CHECK_AXES[name].centres, CHECK_AXES[name].attrs)
        histograms[f"seen_{name}"] = (name, np.bincount(place, minlength=sizes[name]))
        histograms[f"expected_{name}"] = (("source", name), expected[name])
    return histograms, by_period.clip(0) / np.maximum(exposure, 1e-300)


def _shapes(
    assembly: Assembly, mean: Intensity, sources: list[Source], by_period: np.ndarray
) -> xr.Variable:
    """Each source's pattern in each cell, which lets the checks take it as a known curve."""
    exposure = assembly.cells["exposure"]
    row, shapes = np.broadcast_to(assembly.rows.of_cells, exposure.shape), []
    for source, of_period in zip(sources, by_period, strict=True):
        unbiased = np.maximum(mean.expected_of(source)[0, :, 0] / mean.factor(source)[0], 0)
        # A row's count is shared among its periods as the source's is in the whole view.
        of_row = np.bincount(row[row >= 0], (exposure.values * of_period)[row >= 0])
        shape = np.where(row >= 0, (unbiased / np.maximum(of_row, 1e-300))[row], 0) * of_period
        shapes.append(shape / shape.max())
    attrs = {"long_name": "the source's pattern, averaged over the cell, to any scale"}
    return xr.Variable(("source", *exposure.dims), np.array(shapes, np.float32), attrs)


def _speeds(listed: SourceList) -> xr.DataArray:
    shares = np.zeros((len(listed.names), len(_SPEEDS)))
    for name, pattern in listed.sporadics.items():
        row = shares[listed.names.index(name)]
        np.add.at(row, np.minimum(pattern.speeds.astype(int), 99), pattern.weights)
    return xr.DataArray(declared("speeds", shares), {"speed": coordinate("speed", _SPEEDS)})
