"""A sporadic source's strength through the year: straight lines between points of a curve."""

import numpy as np
import pandas as pd

from glmcube.models.model import DAYLIGHT

# Degrees of solar longitude.
NODES = np.arange(0.0, 360, 20)
# The log of the strength is a sum of harmonics. The k-th has 1/k of the first's spread, and the
# prior's scale is the standard deviation of their sum.
_ORDERS = np.arange(1, 6)
_PHASES = np.radians(NODES[:, None] * _ORDERS)
_HARMONICS = np.hstack([np.cos(_PHASES) / _ORDERS, np.sin(_PHASES) / _ORDERS]) / np.linalg.norm(
    1 / _ORDERS
)
LABELS = [f"{wave} {order}" for wave in ("cos", "sin") for order in _ORDERS]
USUAL_SD = 0.3


def components() -> pd.DataFrame:
    """A seasonal source's components: for each node, its night and its day."""
    node, daylight = np.indices((len(NODES), 2)).reshape(2, -1)
    table = {"strength": 0, "log_height": 0.0, DAYLIGHT: daylight}
    return pd.DataFrame(table | dict(zip(LABELS, _HARMONICS[node].T, strict=True)))


def weights(solar_longitude: np.ndarray, seasonal: bool = True) -> np.ndarray:
    """Node × solar longitude: each node's part in the strength. A steady source has one node."""
    if not seasonal:
        return np.ones((1, len(solar_longitude)))
    apart = abs((solar_longitude - NODES[:, None] + 180) % 360 - 180)
    return np.maximum(1 - apart / NODES[1], 0)
