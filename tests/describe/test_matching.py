import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmcube
from glmcube import InputError, describe

NOON = pd.Timestamp("2021-03-01 12:00")


def table(seconds, satellites="G16"):
    times = NOON + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"time": times, "lat": 0.0, "lon": -100.0, "satellite": satellites})


def pairs(match):
    rows = zip(match["first_row"].values, match["second_row"].values, strict=True)
    return {(a, b) for a, b in rows if min(a, b) >= 0}


def test_a_case_worked_by_hand():
    first = table([0, 4, 100, 200, 300], ["G16", "G16", "G16", "G16", "G17"])
    second = table([3, 105, 205.001, 300])
    match = describe.cross_match(first, second)
    # The nearer of two wins; 5 s is inside and 5.001 s outside; satellites must agree.
    assert pairs(match) == {(1, 0), (2, 1)}
    np.testing.assert_equal(match["table"].values, [[2, 3], [2, np.nan]])
    assert match["table"].sel(in_first=True, in_second=False) == 3
    assert match["offset"].dropna("detection").values.tolist() == [-1, 5]
    assert match.sizes["detection"] == 7


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 40))
def test_equals_closest_first_by_brute_force(seed, m, n):
    rng = np.random.default_rng(seed)
    first, second = (
        table(rng.uniform(0, 90, size).round(6), rng.choice(["G16", "G17"], size))
        for size in (m, n)
    )
    candidates = sorted(
        (abs((a.time - b.time).total_seconds()), a.Index, b.Index)
        for a in first.itertuples()
        for b in second.itertuples()
        if a.satellite == b.satellite
    )
    expected = set()
    for gap, a, b in candidates:
        if gap <= 5 and all(a != c and b != d for c, d in expected):
            expected.add((a, b))
    assert pairs(describe.cross_match(first, second)) == expected


def test_a_crowd_in_the_same_instant_is_paired_one_to_one():
    # A quadratic method would compare 2.5 billion pairs here.
    match = describe.cross_match(table(np.zeros(50_000)), table(np.zeros(50_001)))
    np.testing.assert_equal(match["table"].values, [[50_000, 0], [1, np.nan]])
    assert len(np.unique(match["second_row"])) == 50_001


def test_the_threshold_cuts_the_first_catalogue_and_is_counted():
    first = table([0, 100]).assign(confidence=[0.7, 0.69])
    match = describe.cross_match(first, table([0, 100]))
    assert pairs(match) == {(0, 0)}
    assert match.attrs["first_left_out"] == "1 confidence below 0.7 or missing"
    assert len(pairs(describe.cross_match(first, table([0, 100]), min_confidence=0))) == 2


def test_what_a_cube_could_not_hold_is_no_disagreement():
    cube = glmcube.build_cube(table([0, 50]), polygons=5, satellites=["G16"])
    match = describe.cross_match(cube, table([0, 60, 10**6], ["G16", "G17", "G16"]))
    np.testing.assert_equal(match["table"].values, [[1, 1], [0, np.nan]])
    assert "1 outside the window" in match.attrs["second_left_out"]
    assert "1 by a satellite" in match.attrs["second_left_out"]


def test_a_catalogue_without_times_is_refused():
    with pytest.raises(InputError, match="has no times"):
        describe.cross_match(table([0]), table([0]).drop(columns="time"))
