"""What the columns of a catalogue mean: the site's, the pipeline's, CNEOS's and people's own."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcube.formats.decoding import GUESSED_ENCODING
from glmcube.formats.tables.columns import Column, flags, matches, option
from glmcube.formats.tables.table import Table, column_option
from glmcube.inputs.catalogues.sensors import sensors_in

# fmt: off
HEADERS = {
    "datetime": (
        "peak brightness date/time", "peak brightness datetime",
        "event time", "event datetime", "detection time", "peak time",
        "date and time", "utc time", "utc datetime", "obs time", "date-obs", "iso time",
    ),
    "time": ("time of day", "utc", "ut", "heure", "hora", "zeit", "uhrzeit"),
    "date": ("event date", "utc date", "obs date", "datum", "fecha"),
    "timestamp": ("epoch", "unix", "unix time", "epoch time", "unix timestamp"),
    "jd": ("julian date",), "mjd": ("modified julian date",),
    "atomic": (
        "gps time", "gps seconds", "tai", "tai time", "tai93", "tai93 time", "tt time",
        *(f"{count} {scale}" for count in ("jd", "mjd") for scale in ("tt", "tai", "tdb", "gps")),
    ),
    "year": ("yr",), "month": (), "day": (), "doy": ("day of year", "yday"),
    "hour": ("hr",), "minute": ("min",), "second": ("sec",), "millisecond": (),
    "timezone": ("tz", "utc offset"),
    "lat": ("latitude", "latitud", "breite", "decimal latitude", "event lat", "avg lat"),
    "lon": (
        "longitude", "long", "lng", "longitud", "länge", "decimal longitude", "event lon",
        "avg lon",
    ),
    "lat_side": ("lat-dir", "latitude direction", "lat hemisphere", "N/S"),
    "lon_side": ("lon-dir", "longitude direction", "lon hemisphere", "E/W"),
    "lat_minutes": (), "lon_minutes": (), "lat_seconds": (), "lon_seconds": (),
    "geometry": ("wkt", "geom"), "x": (), "y": (),
    "satellite": ("detectedBy", "satellites", "sat", "sats", "satellite name", "satellite id"),
    "platform": ("platform id", "spacecraft", "goes", "goes satellite", "satelite", "satélite"),
    "sensor": ("sensors", "instrument", "detector"),
    "source": (),
    "confidence": ("confidence score", "conf"),
    "validation_score": (), "triage_score": (), "score": ("probability", "prob"),
    "rating": ("confidenceRating", "confidence level"),
}
# fmt: on
# The roles that a user can give a column, and those that such a choice overrules.
CHOICES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("time", "date"), ("datetime", "timestamp", "jd", "mjd", "atomic", "year")),
    **dict.fromkeys(("year", "month", "day", "doy", "hour", "minute", "second", "millisecond"), ()),
    **{f"{axis}_{part}": () for part in ("side", "minutes", "seconds") for axis in ("lat", "lon")},
    "lat": ("geometry", "y"),
    "lon": ("geometry", "x"),
    "satellite": ("platform", "sensor"),
    "confidence": ("validation_score", "triage_score", "score"),
    "rating": (),
    "energy": (),
}
RATINGS = {"low": 1.0, "medium": 2.0, "high": 3.0}
# From this day on, the site also publishes events that no person has reviewed.
UNREVIEWED_FROM = np.datetime64("2025-03-06")
_NETWORKS = {
    "USG": r"peakbrightnessdate|timepeakbright|\bimpacte\b|calculatedtotalimpactenergy",
    "GMN": r"\blatbeg\b.*\blatend\b",
    "UFO": r"\blng1 lat1\b",
}
# The columns in which those of the cameras say where and when a meteor began.
_BEGINNING = {"GMN": {"lat": "latbeg", "lon": "lonbeg"}, "UFO": {"lat": "lat1", "lon": "lng1"}}
_BEGINNING["GMN"] |= {"jd": "beginningjuliandate", "datetime": "beginning(utctime)?"}
# The Global Meteor Network's headers for what other catalogues hold too.
_GMN_NAMES = {"Vinit": "speed", "Peak Ht": "altitude", "Peak": "magnitude", "Mass kg": "mass"}
_GMN_NAMES |= {"Duration": "duration"}
_RESERVED = ("time", "lat", "lon", "satellite", "confidence", "rating")

# What is taken from the prose that explains a column, as if its header said it.
_TOWARDS = r"(?i)(?:positive (?:(?:to|towards?|for|in|the) )*|degrees )({0})(?!\w* negative)"
_TOWARDS += r"|({0})\w* (?:is )?positive|^({0})\w* l(?:at|ong)itude(?!.*negative)"
_OF_A_TIME = (
    r"(?i:\b([bhm]?jd(?: ?[-−] ?[\d.]+)?|julian|modified|reduced|local|(?:helio|bary)centric)\b)"
    r"|(\w+ since \d{4}-[\d-]+(?:[ T]\d[\d:.]*)?)|\b(UTC? ?[+-][\d:]+|[A-Z]{1,2}[SD]T|CET)\b"
    r"|\b(TT|TAI|TDB|GPS(?= time| sec))\b"
)
_EXPLAINED = {"lat": _TOWARDS.format("south"), "lon": _TOWARDS.format("west")}
_EXPLAINED |= dict.fromkeys((*CHOICES["time"], "time", "date", "hour"), _OF_A_TIME)


def heed_explanations(table: Table) -> None:
    """Add to each unit what the file's explanation of a time or a position says of its values."""
    for role, pattern in _EXPLAINED.items():
        for column in table.candidates.get(role, ()):
            column.unit = f"{column.unit} {column.explained(pattern)}".strip()


def sensor_column(table: Table) -> Column | None:
    """The column that names the satellites. "source" may hold them, or only say "glm"."""
    roles = [role for role in ("satellite", "platform", "sensor") if role in table]
    if not roles and "source" in table and table["source"].holds(r"(?i)^(usg|(g|glm|goes).?\d\d)"):
        roles = ["source"]
    if roles and table.form.get("encoding") == GUESSED_ENCODING:
        column, page = table[roles[0]], option("encoding", "cp1252")
        remedy = f"Save the file as UTF-8, or name the code page with {page}"
        wrong = matches(column.text, "[^ -~–—]")
        column.refuse(wrong, f"has letters whose code page is unknown. {remedy}.")
    return table[roles[0]] if roles else None


def network(table: Table) -> str | None:
    """The sensor of every row, in the layouts that have no column for it."""
    keys = " ".join(column.key for column in table.columns)
    return next((name for name, mark in _NETWORKS.items() if re.search(mark, keys)), None)


def beginning(table: Table) -> dict[str, list[Column]]:
    """By role, the columns of a camera network's layout that place a meteor where it began."""
    forms = _BEGINNING.get(network(table) or "", {})
    return {k: [c] for k, form in forms.items() for c in table.columns if re.fullmatch(form, c.key)}


def is_pipeline(table: Table) -> bool:
    """Its identifiers are the satellite, year, day and time to 0.1 s, and a counter."""
    marks = {"source": "(?i)pipeline", "id": r"^1[6-9]20\d{15}(\.0+)?$|^1[.,][6-9]20\d+[eE]\+18$"}
    return any(column.holds(marks[column.key]) for column in table.columns if column.key in marks)


def is_rating(column: Column) -> bool:
    return column.is_text and column.holds(rf"(?i)^\s*({'|'.join(RATINGS)}|auto)\.?\s*$")


def read_confidence(table: Table) -> tuple[np.ndarray, list[Column]]:
    """Scores from 0 to 1, NaN where there is none, and the columns that gave them."""
    used = []
    for roles in (["confidence"], ["validation_score", "triage_score"], ["score"]):
        if used := [table[role] for role in roles if role in table and not is_rating(table[role])]:
            break
    confidence = np.full(table.rows, np.nan)
    for column in used:
        confidence = np.where(np.isnan(confidence), _scores(column), confidence)
    return confidence, used


def _scores(column: Column) -> np.ndarray:
    percent = np.array(bool(re.search("(?i)%|percent|pct", column.unit)))
    if column.is_text and flags(pc.match_substring(column.cells, "%")).any():
        percent = percent | matches(column.text, "%$")
        scores = column.parse(pc.utf8_rtrim(column.text, "% "), small=True)
    else:
        scores = column.numbers(small=True)
    if percent.any():
        scores = np.where(percent, np.round(scores / 100, 14), scores)
    if pa.types.is_float32(column.cells.type):
        scores = np.round(scores, 7)  # or 0.7 would fail a threshold of 0.7
    column.refuse(
        (scores < 0) | (scores > 1),
        "is not a score from 0 to 1. Correct it, put (%) in the header of percentages, or read "
        f"no scores with {column_option('confidence', '')}.",
    )
    return scores


def read_rating(table: Table) -> tuple[np.ndarray, list[Column]]:
    """The site's low, medium and high as 1, 2 and 3. Any other word is NaN. And its column."""
    worded = [table[r] for r in ("rating", "confidence") if r in table and is_rating(table[r])]
    if worded:
        words = pc.utf8_rtrim(pc.utf8_lower(worded[0].text), ".")
        is_number = matches(words, r"^[\d.]")
        worded[0].refuse(is_number, "is a number among low, medium and high. Use one kind.")
        index = pc.index_in(words, value_set=pa.array(list(RATINGS), words.type))
        return np.array([*RATINGS.values(), np.nan])[index.fill_null(-1).to_numpy()], worded[:1]
    if "rating" in table and (numbers := table["rating"].numbers_or_none()) is not None:
        return numbers, [table["rating"]]
    return np.empty(0), []


def read_reviewed(table: Table) -> dict[str, np.ndarray]:
    """For the site's list, 0 for an event that it published without review and 1 for the rest."""
    # Not createdBy, which is "auto" for reviewed events too.
    telling = [c for c in table.columns if c.key in ("confidencerating", "publishedby")]
    marks = [matches(column.text, "(?i)^auto$") for column in telling if column.is_text]
    return {"reviewed": 1.0 - np.any(marks, axis=0)} if marks else {}


def further_columns(
    table: Table, used: list[Column], keep_text: bool
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The other columns of numbers, under names that can be stored, and the headers of the rest."""
    further: dict[str, np.ndarray] = {}
    ignored, usual = [], _GMN_NAMES if network(table) == "GMN" else {}
    for column in table.columns:
        if not column.header or column in used:
            continue
        is_label = column.key in ("id", "index", "unnamed0", "eventid")
        cells = None if is_label else column.numbers_or_none()
        if cells is None and keep_text and not pa.types.is_binary(column.cells.type):
            cells = column.text.to_numpy(zero_copy_only=False)
        if cells is None:
            ignored.append(column.header)
            continue
        name = plain_name(usual.get(column.header.partition(" (")[0], column.header))
        while name in further or name in _RESERVED:
            name += "_"
        further[name] = cells
    return further, ignored


def plain_name(header: str) -> str:
    """A header as a name that can be stored, and used in a formula."""
    name = header if header.isidentifier() else "_".join(re.findall(r"[^\W_]+", header.lower()))
    return name if name.isidentifier() else f"column_{name}".rstrip("_")


def own_brightness(further: dict[str, np.ndarray], which: np.ndarray, labels: list[str]) -> None:
    """Replace the site's brightness for each satellite with that of each row's own."""
    for name in list(further):
        if found := re.fullmatch(r"brightness_(glm_\d\d)_value|brightness_(g\d\d)", name):
            label = sensors_in(found[1] or found[2])[0]
            values = further.pop(name)
            mine = which == (labels.index(label) if label in labels else -1)
            further["brightness"] = np.where(mine, values, further.get("brightness", np.nan))
