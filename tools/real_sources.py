"""The fits of directional sources on the page of real results, as its tables and figures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

import glmcube
from glmcube import check, plots, theory
from glmcube.geometry import projections, sun
from glmcube.plots import style
from glmcube.posterior.sources import CHECK_AXES, fast_share
from glmcube.posterior.statistics import interval_text
from glmcube.theory.patterns import source_pattern

WINDOW = {"start": "2019-12-03", "end": "2022-07-22"}
PLAIN = "slow,fast,LEO,PER,ETA,ORI"
FULL = PLAIN + ",artefacts"
SHOWERS = PLAIN.split(",")[2:]


def text(draws: Any) -> str:
    """A median with its 90% interval."""
    return interval_text(*np.quantile(draws, [0.5, 0.05, 0.95]))


def markdown(rows: dict[str, dict[str, Any]], corner: str) -> str:
    """A table, from its rows by label."""
    table = pd.DataFrame.from_dict(rows, orient="index").fillna("")
    lines = [[corner, *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def row(posterior: xr.DataTree) -> dict[str, str]:
    """What the tables show of a fit."""
    draws, worst = posterior["posterior"], check.convergence(posterior)
    share = draws["share"]
    return {
        "Rows": f"{int(posterior['observed_data']['count'].isel(seed=0).sum()):,}",
        "Slow": text(share.sel(source="slow")),
        "Fast": text(share.sel(source="fast")),
        "Showers": text(share.sel(source=SHOWERS).sum("source")),
        "Artefacts": text(share.sel(source="artefacts")) if "artefacts" in share["source"] else "",
        "Daylight": text(draws["multiplier"].sel(covariate="daylight")),
        "γ": text(draws["entry_exponent"]),
        "R-hat, ESS, divergences": "{r_hat:.3f}, {ess_bulk:,.0f}, {divergences}".format(**worst),
    }


class Candidates:
    """The pipeline's candidates with times and positions, as cubes."""

    def __init__(self, data: Path) -> None:
        table = pd.read_csv(data / "detections/pipeline_time_position.csv", index_col="id")
        self.table = table.query("repeat_of.isna() and scattered == 0")
        self.draws = pd.read_csv(data / "detections/pipeline_position_draws.csv", index_col="id")
        self.rasters = {
            "flash": glmcube.read_raster(data / "covariates/lis_otd_flash_1deg.nc"),
            "cloud": glmcube.read_raster(data / "covariates/cloud"),
        }

    def cube(self, seed: int = 0, draw: int | None = None, **options: Any) -> xr.Dataset:
        """With the best positions, or one draw of them."""
        places = self.table if draw is None else self.draws[self.draws["draw"] == draw]
        events = self.table[["datetime", "satellite"]].join(places[["latitude", "longitude"]])
        events["paired"] = self.table["stereo_partner"].notna().astype(int)
        return glmcube.build_cube(
            events, **WINDOW, seeds=[seed], covariates=self.rasters, **options
        ).compute()


def of_pairs(cube: xr.Dataset) -> tuple[xr.Dataset, str]:
    """G16's row of each pair, where G17 saw the ground too, with a bias in both angles."""
    pairs = glmcube.recount(cube, where=cube["detection_paired"] > 0).sel(satellite=["G16"])
    west = projections.angle_of_incidence(pairs["lat"], pairs["lon"], -137.2)
    pairs = pairs.assign(west=pairs["aoi"].copy(data=np.nan_to_num(west)))
    return pairs.where(
        pairs["stereo"] > 0.95
    ), "poly(aoi, 3) + poly(west, 3) + flash + cloud + land"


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


def sections(data: Path, images: Path, exclude: list[str]) -> dict[str, str]:
    """The page's computed parts, by name. `exclude` is what the audit flagged."""

    def save(plot: Any, name: str) -> None:
        plots.save(plot, images / f"{name}.png", dpi=100, overwrite=True)

    candidates, found = Candidates(data), {}
    cube = candidates.cube()
    pairs, bias = of_pairs(cube)
    clean = glmcube.narrow(cube, exclude=exclude).compute()
    fits = {
        "All, no artefacts listed": glmcube.fit(cube, sources=PLAIN),
        "All": glmcube.fit(cube, sources=FULL, draws=2000),
        "All, less what the audit flags": glmcube.fit(clean, sources=FULL, draws=2000),
        "G16": glmcube.fit(cube, sources=FULL, satellites="G16", draws=2000),
        "G17": glmcube.fit(cube, sources=FULL, satellites="G17", draws=2000),
        "Pairs, no artefacts listed": glmcube.fit(pairs, sources=PLAIN, bias=bias),
        "Pairs": glmcube.fit(pairs, sources=FULL, bias=bias, draws=2000),
    }
    found["shares"] = markdown({label: row(each) for label, each in fits.items()}, "Candidates")
    full = fits["All"]

    again = {
        "Three seeds": [candidates.cube(seed) for seed in (1, 2, 3)],
        "Three draws of the positions": [candidates.cube(draw=draw) for draw in (0, 1, 2)],
    }
    ranges = {}
    for label, cubes in again.items():
        medians = pd.DataFrame(
            [_medians(glmcube.fit(each, sources=PLAIN, chains=2)) for each in cubes]
        )
        ranges[label] = {k: f"{v.min():.3f} to {v.max():.3f}" for k, v in medians.items()}
    found["stability"] = markdown(ranges, "Medians over")

    events = glmcube.read_detections(data / "cneos/cneos_api_2026-05.json")
    globe, speeds = glmcube.build_cube(events, polygons=600).compute(), events["vel"].dropna()
    cneos = glmcube.fit(globe, sources="slow,fast")
    found["cneos"] = (
        f"The times and places of {int(globe['count'].sum())} fireballs give a fast share of "
        f"{text(100 * fast_share(cneos))} per cent. Of the {len(speeds)} with a measured speed, "
        f"{100 * (speeds >= 50).mean():.1f} per cent reach 50 km/s, and "
        f"{100 * (speeds >= 40).mean():.1f} per cent reach 40."
    )
    table, meteors = cameras(data)
    found["cameras"] = f"The share of the {meteors:,} sporadics that reach 50 km/s:\n\n{table}"

    references = {"CNEOS's speeds": speeds, "Granvik's asteroids": theory.granvik_radiants()}
    chosen = ["All, no artefacts listed", "All", "Pairs, no artefacts listed"]
    odds = {
        k: {name: glmcube.speed_odds(fits[k], each) for name, each in references.items()}
        for k in chosen
    }
    found["odds"] = markdown(
        {
            label: {"Fast share of the sporadics": text(fast_share(fits[label]))}
            | {f"Odds over {name}": text(each["odds_ratio"]) for name, each in own.items()}
            for label, own in odds.items()
        },
        "Candidates",
    )

    variants = check.source_sensitivity(cube, FULL, chains=2, draws=1000)
    middle = variants.sel(statistic="median")
    spans = {
        name: middle["share"].sel(source=name) for name in ("fast", "slow", "artefacts", "LEO")
    }
    spans = {f"share of {k}": v for k, v in spans.items()}
    spans |= {"fast share of the sporadics": middle["fast_share"], "daylight": middle["daylight"]}
    found["variants"] = markdown(
        {
            f"{variants.sizes['variant']} lists": {
                k: f"{v.min():.3f} to {v.max():.3f}" for k, v in spans.items()
            }
        },
        "Medians over",
    )
    save(plots.source_sensitivity(variants), "real_variants")

    free = {
        "All, no artefacts listed": glmcube.fit(clean, sources=PLAIN, free_shape="slow"),
        "All": glmcube.fit(clean, sources=FULL, free_shape="slow", draws=2000),
        "Pairs, no artefacts listed": glmcube.fit(
            pairs, sources=PLAIN, free_shape="slow", rate="poly(lat, 2)", bias=bias
        ),
    }
    at = {f"{abs(lat)}° {'S' if lat < 0 else 'N'}": lat for lat in (-45, -25, 25, 45)}
    curves = {k: v["posterior"]["flux"].sel(source="slow") for k, v in free.items()}
    rows = {
        k: {name: text(v.sel(latitude=lat)) for name, lat in at.items()} for k, v in curves.items()
    }
    predicted = free["All"]["posterior"]["flux_predicted"]
    rows["Granvik's radiants predict"] = {
        k: f"{predicted.sel(latitude=v).median():.2f}" for k, v in at.items()
    }
    found["slow"] = markdown(rows, "Candidates")
    save(
        style.panels(
            [
                plots.flux(v, theory=(), title=f"Slow bodies: {k.lower()}")
                for k, v in list(free.items())[:2]
            ]
        ),
        "real_slow",
    )

    showers = candidates.cube(showers=SHOWERS)
    ranked = {
        "Model 1": glmcube.fit(showers, 1),
        "Model 6, four showers": glmcube.fit(showers, 6),
        "slow, fast": glmcube.fit(showers, sources="slow,fast", chains=2),
        "and four showers": glmcube.fit(showers, sources=PLAIN, chains=2),
        "and artefacts": glmcube.fit(showers, sources=FULL, chains=2),
        "and helion, antihelion": glmcube.fit(
            showers, sources=FULL + ",helion,antihelion", chains=2
        ),
    }
    ranking = glmcube.loo(ranked).loc[list(ranked)]
    gaps = {k: f"{-v['elpd_diff'] + 0:,.0f} ± {v['diff_se']:.0f}" for k, v in ranking.iterrows()}
    found["loo"] = markdown({"Log density less the best": gaps}, "")

    checks = {
        label: {
            by.replace("_", " "): "{chi_square:.1f} (p = {p_value:.1g})".format(
                **_numbers(check.seen_and_expected(fits[label], by))
            )
            for by in CHECK_AXES
        }
        for label in (
            "All, no artefacts listed",
            "All",
            "All, less what the audit flags",
            "Pairs, no artefacts listed",
        )
    }
    found["checks"] = markdown(checks, "χ² a bin, by")
    save(plots.seen_and_expected(full), "real_checks")
    save(plots.shower_profiles(full), "real_showers")
    headline = plots.seen_and_expected(full, "solar_hour"), plots.membership(cube, full, "fast")
    save(style.panels(headline), "real_sources")
    counts = full["posterior"]["shower_count"]
    found["showers"] = markdown(
        {
            code: {
                str(year): text(own) if own.max() else ""
                for year, own in zip(
                    counts["year"].values,
                    counts.sel(shower=code).transpose("year", ...),
                    strict=True,
                )
            }
            for code in SHOWERS
        },
        "Detections",
    )
    return found


def _numbers(found: xr.Dataset) -> dict[str, float]:
    return {name: found[name].item() for name in ("chi_square", "p_value")}


def _medians(posterior: xr.DataTree) -> dict[str, float]:
    draws = posterior["posterior"]
    results = {
        f"share of {name}": draws["share"].sel(source=name) for name in ("slow", "fast", "LEO")
    }
    results |= {
        "daylight": draws["multiplier"].sel(covariate="daylight"),
        "γ": draws["entry_exponent"],
    }
    return {name: float(each.median()) for name, each in results.items()}
