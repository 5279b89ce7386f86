"""What there is to fetch: each data set's addresses, and how to tell a good copy."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from glmcube.base.errors import InputError
from glmcube.formats.text import decoding

MONTHS = tuple(f"2021-{month:02}" for month in range(1, 13))
_NEO = "https://neo.gsfc.nasa.gov/archive/csv/MODAL2_M_CLD_FR/MODAL2_M_CLD_FR_{month}.CSV.gz"
_PAPER = "anthonyozerov/bolide-stats"
_FLASH = "LISOTD_HRFC_V2.3.2015.nc"


@dataclass(frozen=True)
class Source:
    """`addresses` are tried in turn. `check` raises `InputError` unless a copy is usable."""

    file: str
    about: str
    addresses: tuple[str, ...]
    check: Callable[[Path], None]
    advice: str = ""
    optional: bool = False
    monthly: bool = False


def _catalogue(path: Path) -> None:
    import warnings

    from glmcube.inputs.catalogues.detections import read_detections

    with warnings.catch_warnings(action="ignore"):
        detections = read_detections(path)
    if not (detections["lat"].notna() & detections["time"].notna()).any():
        raise InputError(f"{path}: the list holds no detection with a time and a position.")


def _showers(path: Path) -> None:
    content, _ = decoding.decode(decoding.unpack(path)[0], str(path))
    decoding.require_content(content, str(path))
    rows = [line.rstrip() for line in content.split("\n") if line.startswith('"') and "|" in line]
    if not rows:
        raise InputError(f"{path}: the list holds no shower.")
    if rows[-1].count("|") < min(row.count("|") for row in rows[:-1] or rows):
        raise InputError(f"{path}: the list ends in the middle of a row.")


def _map(path: Path, variable: str = "") -> None:
    from glmcube.inputs.rasters import read_raster

    read_raster(f"{path}:{variable}" if variable else path)


SOURCES = {
    "machine": Source(
        "machine.csv",
        "the paper's table of pipeline detections",
        (
            f"https://raw.githubusercontent.com/{_PAPER}/adbf70a/data/pipeline-dedup.csv",
            # This form also serves a file that is kept in Git LFS.
            f"https://github.com/{_PAPER}/raw/adbf70a/data/pipeline-dedup.csv",
        ),
        _catalogue,
    ),
    "human": Source(
        "human.json",
        "the human-vetted list of GLM bolides",
        ("https://neo-bolide.ndc.nasa.gov/service/event/public",),
        _catalogue,
    ),
    "cneos": Source(
        "cneos.json",
        "the CNEOS table of fireballs",
        ("https://ssd-api.jpl.nasa.gov/fireball.api",),
        _catalogue,
    ),
    "showers": Source(
        "iau_showers.txt",
        "the IAU list of established showers",
        # The file's name carries the year of its edition.
        tuple(
            f"https://www.ta3.sk/IAUC22DB/MDC2022/Etc/streamestablisheddata{year}.txt"
            for year in range(max(date.today().year, 2026), 2025, -1)
        ),
        _showers,
    ),
    "cloud": Source(
        "cloud",
        "twelve months of Terra MODIS cloud fraction",
        (f"https://web.archive.org/web/2025id_/{_NEO}", _NEO),
        _map,
        "NASA closed its Earth Observations site in September 2026, and the Internet Archive may "
        "lack these months. If you have maps of cloud fraction (0 to 1), add them with: "
        "glmcube fetch cloud --from cloud=FOLDER",
        optional=True,
        monthly=True,
    ),
    "lightning": Source(
        _FLASH,
        "the LIS/OTD lightning climatology",
        (),
        lambda path: _map(path, "HRFC_COM_FR"),
        "It needs a free NASA Earthdata login. In a browser, download "
        f"https://data.ghrc.earthdata.nasa.gov/ghrcw-protected/lohrfc__2.3.2015/{_FLASH} "
        "and add it with: glmcube fetch lightning --from lightning=FILE",
        optional=True,
    ),
}
