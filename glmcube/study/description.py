"""The study file: its keys, and the checks that need no other file."""

from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic

from glmcube.download import cache_folder
from glmcube.errors import choices
from glmcube.inputs.text import read_toml
from glmcube.models.options import FitOptions, Names, Sampling
from glmcube.settings import Instant, Name, Settings, validate

CACHE = "cache:"
# Entries that every study's Intake catalogue has.
_RESERVED = ("theory",)


class CubeOptions(Settings):
    """The options of `build_cube`. None leaves its default."""

    start: Instant | None = None
    end: Instant | None = None
    polygons: int | None = None
    seeds: int | list[int] | None = None
    showers: Names | None = None
    shower_days: float | None = None
    iau_list: str | None = None
    min_confidence: float | None = pydantic.Field(default=None, ge=0, le=1)
    satellites: Names | None = None
    satellite_table: str | None = None
    covariate_method: Literal["mean", "centroid"] | None = None
    iterations: int | None = None


class ReadingOptions(Settings):
    """The options of `read_detections`."""

    columns: dict[str, str] | None = None
    detected_by: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    repeat_seconds: float | None = None
    repeat_km: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Catalogue(CubeOptions, ReadingOptions):
    """A file of detections. With `cube = false` it is only described, as CNEOS's table is."""

    path: str
    cube: bool = True


class Covariate(Settings):
    """A raster. An `optional` one that is missing is left out, with a warning."""

    path: str
    optional: bool = False
    fill: float | None = None


class Fit(FitOptions):
    """The options of `fit`, and the catalogue to fit (needless if only one makes a cube)."""

    catalogue: Name | None = None


def _table(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


class Description(Settings):
    """A whole study file."""

    name: str = "study"
    description: str = ""
    simulated: bool = False
    cube: CubeOptions = CubeOptions()
    covariates: dict[Name, Annotated[Covariate, pydantic.BeforeValidator(_table)]] = {}
    catalogues: dict[Name, Annotated[Catalogue, pydantic.BeforeValidator(_table)]] = pydantic.Field(
        min_length=1
    )
    sampling: Sampling = Sampling()
    fits: dict[Name, Fit] = {}

    @pydantic.model_validator(mode="after")
    def _references(self) -> "Description":
        names = [name.lower() for name in (*self.catalogues, *self.fits, *_RESERVED)]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(
                f"the name {name!r} is reserved or used twice, in any case; rename it."
            )
        cubes = self._cubes()
        for name, fit in self.fits.items():
            if fit.catalogue not in cubes and (fit.catalogue or len(cubes) != 1):
                raise ValueError(
                    f"fits.{name}.catalogue: name a catalogue that makes a cube. "
                    + choices(fit.catalogue or "", cubes)
                )
        return self

    def _cubes(self) -> list[str]:
        return [name for name, catalogue in self.catalogues.items() if catalogue.cube]

    def cube_of(self, fit: str) -> str:
        """The name of the catalogue that a fit uses."""
        return self.fits[fit].catalogue or self._cubes()[0]

    def fit_options(self, fit: str) -> FitOptions:
        """A fit's own options, over those of `[sampling]`."""
        own = self.fits[fit].model_dump(exclude_unset=True, exclude={"catalogue"})
        return validate(FitOptions, self.sampling.model_dump() | own, f"fits.{fit}")

    def cube_options(self, catalogue: str) -> dict[str, Any]:
        """A catalogue's own cube options, over those of `[cube]`."""
        own = self.catalogues[catalogue].model_dump(include=set(CubeOptions.model_fields))
        return self.cube.model_dump(exclude_none=True) | {
            k: v for k, v in own.items() if v is not None
        }


def read_description(path: Path) -> Description:
    """The validated study file."""
    return validate(Description, {"name": path.stem} | read_toml(path), path)


def resolve(given: str, study_file: Path) -> str:
    """A path, from the study file's folder or, after `cache:`, from that of `glmcube fetch`."""
    if given.startswith(CACHE):
        return str(cache_folder() / given.removeprefix(CACHE))
    # A study written on Windows runs anywhere.
    return str(study_file.parent / Path(given.replace("\\", "/")).expanduser())
