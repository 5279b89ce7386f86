"""Stereo pairs as evidence of which rows are real, as in a double-observer survey.

Where two satellites watch, a real bolide is often listed by both, and a false positive hardly ever
(Laake and Borchers 2004). So the sampler sees each row in three parts: what was watched alone, and
in the overlap the single and the paired detections. The last two each have their own terms in the
bias, and no artefact is paired. A paired part has half the weight, since its bolides are in two
satellites' rows. Slow bodies are taken to be paired as often as fast ones.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from glmcube.base import intervals
from glmcube.cube.record import Record
from glmcube.cube.variables import CELL
from glmcube.geometry import projections
from glmcube.models.model import (
    BIAS,
    PAIRED,
    PARTS_OF_A_ROW,
    SINGLE,
    Block,
    Intensity,
    Model,
    Parameter,
    PatternAt,
    Source,
    Values,
    in_batches,
)
from glmcube.models.priors import Independent
from glmcube.models.rows import Rows
from glmcube.models.sources.ground import triangles_of

# A smaller share of a polygon is within the errors of position, and gets no part of its own.
_SLIVER = 0.02
# An angle enters as (angle − the first) / the second, in degrees.
_USUAL_ANGLE, _ANGLE_UNIT = 6.0, 2.0


def with_overlap(
    cells: xr.Dataset, record: Record, region: shapely.Geometry | None = None
) -> xr.Dataset:
    """One seed's cells with the share of each that other satellites had in view, as `overlap`.

    `overlap_with` splits that by the `other` satellite, and `other_aoi` is their mean angle there.
    With a region, these are of the polygons' parts in it.
    """
    sensors, size = list(record.sensors.values()), cells.sizes["polygon"]
    shared = np.zeros((len(sensors), size, len(record.periods), len(sensors)))
    watched, angle = np.zeros(shared.shape[:3]), np.zeros(shared.shape[:2])
    for own, sensor in enumerate(sensors if len(sensors) > 1 else []):
        triangles = triangles_of(cells.isel(satellite=own))
        lat, lon = (each.ravel() for each in triangles.nodes())
        polygon, area = triangles.polygon.repeat(3), triangles.share.repeat(3)
        if region is not None:
            area = area * (shapely.intersects_xy(region, lon, lat) + 1e-6)
        covers = [each.covers(lat, lon) for each in sensors]
        for (other, second), (first_way, on) in itertools.product(
            enumerate(sensors), sensor.schedule.items()
        ):
            aoi = np.nan_to_num(
                projections.angle_of_incidence(lat, lon, second.longitude), posinf=0
            )
            for second_way, also_on in second.schedule.items():
                times = intervals.common(on, also_on)
                hours = [intervals.overlap_hours(times, each) for each in record.periods.values()]
                both = area * (covers[own][first_way] & covers[other][second_way])
                shared[own, :, :, other] += np.outer(np.bincount(polygon, both, size), hours)
                angle[own] += np.bincount(polygon, both * aoi, size) * sum(hours) * (other != own)
        # What a satellite shares with itself is all that it watched.
        watched[own], shared[own, :, :, own] = shared[own, :, :, own], 0
    overlap = (shared / watched.clip(1e-300)[..., None]).clip(0, 1)
    of_overlap = {"long_name": "share that another satellite had in view", "units": "1"}
    of_angle = {"long_name": "that satellite's angle of incidence", "units": "degree"}
    return cells.assign(
        overlap_with=((*CELL[:3], "other"), overlap),
        overlap=(CELL[:3], overlap.sum(axis=3).clip(0, 1), of_overlap),
        other_aoi=(CELL[:2], angle / shared.sum(axis=(2, 3)).clip(1e-300), of_angle),
    )


def overlap_of(rows: Rows) -> np.ndarray:
    """The share of each row's exposure that lies in the overlap."""
    shared = (rows.cells["overlap"] * rows.cells["exposure"]).transpose(*rows.cells["count"].dims)
    shared = shared.values[rows.used.values].reshape(len(rows.count), -1)
    share = shared.sum(axis=1) / rows.exposure.sum(axis=1)
    return np.where(np.minimum(share, 1 - share) < _SLIVER, np.round(share), share)


def pair_blocks(rows: Rows) -> Iterator[Block]:
    """For single and for paired detections, a quadratic in the two satellites' angles.

    What one satellite lists near its edge is bright, and so the other lists it more often too.
    """
    own, other = (
        (rows.values_of(name) - _USUAL_ANGLE) / _ANGLE_UNIT * (overlap_of(rows) > 0)
        for name in ("aoi", "other_aoi")
    )
    terms = {"1": own**0, "angle": own, "other angle": other}
    terms |= {"angle²": own**2, "other angle²": other**2, "angle × other angle": own * other}
    columns = np.column_stack(list(terms.values()))
    prior = Independent("pair_terms", "Normal", {})
    for owner in (SINGLE, PAIRED):
        labels = [f"{owner}: {term}" for term in terms]
        yield Block(
            labels=labels, prior=prior, owner=owner, variable="pair_coefficient", columns=columns
        )


def part_of(detections: pd.DataFrame, overlap: np.ndarray) -> np.ndarray:
    """Each detection's place in `PARTS_OF_A_ROW`, among the parts that its row has."""
    share = overlap[detections["row"]]
    inside = (share == 1) | ((share > 0) & (detections["shared"] | (detections["partner"] >= 0)))
    return inside.to_numpy() * np.where(detections["partner"] >= 0, 2, 1)


class Split:
    """A model whose rows are the parts of another's. It is a plain one, which any sampler takes."""

    def __init__(self, whole: Model) -> None:
        assert whole.overlap is not None and whole.detections is not None
        shares = np.column_stack([1 - whole.overlap, whole.overlap, whole.overlap])
        self.whole, (self._row, self._part) = whole, np.nonzero(shares)
        self._share, self._maps = (
            shares[self._row, self._part],
            dict[tuple[int, bool], np.ndarray](),
        )
        place = np.cumsum(shares > 0).reshape(shares.shape) - 1
        row = place[whole.detections["row"], part_of(whole.detections, whole.overlap)]
        self._of_whole: dict[Any, Any] = {each: each for each in whole.scalars.values()}
        sources = [self._source(each) for each in whole.sources]
        blocks = [self._block(each) for each in whole.blocks]
        self._of_whole |= dict(
            zip([*sources, *blocks], [*whole.sources, *whole.blocks], strict=True)
        )
        self.model = replace(
            whole,
            sources=sources,
            blocks=blocks,
            count=np.bincount(row, minlength=len(self._row)).astype(float)[:, None],
            weight=np.where(self._is(PAIRED), 0.5, 1.0),
            detections=whole.detections.assign(row=row),
            overlap=None,
        )

    def _is(self, part: str) -> np.ndarray:
        return self._part == PARTS_OF_A_ROW.index(part)

    def _source(self, source: Source) -> Source:
        present = source.biased | ~self._is(PAIRED)

        def pattern(points: pd.DataFrame) -> list[PatternAt]:
            found = source.pattern(points.assign(row=self._row[points["row"]]))
            return [each._replace(values=each.values * present[points["row"]]) for each in found]

        # Sources that share their maps go on sharing them, which spares the kernel work.
        if (key := (id(source.maps), source.biased)) not in self._maps:
            self._maps[key] = source.maps[:, self._row] * (self._share * present)[:, None]
        return replace(source, maps=self._maps[key], pattern=pattern)

    def _block(self, block: Block) -> Block:
        if block.columns is None:
            return block
        if block.owner not in PARTS_OF_A_ROW:
            mesh = block.mesh and (block.mesh[0][self._row], block.mesh[1])
            return replace(block, columns=block.columns[self._row], mesh=mesh)
        return replace(
            block, owner=BIAS, columns=block.columns[self._row] * self._is(block.owner)[:, None]
        )

    def whole_values(self, values: Values) -> dict[Parameter, np.ndarray]:
        """The same draws for the whole model, whose expected counts have other weights."""
        renamed = {self._of_whole[parameter]: each for parameter, each in values.items()}
        counted = [each for each in self.model.sources if each.measure == "count"]
        ratios: dict[Source, list[np.ndarray]] = {source: [] for source in counted}
        for parts in in_batches(self.model, values):
            whole = Intensity(self.whole, {self._of_whole[k]: v for k, v in parts.values.items()})
            for source, found in ratios.items():
                first = source.by_strength.argmax(axis=0)
                found.append(
                    (parts.amplitudes[source] / whole.amplitudes[self._of_whole[source]])[:, first]
                )
        return renamed | {
            self._of_whole[k]: values[k] * np.concatenate(v) for k, v in ratios.items()
        }
