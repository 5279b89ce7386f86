"""The other instrument's events, with like names for like columns."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.describe.catalogue import Catalogue, Source, is_cube, select
from glmcube.inputs.catalogues.detections import read_reference

# CNEOS's API and website name these differently. The factor gives the API's unit.
_CNEOS: dict[str, dict[str, float]] = {
    "energy": {"total_radiated_energy_j": 1e-10},
    "impact_e": {"calculated_total_impact_energy_kt": 1},
    "speed": {"vel": 1, "velocity_km_s": 1},
    "altitude": {"alt": 1, "altitude_km": 1},
}


def reference_events(reference: Source, detections: Catalogue, known: list[str]) -> Catalogue:
    """The events with a time and a place. A satellite's label stands for its own detections."""
    if isinstance(reference, str) and reference in known:
        own = detections.frame[detections.frame["satellite"] == reference]
        events = replace(detections, frame=own, source=reference, left_out=Counter())
    elif is_cube(reference):
        events = select(reference)
    else:
        frame = read_reference(reference)
        simulated = is_simulated(frame.attrs) or is_simulated(getattr(reference, "attrs", {}))
        lost = Counter(frame.attrs["left_out"])
        events = Catalogue(
            pd.DataFrame(frame), {}, None, frame.attrs["source"], simulated, None, lost
        )
    events = events.having("time", "position")
    times = events.frame["time"].to_numpy()
    if len(times) > 1 and (times == times.astype("M8[D]")).all():
        raise InputError(f"{events.source} has dates but no times of day, which matching needs.")
    if events.frame["satellite"].isin(known).all():
        events = events.without_repeats()
    return replace(events, frame=_with_common_names(events.frame))


def _with_common_names(frame: pd.DataFrame) -> pd.DataFrame:
    added = {
        name: frame[header] * factor
        for name, headers in _CNEOS.items()
        for header, factor in headers.items()
        if header in frame and name not in frame and frame[header].dtype.kind == "f"
    }
    if "speed" not in {*frame, *added} and {"vx", "vy", "vz"} <= set(frame):
        added["speed"] = np.sqrt(frame["vx"] ** 2 + frame["vy"] ** 2 + frame["vz"] ** 2)
    frame = frame.assign(**added)
    return frame.drop(columns="confidence") if frame["confidence"].isna().all() else frame
