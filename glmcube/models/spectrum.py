"""How many bodies hit Earth in a year, above each energy.

A bright bolide is nearly always listed. So detections are a power law in energy, times the watched
share of Earth's area and time, times a chance that is logistic in the log of the energy. They are
counted in narrow bins, so the cost of sampling does not grow with their number.
"""

import json
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from glmcube import __version__
from glmcube.base import intervals, sampler
from glmcube.base.arguments import PathLike, Time
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION, Location, require_writable
from glmcube.cube.options import era_starts
from glmcube.describe.catalogue import Catalogue, Source, is_cube, select
from glmcube.formats.formulas import design_matrices, has_groups, right_hand_side, variables_of
from glmcube.formats.settings import validate
from glmcube.geometry import projections, sphere, sun
from glmcube.geometry.satellite import WHOLE_GLOBE
from glmcube.inputs.catalogues import energies
from glmcube.inputs.catalogues.detections import read_detections
from glmcube.models.options import Sampling
from glmcube.posterior.diagnostics import diagnose, sampler_doubts
from glmcube.posterior.schema import SPECTRUM, with_seed_dim
from glmcube.posterior.store import save_posterior
from glmcube.posterior.variables import coordinate, declared
from glmcube.theory.dates import times_at

# Kilotons, at ten points a decade.
ENERGY = np.array([float(f"{10 ** (k / 10):.3g}") for k in range(-40, 41)])
# CNEOS lists hardly anything before the first date, and fewer events before the second.
_CNEOS_ERAS = ("1994-01-01", "2003-01-01")
_BINS, _ANGLE_STEP, _POINTS, _LEAST_ROWS = 100, 1.0, 2**18, 20
_YEAR_HOURS = 365.25 * 24
# The prior's spread of the log of the ratio of the two slopes, and the decades that a break takes.
_BREAK_SD, _BREAK_WIDTH = 0.5, 0.1


class Binned(NamedTuple):
    """What is fitted. `seen` is cell × bin, and the last bin has no upper edge.

    `edges` are log₁₀ kt, and `years` each cell's exposure in years of the whole Earth. `columns` is
    cell × term of the threshold, and `early` cell × era that may be incomplete.
    """

    edges: np.ndarray
    seen: np.ndarray
    years: np.ndarray
    columns: np.ndarray
    early: np.ndarray


def energy_spectrum(
    source: Source,
    *,
    start: Time | None = None,
    end: Time | None = None,
    energy: str | None = None,
    unit: str | None = None,
    threshold: str | None = None,
    eras: Sequence[Time] | str | None = None,
    broken: bool = False,
    max_aoi: float = 6.0,
    min_confidence: float | None = None,
    chains: int = 4,
    draws: int = 1000,
    tune: int = 600,
    random_seed: int = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    """Fit the number of impacts a year on the whole Earth above each energy, and its slope.

    Parameters
    ----------
    source
        A cube, or anything that `read_detections` reads. Give CNEOS's table as its file, so that
        the rows without a position count too.
    start
        The start of the window, in UTC; by default a cube's, or the first day with a detection.
    end
        The end of the window, which is not included.
    energy
        The column of energies. CNEOS's and the pipeline's are found by themselves, and so is one
        whose header is like "Energy (kt)".
    unit
        "kt" or "J" of impact energy, "radiated kt", "radiated J", or "GLM J" at the sensor.
    threshold
        Terms in aoi, daylight, satellite and era for the log of the energy at which half of the
        impacts are listed. By default, all of these but satellite that vary.
    eras
        Dates at which a new era starts; for CNEOS by default 1994 and 2003. Each era before the
        last may have missed a share of even the largest impacts, so the last one sets the rate.
    broken
        Whether the slope may change at one energy, which is fitted.
    max_aoi
        The largest angle from nadir that counts, in degrees. GLM's energies are too high beyond 6.
    min_confidence
        The least score that counts; by default a cube's own, or 0.7 for a table with scores.
    chains
        The sampler's number of chains.
    draws
        Its draws in each chain.
    tune
        Its steps of tuning in each chain.
    random_seed
        Its seed.
    output
        Store the result here too. `open_posterior` opens it.
    overwrite
        Whether to replace what is already there.

    Returns
    -------
    A posterior with `impacts` above each `energy` in kt, the `slope` of that count, and the
    `threshold` at nadir, by night and in the last era. Its attribute `notes` says what the result
    is conditional on, and `left_out` which rows were not used. docs/impacts.md lists the rest.
    """
    lengths = {"chains": chains, "draws": draws, "tune": tune, "random_seed": random_seed}
    sampling = validate(Sampling, lengths, "energy_spectrum")
    if not 1 <= max_aoi <= 9:
        raise InputError(f"max_aoi is {max_aoi}. Give an angle from 1 to 9 degrees.")
    if output is not None:
        require_writable(Location.of(output), "posterior", overwrite)
    catalogue = _catalogue(source, min_confidence, start, end)
    assert catalogue.spans is not None
    of_globe = list(catalogue.sensors) == [WHOLE_GLOBE.label]
    window = intervals.as_intervals([catalogue.spans.min(), catalogue.spans.max()])
    if eras is None:
        eras = [
            each
            for each in _CNEOS_ERAS
            if of_globe and window[0, 0] < np.datetime64(each) < window[0, 1]
        ]
    starts = [intervals.iso(window[0, 0]), *era_starts(eras, window, True)]
    column, unit = energies.energy_column(catalogue.frame, catalogue.source, energy, unit)
    catalogue, rows = _rows(catalogue, column, unit, starts, max_aoi)

    cells = _exposure(catalogue, starts, max_aoi)
    terms, labels, columns = _threshold_terms(threshold, cells)
    binned = _binned(rows, cells, columns, starts)
    variables, statistics = _sample(binned, broken, sampling)
    posterior = _results(variables, binned, labels, starts).assign_coords(statistics.coords)
    notes = _notes(catalogue, unit, max_aoi, posterior, binned)
    attrs = {
        KIND: "posterior",
        VERSION: FORMAT_VERSION,
        "glmcube_version": __version__,
        SPECTRUM: 1,
    }
    attrs |= catalogue.attrs | sampling.model_dump() | {"energy": column, "unit": unit}
    attrs |= {
        "threshold": terms,
        "eras": starts,
        "broken": broken,
        "max_aoi": max_aoi,
        "notes": notes,
    }
    groups = {
        "posterior": posterior,
        "sample_stats": statistics,
        "observed_data": _counted(rows, cells, starts[-1]),
        "diagnostics": diagnose(posterior, statistics),
    }
    groups = {name: with_seed_dim(group.assign_coords(seed=0)) for name, group in groups.items()}
    result = xr.DataTree.from_dict({"/": xr.Dataset(attrs=json.loads(json.dumps(attrs)))} | groups)
    for doubt in sampler_doubts(result):
        warnings.warn(doubt, GlmcubeWarning, stacklevel=2)
    if output is not None:
        save_posterior(result, output, overwrite=overwrite)
    return result


def with_unplaced_rows(source: PathLike | pd.DataFrame, **reading: Any) -> pd.DataFrame:
    """A catalogue as it is read, but for a sensor of the whole globe without its positions."""
    frame = read_detections(source, **reading)
    if (frame["satellite"] == WHOLE_GLOBE.label).all() and "no position" in frame.attrs["left_out"]:
        if isinstance(source, pd.DataFrame) and "understood" in source.attrs:
            return frame
        columns = (reading.get("columns") or {}) | {"lat": "", "lon": ""}
        return read_detections(source, **reading | {"columns": columns})
    return frame


def _catalogue(source: Source, min_confidence: float | None, start: Any, end: Any) -> Catalogue:
    if not (isinstance(source, xr.Dataset) or is_cube(source)):
        source = with_unplaced_rows(source)
    catalogue = select(source, min_confidence, start, end).having("time").in_service()
    if list(catalogue.sensors) == [WHOLE_GLOBE.label]:
        lost = source.attrs["left_out"] if isinstance(source, xr.Dataset) else catalogue.left_out
        if unplaced := lost.get("no position"):
            warnings.warn(
                f"{catalogue.source} was read without its {unplaced:,} rows that have no position, "
                "so the rate is too low. They hit Earth too: give the file itself.",
                GlmcubeWarning,
                stacklevel=3,
            )
        return catalogue
    for label in (
        label for label, sensor in catalogue.sensors.items() if not sensor or sensor.whole_globe
    ):
        raise InputError(
            f"{catalogue.source}: the view of {label} is unknown, or cannot be mixed with an "
            "imager's. Give a cube, built with --satellite or --satellite-table."
        )
    return catalogue.having("position")


def _cells_of(points: pd.DataFrame, catalogue: Catalogue, starts: list[str]) -> pd.DataFrame:
    """For each point, the satellite on duty that has it nearest to nadir, and what else may matter.

    Counting a bolide only where that satellite listed it counts a stereo pair once.
    """
    time, lat, lon = (points[name].to_numpy() for name in ("time", "lat", "lon"))
    era = np.take(starts, np.searchsorted(np.array(starts, "M8[ns]"), time, "right") - 1)
    cells = pd.DataFrame(
        {"satellite": WHOLE_GLOBE.label, "aoi": 0.0, "daylight": 0, "era": era}, points.index
    )
    if WHOLE_GLOBE.label in catalogue.sensors:
        return cells
    angles = np.full((len(catalogue.sensors), len(points)), np.inf)
    for angle, sensor in zip(angles, catalogue.sensors.values(), strict=True):
        assert sensor is not None
        seen = sensor.in_view(lat, lon, time)
        angle[seen] = projections.angle_of_incidence(lat[seen], lon[seen], sensor.longitude)
    return cells.assign(
        satellite=np.take(list(catalogue.sensors), angles.argmin(axis=0)),
        aoi=(np.floor(angles.min(axis=0) / _ANGLE_STEP) + 0.5) * _ANGLE_STEP,
        daylight=sun.is_day(sun.solar_altitude(time, lat, lon)).astype(int),
        angle=angles.min(axis=0),
    )


def _rows(
    catalogue: Catalogue, column: str, unit: str, starts: list[str], max_aoi: float
) -> tuple[Catalogue, pd.DataFrame]:
    """The catalogue less what cannot be used, and its rows' cells and energies."""
    frame, rows = catalogue.frame, _cells_of(catalogue.frame, catalogue, starts)
    if unit == "GLM J" and "angle" not in rows:
        raise InputError(
            f"{catalogue.source}: an energy at GLM's sensor needs a GLM. Give another unit."
        )
    distance = (
        projections.range_km(rows["angle"].to_numpy()) if "angle" in rows else np.nan * rows["aoi"]
    )
    rows["kt"] = energies.impact_energy(frame[column].to_numpy(float), unit, np.asarray(distance))
    for passes, reason in (
        (rows.get("angle", rows["aoi"]) <= max_aoi, f"more than {max_aoi:g}° from every nadir"),
        (rows["satellite"] == frame["satellite"], "nearer to another satellite's nadir"),
        (rows["kt"].notna(), "energy missing, a fill, zero or negative"),
    ):
        catalogue = catalogue.keep(passes[catalogue.frame.index].to_numpy(), reason)
    rows = rows.loc[catalogue.frame.index]
    if len(rows) < _LEAST_ROWS or rows["kt"].nunique() < 5:
        raise InputError(
            f"{catalogue.source} leaves {len(rows)} energies (left out: "
            f"{catalogue.attrs['left_out']}), "
            f"and a spectrum needs {_LEAST_ROWS} that differ. Widen the window, or check the "
            "column."
        )
    return catalogue, rows


def _exposure(catalogue: Catalogue, starts: list[str], max_aoi: float) -> pd.DataFrame:
    """The cells, with their `years` of the whole Earth. A lattice in place and time sums them."""
    assert catalogue.spans is not None
    lat, lon = sphere.lattice(_POINTS)
    times = times_at(np.arange(_POINTS) * np.sqrt(2) % 1, catalogue.spans)
    cells = _cells_of(pd.DataFrame({"time": times, "lat": lat, "lon": lon}), catalogue, starts)
    cells = cells[cells.get("angle", cells["aoi"]) <= max_aoi]
    years = intervals.overlap_hours(catalogue.spans, catalogue.spans) / _YEAR_HOURS
    counts = cells.groupby(["satellite", "aoi", "daylight", "era"]).size()
    return (counts * years / _POINTS).rename("years").reset_index()


def _threshold_terms(formula: str | None, cells: pd.DataFrame) -> tuple[str, list[str], np.ndarray]:
    """The terms, their labels, and cell × term relative to nadir, the night and the last era."""
    varying = [
        name for name in ("aoi", "daylight", "era", "satellite") if cells[name].nunique() > 1
    ]
    usual = {"aoi": "aoi + I(aoi**2)", "daylight": "daylight", "era": "era"}
    terms = right_hand_side(formula or " + ".join(usual[k] for k in varying if k in usual))
    variables_of(terms, varying, "this catalogue's exposure")
    if has_groups(terms):
        raise InputError(f"Formula {terms!r}: write a group as a plain term, such as `satellite`.")
    reference = cells.iloc[[0]].assign(aoi=0.0, daylight=0, era=cells["era"].max())
    table = design_matrices(
        terms, pd.concat([cells, reference], ignore_index=True)
    ).common.as_dataframe()
    if not np.isfinite(table).all(axis=None):
        raise InputError(
            f"Formula {terms!r} is not finite at nadir or by night. For a log, try log1p."
        )
    columns = table.to_numpy(float)[:, 1:]
    return terms, table.columns[1:].tolist(), columns[:-1] - columns[-1]


def _binned(
    rows: pd.DataFrame, cells: pd.DataFrame, columns: np.ndarray, starts: list[str]
) -> Binned:
    """Bins start at the least energy, so a catalogue that was cut there is fitted rightly."""
    keys, log_kt = ["satellite", "aoi", "daylight", "era"], np.log10(rows["kt"].to_numpy())
    cell = pd.MultiIndex.from_frame(cells[keys]).get_indexer(pd.MultiIndex.from_frame(rows[keys]))
    if (cell < 0).any():
        raise InputError("An era or a satellite has detections and hardly any time. Leave it out.")
    edges = np.linspace(log_kt.min() - 1e-9, log_kt.max() + 1e-9, _BINS)
    count = np.zeros((len(cells), _BINS))
    np.add.at(count, (cell, np.searchsorted(edges, log_kt, "right") - 1), 1)
    early = cells["era"].to_numpy()[:, None] == np.array(starts[:-1], object)
    return Binned(edges, count, cells["years"].to_numpy(), columns, early.astype(float))


def _log_count(
    log_kt: Any, level: Any, slope: Any, slope_above: Any, knee: Any, xp: Any = np
) -> Any:
    """log₁₀ of the impacts above each energy. The straight part below `knee` has `level` at 0."""
    past = _BREAK_WIDTH * xp.logaddexp(0, (log_kt - knee) / _BREAK_WIDTH)
    return level - slope * log_kt - (slope_above - slope) * past


@lru_cache(4)
def _compiled(cells: int, terms: int, eras: int, broken: bool) -> Any:
    """The PyMC model for data of these sizes. Energies are measured from the median one."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    from glmcube.models.from_bambi import in_python

    shapes = {"edges": (_BINS,), "seen": (cells, _BINS), "years": (cells,), "knees": (2,)}
    shapes |= {"columns": (cells, terms), "early": (cells, eras)}
    with in_python(), pm.Model(model=None) as model, warnings.catch_warnings(action="ignore"):
        data = {
            k: pm.Data(k, np.ones(shape), shape=shape) for k, shape in shapes.items() if all(shape)
        }
        edges, slope = data["edges"], pm.LogNormal("slope", np.log(0.8), 0.5)
        slope_above, knee = slope, 0.0
        if broken:
            slope_above = slope * pt.exp(pm.Normal("change", 0, _BREAK_SD))
            knee = data["knees"][0] + pm.Uniform("knee") * (data["knees"][1] - data["knees"][0])
        above = 10 ** _log_count(edges, pm.Normal("level", 0, 2), slope, slope_above, knee, pt)
        in_bin = above - pt.concatenate([above[1:], [0.0]])
        half = pm.Normal("half", 0, 1) * pt.ones(cells)
        if terms:
            half += data["columns"] @ pm.Normal("effects", 0, 0.5, shape=terms)
        width = pm.LogNormal("width", np.log(0.1), 0.7)
        middles = edges + (edges[1] - edges[0]) / 2
        listed = data["years"][:, None] * pt.sigmoid((middles - half[:, None]) / width)
        if eras:
            listed *= (1 - data["early"] @ (1 - pm.Uniform("coverage", shape=eras)))[:, None]
        pm.Poisson("count", listed * in_bin + 1e-300, observed=data["seen"])
        return nutpie.compile_pymc_model(model)


def _sample(
    binned: Binned, broken: bool, sampling: Sampling
) -> tuple[dict[str, np.ndarray], xr.Dataset]:
    """The parameters in log₁₀ kt and impacts a year, as chain × draw × value."""
    from glmcube.posterior.compat import LOW_RANK

    above = binned.seen.sum(axis=0)[::-1].cumsum()[::-1]
    # A break needs a fifth of the rows between it and the median, and five above it.
    middle, *knees = (
        binned.edges[np.argmax(above <= k)] for k in (above[0] / 2, 0.3 * above[0], 5)
    )
    usual, spread = above[0] / 2 / binned.years.sum(), binned.columns.std(axis=0).clip(1e-9)
    centre = np.average(binned.columns, axis=0, weights=binned.years)
    data = binned._asdict() | {"edges": binned.edges - middle, "knees": np.array(knees) - middle}
    data |= {"years": binned.years * usual, "columns": (binned.columns - centre) / spread}
    compiled = _compiled(*binned.columns.shape, binned.early.shape[1], broken)
    used = {
        k: np.array(v, float, order="C")
        for k, v in data.items()
        if v.size and (broken or k != "knees")
    }
    lengths = sampling.model_dump(include={"chains", "draws", "tune"})
    trace, statistics = sampler.sample_compiled(
        compiled.with_data(**used),
        **lengths,
        **LOW_RANK,
        seed=sampling.random_seed,
        target_accept=0.9,
    )
    drawn = {str(name): np.atleast_3d(values) for name, values in trace.items()}
    none = drawn["slope"][..., :0]
    effects = drawn.get("effects", none) / spread
    return {
        "level": drawn["level"] + np.log10(usual) + drawn["slope"] * middle,
        "slope": drawn["slope"],
        "slope_above": drawn["slope"] * np.exp(drawn.get("change", 0.0)),
        "knee": knees[0] + drawn["knee"] * (knees[1] - knees[0]) if broken else none,
        "half": drawn["half"] + middle - (effects @ centre)[..., None],
        "effects": effects,
        "width": drawn["width"],
        "coverage": drawn.get("coverage", none),
    }, statistics


def _results(
    drawn: dict[str, np.ndarray], binned: Binned, labels: list[str], starts: list[str]
) -> xr.Dataset:
    broken = drawn["knee"].size > 0
    curve = drawn["level"], drawn["slope"], drawn["slope_above"]
    results = {
        "impacts": 10 ** _log_count(np.log10(ENERGY), *curve, drawn["knee"] if broken else 0.0),
        "slope": drawn["slope"][..., 0],
        "threshold": 10 ** drawn["half"][..., 0],
        "threshold_width": drawn["width"][..., 0],
    }
    coords: dict[str, Any] = {"energy": coordinate("energy", ENERGY)}
    if labels:
        results["threshold_coefficient"], coords["threshold_term"] = drawn["effects"], labels
    if starts[:-1]:
        results["coverage"], coords["era"] = drawn["coverage"], starts[:-1]
    if broken:
        results |= {
            "slope_above": drawn["slope_above"][..., 0],
            "break_energy": 10 ** drawn["knee"][..., 0],
        }
    return xr.Dataset({k: declared(k, v, ["chain", "draw"]) for k, v in results.items()}, coords)


def _counted(rows: pd.DataFrame, cells: pd.DataFrame, era: str) -> xr.Dataset:
    """Plain counting in the last era, with no allowance for the threshold."""
    number = np.sum(rows.loc[rows["era"] == era, "kt"].to_numpy()[:, None] >= ENERGY, axis=0)
    years = cells.loc[cells["era"] == era, "years"].sum()
    variables = {
        "counted": declared("counted", number),
        "earth_years": declared("earth_years", years),
    }
    return xr.Dataset(variables, {"energy": coordinate("energy", ENERGY)})


def _notes(
    catalogue: Catalogue, unit: str, max_aoi: float, posterior: xr.Dataset, binned: Binned
) -> list[str]:
    least, most = 10 ** binned.edges[[0, -1]]
    notes = [
        "The rate assumes that every impact far above the threshold is listed"
        + (
            f", with a confidence of {catalogue.min_confidence} or more."
            if catalogue.min_confidence
            else "."
        ),
        f"Outside the catalogue's {least:.2g} to {most:.3g} kt, it is an extrapolation.",
    ]
    if unit == "GLM J":
        notes.append(f"{energies.GLM_CONVERSION} This fit reaches to {max_aoi:g}°.")
    elif unit.startswith("radiated"):
        notes.append("Radiated energy is turned into impact energy as in Brown et al. 2002.")
    if WHOLE_GLOBE.label in catalogue.sensors and catalogue.attrs["end"] <= _CNEOS_ERAS[1]:
        notes.append("CNEOS lists fewer events before about 2003, so this rate may be too low.")
    if "slope_above" in posterior:
        # The Savage–Dickey ratio. The posterior of the change is near enough to normal.
        change = np.log((posterior["slope_above"] / posterior["slope"]).values)
        odds = stats.norm.pdf(0, 0, _BREAK_SD) / max(
            stats.norm.pdf(0, change.mean(), change.std()), 1e-6
        )
        verdict = "want" if odds > 3 else "speak against" if odds < 1 / 3 else "do not call for"
        notes.append(
            f"The data {verdict} a break in the slope: they multiply its odds by {odds:.2g}."
        )
    return notes
