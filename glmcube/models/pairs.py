"""Stereo pairs: one bolide that two satellites listed.

A pair doubles a term of the likelihood's score, so where a share f of the detections have a
partner, the score's variance is 1 + f times what the likelihood claims. Weighting a polygon's
counts and exposure by 1 / (1 + f) makes the two agree, and leaves the fit unbiased (a composite
likelihood: Varin, Reid and Firth 2011).
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from glmcube.models.rows import Rows
from glmcube.theory.selection import unit_vectors

_SECONDS = 2.0
# In Earth radii: 3,000 km, which allows for parallax near the limb and for poor positions.
_APART = 0.47


def partners(detections: pd.DataFrame) -> np.ndarray:
    """The place of another satellite's row of the same bolide, or −1.

    Without times, it is a row at the very same position.
    """
    place = unit_vectors(np.sin(np.radians(detections["lat"])), detections["lon"].to_numpy()).T
    seconds = (detections["time"] - detections["time"].min()).dt.total_seconds().to_numpy()
    timed = np.isfinite(seconds).all()
    points = np.column_stack([seconds / _SECONDS, place / _APART]) if timed else place * 1e8
    near = KDTree(points).query_pairs(1.0, p=np.inf, output_type="ndarray")
    satellite = detections["satellite"].to_numpy()
    first, second = near[satellite[near[:, 0]] != satellite[near[:, 1]]].T
    partner = np.full(len(points), -1)
    partner[first], partner[second] = second, first
    return partner


def paired_share(cells: xr.Dataset, rows: Rows, detections: pd.DataFrame) -> np.ndarray:
    """For each row, f. It is the cube's `stereo`, scaled to the number of pairs that are fitted."""
    fitted, partner = detections["row"].to_numpy() >= 0, detections["partner"].to_numpy()
    paired = np.sum(fitted & (partner >= 0) & fitted[partner])
    stereo = rows.values_of(cells["stereo"])
    return np.minimum(stereo * paired / max(stereo @ rows.count.sum(axis=1), 1.0), 1.0)
