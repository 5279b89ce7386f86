"""The IAU Meteor Data Center's shower lists, which hold several solutions for each shower."""

import csv
import re
import warnings
from collections.abc import Iterator

from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.formats import decoding

# The lists before 2022 write LaSun for LoS, and have no Flags.
_NUMBERS = {"solar_longitude": "los", "right_ascension": "ra", "declination": "de", "speed": "vg"}
# Meteor libraries ship the lists without their headings. The number of cells tells the edition.
_ORBIT = "a q e peri node inc n group cg origin remarks ote"
_BEFORE_2022 = f"lp iauno adno code name activity s los ra de dra dde vg {_ORBIT} cited"
_UNHEADED = {
    26: _BEFORE_2022,
    28: _BEFORE_2022,
    36: "lp iauno adno code s date name activity losb lose los ra de dra dde vg lor s_lor lar "
    f"theta phi flags {_ORBIT} l-t cited",
}
# Jenniskens et al. 2016 is a series of papers in one volume.
_PREFERRED = re.compile(r"2016Icar\.\.266\.\.\d+J|2016, Icarus, 266")
# Twice the usual half-width of a source period: two such windows would not even overlap.
_FAR_DEGREES = 10
_REMEDY = "Give the Meteor Data Center's streamestablisheddata.txt or streamfulldata.txt, unedited."

Solution = dict[str, str]


def _headings(line: str) -> list[str]:
    words = re.sub(r"shower name[^\s|]*", "name", line.lower()).replace("parent body", "origin")
    return re.findall(r'[^\s|":#]+', re.sub(r"\bref\w+", "cited", words).replace("lasun", "los"))


def _solutions(lines: list[str], path: PathLike) -> Iterator[Solution]:
    header: list[str] = []
    for number, line in enumerate(lines, 1):
        place = f"{path}, line {number}"
        if re.match(r"(?i)\W*LP\W+IAUNo\W", line):
            header = _headings(line)
        elif line.strip() and line.strip()[0] not in ":+#":
            cells = [cell.strip(' \t"') for cell in next(csv.reader([line], delimiter="|"))]
            header = header or _UNHEADED.get(len(cells), "").split()
            if not {"code", "name", *_NUMBERS.values()} <= set(header):
                raise InputError(f"{place}: no IAU column names above. {_REMEDY}")
            if len(cells) <= header.index("cited" if "cited" in header else "vg"):
                raise InputError(f"{place}: the row is cut short. {_REMEDY}")
            yield {"cited": ""} | dict(zip(header, cells, strict=False)) | {"place": place}


def read_solutions(path: PathLike) -> dict[str, list[Solution]]:
    """Each shower's solutions, by its code or, if it has none yet, by its name."""
    # Accents only occur in authors' names, so a legacy code page is no cause for a warning.
    content, _ = decoding.decode(decoding.unpack(path)[0], str(path))
    showers: dict[str, list[Solution]] = {}
    for solution in _solutions(content.split("\n"), path):
        showers.setdefault(solution["code"] or solution["name"], []).append(solution)
    if not showers:
        raise InputError(f"{path}: no showers in it. {_REMEDY}")
    return showers


def _usable(solution: Solution) -> bool:
    """Complete, not withdrawn, and neither in B1950 (flag B) nor with an entry speed (flag I)."""
    withdrawn = solution.get("s", "").startswith("-")
    complete = all(solution[heading] for heading in _NUMBERS.values())
    return complete and not withdrawn and not set(solution.get("flags", "")) & {"B", "I"}


def _merit(solution: Solution) -> tuple[bool, int]:
    meteors = solution.get("n", "")
    return bool(_PREFERRED.search(solution["cited"])), int(meteors) if meteors.isdecimal() else 0


def _number(solution: Solution, field: str) -> float:
    cell = solution[_NUMBERS[field]]
    try:
        return float(cell)
    except ValueError:
        raise InputError(f"{solution['place']}: {field} {cell!r} is no number. {_REMEDY}") from None


def best_solution(solutions: list[Solution]) -> tuple[dict[str, float], Solution]:
    """The numbers and the row of Jenniskens et al. 2016, or else of the most meteors."""
    usable = list(filter(_usable, solutions))
    if not usable:
        raise InputError(
            f"{solutions[0]['place']}: {solutions[0]['name']} has no standing solution with a "
            "solar longitude, a J2000 radiant and a geocentric speed. Give it as a Shower."
        )
    best = max(usable, key=_merit)
    numbers = {field: _number(best, field) for field in _NUMBERS}
    others = [_number(other, "solar_longitude") for other in usable if other is not best]
    gaps = [abs((other - numbers["solar_longitude"] + 180) % 360 - 180) for other in others]
    if min(gaps, default=0) > _FAR_DEGREES:
        warnings.warn(
            f"{best['place']}: this solution puts the peak of {best['name']} {min(gaps):.0f}° of "
            "solar longitude from every other. Check it, and if need be give your own Shower.",
            GlmcubeWarning,
            stacklevel=3,
        )
    return numbers, best


def reference(solution: Solution) -> str:
    """The solution's source, without its number and its link."""
    return re.sub(r"^\d+\]|^\d+\)|<[^>]*>", "", solution["cited"]).strip()
