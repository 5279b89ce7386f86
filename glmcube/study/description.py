"""The study file: its keys, and the checks that need no other file."""

from pathlib import Path
from typing import Annotated, Any

import pydantic

from glmcube.base.errors import choices
from glmcube.cube.build import build_cube
from glmcube.download import cache_folder
from glmcube.formats.decoding import read_toml
from glmcube.formats.settings import Name, Settings, settings_of, validate
from glmcube.inputs.catalogues.detections import read_detections
from glmcube.models.options import FitOptions, Sampling
from glmcube.spectrum.fit import energy_spectrum

CACHE = "cache:"
# Entries that every study's Intake catalogue has.
_RESERVED = ("theory",)


CubeOptions = settings_of(build_cube, "covariates")
ReadingOptions = settings_of(read_detections)


class Catalogue(CubeOptions, ReadingOptions):  # type: ignore[misc, valid-type]
    """A file of detections. With `cube = false` it is only described, as CNEOS's table is."""

    path: str
    cube: bool = True


class Covariate(Settings):
    """A raster. An `optional` one that is missing is left out, with a warning."""

    path: str
    optional: bool = False
    fill: float | None = None
    keep_zeros: bool = False


class Fit(FitOptions):
    """The options of `fit`, and the catalogue to fit (needless if only one makes a cube)."""

    catalogue: Name | None = None


class Spectrum(settings_of(energy_spectrum, "output", "overwrite")):  # type: ignore[misc]
    """The options of `energy_spectrum`, and its catalogue."""

    catalogue: Name


def _table(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


class Description(Settings):
    """A whole study file."""

    name: str = "study"
    description: str = ""
    simulated: bool = False
    cube: CubeOptions = CubeOptions()  # type: ignore[valid-type]
    covariates: dict[Name, Annotated[Covariate, pydantic.BeforeValidator(_table)]] = {}
    catalogues: dict[Name, Annotated[Catalogue, pydantic.BeforeValidator(_table)]] = pydantic.Field(
        min_length=1
    )
    sampling: Sampling = Sampling()
    fits: dict[Name, Fit] = {}
    spectra: dict[Name, Spectrum] = {}

    @pydantic.model_validator(mode="after")
    def _references(self) -> "Description":
        names = [name.lower() for name in (*self.catalogues, *self.fits, *self.spectra, *_RESERVED)]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(
                f"the name {name!r} is reserved or used twice, in any case; rename it."
            )
        cubes = self.cubes()
        for name, fit in self.fits.items():
            if fit.catalogue not in cubes and (fit.catalogue or len(cubes) != 1):
                raise ValueError(
                    f"fits.{name}.catalogue: name a catalogue that makes a cube. "
                    + choices(fit.catalogue or "", cubes)
                )
        for name, spectrum in self.spectra.items():
            if spectrum.catalogue not in self.catalogues:
                raise ValueError(
                    f"spectra.{name}.catalogue: there is none called {spectrum.catalogue!r}. "
                    + choices(spectrum.catalogue, self.catalogues)
                )
        return self

    def cubes(self) -> list[str]:
        """The names of the catalogues that make a cube."""
        return [name for name, catalogue in self.catalogues.items() if catalogue.cube]

    def cube_of(self, fit: str) -> str:
        """The name of the catalogue that a fit uses."""
        return self.fits[fit].catalogue or self.cubes()[0]

    def fit_options(self, fit: str) -> FitOptions:
        """A fit's own options, over those of `[sampling]`."""
        table = self.fits[fit]
        own = {name: getattr(table, name) for name in table.model_fields_set - {"catalogue"}}
        return validate(FitOptions, self.sampling.model_dump() | own, f"fits.{fit}")

    def cube_options(self, catalogue: str) -> dict[str, Any]:
        """A catalogue's own cube options, over those of `[cube]`."""
        own = self.catalogues[catalogue].model_dump(include=set(CubeOptions.model_fields))
        return {k: v for table in (self.cube, own) for k, v in dict(table).items() if v is not None}


def read_description(path: Path) -> Description:
    """The validated study file."""
    return validate(Description, {"name": path.stem} | read_toml(path), path)


def resolve(given: str, study_file: Path) -> str:
    """A path, from the study file's folder or, after `cache:`, from that of `glmcube fetch`."""
    if given.startswith(CACHE):
        return str(cache_folder() / given.removeprefix(CACHE))
    # A study written on Windows runs anywhere.
    return str(study_file.parent / Path(given.replace("\\", "/")).expanduser())
