"""Which column is which: headers matched against their usual names and the user's own."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from glmcube.base.errors import InputError, choices

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNITS = {"deg", "degs", "degree", "degrees", "decimal", "dd", "rad", "radians", "utc", "ut", "gmt"}
_UNITS |= {"au", "ms", "percent", "pct"}
_SIDES = {"n", "s", "e", "w", "north", "south", "east", "west"}


@lru_cache(maxsize=4096)
def _words_and_unit(header: str) -> tuple[tuple[str, ...], str]:
    # Normalising would make a letter of º, and 1010 of 10¹⁰.
    plain = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", header.replace("º", "°"))
    plain = unicodedata.normalize("NFKC", plain)
    units = [*_BRACKETS.findall(plain), *re.findall("%", plain)[:1]]
    # What a Julian date is reduced by is no part of its name.
    plain = re.sub(r"(?i)(?<=jd) ?[-−] ?[\d.]+", "", _BRACKETS.sub(" ", plain))
    words = re.findall(r"[^\W_]+", plain)
    # "LatitudeDeg" is as good as "Latitude_deg".
    words = [part for word in words for part in re.split(r"(?<=[a-z])(?=[A-Z])", word)]
    is_sided = len(words) > 1 and words[1].casefold().startswith(("lat", "lon"))
    if is_sided and words[0].casefold() in _SIDES:
        units.insert(0, words.pop(0))
    is_angle = bool(words) and words[0].casefold().startswith(("lat", "lon"))
    while len(words) > 1 and words[-1].casefold() in (_UNITS | _SIDES if is_angle else _UNITS):
        units.insert(0, words.pop())
    return tuple(word.casefold() for word in words), " ".join(dict.fromkeys(units))


def split_header(header: str) -> tuple[str, str]:
    """A header's name, without case, spaces or punctuation, and the unit written after it."""
    words, unit = _words_and_unit(header)
    return "".join(words), unit


def plain_unit(unit: str) -> str:
    """A unit without its brackets, and without the dots of an abbreviation such as "U.T."."""
    dotted = r"(?i)\b(?![dhmsy]\.[dhms]\b)[a-z](\.[a-z]\b)+\.?"  # h.m and d.m.y are patterns
    plain = re.sub(dotted, lambda letters: letters[0].replace(".", ""), unit)
    return plain.replace("º", "°").strip(" ()[]")


def words_of(header: str) -> list[str]:
    """The words of a header's name, in lower case and in alphabetical order."""
    return sorted(_words_and_unit(header)[0])


class Names:
    """The columns that a reader wants: each role's usual headers, and those the user chose."""

    def __init__(
        self, usual: Mapping[str, Sequence[str]], chosen: Mapping[str, str] | None = None
    ) -> None:
        self.usual = usual
        self.chosen = dict(chosen or {})
        self._exact: dict[str, str] = {}
        self._loose: dict[str, str] = {}
        for role, headers in usual.items():
            if role not in self.chosen:
                for header in (role, *headers):
                    self._exact.setdefault(header, role)
                    self._loose.setdefault(split_header(header)[0], role)
                    self._loose.setdefault(" ".join(words_of(header)), role)

    def role(self, header: str) -> str | None:
        """The exact spelling comes first, since "Omega" and "omega" are two orbital elements."""
        name = split_header(header)[0]
        for role, chosen in self.chosen.items():
            if chosen and (header == chosen or (name and name == split_header(chosen)[0])):
                return role
        exact = self._exact.get(_BRACKETS.sub("", header).strip())
        return exact or self._loose.get(name) or self._loose.get(" ".join(words_of(header)))

    def score(self, cells: Sequence[str]) -> int:
        """How many roles a row would fill as the header."""
        return len({self.role(cell.strip()) for cell in cells[:1000] if len(cell) < 200} - {None})

    def candidates(self, headers: Sequence[str], source: str) -> dict[str, list[int]]:
        """For each role that has any, the positions of the headers that could fill it."""
        found: dict[str, list[int]] = {}
        for role, chosen in self.chosen.items():
            if chosen:
                exact = [i for i, header in enumerate(headers) if header == chosen]
                found[role] = exact or [i for i, h in enumerate(headers) if self.role(h) == role]
                if not found[role]:
                    known = choices(chosen, filter(None, headers))
                    raise InputError(f"{source}: no column {chosen!r} to read as {role}. {known}")
        for position, header in enumerate(headers):
            usual = self.role(header)
            if usual and usual not in self.chosen:
                found.setdefault(usual, []).append(position)
        return found
