"""Which satellites a row names, however they are spelled."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.formats.tables.columns import Column, tidy

_SUFFIX = r"(?:[ _-]*GLM\b(?![ _-]*\d))?"
_GOES = re.compile(
    rf"(?i)(?:(?:GOES|GLM|G)[ _-]*){{0,2}}0?(1[6-9]|2\d)(?!\d)(?:\.0+)?{_SUFFIX}"
    rf"|(?:GOES|GLM)[ _-]*(EAST|WEST|[EWRSTU])\b{_SUFFIX}"
)
# As the name of an unknown sensor, these would cost a GOES satellite its detection.
_VAGUE = re.compile(r"(?i)both|stereo|(?=.*[^\w-]).*(GOES|GLM|\bG)[ _-]*(1[6-9]|2\d).*")
_BEFORE_LAUNCH = {"R": "G16", "S": "G17", "T": "G18", "U": "G19"}
# The satellite in each orbital slot before and from its handover.
_SLOTS = {
    "GOES-East": ("G16", np.datetime64("2025-04-07"), "G19"),
    "GOES-West": ("G17", np.datetime64("2023-01-04"), "G18"),
}


def sensors_in(text: str) -> list[str]:
    """The labels in one cell: "GLM-16, goes 17" gives G16 and G17. Other names stay as they are."""
    labels: list[str] = []
    text = re.sub("[‐‑‒–—−]", "-", text)
    for part in re.split(r"(?i)[,;+&/|\n\[\]{}'\"]|\band\b", text):
        part = " ".join(part.split()).strip(".")
        if not part:
            continue
        if _GOES.sub("", part).strip(" _-()"):
            labels.append("USG" if part.upper() in ("USG", "CNEOS") else part)
            continue
        found = [_label(*pair) for pair in _GOES.findall(part)]
        # In "GOES-16 (GOES-East)" the slot only describes the satellite.
        labels += [label for label in found if label not in _SLOTS or "(" not in part] or found
    return list(dict.fromkeys(labels))


def _label(number: str, word: str) -> str:
    if number:
        return f"G{number}"
    letter = word[0].upper()
    return _BEFORE_LAUNCH.get(letter) or ("GOES-East" if letter == "E" else "GOES-West")


def spelled_alike(column: Column) -> np.ndarray:
    """Each row's satellites, in one spelling and one order."""
    codes, spellings = pd.factorize(column.text.fill_null("").to_numpy(zero_copy_only=False))
    return np.array([",".join(sorted(sensors_in(spelling))) for spelling in spellings])[codes]


def read_sensors(column: Column, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """One entry for each satellite of each row: the row, and an index into the labels."""
    encoded = pc.dictionary_encode(column.cells if column.is_numeric else column.plain_text())
    spellings = tidy(encoded.dictionary.cast(pa.large_string())).to_pylist()
    codes = encoded.indices.fill_null(len(spellings)).to_numpy()
    named = [sensors_in(spelling or "") for spelling in [*spellings, None]]
    vague = [any(map(_VAGUE.fullmatch, names)) for names in named]
    remedy = 'List only their names, as in "G16,G17".'
    column.refuse(np.array(vague)[codes], f"does not say which satellites plainly. {remedy}")
    flat, labels = pd.factorize(np.array([name for names in named for name in names], object))
    sizes = np.array([len(names) for names in named])
    counts = sizes[codes]
    rows = np.repeat(np.arange(len(codes)), counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    which = flat[(np.cumsum(sizes) - sizes)[codes[rows]] + within]
    return _fill_slots(column, rows, which, list(labels), times)


def _fill_slots(
    column: Column, rows: np.ndarray, which: np.ndarray, labels: list[str], times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    slots = [slot for slot in _SLOTS if slot in labels]
    for slot in slots:
        earlier, handover, later = _SLOTS[slot]
        here = which == labels.index(slot)
        if here.any() and np.isnat(times).all():
            problem = f"could be {earlier} or {later} in a catalogue without times"
            column.fail(rows[here][0], f"{problem}. Write which.")
        labels += [label for label in (earlier, later) if label not in labels]
        is_later = times[rows[here]] >= handover
        which[here] = np.where(is_later, labels.index(later), labels.index(earlier))
    if slots:  # "G16, GOES-East" is one satellite
        once = ~pd.Index(rows * len(labels) + which).duplicated()
        rows, which = rows[once], which[once]
    return rows, which, labels
