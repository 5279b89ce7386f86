"""What a fit of directional sources gives besides coefficients: shares, counts, and checks.

The checks need the patterns and the schedule, so they are worked out with the fit and stored.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from glmcube.base import intervals
from glmcube.geometry import sun
from glmcube.models.curves import Curves
from glmcube.models.model import DAYLIGHT, Intensity, Model, Source, Values, in_batches
from glmcube.models.plan import Plan
from glmcube.models.rows import Rows
from glmcube.models.sources import profiles, seasons
from glmcube.models.sources.exposure import SEASONS
from glmcube.models.sources.ground import even_points, find_views
from glmcube.models.sources.listing import is_built_in
from glmcube.models.sources.pairs import part_of
from glmcube.models.sources.patterns import by_night, latitude_curves, with_sky
from glmcube.models.timing import by_day
from glmcube.posterior.diagnostics import left_out
from glmcube.posterior.schema import Groups
from glmcube.posterior.sources import CHECK_AXES
from glmcube.posterior.variables import LATITUDE, coordinate, declared, drawn

_CHECKED_DRAWS = 400
# So many even points for each detection add a twentieth to the variance of a histogram.
_POINTS_EACH, _LEAST_POINTS = 20, 100_000
_SPEEDS = np.arange(0.5, 100)


def source_groups(
    plan: Plan, rows: Rows, mean: Intensity, curves: Curves, values: Values
) -> Groups:
    """The groups `posterior` and `predictions`, and what `constant_data` gains."""
    assert rows.detections is not None
    sources, model = curves.sources, mean.model
    histograms, by_period, daily = _histograms(plan, rows, mean, sources)
    predictions = _of_detections(rows, model, values, sources).merge(histograms)
    constant = {"shape": _shapes(rows, mean, sources, by_period), "speeds": _speeds(plan, sources)}
    constant |= by_day(plan.record, rows, daily)
    if own := {
        k: sky.table for k, sky in plan.skies("sporadic").items() if not is_built_in(k, sky)
    }:
        tables = declared("own_pattern", list(own.values()))
        constant["own_pattern"] = xr.DataArray(tables, {"own_source": list(own)})
    return {
        "posterior": _posterior(plan, rows, model, curves, values),
        "predictions": predictions.reindex(detection=rows.detections.index),
        "constant_data": xr.Dataset(constant),
    }


def _posterior(plan: Plan, rows: Rows, model: Model, curves: Curves, values: Values) -> xr.Dataset:
    showers = [source for source in curves.sources if source.kind == "shower"]
    years = sorted({int(year) for source in showers for year in source.components["year"]})
    by_latitude = {source: _by_latitude(plan, rows, source) for source in curves.sources}
    batches = [_of_batch(rows, each, by_latitude, years) for each in in_batches(model, values)]
    results = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    shapes = results.pop("shapes")
    posterior = curves.results(results["coefficient"], shapes)

    posterior = posterior.reindex(covariate=np.array([*curves.covariates, DAYLIGHT], dtype=object))
    (block,) = model.blocks_of("multiplier")
    daylight = xr.DataArray(np.exp(values[block][:, 0]), dims="sample")
    for name in (name for name in posterior if str(name).startswith("multiplier")):
        posterior[name] = posterior[name].where(posterior["covariate"] != DAYLIGHT, daylight)
    if showers:
        posterior.coords.update({"shower": [source.name for source in showers], "year": years})
        posterior.coords["from_peak"] = coordinate("from_peak", profiles.OFFSETS)
    if kinds := [k for each in curves.sources if not each.is_of_the_sky for k in each.labels]:
        posterior.coords["artefact"] = kinds
    if plan.options.seasonal:
        posterior.coords["solar_longitude"] = coordinate("solar_longitude", SEASONS)
    else:
        del results["seasonal_strength"]
    posterior = posterior.assign(drawn(**results))
    for free in plan.free_sources:
        posterior = posterior.assign(
            drawn(flux_predicted=shapes[:, list(plan.sources).index(free)])
        )
        attrs = posterior["flux_predicted"].attrs
        attrs["long_name"] = attrs["long_name"].format(free)
    return posterior


def _by_latitude(plan: Plan, rows: Rows, source: Source) -> np.ndarray:
    """Its `latitude_curves`, or for artefacts latitude × row, which makes a smooth mean rate."""
    if source.is_of_the_sky:
        return latitude_curves(source, plan.sources[source.name].sky, LATITUDE)
    near = np.exp(-(((LATITUDE[:, None] - rows.values_of("lat")) / 3) ** 2) / 2) + 1e-12
    return near / (near @ rows.exposure)


def _of_batch(
    rows: Rows, intensity: Intensity, by_latitude: dict[Source, np.ndarray], years: list[int]
) -> dict[str, np.ndarray]:
    """The results of some draws, with the sources side by side."""
    found = [_of_source(rows, intensity, *each, years) for each in by_latitude.items()]
    names = dict.fromkeys(name for each in found for name in each)
    results = {k: np.concatenate([each[k] for each in found if k in each], axis=1) for k in names}
    rates, counts, on_globe = results.pop("rates"), results["source_count"], results.pop("on_globe")
    equator = np.maximum(rates[:, :, len(LATITUDE) // 2], 1e-300)
    if intensity.model.overlap is not None:
        real = sum(
            intensity.expected_of(source)[:, :, 0] for source in by_latitude if source.biased
        )
        _, single, paired = np.sum(intensity.parts * (real / intensity.parts.sum(axis=0)), axis=2)
        results["pair_chance"] = paired / (single + paired)
    return results | {
        "entry_exponent": np.broadcast_to(intensity.exponent, len(counts)),
        "coefficient": intensity.coefficients(dict(zip(by_latitude, equator.T, strict=True))),
        "shapes": rates / equator[:, :, None],
        "share": counts / counts.sum(axis=1, keepdims=True),
        "sporadic_share": on_globe / on_globe.sum(axis=1, keepdims=True),
    }


def _of_source(
    rows: Rows, intensity: Intensity, source: Source, curve: np.ndarray, years: list[int]
) -> dict[str, np.ndarray]:
    """Its results, each as draw × source × …. Rates are by night, and per km² and hour."""
    amplitudes = intensity.amplitudes[source]
    counts = (amplitudes * intensity.exposures(source)) @ source.by_strength
    total = counts.sum(axis=1, keepdims=True)
    found = {
        "source_count": total,
        "on_globe": np.zeros_like(total),
        "seasonal_strength": np.ones((len(total), 1, len(SEASONS)), np.float32),
    }
    if not source.is_of_the_sky:
        blocks = intensity.model.spatial_blocks
        at_centre = intensity.at_centre(b for owner in source.owners for b in blocks.get(owner, []))
        # A formula has one kind, whose rate is the night's.
        rates = amplitudes[:, : len(source.labels)].T * np.exp(-at_centre) / source.unit
        smooth = intensity.expected_of(source)[:, None, :, 0] @ curve.T
        return found | {"rates": smooth, "artefact_count": counts, "artefact_rate": rates.T}
    nodes = by_night(source, amplitudes)
    if source.kind == "shower":
        peaks, in_year = (
            nodes[:, :, profiles.PEAK],
            source.components["year"].unique()[:, None] == years,
        )
        # The mean over the years, each counted by how much of it was watched.
        levels = total / (counts / peaks).sum(axis=1, keepdims=True)
        found["shower_count"] = (counts @ in_year)[:, None]
        found["shower_strength"] = (peaks / levels @ in_year)[:, None]
        found["shower_profile"] = nodes[:, :1] / peaks[:, :1, None]
    else:
        levels, exposure = nodes[:, 0], rows.exposure / rows.exposure.sum()
        mean, own_terms = levels.mean(axis=1, keepdims=True), intensity.terms.get(source.name)
        found["on_globe"] = mean if own_terms is None else mean * (np.exp(own_terms) @ exposure)
        weights = seasons.weights(SEASONS, levels.shape[1] > 1)
        found["seasonal_strength"][:, 0] = levels / mean @ weights
    by_node = np.einsum("dp,nlp->dnl", intensity.powers(curve.shape[2]), curve, optimize=True)
    return found | {"rates": (levels[:, :, None] * by_node.clip(0)).sum(axis=1, keepdims=True)}


def _of_detections(
    rows: Rows, model: Model, values: Values, sources: Sequence[Source]
) -> xr.Dataset:
    """Each detection's membership of the sources, and each polygon's LOO."""
    cells, polygon, row = rows.cells, rows.polygon, model.points["row"].to_numpy()
    polygons = cells["count"].isel(source_period=0, drop=True)
    of_rows, of_detections = _summing(polygon, polygons.size), _summing(polygon[row], polygons.size)
    membership, pointwise = np.zeros((len(sources), len(row))), []
    for intensity in in_batches(model, values, _CHECKED_DRAWS):
        parts = np.array([intensity.at(source) for source in sources]).clip(0)
        total, mu = parts.sum(axis=0), intensity.expected()
        given = parts * _evidence_of_pairs(intensity, sources)
        membership += (given / given.sum(axis=0)).sum(axis=1)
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


def _evidence_of_pairs(intensity: Intensity, sources: Sequence[Source]) -> np.ndarray | float:
    """Source × draw × detection: the factor that being paired, or not, puts on its odds."""
    overlap, points = intensity.model.overlap, intensity.model.points
    if overlap is None:
        return 1.0
    part, row = part_of(points, overlap), points["row"].to_numpy()
    share = np.where(part == 0, 1 - overlap[row], overlap[row])
    real = intensity.parts[part, :, row].T / share / intensity.parts.sum(axis=0)[:, row]
    false = np.broadcast_to(points["partner"].to_numpy() < 0, real.shape)
    return np.array([real if source.biased else false for source in sources])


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
    plan: Plan, rows: Rows, mean: Intensity, sources: Sequence[Source]
) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """Seen and expected along the axes; source × period of the intensity; and counts by day."""
    periods = plan.record.periods.values()
    sizes = {name: len(axis.edges) - 1 for name, axis in CHECK_AXES.items()}
    expected = {name: np.zeros((len(sources), size)) for name, size in sizes.items()}
    by_period, exposure = np.zeros((len(sources), len(periods))), np.zeros(len(periods))
    daily = np.zeros((len(plan.record.satellites), len(plan.record.days[0])))
    number = max(_LEAST_POINTS, _POINTS_EACH * len(mean.model.points))
    for points in map(with_sky, even_points(find_views(rows, plan.record), number)):
        share = points["exposure"].to_numpy()
        counts = np.concatenate([mean.at(source, points) for source in sources]) * share
        for name, place in _bins(points).items():
            expected[name] += counts @ _summing(place, sizes[name])
        during = np.array(
            [intervals.contains(each, points["time"].to_numpy()) for each in periods]
        ).T
        by_period += counts @ during
        exposure += share @ during
        satellite = rows.polygon[points["row"]] // rows.cells.sizes["polygon"]
        np.add.at(
            daily, (satellite, plan.record.day_of(points["time"].to_numpy())), counts.sum(axis=0)
        )
    histograms = xr.Dataset()
    for name, place in _bins(mean.model.points).items():
        histograms.coords[name] = (name, CHECK_AXES[name].centres, CHECK_AXES[name].attrs)
        histograms[f"seen_{name}"] = (name, np.bincount(place, minlength=sizes[name]))
        histograms[f"expected_{name}"] = (("source", name), expected[name])
    return histograms, by_period.clip(0) / np.maximum(exposure, 1e-300), daily


def _shapes(
    rows: Rows, mean: Intensity, sources: Sequence[Source], by_period: np.ndarray
) -> xr.Variable:
    """Each source's pattern in each cell, which lets the checks take it as a known curve."""
    exposure, row, shapes = rows.cells["exposure"], rows.of_cells, []
    for source, of_period in zip(sources, by_period, strict=True):
        unbiased = np.maximum(mean.expected_of(source)[0, :, 0] / mean.factor(source)[0], 0)
        # A row's count is shared among its periods as the source's is in the whole view.
        of_row = np.bincount(row[row >= 0], (exposure.values * of_period)[row >= 0])
        shape = np.where(row >= 0, (unbiased / np.maximum(of_row, 1e-300))[row], 0) * of_period
        shapes.append(shape / shape.max())
    attrs = {"long_name": "the source's pattern, averaged over the cell, to any scale"}
    return xr.Variable(("source", *exposure.dims), np.array(shapes, np.float32), attrs)


def _speeds(plan: Plan, sources: Sequence[Source]) -> xr.DataArray:
    shares, patterns = np.zeros((len(sources), len(_SPEEDS))), plan.skies("sporadic")
    for row, source in zip(shares, sources, strict=True):
        if pattern := patterns.get(source.name):
            np.add.at(row, np.minimum(pattern.speeds.astype(int), 99), pattern.weights)
    return xr.DataArray(declared("speeds", shares), {"speed": coordinate("speed", _SPEEDS)})
