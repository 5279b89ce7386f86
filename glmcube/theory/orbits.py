"""Tables of orbits: Granvik's, the Minor Planet Center's, and anyone's."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.formats.tables.astronomy import is_table
from glmcube.formats.tables.table import Table, read_table
from glmcube.theory.columns import angles, measured, weights

Orbits: TypeAlias = pd.DataFrame | PathLike | Sequence[PathLike]

ELEMENTS = {
    "a": {"units": "au", "long_name": "semi-major axis"},
    "e": {"units": "1", "long_name": "eccentricity"},
    "i": {"units": "degree", "long_name": "inclination to the ecliptic"},
    "peri": {"units": "degree", "long_name": "argument of perihelion"},
}
_NAMES = {
    "a": ("semimajor axis", "sma"),
    "e": ("eccentricity", "ecc"),
    "i": ("inclination", "inc", "incl"),
    "peri": (
        *("argument of perihelion", "argPeri", "w", "ω", "argp", "aop", "arg of perihelion"),
        *("arg perihelion", "argument of periapsis", "perihelion argument"),
    ),
    # In lower case it is the argument of perihelion; otherwise it is the node.
    "omega": (),
    "node": ("Omega", "OMEGA", "Ω", "W"),
    "weight": (),
    "objId": ("Principal_desig",),
}
_ASSUMED = "by position"
_GRANVIK = [f"{name} ({_ASSUMED})" for name in ("a", "e", "i", "node", "peri", "M", "H")]


def _peri_role(table: Table) -> str:
    if "peri" in table:
        return "peri"
    if "omega" in table and table["omega"].header.startswith("omega"):
        return "omega"
    raise InputError(
        f"{table.name}: no column for the argument of perihelion among {table.listing()}. "
        "Name one of them 'peri'. A capital Omega or W is taken for the node."
    )


def _one_table(source: pd.DataFrame | PathLike) -> pd.DataFrame:
    table = read_table(source, _NAMES, required=("a", "e", "i"), headerless=_GRANVIK)
    if table["a"].unit == _ASSUMED and len(table.columns) != len(_GRANVIK):
        raise InputError(
            f"{table.name}: {len(table.columns)} columns and no header. Only Granvik's seven "
            "(a, e, i, node, peri, M, H) are known by position. Add a line that names them."
        )
    if not table.rows:
        raise InputError(f"{table.name}: no orbits in it. Give a row for each orbit.")
    a, e = measured(table["a"], "au", _ASSUMED), measured(table["e"], _ASSUMED)
    table["e"].refuse((e < 0) | (e >= 1), "is not from 0 to under 1. Keep only bound orbits.")
    table["a"].refuse((a <= 0) | (a > 1e6), "is no semi-major axis in au. Correct or remove it.")
    column = table[_peri_role(table)]
    i, peri = angles(table["i"], 0, 180, _ASSUMED), angles(column, -360, 360, _ASSUMED)
    if not column.unit.replace(_ASSUMED, "") and _like_radians(i, peri):
        warnings.warn(
            f"{table.name}: no inclination is above π and no {column.header!r} above 2π. They are "
            "read as degrees; if they are radians, write (rad) after both headers.",
            GlmcubeWarning,
            stacklevel=3,
        )
    orbits = pd.DataFrame({"a": a, "e": e, "i": i, "peri": peri})
    if "weight" in table:
        orbits["weight"] = weights(table["weight"])
    if isinstance(source, pd.DataFrame):
        orbits.index = source.index
    elif "objId" in table:
        orbits.index = pd.Index(table["objId"].text.fill_null("").to_pylist(), object, name="id")
    return orbits


def _like_radians(i: np.ndarray, peri: np.ndarray) -> bool:
    return len(np.unique(peri)) > 3 and i.max() <= np.pi and np.abs(peri).max() <= 2 * np.pi


def read_orbits(source: Orbits) -> pd.DataFrame:
    """Read orbital elements.

    Parameters
    ----------
    source
        A DataFrame, a file or a list of files: Granvik's with or without a header, the Minor Planet
        Center's JSON, or any table. An orbit that an earlier file of the list holds too, with the
        same identifier and elements, counts once.

    Returns
    -------
    A DataFrame of `a`, `e`, `i` and `peri` (au, degrees), and `weight` if there is one. Identifiers
    are its index.
    """
    if isinstance(source, pd.DataFrame) or is_table(source):
        orbits = _one_table(source)
        orbits.attrs["source"] = getattr(source, "attrs", {}).get("source", "orbits")
        return orbits
    paths = list(source) if isinstance(source, list | tuple) else [source]
    if not paths:
        raise InputError("No file of orbits was given. Name at least one.")
    parts = [_one_table(path) for path in paths]
    if len({"weight" in part for part in parts}) > 1:
        raise InputError(
            f"Only some of {', '.join(map(str, paths))} have a weight. Give it in all or none."
        )
    identified = all(part.index.name == "id" for part in parts)
    orbits = pd.concat(parts, ignore_index=not identified)
    if identified and len(parts) > 1:
        rows = orbits.reset_index()
        file = pd.Series(np.repeat(range(len(parts)), [len(part) for part in parts]))
        repeat = (file > file.groupby([rows[name] for name in rows]).transform("min")).to_numpy()
        if repeat.any():
            warnings.warn(
                f"{repeat.sum():,} of {len(orbits):,} orbits repeat one of an earlier file, and "
                "are left out.",
                GlmcubeWarning,
                stacklevel=2,
            )
            orbits = orbits[~repeat]
    orbits.attrs["source"] = ", ".join(Path(str(path)).name for path in paths)
    return orbits
