"""Scatter in time, on made-up catalogues whose weeks and years scatter by known amounts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmcube
from glmcube import check
from glmcube.posterior.record import record_of
from glmcube.posterior.time_scatter import TimeScatter
from glmcube.posterior.verdict import doubts, failure

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
START, WEEKS, A_WEEK = pd.Timestamp("2019-07-01"), 156, 60
QUICK = {"bias": "1", "rate": "1", "chains": 1, "tune": 100, "draws": 400}


def fitted(spread, leonids=()):
    """Even over the whole globe, with a gamma factor on each week, and extra Leonids."""
    rng = np.random.default_rng(4)
    factor = rng.gamma(spread**-2, spread**2, WEEKS) if spread else np.ones(WEEKS)
    days = 7 * np.repeat(np.arange(WEEKS), rng.poisson(A_WEEK * factor)).astype(float)
    days += rng.uniform(0, 7, len(days))
    for year, count in enumerate(leonids):
        days = np.append(days, 139.5 + 365.25 * year + rng.uniform(-1, 1, count))
    events = pd.DataFrame(
        {
            "time": (START + pd.to_timedelta(days, "D")).floor("s"),
            "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, len(days)))),
            "lon": rng.uniform(-180, 180, len(days)),
            "satellite": "USG",
        }
    )
    window = {"start": START, "end": START + pd.Timedelta(weeks=WEEKS)}
    showers = "LEO" if leonids else ()
    cube = glmcube.build_cube(events, **window, polygons=20, showers=showers).compute()
    return cube, glmcube.fit(cube, showers=showers, **QUICK)


@pytest.mark.parametrize("spread", [0, 0.3])
def test_a_weeks_count_and_p_value_carry_the_scatter_that_was_put_in(spread):
    cube, fit = fitted(spread)
    week = glmcube.predict(fit, start="2023-03-06", end="2023-03-13")["count"]
    # Spans that straddle two made-up weeks see on average two thirds of their variance.
    assert week.std() == pytest.approx(np.sqrt(A_WEEK + 2 / 3 * (spread * A_WEEK) ** 2), rel=0.15)
    row = check.verdict(fit).loc["scatter of weeks"]
    assert row["statistic"] == pytest.approx(1 + spread**2 * A_WEEK, rel=0.25)
    assert row["passes"] == (spread == 0)
    assert not failure(fit) and "weeks" not in " ".join(doubts(fit))
    start = START + pd.Timedelta(
        weeks=int(np.argmax(fit["constant_data"]["seen_by_day"].values.reshape(-1, 7).sum(1)))
    )
    busiest = glmcube.predict(fit, cube, start=start, end=start + pd.Timedelta(weeks=1))
    assert 1e-5 < busiest["p_value"] < 0.05


@pytest.mark.parametrize(("leonids", "wide"), [((200, 80, 130), True), ((130, 130, 130), False)])
def test_a_shower_is_as_uncertain_as_its_years_were_unlike(leonids, wide):
    _, fit = fitted(0, leonids)
    count = glmcube.predict(fit, start="2023-11-01", end="2023-12-01")["count"]
    low, median, high = np.quantile(count.sel(source_period="LEO"), [0.05, 0.5, 0.95])
    assert (low < median - 50 and high > median + 70) == wide
    assert check.verdict(fit).loc["scatter of showers", "passes"] != wide


def test_without_times_the_prediction_says_that_it_cannot_know():
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": rng.uniform(-20, 20, 200), "lon": rng.uniform(-95, -55, 200)})
    window = {"start": "2020-01-01", "end": "2021-01-01", "polygons": 10}
    fit = glmcube.fit(glmcube.build_cube(places.assign(satellite="G16"), **window), **QUICK)
    assert "counting noise alone" in glmcube.predict(fit).attrs["notes"]
    assert "scatter of weeks" not in check.verdict(fit).index


def test_many_years_of_a_shower_give_the_spread_of_their_logs():
    _, fit = fitted(0, (300,))
    scatter = TimeScatter(fit.attrs, record_of(fit), fit["constant_data"].to_dataset().isel(seed=0))
    seen = 1e4 * np.exp(0.2 * stats.norm.ppf((np.arange(200) + 0.5) / 200))
    scatter.years_of = lambda _: pd.DataFrame({"seen": seen, "expected": 1e4})
    assert scatter.of_a_year("LEO", 500, np.random.default_rng(0)).mean() == pytest.approx(
        0.04, rel=0.1
    )
