"""Stereo pairs: which rows are one, and how they are weighted."""

import numpy as np
import pandas as pd
import pytest
from making import assembled, rows, scattered, small_cube

import glmcube
from glmcube.describe.audit.timeline import paired
from glmcube.geometry.stereo import partners

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")


def test_a_pair_allows_for_clocks_and_parallax_and_survives_a_row_between():
    events = rows(
        ("2020-03-01T00:00:00.0", 40, -100, "G16"),
        ("2020-03-01T00:00:00.5", -30, -40, "G16"),  # another bolide, far away
        ("2020-03-01T00:00:01.9", 42, -95, "G17"),  # the first again, 470 km off
        ("2020-04-01T00:00:00.0", 0, -100, "G16"),
        ("2020-04-01T00:00:02.1", 0, -100, "G17"),  # too late
        ("2020-05-01T00:00:00.0", 0, -120, "G17"),
        ("2020-05-01T00:00:00.0", 0, -83, "G16"),  # too far
        ("2020-06-01T00:00:00.0", 0, -100, "G16"),
        ("2020-06-01T00:00:01.0", 9, -100, "G16"),
        ("2020-06-01T00:00:01.2", 8, -101, "G17"),  # of the nearer one alone
    )
    events["time"] = pd.to_datetime(events["time"])
    assert partners(events).tolist() == [2, -1, 0, -1, -1, -1, -1, -1, 9, 8]


def test_only_the_polygons_that_two_satellites_see_are_weighted():
    events = scattered(3000).drop(columns="confidence").query("satellite == 'G16' or lon < -150")
    both = events.query("satellite == 'G16' and lon < -100 and abs(lat) < 25")
    again = both.assign(
        satellite="G17", time=both["time"] + pd.Timedelta(1.5, "s"), lon=both["lon"] + 2
    )
    cube = small_cube(pd.concat([events, again]), polygons=100).compute()
    found = assembled(cube, bias="stereo", rate="1", pairs="once").rows
    stereo, count = found.frame["stereo"], found.count[:, 0]
    assert (stereo == 0).sum() > 20 and (found.weight[stereo == 0] == 1).all()
    assert found.weight[stereo > 0.99].max() < 0.8
    # A weight is 1 / (1 + f), and the shares f add up to the rows that have a partner.
    assert (1 / found.weight - 1) @ count == pytest.approx(2 * len(both))


def test_pairs_are_not_sought_among_dates_alone():
    events = scattered()
    cube = small_cube(events.assign(time=events["time"].dt.floor("D")))
    with pytest.raises(glmcube.InputError, match="dates alone. Stereo pairs are found by the time"):
        glmcube.fit(cube, pairs="once")


def test_the_audit_and_the_fits_find_the_same_pairs_among_the_real_candidates(candidates):
    cube = glmcube.build_cube(candidates, start="2019-12-03", end="2022-07-22", polygons=50)
    detections = assembled(cube, bias="1", rate="1", pairs="once").rows.detections
    audited = paired(detections, [0, 1])
    assert (
        np.sum(audited["sensor"] != audited["partner"]) == np.sum(detections["partner"] >= 0) > 1440
    )
