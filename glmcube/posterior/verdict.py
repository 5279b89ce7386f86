"""The one verdict on a fit or a spectrum, from which every warning and page takes its words."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from glmcube.base import cluster
from glmcube.posterior.diagnostics import LEAST_ESS, MOST_R_HAT, convergence
from glmcube.posterior.record import record_of
from glmcube.posterior.schema import SPECTRUM
from glmcube.posterior.time_scatter import TimeScatter

# What a failed check puts in doubt. A fit fails as a whole if that is all its results.
ALL, _NOISE, IN_TIME = "all results", "the ends of intervals", "rates, and counts in time"
# A statistic fails this many standard deviations from what the fit predicts. χ² fails at the second
# number already if it is also higher by the third, which makes intervals 7% too narrow.
_MOST_SD, _MOST_SD_IF_LARGE, _LARGE = 3.5, 2.5, 0.15
_STUCK_R_HAT = 1.1
# The best of several energies for a break passes this by chance about once in a hundred.
_MOST_BREAK_SCORE = 2.8
# Fewer rows with a partner say little of the mix of speeds.
_USEFUL_PAIRS = 100


class Check(NamedTuple):
    """The `finding` says what was found, and the `remedy` is for a check that does not pass."""

    check: str
    statistic: float
    passes: bool
    in_doubt: str
    finding: str
    remedy: str

    def __str__(self) -> str:
        return self.finding if self.passes else f"{self.finding} {self.remedy}"


def checks(posterior: xr.DataTree) -> list[Check]:
    """Every check that the stored result allows."""
    if SPECTRUM in posterior.attrs:
        return [*_of_the_slope(posterior), *_of_the_sampler(posterior)]
    kinds = _of_the_counts, _of_the_sampler, _of_the_slice, _of_the_sources, _of_time
    return [check for kind in kinds for check in kind(posterior)]


def doubts(posterior: xr.DataTree) -> list[str]:
    """What to warn of. Scatter in time is not among that, since predictions allow for it."""
    failed = [each for each in checks(posterior) if not each.passes and each.in_doubt != IN_TIME]
    return [*map(str, failed), *_reading_points(posterior)]


def failure(posterior: xr.DataTree) -> str:
    """Why no interval can be taken at its word, with the remedy, or "" if they can."""
    kinds = (_of_the_sampler,) if SPECTRUM in posterior.attrs else (_of_the_counts, _of_the_sampler)
    found = (check for kind in kinds for check in kind(posterior))
    return " ".join(str(each) for each in found if not each.passes and each.in_doubt == ALL)


def _of_the_counts(posterior: xr.DataTree) -> Iterator[Check]:
    if "scatter" not in posterior["diagnostics"]:
        return
    names = ["scatter", "scatter_expected", "scatter_sd"]
    table = cluster.load(posterior["diagnostics"].to_dataset()[names])
    real, usual, sd = table.mean(set(table.dims) - {"statistic"}).to_dataarray().values
    (chi_square, neighbours), excess = real, (real - usual) / sd.clip(1e-300)
    figures = f"χ² is {chi_square:.2f} a polygon, and neighbours correlate by {neighbours:z.2f}"
    is_large = excess[0] > _MOST_SD_IF_LARGE and chi_square - usual[0] > _LARGE
    finding, remedy = f"The counts scatter as the model allows ({figures}).", ""
    if is_large or excess.max() > _MOST_SD:
        finding = (
            f"The counts scatter more than the model allows ({figures}), so its intervals are too "
            f"narrow."
        )
        remedy = _remedy_for_scatter(posterior)
    elif excess[0] < -_MOST_SD:
        finding = (
            f"The counts scatter less than the model expects ({figures}), so they are no Poisson "
            f"counts of this exposure."
        )
        remedy = "Check whether they were averaged, capped or selected."
    yield Check("scatter in space", chi_square, not remedy, ALL, finding, remedy)


def _remedy_for_scatter(posterior: xr.DataTree) -> str:
    draws, attrs = posterior["posterior"], posterior.attrs
    if "field_sd" not in draws:
        return "Fit again with field=True (--field)."
    if "artefact_count" in draws and "field(" not in (attrs.get("artefacts") or ""):
        return (
            "Give the artefacts a field too, as in artefacts='log1p(flash) + daylight + field()'."
        )
    if "artefact_count" in draws and "artefact_field_sd" not in draws:
        return "Give the bias a field too, with field=True (--field)."
    other = "" if attrs.get("pairs") == "joint" else ", or add family='negativebinomial'"
    return f"Look for hot spots with glmcube.audit{other}."


def _of_the_sampler(posterior: xr.DataTree) -> Iterator[Check]:
    worst = convergence(posterior)
    r_hat, least, diverged = (
        worst["r_hat"],
        min(worst["ess_bulk"], worst["ess_tail"]),
        worst["divergences"],
    )
    finding, remedy = f"R-hat reaches {r_hat:.3f}.", "Raise draws and tune."
    if np.isnan(r_hat):
        finding, remedy = "One chain cannot show convergence.", "Run four."
    elif r_hat > MOST_R_HAT:
        finding = (
            f"R-hat reaches {r_hat:.3f} (above {MOST_R_HAT}): the chains disagree, so the "
            f"intervals may be wrong."
        )
    in_doubt = ALL if r_hat > _STUCK_R_HAT else _NOISE
    yield Check("R-hat", r_hat, r_hat <= MOST_R_HAT, in_doubt, finding, remedy)
    noisy = f" (below {LEAST_ESS}), so the intervals are noisy" if least < LEAST_ESS else ""
    finding = f"The effective sample size falls to {least:.0f}{noisy}."
    yield Check("effective sample size", least, not noisy, _NOISE, finding, "Raise draws.")
    finding = f"{diverged} transition(s) diverged{', so the tails may be missed' * bool(diverged)}."
    remedy = "Raise target_accept toward 0.99, or simplify the model."
    yield Check("divergences", diverged, not diverged, "the tails of intervals", finding, remedy)


def _of_the_slice(posterior: xr.DataTree) -> Iterator[Check]:
    lost = int(cluster.load(posterior["diagnostics"].dataset["unexposed_detections"]).max())
    finding = f"Up to {lost:,} detections lie in cells with no exposure, and are left out."
    finding = finding if lost else "Every detection has exposure."
    yield Check(
        "unexposed detections", lost, not lost, "rates", finding, "Check the mask and the weights."
    )
    data = posterior["constant_data"].to_dataset()[["lat", "aoi", "exposure"]]
    data = cluster.load(data.isel(seed=0))
    for name, curve, low, high in (("lat", "Flux", -42, 42), ("aoi", "Efficiency", 2, 7)):
        values = data[name].where(data["exposure"].sum("source_period") > 0)
        # A cube of the whole globe has no angles.
        if values.notnull().any():
            least, most = float(values.min()), float(values.max())
            finding = (
                f"{curve} outside {name} = {least:.1f} to {most:.1f}° is extrapolated, as the "
                "slice has no polygons there."
            )
            passes, remedy = least <= low and most >= high, "Quote it only inside that range."
            finding = (
                f"The polygons span {name} = {least:.1f} to {most:.1f}°." if passes else finding
            )
            yield Check(
                f"range of {name}",
                most - least,
                passes,
                f"the ends of the {curve.lower()}",
                finding,
                remedy,
            )


def _of_the_sources(posterior: xr.DataTree) -> Iterator[Check]:
    """Whether the first seed can separate the sources, and asks for no more than the model has."""
    if "predictions" not in posterior.children:
        return
    draws = cluster.load(
        posterior["posterior"].to_dataset()[["share", "entry_exponent"]].isel(seed=0)
    )
    shares = draws["share"].to_series().unstack("source")
    for first, second in itertools.combinations(shares, 2):
        together = shares[first] + shares[second]
        low, high = (shares[first] / together).quantile([0.05, 0.95])
        if together.median() > 0.1 and high - low > 0.5:
            finding = (
                f"This slice cannot separate {first} from {second}: {first} has anything from "
                f"{low:.0%} to {high:.0%} of the two together."
            )
            remedy = "Quote their sum, drop one, or fit more detections."
            yield Check(
                f"{first} against {second}", high - low, False, "their shares", finding, remedy
            )
    exponent, pairs = draws["entry_exponent"].values, posterior.attrs.get("record", {}).get("pairs")
    at_the_edge = exponent.std() > 1e-9 and np.median(abs(exponent - 2)) > 1.4
    finding = (
        f"The entry-angle exponent lies {'at the edge of' if at_the_edge else 'inside'} its range "
        f"({np.median(exponent):.2f}, in 0.5 to "
        f"3.5){', so it stands in for something else' * int(at_the_edge)}."
    )
    remedy = "Try other sources or widths."
    yield Check(
        "entry-angle exponent", np.median(exponent), not at_the_edge, "shares", finding, remedy
    )
    if "artefact_count" in posterior["posterior"] and pairs and pairs["paired"] >= _USEFUL_PAIRS:
        used = posterior.attrs["pairs"] == "joint"
        finding = (
            f"Stereo pairs {'help' if used else 'are not used'} to tell slow bodies from false "
            f"positives{'' if used else ', so those two shares rest on the formulas alone'}."
        )
        remedy, in_doubt = (
            "Fit again with pairs='joint' (--pairs joint).",
            "the shares of slow and artefacts",
        )
        yield Check("evidence of pairs", pairs["paired"] / 2, used, in_doubt, finding, remedy)


def _of_time(posterior: xr.DataTree) -> Iterator[Check]:
    data = posterior["constant_data"].to_dataset()
    if "seen_by_day" not in data:
        return
    first = cluster.load(data[["seen_by_day", "expected_by_day"]].isel(seed=0))
    scatter = TimeScatter(posterior.attrs, record_of(posterior), first)
    remedy = "Predictions allow for that, and the interval of a rate does not."
    chi_square, sd = scatter.weekly()
    if sd:
        finding = (
            f"The weeks scatter about the fit with a χ² of {chi_square:.2f}, where chance gives 1 "
            f"± {sd:.2f}."
        )
        yield Check(
            "scatter of weeks", chi_square, chi_square < 1 + _MOST_SD * sd, IN_TIME, finding, remedy
        )
    total, freedom = scatter.yearly()
    if freedom:
        passes = stats.chi2.sf(total, freedom) > stats.norm.sf(_MOST_SD)
        finding = (
            f"The showers’ years scatter with a χ² of {total / freedom:.1f}, where chance gives "
            f"about 1."
        )
        yield Check("scatter of showers", total / freedom, passes, IN_TIME, finding, remedy)


def _of_the_slope(spectrum: xr.DataTree) -> Iterator[Check]:
    if "break_score" not in spectrum["diagnostics"]:
        return
    score = cluster.load(spectrum["diagnostics"].dataset["break_score"]).item()
    passes, figure = abs(score) < _MOST_BREAK_SCORE, f"{abs(score):.1f} standard deviations"
    finding = (
        f"The data do not call for a break in the slope ({figure})."
        if passes
        else f"The data want a break in the slope ({figure}), so one slope misjudges the largest "
        "impacts."
    )
    remedy = "Fit again with broken=True (--broken)."
    yield Check("one slope", score, passes, "the rates of the largest impacts", finding, remedy)


def as_table(found: list[Check]) -> pd.DataFrame:
    """A row for each check. One that passes puts nothing in doubt, and needs no remedy."""
    rows = [each._replace(in_doubt="", remedy="") if each.passes else each for each in found]
    return pd.DataFrame(rows).astype({"passes": bool, "statistic": float}).set_index("check")


def _reading_points(posterior: xr.DataTree) -> list[str]:
    if SPECTRUM in posterior.attrs or "reading_point" not in posterior["constant_data"]:
        return []
    points = cluster.load(posterior["constant_data"].dataset["reading_point"])
    moved = []
    for name, rows in points.groupby("held_variable"):
        if rows.isnull().any():
            moved.append(f"The results are geometric means over the slice's values of {name}.")
        elif rows.any():
            moved.append(
                f"The results are read at {name} = {float(rows.median()):.4g}, which is its "
                "median, as the slice does not reach to 0."
            )
    return moved
