"""A cube's single detections, with all that the map can filter them by or say of them."""

from contextlib import suppress

import numpy as np
import pandas as pd

from glmcube import check
from glmcube.base.errors import InputError
from glmcube.check.correction import fitted_cube
from glmcube.cube.counts import counted_detections
from glmcube.describe.events import with_the_sun
from glmcube.report.fits import Fit
from glmcube.report.gathering import Material

_IDENTITY = ["time", "satellite", "lat", "lon"]


def sources_fit(material: Material, cube: str) -> Fit | None:
    """The latest fit of directional sources to this cube."""
    fits = [fit for fit in material.fits.values() if fit.directional and fit.cube == cube]
    return fits[-1] if fits else None


def events(material: Material, name: str, fit: Fit | None) -> pd.DataFrame:
    """Every detection at any score, in random order so that no satellite's dots hide another's.

    `east` is the longitude, from 0 to 360 if the detections then lie closer together.
    """
    cube = material.seed(name)
    rows = counted_detections(cube.assign_attrs(min_confidence=None))
    rows = rows[["time", "lat", "lon", "satellite", "confidence", "source_period"]].copy()
    lon = rows["lon"].to_numpy()
    rows["east"] = lon % 360 if len(lon) and np.ptp(lon % 360) < np.ptp(lon) - 20 else lon
    rows = with_the_sun(rows).assign(likely_source="", probability=np.nan)
    if fit is not None:
        with suppress(InputError):
            chances = check.membership(material.cubes[name], fit.posterior)
            # A fit of a shorter window numbers its detections anew.
            fitted = counted_detections(fitted_cube(material.cubes[name], fit.posterior))
            likely = fitted.loc[chances.index, _IDENTITY].assign(
                likely_source=chances.idxmax(axis=1), probability=chances.max(axis=1)
            )
            rows = rows.drop(columns=["likely_source", "probability"])
            rows = rows.merge(likely.drop_duplicates(_IDENTITY), "left", _IDENTITY)
            rows["likely_source"] = rows["likely_source"].fillna("")
    return rows.sample(frac=1, random_state=0)
