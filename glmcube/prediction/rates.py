"""One seed of a posterior, evaluated on the cells of another cube.

The fit's terms are set up again from the polygons that the posterior stores, so that splines keep
their knots. `notes` gathers what had to be assumed.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.cube.periods import active_sources
from glmcube.formats.formulas import variables_of
from glmcube.geometry import sphere
from glmcube.geometry.showers import Shower
from glmcube.models.design import Term, artefact_terms, make_design
from glmcube.models.field import Basis, from_the_prior
from glmcube.models.model import BIAS, DAYLIGHT, MIDDLE_EXPONENT
from glmcube.models.options import FitOptions
from glmcube.models.plan import Plan
from glmcube.models.rows import Rows, make_rows, tidy_cells
from glmcube.models.source_list import EXPONENTS, TO_POWERS, SourceList, built_in
from glmcube.models.sources import profiles, seasons
from glmcube.models.sources.exposure import SEASONS, exposures, through_the_day
from glmcube.models.sources.ground import find_views
from glmcube.models.sources.patterns import EVEN
from glmcube.posterior.variables import ARTEFACTS, FIELDS
from glmcube.theory import shower_flux
from glmcube.theory.patterns import Pattern

Watched = Mapping[tuple[str, str, str], np.ndarray]
_OPTIONS = ("formula", "bias", "rate", "family", "free_shape", "artefacts", "seasonal")


def stored_plan(attrs: Mapping[Any, Any], data: xr.Dataset, showers: Mapping[str, Any]) -> Plan:
    """As much of a posterior's plan as its terms and sources need. `showers` are a cube's."""
    options = {name: attrs[name] for name in _OPTIONS if attrs.get(name)}
    formulas = {part: options.pop(part) for part in ("formula", "bias", "rate") if part in options}
    sources, listed, shapes = data["source"].values.tolist(), None, {}
    if records := attrs.get("sources"):
        options["sources"], listed = dict.fromkeys(records), SourceList(dict(records))
        for name, record in records.items():
            if "own_pattern" in data and name in data["own_source"]:
                table = data["own_pattern"].sel(own_source=name).values
                listed.sporadics[name] = Pattern(table, np.empty(0), np.empty(0))
            elif "pattern" in record:
                listed.sporadics[name] = built_in(name.lower())
            elif record:
                listed.showers[name] = Shower(**record)
    elif attrs["shower_shapes"] == "theory":
        shapes = {code: shower_flux(Shower(**showers[code])) for code in attrs["showers"]}
    # The weights of pairs play no part in a prediction.
    variables = set().union(*map(variables_of, formulas.values()))
    whole_globe = bool(data["aoi"].isnull().all())
    return Plan(
        FitOptions(**options, pairs="twice"),
        {str(part): terms for part, terms in formulas.items()},
        variables,
        sources,
        shapes,
        whole_globe,
        listed,
    )


class Rates:
    """`draws` has the dimension `sample`. The new `cells` are those of `tidy_cells`.

    A row here is a new cell with exposure, and results are draw × row.
    """

    def __init__(
        self,
        plan: Plan,
        draws: xr.Dataset,
        data: xr.Dataset,
        cells: xr.Dataset,
        watched: Watched,
        rng: np.random.Generator,
    ) -> None:
        self.plan, self.draws, self.data, self.cells, self.rng = plan, draws, data, cells, rng
        self.watched, self.notes = watched, dict[str, None]()
        used = cells["exposure"] > 0
        exposure = cells["exposure"].values[used.values][:, None]
        period = np.nonzero(used.values)[2][:, None]
        self.rows = Rows(pd.DataFrame(), used, 0 * exposure, exposure, period, 1.0, exposure[:, 0])
        fitted = make_rows(plan, tidy_cells(data.drop_dims(set(data.dims) - set(used.dims))))
        self.design = make_design(plan, fitted)
        self.artefact_terms = artefact_terms(plan, fitted) if plan.options.artefacts else []
        self.variants = self._frames(fitted.frame)
        self._matrices = [self.design.matrix(frame) for frame in self.variants]
        self._variant = rng.integers(len(self.variants), size=draws.sizes["sample"])

    def _frames(self, fitted: pd.DataFrame) -> list[pd.DataFrame]:
        """The new rows. A level that the fit never saw is each of the seen ones in turn."""
        frame, unseen, needed = pd.DataFrame(index=range(len(self.rows.count))), {}, self._variables
        levels = self.plan.levels(fitted)
        for name in fitted:
            if name not in (*needed, "lat"):
                frame[name] = fitted[name].iloc[0]
                continue
            values = pd.Series(self.rows.values_of(self.cells[name]))
            if values.isna().any():
                raise InputError(f"The cube's {name!r} is missing in cells with exposure. Fill it.")
            if name in levels:
                unseen[name] = ~values.isin(levels[name])
                for level in values[unseen[name]].unique():
                    seen = ", ".join(map(str, levels[name]))
                    self.note(
                        f"The fit never saw the {name} {level}, so each draw takes it for one of "
                        f"{seen}."
                    )
            elif name == "lon":
                middle = (fitted[name].min() + fitted[name].max()) / 2
                values = (values - middle + 180) % 360 - 180 + middle
            if name in ("lat", "lon", "aoi") and name in needed and name not in levels:
                low, high = fitted[name].min(), fitted[name].max()
                outside = ~values.between(low, high)
                if np.average(outside, weights=self.rows.exposure[:, 0]) > 0.02:
                    self.note(
                        f"Terms in {name} keep their last value outside {low:.1f} to {high:.1f}°."
                    )
                values = values.clip(low, high)
            frame[name] = values
        unseen = {name: rows for name, rows in unseen.items() if rows.any()}
        return [
            frame.assign(
                **{k: frame[k].mask(v, levels[k][turn % len(levels[k])]) for k, v in unseen.items()}
            ).astype(fitted.dtypes)
            for turn in range(max((len(levels[name]) for name in unseen), default=1))
        ]

    @property
    def _variables(self) -> set[str]:
        return self.plan.variables | self.plan.artefact_variables

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        self.notes[text] = None

    def expected(self, batch: slice) -> np.ndarray:
        """μ for some of the draws."""
        draws, variant = self.draws.isel(sample=batch), self._variant[batch]
        owner = self.data["owner"].values
        fields = self._fields(draws)

        def terms_of(name: str) -> np.ndarray:
            coefficient = draws["coefficient"].values[:, owner == name]
            matrices = [matrix[:, owner == name] for matrix in self._matrices]
            return _by_variant(coefficient, matrices, variant) + fields.get(name, 0.0)

        bias, total = np.exp(terms_of(BIAS)), np.zeros((len(variant), len(self.rows.count)))
        for name in self.plan.sources:
            if name == ARTEFACTS:
                total += self._artefacts(draws, variant) * np.exp(fields.get(name, 0.0))
            else:
                pattern = self._directional(draws, name) if self.plan.listed else self._even[name]
                total += bias * np.exp(terms_of(name)) * pattern
        return total

    @cached_property
    def _even(self) -> dict[str, np.ndarray]:
        """By source, each row's exposure while it is on, times any known curve."""
        active = active_sources(list(self.cells["source_period"].values), self.plan.sources)
        active[:, 0], lat = True, self.rows.values_of(self.cells["lat"])
        on = active[self.rows.period[:, 0]] * self.rows.exposure
        return {
            name: on[:, k] * self.plan.shape(name, lat) for k, name in enumerate(self.plan.sources)
        }

    @cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Polygon × function, and the places of those outside the fit's view, with their mask."""
        lat, lon = (np.nan_to_num(self.cells[name].values).ravel() for name in ("lat", "lon"))
        basis = Basis.stored(self.data)
        outside = ~basis.covers(lat, lon)
        if outside.mean() > 0.02:
            self.note("Outside the fitted view, the field is drawn from its prior.")
        return basis.at(lat, lon), sphere.vectors(lat[outside], lon[outside]), outside

    def _fields(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        fields, polygon = {}, np.flatnonzero(self.rows.used) // self.cells.sizes["source_period"]
        for name in (name for name in FIELDS if f"{name}_sd" in draws):
            (columns, places, outside), coefficient = self._basis, draws[f"{name}_coefficient"]
            values = coefficient.values @ columns.T
            prior = from_the_prior(places, draws[f"{name}_km"].values, self.rng)
            values[:, outside] = draws[f"{name}_sd"].values[:, None] * prior
            fields[coefficient.attrs["owner"]] = values[:, polygon]
        return fields

    @cached_property
    def _tables(self) -> dict[str, dict[int | None, np.ndarray]]:
        listed = self.plan.listed
        assert listed is not None
        skies = listed.sporadics | listed.showers | {ARTEFACTS: EVEN}
        views, seasonal = (
            find_views(self.cells, self.rows, self.watched),
            self.plan.options.seasonal,
        )
        return exposures(skies, views, len(self.rows.count), seasonal or ())

    @cached_property
    def _at_the_equator(self) -> dict[str, np.ndarray]:
        """By source, season × exponent: the pattern whose rate the source's intercept is."""
        listed = self.plan.listed
        assert listed is not None
        skies = (listed.sporadics | listed.showers).items()
        return {
            k: through_the_day(sky, np.zeros(1)).sum(axis=3).mean(axis=2)[:, 0] for k, sky in skies
        }

    def _directional(self, draws: xr.Dataset, name: str) -> np.ndarray | float:
        """A source's expected counts for a rate of 1, without the spatial terms."""
        exponent = draws["entry_exponent"].values - MIDDLE_EXPONENT
        at_exponent = np.vander(exponent, len(EXPONENTS), increasing=True) @ TO_POWERS
        equator = at_exponent @ self._at_the_equator[name].T
        daylight = draws["multiplier"].sel(covariate=DAYLIGHT).values
        light = np.column_stack([np.ones_like(daylight), daylight])
        if name in self.plan.showers:
            heights, rate = (
                draws["shower_profile"].sel(shower=name).values,
                equator[:, profiles.PEAK],
            )
        elif name in (self.plan.options.seasonal or ()):
            strength = draws["seasonal_strength"].sel(source=name)
            heights = strength.sel(solar_longitude=seasons.NODES).values
            rate = (strength.sel(solar_longitude=SEASONS).values * equator).mean(axis=1)
        else:
            heights, rate = np.ones((len(light), 1)), equator.mean(axis=1)
        weights = np.einsum(
            "dn,dl,de->dnle", heights / rate.clip(1e-300)[:, None], light, at_exponent
        )
        weights = weights.reshape(len(light), -1).astype(np.float32)
        return sum(
            (weights @ table.reshape(len(table), -1).T).clip(0) * self._strength(draws, name, year)
            for year, table in self._tables[name].items()
        )

    def _strength(self, draws: xr.Dataset, name: str, year: int | None) -> np.ndarray | float:
        """Draw × 1: a shower's peak in one year. An unseen year follows Student's t in the log."""
        if year is None:
            return 1.0
        strengths = draws["shower_strength"].sel(shower=name)
        seen = strengths.sel(year=(strengths > 0).all("sample").values)
        if year in seen["year"]:
            return seen.sel(year=[year]).values
        logs, years = np.log(seen.values), seen.sizes["year"]
        # The spread between years has the prior of two more years that differ by a factor of 2.
        freedom = years + 1
        variance = (years * logs.var(axis=1) + 2 * np.log(2) ** 2 / 2) / freedom
        self.note(
            f"{name} in {year} is drawn from the spread of the {years} year(s) that the fit saw."
        )
        spread = np.sqrt(variance * (1 + 1 / years)) * self.rng.standard_t(freedom, len(logs)).clip(
            -4, 4
        )
        return np.exp(logs.mean(axis=1) + spread)[:, None]

    def _artefacts(self, draws: xr.Dataset, variant: np.ndarray) -> np.ndarray:
        exposure, by_day = self.rows.exposure[:, 0], self._tables[ARTEFACTS][None][:, 1, 0]
        rates = draws["artefact_rate"]
        if not self.plan.options.artefacts:
            maps = {"floor": exposure, "glint": by_day}
            if "lightning" in rates["artefact"]:
                maps["lightning"] = exposure * np.nan_to_num(
                    self.rows.values_of(self.cells["flash"])
                ).clip(0)
            return rates.values @ np.array([maps[kind] for kind in rates["artefact"].values])
        if not self.artefact_terms:
            return rates.values * exposure
        coefficient = draws["artefact_coefficient"].values
        night, day = (
            np.exp(_by_variant(coefficient, matrices, variant))
            for matrices in self._artefact_matrices
        )
        return rates.values * (night * (exposure - by_day).clip(0) + day * by_day)

    @cached_property
    def _artefact_matrices(self) -> list[list[np.ndarray]]:
        """By night and by day, the columns of each variant."""
        return [
            [_matrix(self.artefact_terms, frame.assign(daylight=light)) for frame in self.variants]
            for light in (0, 1)
        ]


def _matrix(terms: list[Term], frame: pd.DataFrame) -> np.ndarray:
    return np.hstack([term.values(frame) for term in terms])


def _by_variant(
    coefficient: np.ndarray, matrices: list[np.ndarray], variant: np.ndarray
) -> np.ndarray:
    """Draw × row: each draw's coefficients times the columns of its own variant."""
    terms = np.empty((len(variant), len(matrices[0])))
    for number, matrix in enumerate(matrices):
        terms[variant == number] = coefficient[variant == number] @ matrix.T
    return terms
