import shlex
import tomllib

import numpy as np
import pandas as pd
import planting
import pytest
from scipy import stats

import glmcube
from glmcube import InputError, plots
from glmcube.cli import main
from glmcube.describe.audit.gaps import find_gaps
from glmcube.describe.audit.statistics import flanks, running

WINDOW = {"start": "2020-01-01", "end": "2022-01-01"}
T, DAY = pd.Timestamp, pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def clean():
    return planting.clean(0, **WINDOW)


@pytest.fixture(scope="module")
def faulty(clean):
    rng = np.random.default_rng(0)
    rows = planting.thinned(rng, clean, "G17", "2020-01-01", "2020-03-01")
    rows = planting.thinned(rng, rows, "G16", "2021-03-10", "2022-01-01", 0.5)
    glint = planting.times(rng, "2020-03-01", 15_000, 40).floor("D")
    glint += pd.to_timedelta(rng.uniform(23, 25, 40), "h")
    rows = planting.joined(
        rows,
        planting.patch(rng, "G17", 20, 179.9, 20, glint),
        planting.spell(rng, "2020-06-10 12:00", 6, 40),
        planting.patch(rng, "G16", -10, -60, 60, planting.times(rng, "2020-09-20 21:00", 5, 30)),
        planting.stream(rng, 153.8, 21.8, "2020-11-15", 96, 200, speed=70),
        planting.stream(rng, 250, -40, "2021-06-25", 48, 100, speed=30),
    )
    return planting.thinned(rng, rows, "G16", "2020-07-10", "2020-07-25")


@pytest.fixture(scope="module")
def found(faulty):
    return glmcube.audit(faulty, **WINDOW)


def burst_on(found, day):
    (burst,) = found.bursts[abs(found.bursts["start"] - T(day)) < 3 * DAY].itertuples()
    return burst


def test_seasons_bias_pairs_and_repeats_are_no_finding(clean):
    found = glmcube.audit(clean, **WINDOW)
    assert [len(table) for table in found.tables().values()] == [0, 0, 0, 0]
    assert found.exclude == found.eras == []
    assert {"start", "end", "count", "expected", "ra", "dec", "shower", "p_value"} < {*found.bursts}


def test_gaps_run_from_row_to_row(found, faulty):
    first, second = found.gaps.itertuples()
    assert (first.satellite, first.start, second.satellite) == ("G17", T("2020-01-01"), "G16")
    own = faulty.loc[faulty["satellite"] == "G16", "time"]
    assert T(0) < T(0) + (second.start - own[own < "2020-07-10"].max()) < T("1970-01-01 00:02")
    assert T(0) < T(0) + (own[own > "2020-07-25"].min() - second.end) < T("1970-01-01 00:02")
    rate = own.between("2020-06-15", "2020-08-20").sum() / (66 - second.days)
    assert second.expected == pytest.approx(rate * second.days, rel=0.25)


def test_a_step_has_its_date_and_size(found):
    (step,) = found.steps.itertuples()
    assert step.satellite == "G16" and step.earliest <= T("2021-03-10") <= step.latest
    assert step.ratio == pytest.approx(0.5, abs=0.1)


def test_a_hot_spot_across_the_date_line_and_midnight_and_no_storm(found):
    (spot,) = found.hot_spots.itertuples()
    assert spot.satellite == "G17" and planting.degrees_apart(spot.lon, spot.lat, 179.9, 20) < 0.15
    assert 38 <= spot.count <= 43 and spot.expected < 1
    assert 23 <= spot.hour_from < 23.7 and 0.3 < spot.hour_to <= 1


def test_streams_get_their_radiants_and_only_a_known_one_a_name(found):
    assert len(found.bursts) == 4 and found.bursts["p_value"].is_monotonic_increasing
    leonids, new = burst_on(found, "2020-11-15"), burst_on(found, "2021-06-25")
    assert (leonids.kind, leonids.shower, new.kind, new.shower) == (
        "shower",
        "LEO",
        "outburst",
        None,
    )
    for burst, radiant, number in ((leonids, (153.8, 21.8), 200), (new, (250, -40), 100)):
        assert planting.degrees_apart(burst.ra, burst.dec, *radiant) < burst.radius < 20
        assert burst.count - burst.expected == pytest.approx(number, rel=0.15)


@pytest.mark.parametrize("day", ["2020-06-10", "2020-09-20"])
def test_false_positives_have_a_satellite_and_no_radiant(found, day):
    burst = burst_on(found, day)
    assert (burst.kind, burst.satellite, burst.shower) == ("false positives", "G16", None)
    assert np.isnan(burst.ra) and burst.end - burst.start < DAY / 3


def test_false_positives_on_a_showers_date_do_not_take_its_name(clean):
    extra = planting.spell(np.random.default_rng(1), "2020-08-11", 48, 80, ["G16", "G17"])
    (burst,) = glmcube.audit(planting.joined(clean, extra)).bursts.itertuples()
    assert (burst.kind, burst.satellite) == ("false positives", None)


def test_the_printed_options_leave_a_cube_with_no_fault(found, faulty, tmp_path):
    flags, keys = repr(found).split("`glmcube build`:\n")[1].split("\nor put")
    assert tomllib.loads(keys.split("\n", 1)[1]) == {"exclude": found.exclude, "eras": found.eras}
    faulty.to_csv(table := tmp_path / "rows.csv", index=False)
    words = ["build", str(table), "-o", str(tmp_path / "c.zarr"), "--polygons", "20"]
    assert main([*words, "--start", WINDOW["start"], *shlex.split(flags.replace("\\\n", ""))]) == 0
    after = glmcube.audit(tmp_path / "c.zarr")
    assert after.exclude == [] and sorted(after.bursts["kind"]) == ["outburst", "shower"]


def test_without_positions_or_times_it_says_what_it_left(faulty):
    timed = glmcube.audit(faulty[["time", "satellite"]], **WINDOW)
    assert len(timed.gaps) == 2 and "Hot spots: not searched" in repr(timed)
    assert burst_on(timed, "2020-11-15").shower == "LEO" and timed.bursts["ra"].isna().all()
    assert burst_on(timed, "2021-06-25").kind == "unclear"
    for rows in (faulty.drop(columns="time"), faulty.assign(time=faulty["time"].dt.floor("D"))):
        placed = glmcube.audit(rows)
        assert placed.hot_spots["satellite"][0] == "G17" and "Gaps: not searched" in repr(placed)


def test_the_edge_of_a_crowded_view_is_no_hot_spot():
    rng = np.random.default_rng(0)
    sine, lon = rng.uniform([-0.87, -145], [0.87, -5], (200_000, 2)).T
    rows = pd.DataFrame({"lat": np.degrees(np.arcsin(sine)), "lon": lon, "satellite": "G16"})
    assert glmcube.audit(rows).hot_spots.empty


def test_rounded_positions_are_no_hot_spots():
    rows = planting.clean(1, "2020-01-01", "2020-04-01", rate=3e-7)
    assert glmcube.audit(rows.drop(columns="time").round()).hot_spots.empty


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
def test_a_cube_watches_what_it_says(clean):
    alone = clean[clean["satellite"] == "G16"]
    assert "no detection by G17" in repr(glmcube.audit(alone))
    (gap,) = glmcube.audit(glmcube.build_cube(alone, **WINDOW, polygons=5)).gaps.itertuples()
    assert (gap.satellite, gap.start, gap.end) == ("G17", *map(T, WINDOW.values()))
    cube = glmcube.build_cube(clean, **WINDOW, polygons=5, showers="LEO,PER")
    assert glmcube.audit(cube.sel(source_period="background")).gaps.empty


@pytest.mark.parametrize("size", [1, 2, 30])
def test_a_few_rows_give_no_finding(clean, size):
    assert not any(map(len, glmcube.audit(clean[:size]).tables().values()))


def test_flanks_are_the_neighbours_on_each_side():
    sums, first, last = running(2.0 ** np.arange(8)), np.array([3, 1, 6]), np.array([5, 2, 8])
    assert flanks(sums, first, last, 2).T.tolist() == [[6, 96], [5, 12], [48, 48]]


def test_a_stray_row_does_not_split_a_gap():
    flat = np.ones(1000)
    (gap,) = find_gaps(np.r_[1:400, 450, 500:1000], flat, flat > 0, 0.01, 1)
    assert gap[:3] == pytest.approx((399, 500, 101), rel=0.01)


def test_gap_p_values_hold_their_level():
    rng, flat = np.random.default_rng(0), np.ones(1000)
    alarms = sum(
        bool(find_gaps(np.sort(rng.uniform(0, 1000, 300)), flat, flat > 0, 0.2, 1))
        for _ in range(400)
    )
    assert 0.05 * 400 < alarms < stats.binom.ppf(0.99, 400, 0.2)


def test_bad_input(clean):
    with pytest.raises(InputError, match="false_alarm is 5"):
        glmcube.audit(clean, false_alarm=5)
    with pytest.raises(InputError, match="no detections to count"):
        glmcube.audit(clean, start="2022-06-01", end="2022-07-01")
    with pytest.raises(InputError, match="has only: ground"):
        plots.findings(glmcube.audit(clean.drop(columns="time")), show="sky")


def test_the_command_writes_tables_and_a_figure(faulty, tmp_path, capsys):
    faulty.to_csv(table := tmp_path / "rows.csv", index=False)
    words = ["audit", str(table), "-o", str(tmp_path / "out")]
    assert main(words) == 0
    assert "--exclude 'G17 from 2020-01-01 to 2020-03-0" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "out/bursts.csv")) == 4
    assert (tmp_path / "out/audit.png").read_bytes().startswith(b"\x89PNG")


def test_the_real_tables(shared):
    timed = glmcube.audit(shared / "detections/pipeline_times.csv")
    (gap,) = timed.gaps.itertuples()
    assert (gap.satellite, gap.start, gap.end.date()) == (
        "G17",
        T("2019-07-01"),
        T("2019-10-06").date(),
    )
    rows = pd.read_csv(shared / "detections/pipeline_time_position.csv")
    found = glmcube.audit(rows[rows["repeat_of"].isna() & (rows["scattered"] == 0)])
    for each in (timed, found):
        assert {"LEO", "PER", "ETA"} <= set(each.bursts["shower"])
    assert planting.degrees_apart(*found.bursts.loc[0, ["ra", "dec"]], 153.8, 21.8) < 10
    # Radio observers put this outburst from 21:10 to 22:00 (Ogawa and Sugimoto 2021).
    aurigids = burst_on(found, "2021-08-31")
    assert aurigids.shower == "AUR" and aurigids.start < T("2021-08-31 21:45") < aurigids.end
