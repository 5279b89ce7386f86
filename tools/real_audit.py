"""The audit and the completeness of the real tables, as sections for the page of real results.

python tools/real_audit.py DATA IMAGES prints them.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial

import glmcube
from glmcube import check, plots, theory
from glmcube.describe.audit.result import Audit, readable
from glmcube.describe.completeness.result import Completeness, coefficients
from glmcube.geometry import sphere
from glmcube.geometry.sun import is_day, solar_altitude

PLACED = "pipeline candidates, positions reconstructed from image cutouts"
VETTED = "human-vetted bolides, positions digitised from a published map"
WINDOW = {"start": "2019-12-03", "end": "2022-07-22"}
SEEDS = 2


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def named(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    catalogue = glmcube.read_detections(rows[["datetime", "satellite", "latitude", "longitude"]])
    catalogue.attrs["source"] = name
    return catalogue


def picture(plot: object, images: Path, name: str, text: str) -> str:
    plots.save(plot, images / f"{name}.png", dpi=110, overwrite=True)
    return f"![{text}]({images.name}/{name}.png)"


def tables(found: Audit) -> list[str]:
    titles = {name: name.replace("_", " ") for name in found.tables()}
    shown = [
        f"**{titles[name].capitalize()}**\n\n"
        + markdown(readable(table.drop(columns="evidence", errors="ignore")))
        for name, table in found.tables().items()
        if len(table)
    ]
    none = [titles[name] for name in found.searched if getattr(found, name).empty]
    return shown + ([f"It finds no {' and no '.join(none)}."] if none else [])


def without_positions(found: Audit, images: Path) -> list[str]:
    parts = [
        "## The audit of the pipeline's candidates",
        f"These are the times alone of {len(found.catalogue.frame):,} candidates, false positives "
        "among them. Without positions, a shower's name rests on its date and hours. "
        "[Auditing a catalogue](audit.md) explains the columns.",
        picture(plots.findings(found), images, "audit_times", "Daily counts and the findings"),
        *tables(found),
    ]
    others = found.bursts[found.bursts["kind"] != "shower"].dropna(subset="satellite")
    for (label, day), rows in others.groupby(["satellite", others["start"].dt.day]):
        if len(rows) >= 3:
            months = ", ".join(rows["start"].sort_values().dt.strftime("%Y-%m"))
            parts.append(
                f"{len(rows)} of {label}'s bursts fall on day {day} of a month ({months}), all "
                f"between {min(rows['start'].dt.time):%H:%M} and {max(rows['end'].dt.time):%H:%M} "
                "UTC. Meteors keep no such calendar, so the cause is likely a routine of the "
                "satellite or of the pipeline."
            )
    return parts


def with_positions(found: Audit, vetted: Audit, images: Path) -> list[str]:
    showers = found.bursts.dropna(subset="shower")
    listed = np.array(
        [(s.declination, s.right_ascension) for s in map(theory.get_shower, showers["shower"])]
    )
    cosine = np.sum(
        sphere.vectors(*listed.T) * sphere.vectors(showers["dec"], showers["ra"]), axis=1
    )
    error, south = np.degrees(np.arccos(cosine)), listed[:, 0] - showers["dec"]
    parts = [
        "## Hot spots and radiants",
        f"These are {len(found.catalogue.frame):,} {PLACED}.",
        *tables(found),
        picture(
            plots.findings(found, show="sky"), images, "audit_radiants", "Radiants of the bursts"
        ),
        f"The {len(showers)} radiants are {error.min():.0f}° to {error.max():.0f}° from the IAU's, "
        f"which is inside the 90% circle for {np.sum(error <= showers['radius'])}. "
        f"{np.sum(south > 0)} of {len(showers)} lie south of it, and the mean offset is "
        f"{abs(south.mean()):.0f}° "
        f"{'south' if south.mean() > 0 else 'north'}. They are measured against the catalogue's "
        "other rows, so its false positives and wrong hemispheres move them.",
    ]
    peak = pd.Timestamp("2021-08-31 21:45")
    for burst in showers[(showers["start"] < peak) & (showers["end"] > peak)].itertuples():
        parts.append(
            f"The {burst.count} bolides from {burst.start:%H:%M} to {burst.end:%H:%M} UTC on "
            f"{burst.start:%Y-%m-%d}, where {burst.expected:.1f} were expected, coincide with an "
            "outburst of the Aurigids that radio observers recorded, with its peak at 21:45 (Ogawa "
            "and Sugimoto 2021, MeteorNews)."
        )
    spots = f"{len(vetted.hot_spots) or 'no'} hot spots"
    return [*parts, f"The {len(vetted.catalogue.frame):,} rows of {VETTED}, have {spots}."]


def likeness(cube: xr.Dataset, posterior: xr.DataTree) -> float:
    """The correlation of a polygon's Pearson residual with those of its six nearest neighbours."""
    residuals, pairs = check.residuals(posterior, draws=200)["pearson"], []
    for label, seed in itertools.product(cube["satellite"].values, cube["seed"].values):
        own = {"satellite": label, "seed": seed}
        place = sphere.vectors(*(cube[name].sel(own).values for name in ("lat", "lon")))
        values, nearest = residuals.sel(own).values, spatial.KDTree(place).query(place, 7)[1]
        pairs.append(
            pd.DataFrame({"own": values.repeat(6), "next": values[nearest[:, 1:]].ravel()})
        )
    return float(pd.concat(pairs).corr().loc["own", "next"])


def refit(data: Path, rows: pd.DataFrame, exclude: list[str]) -> list[str]:
    maps = {"flash": data / "covariates/lis_otd_flash_1deg.nc", "cloud": data / "covariates/cloud"}
    draws = pd.read_csv(data / "detections/pipeline_position_draws.csv").query("draw == 0")
    redrawn = rows.drop(columns=["latitude", "longitude"]).merge(draws, on="id")
    options = WINDOW | {"seeds": SEEDS, "showers": "LEO,PER", "covariates": maps}
    whole = glmcube.build_cube(named(rows, PLACED), **options).load()
    cut = glmcube.narrow(whole, exclude=exclude).load()
    where = (cut[f"detection_{name}"].values for name in ("time", "lat", "lon"))
    lit = cut["detection_lat"].copy(data=is_day(solar_altitude(*where)))
    cubes = {
        "All rows": whole,
        "Without the findings": cut,
        "The same, with positions drawn from their errors": glmcube.build_cube(
            named(redrawn, PLACED), **options, exclude=exclude
        ).load(),
        "Without the findings, by day": glmcube.recount(cut, where=lit),
        "Without the findings, by night": glmcube.recount(cut, where=~lit),
    }
    table, spreads, alike = [], [], []
    for name, cube in cubes.items():
        posterior = glmcube.fit(cube, model=6)
        spreads.append(check.overdispersion(posterior).mean())
        alike.append(likeness(cube, posterior))
        found = {
            "Model 6": name,
            "Detections": f"{int(cube['count'].isel(seed=0).sum()):,}",
            "Pearson χ² per polygon": f"{float(spreads[-1]['dispersion']):.2f}",
            "Correlation of neighbours": f"{alike[-1]:.2f}",
        }
        flux = posterior["posterior"]["flux"].sel(source="background")
        for lat, side in ((-45, "S"), (45, "N")):
            limits = np.quantile(flux.sel(latitude=lat, method="nearest"), [0.5, 0.05, 0.95])
            found[f"Flux at 45° {side}"] = "{:.2f} ({:.2f} to {:.2f})".format(*limits)
        table.append(found)
    before, after, drawn, *_ = (float(each["dispersion"]) for each in spreads)
    lower, upper = (float(spreads[1][name]) for name in ("lower", "upper"))
    verdict = (
        f"A right model gives a χ² of {lower:.2f} to {upper:.2f}, and neighbouring polygons whose "
        "residuals are uncorrelated. Leaving the findings out removes "
        f"{(before - after) / (before - 1):.0%} of the excess over 1."
    )
    if after > upper:
        verdict += (
            " So single spots and spells do not explain the overdispersion. The residuals of "
            f"neighbours correlate by {alike[1]:.2f}, which means that much of it lies in regions "
            f"wider than a polygon. That is {alike[3]:.2f} by day and {alike[4]:.2f} by night. "
            f"Drawing each position from its error, in place of the likeliest, gives {drawn:.2f}. "
            "This model's intervals are too narrow for this table."
        )
    return [
        "## Model 6 without the flagged times and places",
        f"The fit is to {PLACED}, on {SEEDS} sets of polygons. The flux is the background's, "
        "relative to the equator, with its 90% interval. These findings are left out:",
        "```text\n" + "\n".join(exclude) + "\n```",
        markdown(pd.DataFrame(table)),
        verdict,
    ]


def shares(found: dict[str, Completeness]) -> str:
    return markdown(
        pd.DataFrame(
            {
                "Reference": name,
                "Satellite": row.Index,
                "In view": f"{row.events:,}",
                "Listed": f"{row.detected:,}",
                "By chance": f"{row.by_chance:.2f}",
                "Share (90%)": f"{row.share:.1%} ({row.lower:.1%} to {row.upper:.1%})",
            }
            for name, each in found.items()
            for row in each.summary.itertuples()
        )
    )


def completeness(data: Path, placed: pd.DataFrame, timed: Audit, images: Path) -> list[str]:
    times = data / "detections/pipeline_times.csv"
    gaps = timed.exclude[: len(timed.gaps)]
    cneos, meteors = (
        glmcube.completeness(data / name, times, exclude=gaps)
        for name in (
            "cneos/cneos_api_2026-05.json",
            "meteors/traj_summary_20220304_solrange_344.0-345.0.txt",
        )
    )
    # The reconstructed positions are too rough to match on.
    stereo = glmcube.completeness(placed, placed, **WINDOW, km=np.inf)
    fits = {
        "cneos": cneos.fit("log10(energy) + aoi"),
        "stereo": stereo.fit("bs(aoi, df=4) + daylight"),
    }
    slopes = {
        term: "{:.2f} ({:.2f} to {:.2f})".format(*row)
        for fit in fits.values()
        for term, row in coefficients(fit).iterrows()
    }
    missed, events = cneos.events.query("not detected"), meteors.events
    seen = ", ".join(f"{each:.1f}" for each in events.loc[events["detected"], "magnitude"])
    found = {
        "CNEOS": cneos,
        "Global Meteor Network, one night": meteors,
        "The other satellite": stereo,
    }
    return [
        "## What GLM missed",
        f"A match is a pipeline candidate within {cneos.seconds:g} s, at any confidence, and the "
        "audit's gap does not count as watched.",
        shares(found),
        f"The {len(missed)} misses of CNEOS's events are at {missed['aoi'].min():.1f}° or more "
        f"from nadir, and the farthest event is at {cneos.events['aoi'].max():.1f}°. The log odds "
        f"of detection change by {slopes['log10(energy)']} for ten times the radiated energy, and "
        f"by {slopes['aoi']} for each degree, with 90% intervals. With so few misses, both depend "
        "much on their priors. The result also assumes that CNEOS lists an event whether or not "
        "GLM saw it.",
        picture(
            plots.detection_chance(fits["cneos"]),
            images,
            "completeness_cneos",
            "The chance of listing a CNEOS event",
        ),
        f"With no cut on quality, the cameras' meteors in view have "
        "a median absolute magnitude of "
        f"{events['magnitude'].median():.1f}, and the brightest has "
        f"{events['magnitude'].min():.1f}. "
        + (
            f"Those that match have {seen}; chance alone gives {meteors.chance_matches:.2f} "
            f"matches."
            if seen
            else "None matches."
        ),
        f"The last two rows use {PLACED}. A false positive of one satellite counts as a "
        f"miss of the "
        f"other, so they understate the share of true bolides. Daylight changes the log odds by "
        f"{slopes['daylight']}. One satellite's nadir is the other's edge, so the curve "
        f"reflects both.",
        picture(
            plots.detection_chance(fits["stereo"]),
            images,
            "completeness_stereo",
            "The chance that the other satellite lists a candidate",
        ),
    ]


def real_audit(data: Path, images: Path) -> tuple[str, list[str]]:
    """The Markdown sections, and the exclusions for the table with times and positions.

    `images` must lie beside the page, whose links are to `images.name`.
    """
    data, images = Path(data), Path(images)
    rows = pd.read_csv(data / "detections/pipeline_time_position.csv")
    rows = rows[rows["repeat_of"].isna() & (rows["scattered"] == 0)]
    placed = named(rows, PLACED)
    timed = glmcube.audit(data / "detections/pipeline_times.csv")
    found = glmcube.audit(placed, **WINDOW)
    vetted = glmcube.audit(
        data / "detections/human_positions.csv", start="2019-07-01", end="2022-06-08"
    )
    # The text says what the warnings would.
    with warnings.catch_warnings(action="ignore", category=glmcube.GlmcubeWarning):
        parts = without_positions(timed, images) + with_positions(found, vetted, images)
        parts += refit(data, rows, found.exclude) + completeness(data, placed, timed, images)
    return "\n\n".join(parts) + "\n", found.exclude


if __name__ == "__main__":
    print(real_audit(*map(Path, sys.argv[1:]))[0])
