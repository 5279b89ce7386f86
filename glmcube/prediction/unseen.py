"""Random draws of what a fit could not see: a shower's other years, and a field's other places."""

import numpy as np
import xarray as xr

from glmcube.geometry import sphere
from glmcube.models.field import Basis, from_the_prior
from glmcube.models.model import Model
from glmcube.models.rows import Rows
from glmcube.models.stored import Fitted
from glmcube.prediction.cells import NOTABLE


def with_all_years(draws: xr.Dataset, start: str, end: str, rng: np.random.Generator) -> xr.Dataset:
    """The draws with each shower's strength in every year that can reach a window.

    In an unseen year, its log follows Student's t about those that were seen. The spread between
    years has the prior of two more years that differ by a factor of 2.
    """
    if "shower_strength" not in draws:
        return draws
    years = sorted({*draws["year"].values.tolist(), *range(int(start[:4]) - 1, int(end[:4]) + 2)})
    draws = draws.reindex(year=years)
    strength = draws["shower_strength"]
    logs = xr.ufuncs.log(strength.where(strength > 0))
    seen = logs.count("year")
    variance = (seen * logs.var("year") + np.log(2) ** 2) / (seen + 1)
    chance = rng.standard_t((seen + 1).values[..., None], strength.shape).clip(-4, 4)
    drawn = logs.mean("year") + np.sqrt(variance * (1 + 1 / seen)) * strength.copy(data=chance)
    return draws.assign(shower_strength=np.exp(logs.fillna(drawn)))


def unseen_years(fitted: xr.Dataset, model: Model) -> list[str]:
    """A note for each year of a shower that the model has, and the fit's draws do not."""
    notes = []
    for source in (source for source in model.sources if source.kind == "shower"):
        strength = fitted["shower_strength"].sel(shower=source.name)
        seen = strength["year"].values[(strength > 0).all("sample")]
        notes += [
            f"{source.name} in {year} is drawn from the spread of the {len(seen)} year(s) that the "
            "fit saw."
            for year in np.setdiff1d(source.components["year"], seen)
        ]
    return notes


class FieldsOutside:
    """The fields at those rows that lie outside the fitted view, where they follow their prior."""

    def __init__(self, fit: Fitted, rows: Rows, notes: list[str]) -> None:
        _, first, self._of_rows = np.unique(rows.polygon, return_index=True, return_inverse=True)
        lat, lon = (rows.values_of(name)[first] for name in ("lat", "lon"))
        self._fit, self._outside = fit, np.zeros(len(first), bool)
        if fit.fields:
            self._outside = ~Basis.stored(fit.data).covers(lat, lon)
        self._places = sphere.vectors(lat[self._outside], lon[self._outside])
        if self._outside.mean() > NOTABLE:
            notes.append("Outside the fitted view, the field is drawn from its prior.")

    def at(self, draws: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """By owner, draw × row, for the draws at these positions."""
        fields = {}
        for name, owner in self._fit.fields.items():
            sd, km = (self._fit.draws[f"{name}_{each}"].values[draws] for each in ("sd", "km"))
            values = np.zeros((len(draws), len(self._outside)))
            values[:, self._outside] = sd[:, None] * from_the_prior(self._places, km, rng)
            fields[owner] = values[:, self._of_rows]
        return fields
