"""One seed of a prediction: its expected counts, and counts with all that makes them vary.

That is counting noise, the scatter in time that the fit's own detections show, and the bolides
that two satellites list together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from glmcube.cube.periods import name_of
from glmcube.cube.record import Record
from glmcube.cube.soundness import require_sound
from glmcube.models.families import FAMILIES
from glmcube.models.model import Intensity, batches
from glmcube.models.plan import FACTORS, Plan
from glmcube.models.rows import Rows, make_rows, tidy_cells
from glmcube.models.sources.pairs import with_overlap
from glmcube.models.stored import Fitted
from glmcube.posterior.time_scatter import TimeScatter
from glmcube.prediction.cells import by_dates, new_rows, require_like_cells
from glmcube.prediction.maps import with_maps
from glmcube.prediction.region import in_view_inside
from glmcube.prediction.unseen import FieldsOutside, unseen_years, with_all_years

# The variable of the variance that scatter in time adds to a count. It is no part of a result.
EXTRA = "extra_variance"


@dataclass(frozen=True)
class Prediction:
    """What all seeds share. `other` is the record to predict for, and `used` the fit's maps."""

    plan: Plan
    other: Record
    used: set[str]
    region: shapely.Geometry | None
    random_seed: int

    def __call__(self, seed: tuple[Fitted, xr.Dataset]) -> tuple[xr.Dataset, list[str]]:
        """The draws of one seed of the fit on one seed's cells, and what they assume."""
        fit, notes, whole = seed[0], list[str](), tidy_cells(require_sound(seed[1]))
        rng = np.random.default_rng([self.random_seed, int(fit.draws["seed"])])
        lacking = whole.sizes["polygon"] < self.other.tessellation["polygons"]
        if lacking or seed[1]["exposure"].isnull().any():
            notes.append("The cube has a mask, so the prediction is for the cells that it keeps.")
        whole["inside"] = in_view_inside(whole, self.other, self.region)
        cells, pieces = by_dates(whole, self.other, self.plan.record)
        if FAMILIES[self.plan.options.family].zeros == "hurdle":
            require_like_cells(cells, fit.data)
        cells["exposure"] = cells["exposure"].where(cells["inside"] > 0, 0.0)
        variance = self._scatter_in_time(fit, cells, pieces, rng, notes)
        # Draw × satellite × piece of time: expected, count, and the pairs among those.
        totals = np.zeros((3, len(variance), cells.sizes["satellite"], len(pieces.periods)))
        if cells["exposure"].any():
            cells = with_overlap(cells, pieces, self.region)
            cells = with_maps(cells, self.other, fit.rows, self.plan.record, self.used, notes)
            variants = new_rows(self.plan, cells, make_rows(self.plan, fit.rows.cells), notes)
            chance = self._pair_chance(cells, notes)
            for batch, rows, intensity in self._intensities(fit, pieces, variants, rng, notes):
                totals[:, batch] = _counts(rows, intensity, variance[batch], chance, rng)
        else:
            notes.append(
                "No satellite of the cube watches this region, so nothing is expected there."
            )

        to_periods = np.eye(whole.sizes["source_period"])[cells["parent"].values]
        coords = {dim: pd.unique(fit.draws[dim].values) for dim in ("chain", "draw")}
        shape = (*map(len, coords.values()), whole.sizes["satellite"], -1)
        found = (*totals, totals[0] ** 2 * variance[:, None])
        expected, count, pairs, extra = (
            xr.Variable((*coords, *FACTORS), (k @ to_periods).reshape(shape)) for k in found
        )
        variables = {"expected": expected, "count": count.astype(int), EXTRA: extra}
        variables["distinct"] = (count - pairs / 2).sum("satellite").astype(int)
        labels = {dim: whole[dim].variable for dim in FACTORS} | {
            "seed": fit.draws["seed"].variable
        }
        return xr.Dataset(variables, coords | labels), notes

    def _scatter_in_time(
        self,
        fit: Fitted,
        cells: xr.Dataset,
        pieces: Record,
        rng: np.random.Generator,
        notes: list[str],
    ) -> np.ndarray:
        """Draw × piece of time: the variance of the factor on its rate."""
        variance = np.zeros((fit.draws.sizes["sample"], len(pieces.periods)))
        if "seen_by_day" not in fit.data:
            notes.append(
                "The fit holds no times of its detections, so it cannot measure how real weeks and "
                "years scatter. These intervals have counting noise alone, and may be too narrow."
            )
            return variance
        scatter = TimeScatter(fit.attrs, self.plan.record, fit.data)
        for label, spans, own in zip(
            cells["source_period"].values, pieces.periods.values(), variance.T, strict=True
        ):
            if not scatter.is_by_year(label):
                own[:] = scatter.of_span(np.ptp(spans) / np.timedelta64(1, "D"))
                continue
            own[:] = scatter.of_a_year(label, len(own), rng) / len(spans)
            if len(scatter.years_of(label)) < 2:
                notes.append(
                    f"The fit saw {name_of(label)} in one year at most, so how it varies "
                    "from year to year is a guess."
                )
        return variance

    def _pair_chance(self, cells: xr.Dataset, notes: list[str]) -> float:
        """The share of the fit's rows in an overlap that had a partner, or else the cube's."""
        pairs = self.plan.record.pairs or self.other.pairs
        chance = pairs["paired"] / pairs["shared"] if pairs and pairs["shared"] else 0.0
        if (
            not (self.plan.record.pairs or {}).get("shared")
            and (cells["overlap"] * cells["exposure"]).any()
        ):
            remedy = "the cube's own share" if chance else "none, and is too high where both watch"
            notes.append(
                "The fit did not measure how often two satellites list one bolide, so `distinct` "
                f"takes {remedy}."
            )
        return chance

    def _intensities(
        self,
        fit: Fitted,
        pieces: Record,
        variants: list[Rows],
        rng: np.random.Generator,
        notes: list[str],
    ) -> Iterator[tuple[np.ndarray, Rows, Intensity]]:
        """The fit's model at a few of its draws at a time. Each draw takes one of the variants."""
        completed = replace(fit, draws=with_all_years(fit.draws, pieces.start, pieces.end, rng))
        fields = FieldsOutside(fit, variants[0], notes)
        variant = rng.integers(len(variants), size=fit.draws.sizes["sample"])
        for number, rows in enumerate(variants):
            model, values = completed.model((replace(self.plan, record=pieces), rows))
            notes += unseen_years(fit.draws, model)
            for batch in batches(model, np.flatnonzero(variant == number)):
                some = {parameter: each[batch] for parameter, each in values.items()}
                yield batch, rows, Intensity(model, some, offsets=fields.at(batch, rng))


def _counts(
    rows: Rows, intensity: Intensity, variance: np.ndarray, chance: float, rng: np.random.Generator
) -> np.ndarray:
    """(Expected, count, those with a partner) × draw × satellite × piece of time."""
    family, scalars, sizes = intensity.model.family, intensity.scalars, rows.cells.sizes
    satellite, piece = rows.polygon // sizes["polygon"], rows.period[:, 0]
    summing = np.eye(sizes["satellite"] * sizes["source_period"])[
        satellite * sizes["source_period"] + piece
    ]

    def summed(values: np.ndarray) -> np.ndarray:
        return (values @ summing).reshape(*values.shape[:-1], sizes["satellite"], -1)

    shape = 1 / variance.clip(1e-12)
    mu, share, factor = (
        intensity.expected().clip(0),
        rows.values_of("inside"),
        rng.gamma(shape) / shape,
    )
    mean = family.mean(mu, scalars)[:, :, 0] * share
    drawn = summed(
        rng.binomial(family.draw(mu * factor[:, piece, None], scalars, rng)[:, :, 0], share)
    )

    # Other × draw × satellite × piece: what each satellite expects to share with each other one.
    beside = rows.cells["overlap_with"].values[rows.used.values].T[:, None]
    in_overlap, paired = (
        summed(beside * mean),
        summed(beside * mean * _paired(intensity, mu, chance)),
    )
    most = np.minimum(in_overlap, in_overlap.swapaxes(0, 2))
    both = np.minimum((paired + paired.swapaxes(0, 2)) / 2, most)
    pairs = rng.poisson(both * factor[:, None]) * np.tri(len(both))[:, None, :, None]
    pairs, expected = (pairs + pairs.swapaxes(0, 2)).sum(axis=0), summed(mean)
    alone = (1 - both.sum(axis=0) / expected.clip(1e-300)).clip(0, 1)
    return np.array([expected, rng.binomial(drawn.astype(int), alone) + pairs, pairs])


def _paired(intensity: Intensity, mu: np.ndarray, chance: float) -> np.ndarray | float:
    """Draw × row: the paired detections for each one that the overlap's share of the row has."""
    model = intensity.model
    if model.overlap is None:
        return chance
    real = sum(intensity.expected_of(source) for source in model.sources if source.biased)
    of_real = intensity.parts[2] / intensity.parts.sum(axis=0) / model.overlap.clip(1e-300)
    return of_real * (real / mu.clip(1e-300))[:, :, 0].clip(0, 1)
