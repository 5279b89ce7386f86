"""Which of a catalogue's columns is an energy, in what unit, and what impact energy it means.

A catalogue is read whatever its energies are, and they are judged when they are asked for. A cube
keeps only the names of columns, so a name is read as the header that it was made of. Whatever else
a file states is in the catalogue's attribute `energies`.
"""

import re
from contextlib import suppress
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError, choices, warn_of
from glmcube.formats.tables.table import Table
from glmcube.inputs.catalogues.layouts import plain_name

Unit = Literal["kt", "J", "radiated kt", "radiated J", "GLM J"]
# The column that `columns={"energy": ...}` names gets this before its name.
CHOSEN = "energy_of_"
JOULES_PER_KT = 4.185e12
# The density in kg/m³ and the speed in km/s that Brown et al. 2002 take for a diameter.
DENSITY, SPEED = 3000.0, 20.3
# Radiated over detected energy per unit of the lens's area, for a blackbody of 6000 K (Jenniskens
# et al. 2018).
_LENS_M2, _WHOLE_SPECTRUM = 0.0095, 1018
# No bolide puts a microjoule on the sensor. Larger values hold the fill 65535.
_MOST_AT_THE_SENSOR = 1e-6
# The least and the largest median, and the largest of all, in kt. The least is a meteor of a gram.
_LEAST, _LARGEST_MEDIAN, _LARGEST = 1e-7, 1e3, 1e6
_FILLS = [99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 65535]

NAMED = re.compile(
    r"(?i)nerg|yield|(^|_)(impact_?e|kt|(kilo|mega)ton\w*|tnt|joules?|ergs?)(_|$)|_([kmgt]?j|mt)$"
)
_NO_TOTAL = re.compile(r"(?i)err|sigma|unc|max|peak|wind|speed|vel|mass|mag|^integ.*_g\d\d")
_OF_THE_SITE = r"energy|(peak_)?energy_g\d\d|attachments.*energy|brightness.*"
_KINDS = {
    "GLM": r"^totEnergy\b|^integrated_energy(_g\d\d)?\b",
    "radiated": r"(?i)radia|optic|lumin|light|visible|strahl|(\b|_)e?rad(\b|_)",
    "impact": r"(?i)impact|kinetic|yield",
}
_EXPLAINED = r"(?i)\b(log(?:10|arithm\w*)?|radiated|radiant|optical|luminous|light)\b"
_POWERS = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12, "p": 15, "f": -15}
# A multiple, as 4.2e12 or as a power of ten, then a prefix and a unit.
_WRITTEN = re.compile(
    r"\b(?:x ?)?(?:([1-9](?:\.\d*)?|)e ?([+-]?\d\d?) ?|10(?:\^ ?|\*\* ?| |(?=[+-]))([+-]?\d\d?) ?)?"
    r"(kilo|mega|giga|tera|peta|femto|[kmg]|[tpf](?=j)|) ?(j|joules?|ergs?|t|tons?|tonnes?)(tnt)?\b"
)
_HARMLESS = r"nerg|^(e|tot(al)?|calc(ulated)?|est(imated)?|approx\w*|integrated|bolide|fireball"
_HARMLESS += r"|event|source|initial|of|in|tnt|eq(uiv\w*)?|g\d\d|column)$"
_CHANGES_THE_SIZE = re.compile(r".*\d.*|per|thousands?|[mb]illions?")

GLM_CONVERSION = (
    "Energies are equivalent ones: the signal at the sensor is taken for that of a 6000 K "
    "blackbody (Jenniskens et al. 2018), and radiated energy is turned into impact energy as in "
    "Brown et al. 2002. That overstates fast bodies, whose signal grows tenfold for every 26 km/s, "
    "and its scale holds only within about 6° of nadir."
)


class Stated(NamedTuple):
    """All that a header says. Its numbers times `factor` are in `base`: "kt", "J" or none."""

    kind: str | None
    base: str
    factor: float
    # What no option can mend.
    fault: str
    # The words that are not understood: those that may be only a name, and the others.
    naming: list[str]
    unknown: list[str]

    def allows(self, unit: str) -> bool:
        """Whether `unit` is the stated one, or only adds a kind, as "radiated J" does to GJ."""
        kind, _, base = unit.rpartition(" ")
        is_same = self.base in ("", base) and (bool(kind) or self.factor == 1)
        return is_same and self.kind in (None, kind or "impact")


def _stated_in(label: str) -> Stated:
    kind = next((kind for kind, form in _KINDS.items() if re.search(form, label)), None)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_()\[\]{}]", " ", label).replace("−", "-")
    text = " ".join(spaced.casefold().split())
    sizes = {_size(*found[:5]) for found in _WRITTEN.findall(text)}
    rest = _WRITTEN.sub(" | ", text)
    known = [_HARMLESS, *_KINDS.values()]
    words = [k for k in re.findall(r"\w+", rest) if not any(re.search(form, k) for form in known)]
    after = re.findall(r"\w+", rest.partition("|")[2])
    naming = [k for k in words if k not in after and not _CHANGES_THE_SIZE.fullmatch(k)]
    fault = "has two different units in the file. Keep one" if len(sizes) > 1 else ""
    if re.search(r"\b(log(10|arithm\w*)?(e|energy)?|lg|ln|dex)\b", text):
        fault = "holds logarithms. Give the energies themselves"
    if re.search(r"\bmJ\b", spaced):
        fault = "is in millijoules. For megajoules write MJ, or else give joules"
    base, factor = min(sizes, default=("", 1.0))
    return Stated(kind, base, factor, fault, naming, [k for k in words if k not in naming])


def _size(multiple: str, exponent: str, power: str, prefix: str, unit: str) -> tuple[str, float]:
    """The parts of `_WRITTEN`, as a number of kilotons or of joules."""
    from astropy.units import Unit

    size = f"{multiple or 1}e{int(exponent or power or 0) + _POWERS[prefix[:1]]}"
    if unit.startswith("t"):  # tons of TNT
        return "kt", Unit(f"{size} t").to("1000 t")
    return "J", Unit(f"{size} {'erg' if unit.startswith('e') else 'J'}").to("J")


def beyond_names(table: Table) -> dict[str, dict[str, str]]:
    """By name, what a table says of its energies and the name does not: a `label`, or a `fault`."""
    found: dict[str, dict[str, str]] = {}
    beside = [column for column in table.columns if column.key in ("energyunit", "energyunits")]
    units = [unit for column in beside for unit in column.text.drop_null().unique().to_pylist()]
    for column in (c for c in table.columns if c not in beside):
        if NAMED.search(plain_name(f"{column.header} {_in_joules(column.unit)}")):
            name, bare = plain_name(column.header), re.sub(r"\(.*\)|\[.*\]", "", column.header)
            label = " ".join([bare, _in_joules(column.unit), *units, column.explained(_EXPLAINED)])
            if _stated_in(label) != _stated_in(name):
                found[name] = {"label": label}
            try:
                column.numbers()
            except InputError as error:
                if column.is_text and column.holds(r"^\W*\d"):
                    found.setdefault(name, {})["fault"] = str(error)
    return found


def _in_joules(unit: str) -> str:
    """A unit that only Astropy knows, such as "kW h" or "keV", as a multiple of the joule."""
    if re.search(r"W|eV|N m|m N|m2", unit):
        from astropy.units import Unit

        with suppress(ValueError):
            return f"{Unit(unit).to('J'):e} J"
    return unit


def _with_own_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """The `bolides` package has a column of totals for each satellite. A row takes its own."""
    totals = frame.filter(regex=r"^integrated_energy_g\d\d$")
    own = totals.where(frame[["satellite"]].to_numpy() == [k[-3:].upper() for k in totals])
    return frame.assign(integrated_energy=own.max(axis=1)) if len(totals.columns) else frame


def _stated(frame: pd.DataFrame, column: str) -> Stated:
    """What the file states of a column, or else what a published layout does."""
    name = column.removeprefix(CHOSEN)
    stated = _stated_in(frame.attrs.get("energies", {}).get(name, {}).get("label", name))
    if name == "energy" and "impact_e" in frame and not stated.base:  # CNEOS's API
        return _stated_in("radiated 1e10 J")
    usual = "kt" if name == "impact_e" else "J" if stated.kind == "GLM" else ""
    return stated._replace(base=stated.base or usual)


def candidates(frame: pd.DataFrame, unit: str | None = None) -> list[str]:
    """The columns that are the likeliest to be meant as the energy, even if a cell is bad."""
    numbers, more = _with_own_totals(frame).select_dtypes("number"), frame.attrs.get("energies", {})
    named = [k for k in numbers if NAMED.search(k) or k in more]
    named += [k for k in more if "fault" in more[k] and k not in numbers]
    chosen = [k for k in named if k.startswith(CHOSEN)]
    stated = {k: _stated(frame, k) for k in chosen or named if chosen or not _NO_TOTAL.search(k)}
    preferences = (
        [k for k, its in stated.items() if unit and its.base and its.allows(unit)],
        [k for k, its in stated.items() if its.kind == "GLM"],
        [k for k, its in stated.items() if its.base and its.kind == "impact"],
        [k for k, its in stated.items() if its.base or its.kind == "impact"],
    )
    wanted = list(stated)
    for preferred in preferences:
        wanted = [k for k in wanted if k in preferred] or wanted
    return wanted


def energy_column(
    frame: pd.DataFrame, source: str, name: str | None, unit: str | None
) -> tuple[str, str]:
    """The column and its unit, as the user and the file say. Any doubt is an `InputError`."""
    if unit is not None and unit not in get_args(Unit):
        raise InputError(f"unit is {unit!r}. {choices(unit, get_args(Unit))}")
    columns = list(_with_own_totals(frame).select_dtypes("number"))
    wanted = candidates(frame, unit) if name is None else [plain_name(name)]
    column = next((k for k in columns if wanted[:1] in ([k], [k.removeprefix(CHOSEN)])), "")
    stated, shown = _stated(frame, column), column.removeprefix(CHOSEN)
    site = [k for k in wanted or columns if re.fullmatch(_OF_THE_SITE, k.removeprefix(CHOSEN))]
    if site and not (unit or stated.base) and frame["satellite"].str.fullmatch(r"G\d\d").all():
        raise InputError(
            f"{source}: {site[0].removeprefix(CHOSEN)!r} is the site's, and no total: it is about "
            "one 2 ms group, or a peak. Use the pipeline's table, whose totEnergy is. If the "
            "column is your own, give its --unit (unit=)."
        )
    if len(wanted) != 1:
        raise InputError(
            f"{source} has {'several columns' if wanted else 'no column'} of energies. Name one of "
            f"{', '.join(wanted or columns)} with --energy (energy=), and give its --unit (unit=)."
        )
    if not column:
        lacking = f"{source} has no column of numbers {name!r}. {choices(name, columns)}"
        raise InputError(frame.attrs.get("energies", {}).get(wanted[0], {}).get("fault", lacking))
    own = f"{stated.kind or ''} {stated.base}".removeprefix("impact").strip()
    give = f"Give --unit (unit=), as one of {', '.join(get_args(Unit))}"
    problem = stated.fault
    if unit and not stated.allows(unit):
        said = f"{stated.factor:g} × {own}".removeprefix("1 × ") or "impact energy"
        problem = f"is {said} by the file, and unit says {unit}. Drop unit, or rename the column"
    elif not (unit or problem or stated.base):
        problem = f"states no unit that is known. {give}"
    elif stated.unknown and not (unit or problem):
        problem = f"has {stated.unknown[0]!r} in its header, which is not understood. {give}"
    if problem:
        raise InputError(f"{source}: {shown!r} {problem}.")
    # Who names a column has said what it holds, and who gives a unit what its numbers are.
    if stated.naming and not (name or unit or shown != column):
        doubt = f"{shown!r} is taken for the energy, though {stated.naming[0]!r} is not understood"
        warn_of([f"{source}: {doubt}. If that is right, name it with --energy (energy=)."])
    return column, unit or own


def kilotons(
    frame: pd.DataFrame, source: str, column: str, unit: str, range_km: np.ndarray
) -> np.ndarray:
    """A column's impact energies, or NaN where it has none. Absurd ones are an `InputError`."""
    written = _with_own_totals(frame)[column].to_numpy(float)
    values = np.where(np.isin(written.round(3), _FILLS), np.nan, written)
    kt = impact_energy(values * _stated(frame, column).factor, unit, range_km)
    place = f"{source}, column {column.removeprefix(CHOSEN)!r}"
    if (kt > 0).any() and not _LEAST < (median := np.nanmedian(kt)) < _LARGEST_MEDIAN:
        problem = f"in {unit}, its median means {median:.2g} kt, which is implausible for bolides"
        raise InputError(f"{place}: {problem}. Correct the unit in its header, or --unit (unit=).")
    if unit != "GLM J" and (kt > _LARGEST).any():  # at GLM's sensor, so large a value is a fill
        row = int(np.nanargmax(kt))
        problem = f"{written[row]:g} at {frame['time'].iloc[row]} is implausible for a bolide"
        raise InputError(f"{place}: {problem}. Correct it, or empty the cell.")
    return kt


def impact_energy(values: np.ndarray, unit: str, range_km: np.ndarray) -> np.ndarray:
    """Kilotons, or NaN for a value that no sensor could give. `range_km` is to the sensor."""
    most = _MOST_AT_THE_SENSOR if unit == "GLM J" else np.inf
    values = np.where((values > 0) & (values < most), values, np.nan)
    if unit == "GLM J":
        values = values * 4 * np.pi * (1000 * range_km) ** 2 / _LENS_M2 * _WHOLE_SPECTRUM
    kt = values / JOULES_PER_KT if unit.endswith("J") else values
    # Brown et al. 2002, equation 1.
    return kt if unit in ("kt", "J") else 8.2508 * kt**0.885


def of_spheres(metres: np.ndarray, density: float = DENSITY, speed: float = SPEED) -> np.ndarray:
    """The impact energies in kilotons of spheres with these diameters."""
    return density * np.pi / 6 * metres**3 * (1000 * speed) ** 2 / 2 / JOULES_PER_KT
