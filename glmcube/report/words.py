"""Lists and formulas in words."""

import re
from collections.abc import Iterable

_VARIABLES = {
    "aoi": "the angle of incidence",
    "lat": "latitude",
    "lon": "longitude",
    "flash": "the density of lightning",
    "cloud": "cloud cover",
    "land": "the share of land",
    "stereo": "the share that two satellites watch",
    "satellite": "the satellite",
    "era": "the era",
    "source_period": "the period",
}
# The first form that fits a whole term gives its words. Its first group is a term again.
_FORMS = {
    r"field\((?:km ?= ?[\d.]+)?\)()": "a Matérn 3/2 random field on the sphere",
    r"poly\((.+), ?(?:degree ?= ?)?(\d+)[^()]*\)": "a polynomial of degree {1} in {0}",
    r"(?:bs|cr|cc)\(([^,]+)(?:,.*)?\)": "a spline in {0}",
    r"hsgp\((\w+), ?(\w+)(?:,.*)?\)": "a Gaussian process in {0} and {1}",
    r"hsgp\((\w+)(?:,.*)?\)": "a Gaussian process in {0}",
    r"\(1 ?\| ?(.+)\)": "a partly pooled offset for {0}",
    r"\((.+?) ?\| ?(.+)\)": "a partly pooled effect of {0} for {1}",
    r"([^():]+(?:\(.*\))?) ?: ?(.+)": "the product of {0} and {1}",
    r"([^()*]+(?:\(.*\))?) ?\* ?([^*]+)": "{0}, {1} and their product",
    r"I\((.+?) ?\*\* ?2\)": "the square of {0}",
    r"I\((.+?) ?\*\* ?([\d.]+)\)": "{0} to the power of {1}",
    r"log1p\((.+)\)": "the log of 1 plus {0}",
    r"log\((.+)\)": "the log of {0}",
    r"abs\((.+)\)": "the absolute value of {0}",
    r"(?:C|I|scale|center)\((.+)\)": "{0}",
}


def listed(words: Iterable[object]) -> str:
    """As in "a, b and c"."""
    *rest, last = map(str, words)
    return f"{', '.join(rest)} and {last}" if rest else last


def split_terms(formula: str) -> list[str]:
    """At each plus sign outside brackets."""
    terms, depth = [""], 0
    for letter in formula:
        depth += (letter == "(") - (letter == ")")
        terms[-1:] = [terms[-1], ""] if letter == "+" and not depth else [terms[-1] + letter]
    return [term.strip() for term in terms if term.strip()]


def in_words(formula: str) -> str:
    """As in "a polynomial of degree 2 in latitude; and cloud cover"."""
    *rest, last = [_term(term) for term in split_terms(formula) if term != "1"] or ["nothing"]
    return "; ".join([*rest, f"and {last}"]) if rest else last


def _term(term: str) -> str:
    for form, words in _FORMS.items():
        if found := re.fullmatch(form, term.strip()):
            return words.format(*map(_term, found.groups()))
    return _VARIABLES.get(term.strip(), term.strip())
