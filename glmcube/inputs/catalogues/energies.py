"""Which of a catalogue's columns is an energy, in what unit, and what impact energy it means."""

import re
from typing import Literal, get_args

import numpy as np
import pandas as pd

from glmcube.base.errors import InputError, choices
from glmcube.inputs.catalogues.layouts import plain_name

Unit = Literal["kt", "J", "radiated kt", "radiated J", "GLM J"]
# The column that `columns={"energy": ...}` names gets this before its name.
CHOSEN = "energy_of_"
JOULES_PER_KT = 4.185e12
# Radiated over detected energy per unit of the lens's area, for a blackbody of 6000 K (Jenniskens
# et al. 2018).
_LENS_M2, _WHOLE_SPECTRUM = 0.0095, 1018
# No bolide puts a microjoule on the sensor. Larger values hold the fill 65535.
_MOST_AT_THE_SENSOR = 1e-6
_KNOWN: dict[str, Unit] = {
    "impact_e": "kt",
    "calculated_total_impact_energy_kt": "kt",
    "totEnergy": "GLM J",
}
_OF_THE_SITE = r"energy|energy_g\d\d|attachments.*energy|brightness.*"

GLM_CONVERSION = (
    "Energies are equivalent ones: the signal at the sensor is taken for that of a 6000 K "
    "blackbody "
    "(Jenniskens et al. 2018), and radiated energy is turned into impact energy as in Brown et al. "
    "2002. That overstates fast bodies, whose signal grows tenfold for every 26 km/s, and its "
    "scale holds only within about 6° of nadir."
)


def energy_column(
    frame: pd.DataFrame, source: str, name: str | None, unit: str | None
) -> tuple[str, str]:
    """The column and its unit, where the user did not say."""
    columns = [str(each) for each in frame.select_dtypes("number")]
    if unit is not None and unit not in get_args(Unit):
        raise InputError(f"unit is {unit!r}. {choices(unit, get_args(Unit))}")
    if name is not None:
        wanted = [each for each in columns if each.removeprefix(CHOSEN) == plain_name(name)]
        if not wanted:
            raise InputError(
                f"{source} has no column of numbers {name!r}. {choices(name, columns)}"
            )
    else:
        wanted = (
            [each for each in columns if each.startswith(CHOSEN)]
            or [each for each in columns if each in _KNOWN]
            or [
                each
                for each in columns
                if re.search("(?i)energy", each) and (unit or _unit_of(each))
            ]
        )
    of_glm = frame["satellite"].astype(str).str.fullmatch(r"G\d\d").all()
    suspects = [each.removeprefix(CHOSEN) for each in wanted or columns]
    if of_glm and unit is None and (site := [k for k in suspects if re.fullmatch(_OF_THE_SITE, k)]):
        raise InputError(
            f"{source}: {site[0]!r} is the site's, and no total: it is about one 2 ms group, or a "
            "peak. Use the pipeline's table, whose totEnergy is. If the column is your own, give "
            "its --unit (unit=)."
        )
    if len(wanted) != 1:
        raise InputError(
            f"{source} has {'several columns' if wanted else 'no column'} of energies. Name one of "
            f"{', '.join(wanted or columns)} with --energy (energy=), and give its --unit (unit=)."
        )
    if not (unit := unit or _unit_of(wanted[0].removeprefix(CHOSEN))):
        raise InputError(
            f"{source}: {wanted[0].removeprefix(CHOSEN)!r} states no unit that is known. Give "
            f"--unit (unit=), as one of {', '.join(get_args(Unit))}."
        )
    return wanted[0], unit


def _unit_of(name: str) -> str | None:
    """That of a known column, or the one in which a header such as "Energy (kt)" ends."""
    if name in _KNOWN:
        return _KNOWN[name]
    written = re.fullmatch(r"(?i)[a-z_]*?(?:^|_)(?:(kt|kilotons?)(?:_tnt)?|(j|joules?))", name)
    if not written:
        return None
    unit = "kt" if written[1] else "J"
    return f"radiated {unit}" if re.search("(?i)radiat|optical", name) else unit


def impact_energy(values: np.ndarray, unit: str, range_km: np.ndarray) -> np.ndarray:
    """Kilotons, or NaN for a fill or a value that is not positive. `range_km` is to the sensor."""
    most = _MOST_AT_THE_SENSOR if unit == "GLM J" else np.inf
    values = np.where((values > 0) & (values < most) & (values != 65535), values, np.nan)
    if unit == "GLM J":
        values = values * 4 * np.pi * (1000 * range_km) ** 2 / _LENS_M2 * _WHOLE_SPECTRUM
    kilotons = values / JOULES_PER_KT if unit.endswith("J") else values
    # Brown et al. 2002, equation 1.
    return kilotons if unit in ("kt", "J") else 8.2508 * kilotons**0.885
