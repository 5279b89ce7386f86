"""The fits to real data on the pages of results, as their tables and figures."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special, stats

import glmcube
from glmcube import check, plots, theory
from glmcube.geometry import sun
from glmcube.models.model import Intensity
from glmcube.models.stored import fitted_seeds
from glmcube.posterior.draws import north_over_south
from glmcube.posterior.sources import fast_share
from glmcube.posterior.statistics import interval_text
from glmcube.posterior.verdict import failure
from glmcube.theory.patterns import source_pattern

WINDOW = {"start": "2019-12-03", "end": "2022-07-22"}
SHOWERS = ["LEO", "PER", "ETA", "ORI"]
SOURCES = ",".join(["slow", "fast", *SHOWERS, "artefacts"])
STORMS = "log1p(flash) + I(log1p(flash)**2) + log1p(rain) + daylight + poly(aoi, 2) + satellite"
FORMULAS = {
    "Lightning": "log1p(flash)",
    "With rain, daylight and satellite": "log1p(flash) + log1p(rain) + daylight + satellite",
    "With curvature and angle too": STORMS,
    "With a field of their own too": f"{STORMS} + field()",
}
# The headline fit, but for its formula of the artefacts.
USUAL = {"sources": SOURCES, "seasonal": "fast", "field": True, "pairs": "joint", "chains": 2}
RICHEST = USUAL | {"artefacts": f"{STORMS} + field()"}
CNEOS = "cneos/cneos_api_2026-05.json"


def text(draws: Any) -> str:
    """A median with its 90% interval."""
    return interval_text(*np.quantile(draws, [0.5, 0.05, 0.95]))


def markdown(rows: dict[str, dict[str, Any]], corner: str) -> str:
    """A table, from its rows by label."""
    table = pd.DataFrame.from_dict(rows, orient="index").fillna("")
    lines = [[corner, *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rasters(data: Path) -> dict[str, Any]:
    files = {"flash": "lis_otd_flash_1deg.nc", "cloud": "cloud", "rain": "cmap_rain_monthly.nc"}
    return {name: glmcube.read_raster(data / "covariates" / file) for name, file in files.items()}


def candidates(data: Path, **options: Any) -> xr.Dataset:
    """The pipeline's candidates that have times and positions, as a cube."""
    path, cut = (
        data / "detections/pipeline_time_position.csv",
        "repeat_of.isna() and scattered == 0",
    )
    return glmcube.build_cube(
        path, where=cut, **WINDOW, covariates=rasters(data), **options
    ).compute()


def save(plot: Any, images: Path, name: str) -> None:
    plots.save(plot, images / f"{name}.png", dpi=100, overwrite=True)


def own_check(posterior: xr.DataTree) -> dict[str, str]:
    chi_square, neighbours = posterior["diagnostics"]["scatter"].values.ravel()
    print(check.convergence(posterior), flush=True)
    verdict = "fails" if failure(posterior) else "passes"
    return {
        "χ² a polygon": f"{chi_square:.2f}",
        "Neighbours": f"{neighbours:z.2f}",
        "Check": verdict,
    }


def curve(posterior: xr.DataTree, source: str = "background") -> dict[str, str]:
    flux = posterior["posterior"]["flux"].sel(source=source)
    ends = {"50° S": flux.sel(latitude=-50), "50° N": flux.sel(latitude=50)}
    return {k: text(v) for k, v in (ends | {"North / south": north_over_south(flux)}).items()}


def held_out(cube: xr.Dataset, **options: Any) -> str:
    """Fit a random half of the days, and see how many of the other half's boxes are predicted."""
    days = np.arange(*np.array(list(WINDOW.values()), "M8[D]"))
    drawn = np.random.default_rng(0).permutation(len(days)) % 2
    fitted, other = (
        glmcube.narrow(
            cube, exclude=[f"from {day} to {day + 1}" for day in days[drawn == half]]
        ).compute()
        for half in (0, 1)
    )
    other = other.reindex(source_period=fitted["source_period"]).isel(seed=0)
    rng = np.random.default_rng(1)
    fit = next(fitted_seeds(glmcube.fit(fitted, 6, chains=2, draws=500, **options), 500))
    ratio = (other["exposure"] / fit.data["exposure"]).fillna(0).values
    expected = fit.rows.in_cells(np.moveaxis(Intensity(*fit.model()).expected(), 0, -1))
    mean = np.einsum("sptd,spt->dsp", expected.reshape(*ratio.shape, -1), ratio)
    cells = other.assign(count=other["count"].sum("source_period"))[["count", "lat", "lon"]]
    table = xr.Dataset(cells.variables).to_dataframe(["satellite", "polygon"]).reset_index()
    box = table.groupby(["satellite", table["lat"] // 15, table["lon"] // 15]).ngroup()
    summing = pd.get_dummies(box).to_numpy(float)
    seen, mean = table["count"].to_numpy() @ summing, mean.reshape(len(mean), -1) @ summing
    # Ties are broken at random, so that a right model covers 90% of even the smallest counts.
    rank = stats.poisson.cdf(seen - 1, mean) + rng.random(len(seen)) * stats.poisson.pmf(seen, mean)
    return f"{np.mean(abs(rank.mean(axis=0) - 0.5) < 0.45):.0%} of {len(seen)}"


def papers_model(data: Path, images: Path) -> dict[str, str]:
    """Model 6 on the candidates, with and without a field."""
    cube, rows, fluxes = candidates(data, showers=SHOWERS), {}, {}
    for field, label in ((False, "Model 6"), (True, "With a field")):
        posterior = glmcube.fit(cube, 6, field=field)
        alone = [glmcube.fit(cube, 6, field=field, satellites=each) for each in ("G16", "G17")]
        p_value = glmcube.agreement(alone)["p_value"].sel(quantity="flux").item()
        further = {
            "G16 against G17": f"p = {p_value:.2f}" if p_value >= 0.01 else "p < 0.01",
            "Held-out boxes": held_out(cube, field=field),
        }
        rows[label], fluxes[label] = own_check(posterior) | curve(posterior) | further, posterior
    draws = posterior["posterior"]
    rows[label] |= {
        "Field's standard deviation": text(draws["field_sd"]),
        "Field's range (km)": text(draws["field_km"]),
    }
    save(
        plots.flux(fluxes, theory=()) + plots.field_map(posterior, width=500), images, "real_field"
    )
    return {"field": markdown(pd.DataFrame(rows).to_dict("index"), "")}


def vetted(data: Path, images: Path) -> dict[str, str]:
    """Model 2 on the vetted bolides, with and without a field."""
    label = "With a field"
    window = {"start": "2019-07-01", "end": "2022-06-08"}
    cube = glmcube.build_cube(
        data / "detections/human_positions.csv", **window, covariates=rasters(data)
    )
    fits, rows = {"Model 2": glmcube.fit(cube, 2), label: glmcube.fit(cube, 2, field=True)}, {}
    for name, posterior in fits.items():
        draws = posterior["posterior"]
        rows[name] = own_check(posterior) | curve(posterior)
        rows[name] |= {f"Efficiency at {k}°": text(draws["efficiency"].sel(aoi=k)) for k in (5, 8)}
        rows[name] |= {
            f"Multiplier of {k}": text(draws["multiplier"].sel(covariate=k))
            for k in draws["covariate"].values
        }
    rows[label]["Field's standard deviation"] = text(draws["field_sd"])
    save(plots.flux(fits, theory=()) + plots.efficiency(fits), images, "model2")
    return {"vetted": markdown(pd.DataFrame(rows).to_dict("index"), "")}


def sources(data: Path, images: Path) -> dict[str, str]:
    """The mix of speeds, with and without a field, storms and seasons."""
    cube = candidates(data)
    plain = {"pairs": "joint", "chains": 2}
    fits = {
        "Plain": glmcube.fit(cube, sources=SOURCES, **plain),
        "With helion and antihelion": glmcube.fit(
            cube, sources=f"{SOURCES},helion,antihelion", **plain
        ),
        "With fields, storms and seasons": (richest := glmcube.fit(cube, **RICHEST)),
    }
    ranking, rows = glmcube.loo(fits), {}
    for label, posterior in fits.items():
        share, gap = posterior["posterior"]["share"], ranking.loc[label]
        rows[label] = {
            f"Share of {k}": text(share.sel(source=k)) for k in ("fast", "slow", "artefacts")
        }
        rows[label]["Share of the showers"] = text(share.sel(source=SHOWERS).sum("source"))
        rows[label]["Chance of a pair"] = text(posterior["posterior"]["pair_chance"])
        rows[label]["LOO, less the best"] = f"{-gap['elpd_diff'] + 0:.0f} ± {gap['diff_se']:.0f}"
        rows[label] |= own_check(posterior) | {
            f"χ² a bin of {by.replace('_', ' ')}": "{chi_square:.1f} (p = {p_value:.1g})".format(
                **check.seen_and_expected(posterior, by)[["chi_square", "p_value"]]
                .squeeze()
                .to_pandas()
            )
            for by in ("latitude", "season", "solar_hour")
        }
    headline = plots.seen_and_expected(richest, "solar_hour") + plots.membership(
        cube, richest, "fast"
    )
    save(headline, images, "real_sources")
    save(
        plots.seasonal_strength(richest) + plots.shower_profiles(richest).values()[1],
        images,
        "real_seasons",
    )
    free = glmcube.fit(cube, **RICHEST, free_shape="slow")
    save(plots.flux(free, theory=()), images, "real_slow")
    slow = {"Slow bodies": curve(free, "slow") | own_check(free)}

    events = glmcube.read_detections(data / CNEOS)
    cneos = glmcube.fit(glmcube.build_cube(events, polygons=600).compute(), sources="slow,fast")
    speeds = events["vel"].dropna()
    odds = glmcube.speed_odds(richest, speeds)["odds_ratio"]
    return {
        "sources": markdown(pd.DataFrame(rows).to_dict("index"), ""),
        "slow": markdown(slow, ""),
        "cneos": f"The times and places of CNEOS's {len(events)} fireballs give a fast share of "
        f"{text(100 * fast_share(cneos))} per cent, and of its {len(speeds)} measured speeds "
        f"{100 * (speeds >= 50).mean():.1f} per cent reach 50 km/s. Among GLM's sporadic bolides, "
        f"the odds of a fast one are {text(odds)} times those of these speeds.",
        "cameras": cameras(data)[0],
    }


def formulas(data: Path, _: Path) -> dict[str, str]:
    """The slow share under four formulas for the artefacts, without and with the pairs."""
    cube, rows = candidates(data, polygons=400), {label: {} for label in FORMULAS}
    for (label, artefacts), pairs in itertools.product(FORMULAS.items(), ("once", "joint")):
        options = USUAL | {"artefacts": artefacts, "pairs": pairs, "draws": 500}
        posterior = glmcube.fit(cube, **options)
        share = text(posterior["posterior"]["share"].sel(source="slow"))
        rows[label][f"`{pairs}`"] = share + ", fails" * bool(failure(posterior))
    return {"formulas": markdown(rows, "The artefacts follow")}


def cameras(data: Path) -> tuple[str, int]:
    """The Croatian sporadics in eighths, by their predicted chance of being fast."""
    meteors = pd.read_csv(data / "meteors/cmn_2007_2012.csv").query(
        "shower == 'spo' and 5 < vg < 75"
    )
    time = pd.to_datetime(meteors["datetime"]).dt.tz_localize(None).to_numpy()
    zenith, fast = sun.zenith(time, meteors["latitude"], meteors["longitude"]), meteors["vg"] >= 50
    quick, slow = (
        source_pattern(theory.source_radiants(k), np.ones(1)).at(zenith)[:, 0]
        for k in ("fast", "slow")
    )
    log_odds = np.log(np.maximum(quick, 1e-9) / slow)
    amplitude = optimize.brentq(lambda a: np.sum(special.expit(log_odds + a) - fast), -9, 9)
    both = pd.DataFrame({"Predicted": special.expit(log_odds + amplitude), "Measured": fast})
    eighths = both.groupby(pd.qcut(log_odds, 8, labels=range(1, 9)), observed=True).mean().T
    return markdown(eighths.map("{:.3f}".format).to_dict("index"), "Eighth"), len(meteors)


def spectrum(data: Path, images: Path) -> dict[str, str]:
    """CNEOS's impacts a year, beside plain counting and Brown et al. 2002."""
    fits = {
        "One slope": glmcube.energy_spectrum(data / CNEOS),
        "With a break": glmcube.energy_spectrum(data / CNEOS, broken=True),
    }
    save(plots.energy_spectrum(fits["One slope"]), images, "impacts")
    energies, rows = {f"Above {kt:g} kt": kt for kt in (0.1, 1, 10)}, {}
    for label, fit in fits.items():
        print(check.convergence(fit), fit.attrs["notes"], glmcube.summarize(fit), flush=True)
        draws = fit["posterior"]
        rows[label] = {k: text(draws["impacts"].sel(energy=kt)) for k, kt in energies.items()}
        rare = glmcube.impact_rate(fit, kt=440)
        rows[label]["Years to a Chelyabinsk (440 kt)"] = text(1 / rare)
        rows[label]["Slope"] = ", then ".join(
            text(draws[k]) for k in ("slope", "slope_above") if k in draws
        )
    seen = fit["observed_data"].to_dataset().squeeze()
    counts = {k: int(seen["counted"].sel(energy=kt)) for k, kt in energies.items()}
    rows["Counted, from 2003"] = {
        k: interval_text(
            *np.array([n, *glmcube.describe.poisson_interval(n, 0.9)]) / float(seen["earth_years"])
        )
        for k, n in counts.items()
    }
    rows["Brown et al. 2002"] = {k: f"{3.7 * kt**-0.9:.2g}" for k, kt in energies.items()} | {
        "Slope": "0.90"
    }
    return {"spectrum": markdown(rows, "Impacts a year") + "\n\n" + fit.attrs["notes"][-1]}
