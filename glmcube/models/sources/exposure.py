"""Each source's pattern, integrated over every polygon's area and its time in view.

An instant matters only through the season and the solar hour at Greenwich. So a view's time is
summed in a small table of those two, and its integral at every longitude is a circular
correlation with the pattern over the hours of the day.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from glmcube.base import intervals
from glmcube.geometry import sphere, sun
from glmcube.geometry.showers import Shower
from glmcube.models.sources import profiles, seasons
from glmcube.models.sources.ground import View
from glmcube.models.sources.listing import EXPONENTS
from glmcube.theory.patterns import Pattern, stream

_HOURS = np.arange(72) / 3
SEASONS = np.arange(0.0, 360, 10)
_LATITUDE_STEP = 2.0
# The root mean square of what `factorised` leaves of a shower's exposures. The sum over polygons
# averages that down to about a ten-thousandth.
_TOLERANCE = 0.004

# A shower's exposures by the year of its peak. A sporadic source has one table, under None.
ByYear = dict[int | None, np.ndarray]


@dataclass(frozen=True)
class _Clock:
    """A view's time in pieces of up to 20 minutes, with the solar hour at Greenwich."""

    time: np.ndarray
    length: np.ndarray
    season: np.ndarray
    hour: np.ndarray

    @classmethod
    def of(cls, spans: np.ndarray) -> "_Clock":
        ticks = np.arange(spans.min(), spans.max(), np.timedelta64(20, "m"))
        pieces = intervals.split(spans, [ticks])
        start, end = pieces[intervals.contains(spans, pieces[:, 0])].T
        time = start + (end - start) / 2
        length = (end - start) / intervals.HOUR
        return cls(time, length, sun.solar_longitude(time), sun.solar_hour(time, 0))

    def hours_by_season(self, source: Pattern | Shower) -> Iterator[tuple[int | None, np.ndarray]]:
        """For each year that the source tells apart, the hours watched by season and solar hour."""
        if isinstance(source, Pattern):
            size = len(SEASONS)
            parts = [(node % size, weight) for node, weight in _between(self.season / SEASONS[1])]
            yield None, self._summed(parts, size, slice(None))
            return
        first, this, following = profiles.hats(profiles.from_peak(source, self.season))
        year = np.where(this + following > 0, profiles.peak_year(source, self.time), 0)
        for each in np.unique(year[year > 0]):
            parts = [(first, this), (first + 1, following)]
            yield int(each), self._summed(parts, len(profiles.OFFSETS), year == each)

    def _summed(
        self, parts: list[tuple[np.ndarray, np.ndarray]], size: int, ticks: np.ndarray | slice
    ) -> np.ndarray:
        table = np.zeros(size * len(_HOURS))
        for season, weight in parts:
            for hour, share in _between(self.hour[ticks] / _HOURS[1]):
                cell = season[ticks] * len(_HOURS) + hour % len(_HOURS)
                table += np.bincount(cell, share * weight[ticks] * self.length[ticks], len(table))
        return table.reshape(size, -1)


def _between(place: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The two nodes about each place, with the weights of linear interpolation."""
    below = np.floor(place).astype(int)
    return [(below, 1 - (place - below)), (below + 1, place - below)]


def stream_at(shower: Shower, zenith: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A shower's pattern for γ = 1 at zeniths (x, y and z first), and the log of sin h.

    Its radiant keeps its place in the Sun-centred frame as it drifts.
    """
    radiant = sphere.vectors(shower.ecliptic_lat, shower.ecliptic_lon)
    return stream(np.tensordot(radiant, zenith, 1), shower.speed)


def through_the_day(source: Pattern | Shower, lat: np.ndarray) -> np.ndarray:
    """Season × latitude × solar hour × (night, day) × exponent: the pattern in that light.

    A shower's seasons are the centroids of its profile's hat functions.
    """
    longitudes = (
        SEASONS if isinstance(source, Pattern) else source.solar_longitude + profiles.CENTROIDS
    )
    axis = sun.axis_at(longitudes[:, None, None])
    zenith = sun.zenith_about(axis, lat[:, None], _HOURS)
    if isinstance(source, Shower):
        density, log_sine = stream_at(source, zenith)
        pattern = density[..., None] * np.exp(log_sine[..., None] * (EXPONENTS - 1))
    else:
        pattern = source.at(zenith)
    # The share of each step of the hours in which the Sun is up.
    rise = abs(np.roll(zenith[0], 1, axis=-1) - np.roll(zenith[0], -1, axis=-1)) / 2
    day = np.clip(0.5 + zenith[0] / np.maximum(rise, 1e-9), 0, 1)
    light = np.stack([1 - day, day], axis=-1).astype(np.float32)
    return light[..., None] * pattern.astype(np.float32)[..., None, :]


def exposures(
    sources: Mapping[str, Pattern | Shower],
    views: list[View],
    rows: int,
    seasonal: Collection[str] = (),
) -> dict[str, ByYear]:
    """Each source's exposures in km² h, as row × component × exponent.

    The components are night and day: for a shower those of each hat function of its profile, and
    for a `seasonal` source those of each node.
    """
    outlines = {view.satellite: view.triangles for view in views}
    points = {label: triangles.nodes() for label, triangles in outlines.items()}
    reach = max(np.nanmax(abs(lat)) for lat, _ in points.values()) // _LATITUDE_STEP + 1
    lat = _LATITUDE_STEP * np.arange(-reach, reach + 1)
    areas = [_areas(view, *points[view.satellite], lat, rows) for view in views]
    clocks = [_Clock.of(view.spans) for view in views]
    tables: dict[str, ByYear] = {name: {} for name in sources}
    for name, source in sources.items():
        waves = fft.rfft(through_the_day(source, lat.clip(-90, 90)), axis=2)
        for area, clock in zip(areas, clocks, strict=True):
            for year, hours in clock.hours_by_season(source):
                of_time = fft.rfft(hours.astype(np.float32)).conj()[:, None, :, None, None]
                product = of_time * waves
                if isinstance(source, Pattern):
                    nodes = seasons.weights(SEASONS, name in seasonal).astype(np.float32)
                    product = np.tensordot(nodes, product, 1)
                on_grid = np.moveaxis(fft.irfft(product, axis=2), 0, 2)
                summed = area @ on_grid.reshape(area.shape[1], -1)
                summed = summed.reshape(rows, -1, len(EXPONENTS))
                tables[name][year] = tables[name].get(year, 0) + summed
    return tables


def factorised(
    tables: Mapping[str, ByYear], exposure: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The tables as a product: a few maps over the rows that all share, and each one's loadings.

    It is a randomised singular value decomposition (Halko, Martinsson and Tropp 2011).
    """
    parts = [(year, table) for years in tables.values() for year, table in years.items()]
    root = np.sqrt(exposure / exposure.sum()).astype(np.float32)
    # Columns in units of their year's mean component. The sporadic sources hold most detections,
    # so they are kept more exactly.
    units = np.concatenate(
        [
            np.full(table[0].size, table.sum() / table[0].size * (0.1 if year is None else 1))
            for year, table in parts
        ]
    ).astype(np.float32)
    matrix = np.hstack([table.reshape(len(root), -1) for _, table in parts])
    matrix /= root[:, None]
    matrix /= units
    rng, width = np.random.default_rng(0), 64
    while True:
        width = min(width, *matrix.shape)
        sketch = matrix @ rng.standard_normal((matrix.shape[1], width), np.float32)
        span = np.linalg.qr(sketch.astype(float))[0]
        left, sizes, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
        rest = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / matrix.shape[1])
        rank = max(1, int(np.sum(rest > _TOLERANCE)))
        if rank <= width // 2 or width == min(matrix.shape):
            break
        width *= 2
    maps = np.ascontiguousarray((span @ left[:, :rank]).T * root)[:, :, None]
    loadings = (sizes[:rank, None] * right[:rank] * units).reshape(rank, -1, len(EXPONENTS))
    ends = np.cumsum([sum(t.shape[1] for t in years.values()) for years in tables.values()])
    of_sources = np.split(loadings, ends[:-1], axis=1)
    return {name: (maps, own) for name, own in zip(tables, of_sources, strict=True)}


def unfactorised(years: ByYear) -> tuple[np.ndarray, np.ndarray]:
    """One source's tables in that form, exactly: each of their columns is a map."""
    table = np.hstack(list(years.values()))
    size = table[0].size
    return table.reshape(-1, size).T[:, :, None], np.eye(size).reshape(size, *table.shape[1:])


def _areas(
    view: View, lat: np.ndarray, lon: np.ndarray, nodes: np.ndarray, rows: int
) -> sparse.csr_array:
    """Row × node of latitude and longitude: the km² that each node stands for."""
    polygon = np.broadcast_to(view.triangles.polygon[:, None], lat.shape)
    area = view.area[polygon] * view.triangles.share[:, None] / 3
    used = (area != 0) & np.isfinite(lat + lon)
    entries = [
        (area[used] * a * b, view.row[polygon[used]], i * len(_HOURS) + j % len(_HOURS))
        for i, a in _between((lat[used] - nodes[0]) / _LATITUDE_STEP)
        for j, b in _between(lon[used] / 360 * len(_HOURS))
    ]
    values, row, node = map(np.concatenate, zip(*entries, strict=True))
    shape = (rows, len(nodes) * len(_HOURS))
    return sparse.csr_array((values.astype(np.float32), (row, node)), shape)
