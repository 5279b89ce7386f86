"""Every variable of a posterior, declared once."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

SAMPLE = ("chain", "draw", "seed")
LATITUDE = np.arange(-55.0, 56.0)
AOI = np.arange(81) / 10
# The one source that does not come from the sky, and so is not multiplied by the bias.
ARTEFACTS = "artefacts"
# How the names of a field's variables begin. The second is the artefacts', if the bias has one too.
FIELDS = ("field", "artefact_field")


class Variable(NamedTuple):
    """The dimensions after any chain, draw and seed, the meaning, and the CF units."""

    dims: tuple[str, ...]
    long_name: str
    units: str = "1"

    @property
    def attrs(self) -> dict[str, str]:
        """The CF attributes."""
        return {"long_name": self.long_name, "units": self.units}


# The variables of the group `posterior` that are diagnosed.
DIAGNOSED = {
    "coefficient": Variable(
        ("term",), "coefficient of log(detections per km² per hour), per unit of its column"
    ),
    "global_scale": Variable((), "global shrinkage τ of the horseshoe"),
    "local_scale": Variable(("shrunk_term",), "local shrinkage λ of each standardised coefficient"),
    "slab_variance": Variable((), "slab variance c² of the horseshoe"),
    "alpha": Variable((), "negative binomial α: variance = μ + μ²/α"),
    "psi": Variable(
        (), "ψ: chance of a count that is not an extra zero, or that passes the hurdle"
    ),
    "hyperparameter": Variable(
        ("prior_parameter",), "parameters of the priors, such as a group's standard deviation"
    ),
    "rate": Variable(
        ("source",), "detections at the equator and nadir, other covariates at zero", "km-2 h-1"
    ),
    "flux": Variable(("source", "latitude"), "flux relative to the equator"),
    "efficiency": Variable(("aoi",), "detection efficiency relative to nadir"),
    "multiplier": Variable(("covariate",), "factor on efficiency per unit of the covariate"),
    "share": Variable(("source",), "share of the expected detections"),
    "entry_exponent": Variable(
        (), "exponent γ: an entry at the angle h counts (sin h)^(γ − 1) times"
    ),
    "pair_chance": Variable(
        (), "chance that the other satellite lists a real bolide of the overlap too"
    ),
    "pair_coefficient": Variable(
        ("pair_term",), "coefficient of the log of the bias in the overlap"
    ),
    "shower_count": Variable(("shower", "year"), "expected detections of the shower"),
    "shower_profile": Variable(
        ("shower", "from_peak"), "activity relative to that at the listed peak"
    ),
    "artefact_coefficient": Variable(
        ("artefact_term",), "coefficient of the log of the artefacts' rate, per unit of its column"
    ),
    "seasonal_strength": Variable(
        ("source", "solar_longitude"), "strength relative to the year's mean"
    ),
    # An energy spectrum.
    "slope": Variable((), "slope of the log of the impacts above an energy, against its log"),
    "slope_above": Variable((), "that slope above the break"),
    "break_energy": Variable((), "energy at which the slope changes", "kt"),
    "threshold": Variable((), "energy at which half of the impacts are listed", "kt"),
    "threshold_width": Variable((), "decades in which the odds of being listed grow e-fold"),
    "threshold_coefficient": Variable(("threshold_term",), "coefficient of log₁₀ of the threshold"),
    "coverage": Variable(("era",), "share of the largest impacts that an earlier era lists"),
    "impacts": Variable(("energy",), "impacts on the whole Earth above this energy", "yr-1"),
    **{
        f"{name}_sd": Variable((), "standard deviation of the field, in the log") for name in FIELDS
    },
    **{f"{name}_km": Variable((), "range of the field", "km") for name in FIELDS},
}
VARIABLES = DIAGNOSED | {
    # The rest of the group `posterior`.
    "flux_folded": Variable(
        ("source", "abs_latitude"), "mean of north and south flux, relative to the equator"
    ),
    "flux_predicted": Variable(("latitude",), "flux that the radiants of {} predict"),
    "source_count": Variable(("source",), "expected detections"),
    "sporadic_share": Variable(
        ("source",), "share of the sporadic bolides, were all the globe seen alike"
    ),
    "shower_strength": Variable(
        ("shower", "year"), "the year's peak, relative to the shower's rate"
    ),
    "artefact_rate": Variable(
        ("artefact",), "false detections per unit of their map, with any terms at zero", "km-2 h-1"
    ),
    "artefact_count": Variable(("artefact",), "expected false detections"),
    **{
        f"{name}_coefficient": Variable(("field_function",), "coefficient of the field's function")
        for name in FIELDS
    },
    # The group `constant_data`, besides the cube's own variables.
    "field_basis": Variable(("knot", "field_function"), "the function's value at the knot"),
    "knot_lat": Variable(("knot",), "latitude of the knot", "degrees_north"),
    "knot_lon": Variable(("knot",), "longitude of the knot", "degrees_east"),
    "artefact_design": Variable(
        ("artefact_term",), "column of each of the artefacts' coefficients"
    ),
    "source_kind": Variable(("source",), "background, period, sporadic, shower or artefacts"),
    "biased": Variable(("source",), "whether the bias acts on the source"),
    "seen_by_day": Variable(("satellite", "day"), "detections, in each day's part of each period"),
    "expected_by_day": Variable(("satellite", "day"), "those that the fit expects"),
    "design": Variable(("term",), "column of each coefficient"),
    "reference": Variable(("term",), "columns at the equator and nadir"),
    "efficiency_design": Variable(("angle", "term"), "columns of log efficiency"),
    "reading_point": Variable(
        ("held_variable",), "value at which the results are read, or NaN if they are its average"
    ),
    "own_pattern": Variable(
        ("own_source", "sky_lat", "sky_lon", "exponent_node"), "pattern of a source of your own"
    ),
    "speeds": Variable(("source", "speed"), "share of a sporadic source's impacts at this speed"),
    # A spectrum's group `observed_data`.
    "counted": Variable(("energy",), "detections above this energy, in the last era"),
    "earth_years": Variable((), "their exposure, in years of the whole Earth", "yr"),
    # The group `predictions`, which a fit of directional sources has.
    "elpd": Variable(
        (), "log predictive density of the polygon's detections when they are left out"
    ),
    "pareto_k": Variable((), "Pareto k of that estimate"),
    "p_loo": Variable((), "effective parameters that the polygon accounts for"),
    "membership": Variable(
        ("detection", "source"), "probability that the detection is of the source"
    ),
    "pair_inflation": Variable((), "factor that pairs put on a count's variance"),
    # The group `diagnostics`.
    "r_hat": Variable(("parameter",), "rank-normalised split R-hat"),
    "ess_bulk": Variable(("parameter",), "bulk effective sample size"),
    "ess_tail": Variable(("parameter",), "tail effective sample size"),
    "divergences": Variable((), "divergences"),
    "break_score": Variable((), "standard deviations by which the data want a steeper slope above"),
    "scatter": Variable(("statistic",), "how the counts scatter about the fit"),
    "scatter_expected": Variable(("statistic",), "the same for counts that are drawn from the fit"),
    "scatter_sd": Variable(("statistic",), "standard deviation of their difference"),
}
COORDINATES = {
    "latitude": Variable(("latitude",), "latitude", "degrees_north"),
    "abs_latitude": Variable(("abs_latitude",), "absolute latitude", "degree"),
    "aoi": Variable(("aoi",), "angle of incidence", "degree"),
    "owner": Variable(("term",), "bias, or the term's source"),
    "from_peak": Variable(("from_peak",), "solar longitude from the listed peak", "degree"),
    "solar_longitude": Variable(("solar_longitude",), "solar longitude (J2000)", "degree"),
    "energy": Variable(("energy",), "impact energy", "kt"),
    "speed": Variable(("speed",), "geocentric speed", "km s-1"),
}


def declared(name: str, data: ArrayLike, leading: Sequence[Hashable] = ()) -> xr.Variable:
    """The data as the variable of that name, after any `leading` dimensions."""
    return xr.Variable((*leading, *VARIABLES[name].dims), data, VARIABLES[name].attrs)


def drawn(**draws: np.ndarray) -> dict[str, xr.Variable]:
    """Variables whose first dimension is `sample`: all draws, chain after chain."""
    return {name: declared(name, values, ["sample"]) for name, values in draws.items()}


def coordinate(name: str, labels: ArrayLike) -> xr.Variable:
    """The labels as the coordinate of that name."""
    return xr.Variable(COORDINATES[name].dims, labels, COORDINATES[name].attrs)


def fold(flux: np.ndarray) -> np.ndarray:
    """The mean of north and south from the equator outwards. Latitude is the last axis."""
    equator = flux.shape[-1] // 2
    return (flux[..., equator:] + flux[..., equator::-1]) / 2
