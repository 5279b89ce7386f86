"""A catalogue that was read, as a summary for people and as plain CSV."""

import re
from typing import TextIO

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError
from glmcube.formats.writing import as_inert_text
from glmcube.geometry.projections import range_km
from glmcube.inputs.catalogues import energies
from glmcube.inputs.catalogues.detections import COLUMNS

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_ROWS_AT_ONCE = 200_000


def describe(detections: pd.DataFrame) -> str:
    """What `read_detections` understood, with an account of every row."""
    attrs = detections.attrs
    understood = attrs["understood"]
    form = [understood.get(key) for key in ("format", "sheet", "encoding")]
    form.append(_DELIMITERS.get(understood.get("delimiter")))
    lines = [f"{attrs['source']}: {', '.join(filter(None, form))}", ""]
    for name in (*COLUMNS, *(["rating"] if "rating" in detections else [])):
        headers = ", ".join(understood["columns"].get(name, []))
        origin = f"{headers}: " if headers else ""
        lines.append(f"{name:<11} {origin}{_extent(detections[name])}")
        if name == "time" and detections["time"].notna().any():
            lines.append(f"{'':<11} read as {understood['times']}")
    if energies.candidates(detections):
        lines.append(f"{'energy':<11} {_energy(detections)}")
    further = [name for name in detections.columns[len(COLUMNS) :] if name != "rating"]
    for label, names in (("also kept", further), ("ignored", understood["ignored"])):
        if names:
            lines.append(f"{label:<11} {', '.join(names)}")
    lines += ["", f"{attrs['rows']:>11,} rows read"]
    if understood["stereo"]:
        lines.append(f"{understood['stereo']:>+11,} for events that several satellites detected")
    lines += [f"{-count:>11,} left out: {reason}" for reason, count in attrs["left_out"].items()]
    lines += [f"{len(detections):>11,} detections", *understood["notes"]]
    # Headers are the file's own text, and may hold a terminal's control codes.
    return "\n".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines)


def _energy(detections: pd.DataFrame) -> str:
    source, at_nadir = detections.attrs["source"], range_km(np.zeros(1))
    try:
        column, unit = energies.energy_column(detections, source, None, None)
        kt = energies.kilotons(detections, source, column, unit, at_nadir)
    except InputError as error:
        return f"not usable for a spectrum: {error}"
    extent = f"{_extent(pd.Series(kt))} kt of impact energy{' at nadir' * (unit == 'GLM J')}"
    return f"{column.removeprefix(energies.CHOSEN)}, as {unit}: {extent}"


def _extent(column: pd.Series) -> str:
    known = column.dropna()
    if known.empty:
        return "none (give the window when building)" if column.name == "time" else "none"
    if column.name == "satellite":
        counts = known.value_counts().sort_index()
        shown = ", ".join(f"{label} {count:,}" for label, count in counts.iloc[:20].items())
        return shown + (", …" if len(counts) > 20 else "")
    style = "%Y-%m-%d %H:%M:%S" if column.name == "time" else "g"
    empty = f" ({len(column) - len(known):,} empty)" if len(known) < len(column) else ""
    return f"{known.min():{style}} to {known.max():{style}}{empty}"


def write_csv(detections: pd.DataFrame, stream: TextIO) -> None:
    """The five main columns, with ISO 8601 times. `read_detections` reads them back exactly."""
    print(",".join(COLUMNS), file=stream)
    clock = detections["time"].dropna().to_numpy().view(np.int64)
    unit = "ns" if (clock % 10**3).any() else "us" if (clock % 10**6).any() else "ms"
    for start in range(0, len(detections), _ROWS_AT_ONCE):
        part = detections.iloc[start : start + _ROWS_AT_ONCE][list(COLUMNS)]
        times = np.datetime_as_string(part["time"].to_numpy(), unit, "UTC")  # type: ignore[call-overload]
        labels = part["satellite"].map(as_inert_text)
        part = part.assign(time=np.where(times == "NaT", "", times), satellite=labels)
        part.to_csv(stream, header=False, index=False, lineterminator="\n")
