"""The audit and the completeness of the real tables, as parts of the page of real results."""

from pathlib import Path

import numpy as np
import pandas as pd
from real_sources import CNEOS, WINDOW, markdown, save

import glmcube
from glmcube import plots, theory
from glmcube.geometry import sphere


def audit(data: Path, images: Path) -> dict[str, str]:
    """What the audit finds, and what GLM missed."""
    rows = pd.read_csv(data / "detections/pipeline_time_position.csv")
    rows = rows.query("repeat_of.isna() and scattered == 0")
    placed = glmcube.read_detections(rows[["datetime", "satellite", "latitude", "longitude"]])
    times = data / "detections/pipeline_times.csv"
    timed, found = glmcube.audit(times), glmcube.audit(placed, **WINDOW)
    print(timed, found, sep="\n")
    save(plots.findings(timed), images, "audit_times")

    showers = found.bursts.dropna(subset="shower")
    listed = np.array(
        [(s.declination, s.right_ascension) for s in map(theory.get_shower, showers["shower"])]
    )
    cosine = np.sum(
        sphere.vectors(*listed.T) * sphere.vectors(showers["dec"], showers["ra"]), axis=1
    )
    error, south = np.degrees(np.arccos(cosine)), np.mean(listed[:, 0] - showers["dec"])
    radiants = (
        f"The radiants of {len(showers)} bursts of known showers are {error.min():.0f}° to "
        f"{error.max():.0f}° from the IAU's, which is inside the 90% circle for "
        f"{np.sum(error <= showers['radius'])} of them. On average they lie {abs(south):.0f}° "
        f"{'south' if south > 0 else 'north'} of it."
    )

    gaps = timed.exclude[: len(timed.gaps)]
    cameras = data / "meteors/traj_summary_20220304_solrange_344.0-345.0.txt"
    matched = {
        "CNEOS's fireballs": glmcube.completeness(data / CNEOS, times, exclude=gaps),
        "One night of the Global Meteor Network": glmcube.completeness(
            cameras, times, exclude=gaps
        ),
        "The other satellite's candidates": glmcube.completeness(placed, placed, **WINDOW),
    }
    print(matched["CNEOS's fireballs"].events.query("not detected")["aoi"])
    listed_by = {
        name: {
            row.Index: f"{row.detected:,} of {row.events:,}" for row in each.summary.itertuples()
        }
        for name, each in matched.items()
    }
    return {"radiants": radiants, "missed": markdown(listed_by, "Listed, of those in view")}
