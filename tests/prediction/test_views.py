"""Two random views of one simulated catalogue: fit one, predict the other, and count rows."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import pytest
from making import without_times, world_map

import glmcube
from glmcube import InputError
from glmcube.cube.periods import shower_intervals
from glmcube.geometry import projections
from glmcube.geometry.satellite import load_satellites
from glmcube.geometry.showers import get_shower
from glmcube.spectrum.exposure import rows_and_cells, spectrum_record

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
YEAR = np.array([["2020-01-01", "2021-01-01"]], "M8[ns]")
ERA, SPELL, CIRCLE = "2020-06-15", ("2020-03-01", "2020-04-20"), (10, -80, 1800)
SATELLITES = {label: load_satellites()[label] for label in ("G16", "G17")}
BOX = (-125, -15, -60, 38)
# What can make a prediction miss, as its note names it.
CAUSES = "no source or term|never saw the (era|source_period)|only a part of|the fit lacks|an array"


def storms(lat, lon):
    return np.sin(lon / 40) * np.cos(lat / 30)


def in_leonids(time, days):
    ((start, end),) = shower_intervals(get_shower("LEO"), YEAR, days)
    return (time >= start) & (time < end)


@pytest.fixture(scope="module")
def points():
    """Even over the globe and through 2020, with each satellite's angle where it saw one."""
    rng, size = np.random.default_rng(0), 500_000
    table = pd.DataFrame(
        {
            "time": YEAR[0, 0] + rng.integers(0, 366 * 86_400, size).astype("m8[s]"),
            "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, size))),
            "lon": rng.uniform(-180, 180, size),
            "confidence": rng.uniform(0.4, 1, size),
            "duration": rng.uniform(0, 1, size),
            "energy_kt": rng.pareto(1.0, size) + 0.01,
        }
    )
    for label, sensor in SATELLITES.items():
        angle = projections.angle_of_incidence(table["lat"], table["lon"], sensor.longitude)
        table[label] = np.where(
            sensor.in_view(table["lat"], table["lon"], table["time"]), angle, np.inf
        )
    distance = pyproj.Geod(ellps="WGS84").inv(
        np.full(size, CIRCLE[1]), np.full(size, CIRCLE[0]), table["lon"], table["lat"]
    )[2]
    # The package draws a circle as a polygon, so points on its very edge are left out.
    return table.assign(km=distance / 1000).query("abs(km - 1800) > 3")


@pytest.fixture(scope="module")
def events(points):
    """Simulated: 2.5 times as many in the second era, 6 times in the Leonids, more in storms."""
    rate = np.where(points["time"] >= ERA, 2.5, 1) * np.where(in_leonids(points["time"], 5), 6, 1)
    rate *= np.exp(0.4 * (storms(points["lat"], points["lon"]) - 1))
    listed = points[np.random.default_rng(1).uniform(0, 15, len(points)) < rate]
    parts = [listed[listed[label] < np.inf].assign(satellite=label) for label in SATELLITES]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def catalogue(events):
    return glmcube.read_detections(events.drop(columns=[*SATELLITES, "km"]), repeat_seconds=0)


@dataclass
class View:
    start: str
    end: str
    eras: bool
    days: float | None
    period: str | None
    threshold: float
    cut: str | None
    by_hand: bool
    spell: bool
    circle: bool
    north: bool
    satellites: list[str]
    polygons: int

    @classmethod
    def random(cls, rng, **fixed):
        def one(*options):
            return options[rng.integers(len(options))]

        drawn = {
            "start": one("2020-01-01", "2020-02-10", "2020-04-01", "2020-07-20"),
            "end": one("2020-10-01", "2020-12-15", "2021-01-01", "2021-01-01"),
            "eras": one(True, False),
            "days": one(None, 5, 5, 15),
            "period": one(None, None, None, None, "background", "LEO"),
            "threshold": one(0.5, 0.7, 0.85),
            "cut": one(None, None, "duration > 0.4"),
            "by_hand": one(False, False, False, True),
            "spell": one(True, False),
            "circle": one(True, False),
            "north": one(False, False, True),
            "satellites": one(["G16", "G17"], ["G16", "G17"], ["G16"], ["G17"]),
            "polygons": one(90, 160),
        }
        view = cls(**drawn | fixed)
        view.period = view.period if view.days and view.end > "2020-12" else None
        return view

    def cube(self, catalogue):
        exclude = [f"G17 from {SPELL[0]} to {SPELL[1]}"] * self.spell
        exclude += ["G16 within {2} km of {0} {1}".format(*CIRCLE)] * self.circle
        cube = glmcube.build_cube(
            catalogue,
            start=self.start,
            end=self.end,
            eras=[ERA] * self.eras,
            showers="LEO" if self.days else (),
            shower_days=self.days or 5,
            min_confidence=self.threshold,
            where=None if self.by_hand else self.cut,
            exclude=exclude,
            polygons=self.polygons,
            covariates={"storms": world_map(storms)},
            covariate_method="centroid",
            iterations=5,
        ).compute()
        if self.cut and self.by_hand:
            cube = glmcube.recount(cube, where=cube["detection_duration"] > 0.4)
        kept = [k for k in cube["source_period"].values if k.startswith(self.period or "")]
        cube = cube.sel(satellite=self.satellites, source_period=kept)
        return cube.where(cube["lat"] > -10) if self.north else cube

    def watches(self, table, label):
        """Whether this satellite counts as watching each point, but for any mask."""
        time = table["time"]
        seen = (table[label] < np.inf) & time.between(self.start, self.end, "left")
        if self.period:
            seen &= in_leonids(time, self.days) == (self.period == "LEO")
        if label == "G17" and self.spell:
            seen &= ~time.between(*SPELL, "left")
        if label == "G16" and self.circle:
            seen &= table["km"] > CIRCLE[2]
        return seen & (label in self.satellites)


def terms_for(cube, rng):
    """Any model that the slice can identify, most often the true one."""
    periods = {label.partition("@")[0] for label in cube["source_period"].values}
    eras = len(set(cube["era"].values)) if "era" in cube.coords else 1
    options = {
        "bias": "storms + era" if eras > 1 and rng.random() < 0.85 else "storms",
        "rate": "1",
    }
    if len(periods) > 1 and rng.random() < 0.25:
        return options | {"bias": "storms + source_period"}
    return options | ({"showers": "LEO"} if len(periods) > 1 and rng.random() < 0.85 else {})


def counted(events, cube, view, fitted, region):
    """Satellite × period, by plain counting at the fit's threshold and with both views' cuts."""
    rows = events[events["confidence"] >= fitted.threshold]
    if view.cut or (fitted.cut and not fitted.by_hand):
        rows = rows[rows["duration"] > 0.4]
    if region:
        rows = rows[rows["lon"].between(*region[::2]) & rows["lat"].between(*region[1::2])]
    held = pd.DataFrame(
        {k: cube[f"detection_{k}"].squeeze() for k in ("lat", "satellite", "polygon")}
    )
    table = pd.DataFrame(0, view.satellites, cube["source_period"].values)
    for label in view.satellites:
        own = rows[(rows["satellite"] == label) & view.watches(rows, label)]
        if view.north:
            shown = cube["lat"].sel(satellite=label).squeeze().notnull().values
            of_label = held[held["satellite"] == list(SATELLITES).index(label)]
            own = own[own["lat"].isin(of_label["lat"][shown[of_label["polygon"]]])]
        names = pd.Series(
            np.where(in_leonids(own["time"], view.days or 5) & bool(view.days), "LEO", "background")
        )
        if "era" in cube.coords:
            names += np.where(own["time"] >= ERA, f"@{ERA}", f"@{view.start}")
        table.loc[label] = names.value_counts().reindex(table.columns, fill_value=0)
    return table.to_numpy()


def trial(seed, events, catalogue):
    """Whether the prediction was held against the count, or else named a cause."""
    rng = np.random.default_rng(seed)
    # Two fits in three know enough to be held to every count.
    informed = {"eras": True, "start": "2020-02-10", "days": 5, "end": "2020-12-15", "period": None}
    fitted = View.random(rng, **(informed | {"by_hand": False} if seed % 3 else {}))
    # What neither view knows of, no prediction can name.
    known = {} if fitted.eras and fitted.start < ERA else {"eras": True, "start": "2020-02-10"}
    known |= {} if fitted.days else {"days": 5}
    other = View.random(rng, **known | ({"cut": None} if seed % 3 else {}))
    region, own, cube = (
        BOX if rng.random() < 0.4 else None,
        fitted.cube(catalogue),
        other.cube(catalogue),
    )
    posterior = glmcube.fit(own, **terms_for(own, rng), chains=1, tune=150, draws=200)
    assert (
        posterior["observed_data"]["count"].sum()
        == counted(events, own, fitted, fitted, None).sum()
    )

    result, seen = (
        glmcube.predict(without_times(posterior), cube, region),
        counted(events, cube, other, fitted, region),
    )
    np.testing.assert_array_equal(result["observed"].transpose("satellite", ...), seen)
    draws = (
        result[["expected", "count"]].squeeze(["chain", "seed"]).transpose("draw", "satellite", ...)
    )
    mean, spread = draws["expected"].values.mean(axis=0), draws["count"].values.std(axis=0)
    noise = (draws["count"] - draws["expected"]).values.mean(axis=0)
    assert (abs(noise) <= 5 * np.sqrt(mean / 200) + 0.02).all()
    misses = abs(mean - seen) > 4 * spread + 0.02 * seen
    named = re.search(CAUSES, result.attrs["notes"])
    assert named or not misses.any(), (seed, fitted, other, mean, seen, result.attrs["notes"])
    return not named


@pytest.mark.parametrize(
    "seeds", [range(16), pytest.param(range(16, 60), marks=pytest.mark.slow)], ids=str
)
def test_a_prediction_matches_plain_counting_or_names_the_difference(events, catalogue, seeds):
    held = [trial(seed, events, catalogue) for seed in seeds]
    # A note must not excuse everything.
    assert np.mean(held) >= 1 / 3


@pytest.mark.parametrize("seed", range(10))
def test_a_spectrum_has_the_rows_and_the_exposure_of_its_view(points, events, catalogue, seed):
    view = View.random(np.random.default_rng(seed), polygons=20)
    uncut = dict.fromkeys(["start", "end", "eras", "where", "min_confidence", "exclude"])
    if view.north:
        with pytest.raises(InputError, match="whole fields of view"):
            spectrum_record(view.cube(catalogue), uncut, {})
        view.north = False
    with warnings.catch_warnings(action="ignore"):
        record = spectrum_record(view.cube(catalogue), uncut, {})
    assert not record.doubts
    _, rows, cells = rows_and_cells(record, "energy_kt", "kt", 6.0)

    def nearest(table):
        angles = pd.DataFrame(
            {k: table[k].where(view.watches(table, k), np.inf) for k in SATELLITES}
        )
        return angles.idxmin(axis=1).where(angles.min(axis=1) <= 6)

    kept = (nearest(events) == events["satellite"]) & (events["confidence"] >= view.threshold)
    kept &= events["duration"] > (0.4 if view.cut else 0)
    assert sorted(rows["kt"]) == sorted(events.loc[kept, "energy_kt"])
    watched = points[nearest(points).notna()]
    in_last_era = watched["time"] >= (ERA if view.eras else view.start)
    for number, years in (
        (len(watched), cells["years"].sum()),
        (in_last_era.sum(), cells.groupby("era")["years"].sum().iloc[-1]),
    ):
        assert years == pytest.approx(number / len(points) * 366 / 365.25, rel=4 / np.sqrt(number))
