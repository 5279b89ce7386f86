"""The options of a fit, as `fit`, `glmcube fit` and study files share them, and the presets."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import pydantic

from glmcube.base import limits
from glmcube.base.arguments import names_of
from glmcube.formats.formulas import field_of, has_groups, has_hsgp, right_hand_side, variables_of
from glmcube.formats.settings import Instant, Name, Names, Settings
from glmcube.geometry.showers import Shower
from glmcube.models.families import FAMILIES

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
USUAL_RATE = "poly(lat, 6, raw=True)"
ANGLE = "poly(aoi, 6, raw=True)"
COVARIATES = ("flash", "cloud", "land")
STEREO_MODEL = 2


def _terms(formula: str) -> str:
    terms = right_hand_side(formula)
    variables_of(terms)
    field_of(terms)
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
    field: bool = False
    family: Literal[tuple(FAMILIES)] = "poisson"  # type: ignore[valid-type]
    priors: dict[str, Any] | None = None
    engine: Literal["horseshoe", "bambi", "pymc"] | None = None
    showers: Names | None = None
    shower_shapes: Literal["free", "theory"] | None = None
    sources: Sources | None = None
    free_shape: str | None = None
    artefacts: Terms | None = None
    seasonal: Names | None = None
    entry_exponent: float | None = pydantic.Field(default=None, ge=0.5, le=3.5)
    pairs: Literal["once", "twice", "joint"] | None = None
    satellites: Names | None = None
    min_confidence: float | None = pydantic.Field(default=None, ge=0, le=1)
    where: str | None = None
    start: Instant | None = None
    end: Instant | None = None
    exclude: str | list[str] | None = None
    era: Instant | None = None

    @property
    def beyond_the_paper(self) -> str | None:
        """The first option that the paper's model does not have, in words."""
        terms = f"{self.bias or 1} + {self.rate or 1}"
        options = {
            "a group term": has_groups(terms),
            "hsgp()": has_hsgp(terms),
            f"the family {self.family}": self.family != "poisson",
            "a prior of your own": bool(self.priors),
        }
        return next((name for name, used in options.items() if used), None)

    @property
    def default_priors(self) -> str:
        """The priors of terms that the user gave none: "horseshoe", "bambi" or "sources"."""
        if self.engine in ("horseshoe", "bambi"):
            return self.engine
        if self.sources is not None:
            return "sources"
        return "bambi" if self.formula or self.beyond_the_paper else "horseshoe"

    @property
    def counts_pairs(self) -> str:
        """How often a stereo pair counts: "once", "twice", or once and as evidence ("joint")."""
        return self.pairs or ("twice" if self.sources is None else "once")

    @property
    def finds_pairs(self) -> bool:
        """Whether the fit cannot do without its single detections, and their partners."""
        return self.sources is not None or self.pairs == "once"

    @property
    def showers_by_period(self) -> str | None:
        """The shapes of the showers that are sources in their periods, if there are any."""
        preset = PRESETS.get(self.model or 0, {}).get("shower_shapes")
        return self.shower_shapes or preset or ("free" if self.showers else None)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> "FitOptions":
        if self.formula and (self.bias or self.rate):
            raise ValueError("give either one whole formula, or bias and rate.")
        for name in ("free_shape", "entry_exponent", "artefacts", "seasonal"):
            if self.sources is None and getattr(self, name):
                raise ValueError(
                    f"{name} is one of the options that need sources, such as 'slow,fast'."
                )
        if self.pairs == "joint" and (self.sources is None or self.family != "poisson"):
            raise ValueError(
                "pairs='joint' needs sources, such as 'slow,fast,artefacts', and the Poisson "
                "family. Otherwise give pairs='once'."
            )
        if field_of(self.rate or "1") is not None:
            raise ValueError("field() is a term of the bias. Move it there, or give field=True.")
        if has_groups(self.artefacts or "1") or has_hsgp(self.artefacts or "1"):
            raise ValueError("artefacts takes plain terms, such as `satellite`, and field().")
        if self.sources is not None and self.showers_by_period:
            raise ValueError(
                "with sources, list the showers among them, as in 'slow,fast,LEO'. "
                "Leave out showers, shower_shapes and Models 5 and 6."
            )
        if self.sources is not None and self.rate and not self.free_shape:
            raise ValueError(
                "with sources, rate is the terms of one source's own latitude curve. "
                "Name that source, as in free_shape='slow'."
            )
        return self
