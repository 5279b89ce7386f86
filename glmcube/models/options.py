"""The options of a fit, as `fit`, `glmcube fit` and study files share them, and the presets."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import pydantic

from glmcube.base import limits
from glmcube.base.arguments import names_of
from glmcube.formats.formulas import has_groups, right_hand_side, variables_of
from glmcube.formats.settings import Instant, Name, Names, Settings
from glmcube.geometry.showers import Shower

# Table 2 of Ozerov et al. 2023, as differences from a fit with no preset.
PRESETS: dict[int, dict[str, Any]] = {
    1: {"min_confidence": 0.7},
    2: {},
    3: {"min_confidence": 0.7, "satellites": ["G16"]},
    4: {"min_confidence": 0.7, "satellites": ["G17"]},
    5: {"min_confidence": 0.7, "shower_shapes": "free"},
    6: {"min_confidence": 0.7, "shower_shapes": "theory"},
    7: {"min_confidence": 0.25},
    8: {"min_confidence": 0.5},
    9: {"min_confidence": 0.8},
    10: {"min_confidence": 0.9},
    11: {"min_confidence": 0.95},
    12: {"min_confidence": 0.99},
}
# Equations 3 and 4.
RATE = "poly(lat, 6, raw=True)"
ANGLE = "poly(aoi, 6, raw=True)"
COVARIATES = ("flash", "cloud", "land")
STEREO_MODEL = 2


def _terms(formula: str) -> str:
    terms = right_hand_side(formula)
    variables_of(terms)
    return terms


def _source_table(value: Any) -> Any:
    """A table by name, also from a list or from text such as "slow,fast,mine=radiants.nc"."""
    if not isinstance(value, str | Sequence):
        return value
    table: dict[str, Any] = {}
    for entry in names_of(value):
        if isinstance(entry, Shower):
            name, what = entry.code, entry
        elif isinstance(entry, str):
            name, _, what = (part.strip() for part in entry.partition("="))  # type: ignore[assignment]
        else:
            raise ValueError("give a source of your own a name, as in {'mine': radiants}.")
        if name.lower() in map(str.lower, table):
            raise ValueError(f"{name} is listed twice. Keep one.")
        table[name] = what or None
    return table


Sources = Annotated[dict[Name, Any], pydantic.BeforeValidator(_source_table)]
Terms = Annotated[str, pydantic.AfterValidator(_terms)]


class Sampling(Settings):
    """How long to sample."""

    chains: int = pydantic.Field(default=4, ge=1, le=256)
    draws: int = pydantic.Field(default=1000, ge=4, le=limits.DRAWS)
    tune: int = pydantic.Field(default=400, ge=1, le=limits.DRAWS)
    target_accept: float | None = pydantic.Field(default=None, gt=0, lt=1)
    random_seed: int = pydantic.Field(default=0, ge=0)

    @pydantic.model_validator(mode="after")
    def _within_limits(self) -> "Sampling":
        limits.require_at_most(
            self.chains * self.draws, limits.DRAWS, "chains × draws", "Lower it."
        )
        return self


class FitOptions(Sampling):
    """What to fit. None leaves the choice to the preset or the cube; `fit` describes each."""

    model: int | None = pydantic.Field(default=None, ge=1, le=len(PRESETS))
    bias: Terms | None = None
    rate: Terms | None = None
    formula: Terms | None = None
    family: Literal["poisson", "negativebinomial"] = "poisson"
    priors: dict[str, Any] | None = None
    engine: Literal["horseshoe", "bambi"] | None = None
    showers: Names | None = None
    shower_shapes: Literal["free", "theory"] | None = None
    sources: Sources | None = None
    free_shape: str | None = None
    entry_exponent: float | None = pydantic.Field(default=None, ge=0.5, le=3.5)
    pairs: Literal["once", "twice"] | None = None
    satellites: Names | None = None
    min_confidence: float | None = pydantic.Field(default=None, ge=0, le=1)
    start: Instant | None = None
    end: Instant | None = None
    exclude: str | list[str] | None = None
    era: Instant | None = None

    @property
    def needs_bambi(self) -> bool:
        """Whether this goes beyond what the paper's model can express."""
        grouped = any(has_groups(terms) for terms in (self.bias, self.rate) if terms)
        return grouped or self.family != "poisson" or bool(self.priors)

    @property
    def chosen_engine(self) -> str:
        """A whole formula is a Bambi model, unless the horseshoe is asked for."""
        if self.sources is not None:
            return "sources"
        return self.engine or ("bambi" if self.needs_bambi or self.formula else "horseshoe")

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> "FitOptions":
        if self.formula and (self.bias or self.rate):
            raise ValueError("give either one whole formula, or bias and rate.")
        if self.engine == "horseshoe" and self.needs_bambi:
            raise ValueError("group terms, families and priors need Bambi; leave engine out.")
        shapes = self.shower_shapes or PRESETS.get(self.model or 0, {}).get("shower_shapes")
        if self.sources is not None:
            if self.formula or self.engine or self.needs_bambi or shapes or self.showers:
                raise ValueError(
                    "sources go with bias and rate alone. Leave out formula, engine, group terms, "
                    "family and priors, and list showers among the sources (not Models 5 and 6)."
                )
            if self.rate and not self.free_shape:
                raise ValueError(
                    "with sources, rate is the terms of one source's own latitude curve. "
                    "Name that source, as in free_shape='slow'."
                )
        elif self.free_shape or self.entry_exponent:
            raise ValueError("free_shape and entry_exponent need sources, such as 'slow,fast'.")
        if self.pairs == "once" and self.chosen_engine == "bambi":
            raise ValueError(
                "a Bambi model cannot count a pair once. Use bias and rate, or fit one satellite."
            )
        if (shapes or self.showers) and (self.chosen_engine == "bambi" or self.formula):
            raise ValueError(
                "a sum of sources (showers, Models 5 and 6) is no Bambi model. Give bias and rate "
                "without group terms, family or priors, or put source_period in the formula."
            )
        return self
