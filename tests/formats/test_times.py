from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcube import InputError, read_detections
from glmcube.formats.times.parsing import parse_instant

INSTANT = pd.Timestamp("2021-08-13 14:05:09")


def times(*cells, header="time", **options):
    frame = pd.DataFrame({header: list(cells), "satellite": "G16"})
    return read_detections(frame, **options)["time"].tolist()


# fmt: off
SPELLINGS = [
    "2021-08-13T14:05:09Z", "2021-08-13 14:05:09 UTC", "2021-08-13t14:05:09z",
    "2021-08-13 19:35:09+05:30", "2021-08-13 10:05:09 -0400", "2021-08-13 10:05:09 EDT",
    "2021-08-13 16:05:09 UTC+2", "2021-08-13 09:05:09 America/Chicago", "2021-08-14 02:05:09+12",
    "2021-08-13T16:05:09+02:00[Europe/Paris]", "2021/8/13 14:05:09", "2021.08.13 14.05.09",
    "13/08/2021 14:05:09", "8/13/2021 2:05:09 PM", "13.08.2021, 14:05:09", "13-Aug-21 14:05:09",
    "August 13th, 2021 at 2:05:09 p.m.", "Fri, 13 Aug 2021 14:05:09 GMT", "2021 Aug 13 14:05:09",
    "Fri Aug 13 14:05:09 2021", "Fri Aug 13 10:05:09 EDT 2021", "14:05:09 UTC 13 August 2021",
    "Fri Aug 13 2021 10:05:09 GMT-0400 (Eastern Daylight Time)", "20210813T140509Z",
    "20210813_140509", "20210813140509", 20210813140509, "2021-225T14:05:09",
    "2021-08-13 14h05m09s",
    "2021年8月13日 14:05:09", "2021-08-13 14:05:09,000", 1628863509, "1628863509000", 1628863509e6,
    1628863509 * 10**9, "1.628863509e12", 44421.586909722222, 59439.586909722222, 2459440.086909722,
    INSTANT.tz_localize("UTC").tz_convert("Asia/Tokyo"),
]
# fmt: on


@pytest.mark.parametrize("cell", SPELLINGS)
def test_spellings_of_one_instant(cell):
    assert times(cell) == [INSTANT]


def test_the_feed_in_epoch_milliseconds_is_not_1970():
    assert times(1605571200000) == times("1605571200000") == [pd.Timestamp("2020-11-17")]
    assert times("2021-08-13T14:05:09Z", 1628863509000, None) == [INSTANT] * 2
    with pytest.raises(InputError, match="milliseconds converted as nanoseconds"):
        times(pd.Timestamp(1605571200000))


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2021-08-13 09:05:09", {"timezone": "America/Chicago"}),
        ("2021-08-13 14:05:09Z", {"timezone": "America/Chicago"}),
        ("2021-08-13 22:05:09 CST", {"timezone": "+08:00"}),
        ("2021-08-13 10:05:09", {"header": "Time (UTC-4)"}),
        ("2021-08-13 10:05:09", {"header": "t_EDT", "columns": {"time": "t_EDT"}}),
        ("13/08/21 14:05:09", {"time_format": "dmy"}),
        ("13/08/21 14:05:09", {"header": "Date (DD/MM/YY hh:mm:ss)"}),
        ("2021225140509", {"time_format": "%Y%j%H%M%S"}),
        (682135509, {"time_format": "seconds since 2000-01-01 12:00"}),
        (682135509, {"header": "time (seconds since 2000-01-01 12:00:00)"}),
    ],
)
def test_options_and_headers_settle_what_a_cell_does_not(cell, options):
    assert times(cell, **options) == [INSTANT]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/02/2021 10:00", "03/04/2021 10:00"], {}, "dmy or mdy.*--time-format"),
        (["01.02.2021 10:00"], {}, "dmy or mdy"),
        (["13/02/21 10:00"], {}, "dmy or ymd"),
        (["13/02/2021 10:00", "02/13/2021 10:00"], {}, "position 1.*not in the order dmy"),
        (["02/13/2021 10:00"], {"time_format": "dmy"}, "not in the order dmy"),
        (["2021-02-30 10:00"], {}, "is not a date"),
        (["2021-13-02 10:00"], {}, "is not a date"),
        (["2021-02-03 25:00"], {}, "no such time of day"),
        (["2021-02-03 10:00 CST"], {}, "'CST'.*--timezone"),
        (["2021-02-03 10:00"], {"header": "Time (local)"}, "--timezone"),
        (["2021-11-07 01:30"], {"timezone": "America/Chicago"}, "twice or never"),
        (["2021-02-03 10:00"], {"timezone": "Mars"}, "timezone is 'Mars'"),
        (["2021-02-03 10:00"], {"time_format": "iso"}, "time_format is 'iso'"),
        (["05:09.1"], {}, "lost its date"),
        (["1.62886E+12"], {}, "rounded by a spreadsheet"),
        ([682135509], {}, "seconds since 2000"),
        ([1628863509000.0, 1628863.5], {}, "position 1.*not a plausible time"),
        ([1628863509, float("inf")], {}, "not a plausible time"),
        ([2021081314], {}, "not evident"),
        ([np.datetime64(10**15, "s")], {}, "not between 1900 and 2200"),
        (["0001-01-01 00:00:00"], {}, "not between 1900 and 2200"),
    ],
)
def test_doubtful_times_are_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **options)


def test_one_row_settles_day_and_month_for_its_column():
    assert times("01/02/2021", "13/02/2021")[0] == pd.Timestamp("2021-02-01")
    assert times("01/02/2021", "02/13/2021")[0] == pd.Timestamp("2021-01-02")


@pytest.mark.parametrize(
    "text",
    [
        "date,time,sat\n2021-08-13,14:05:09,16",
        "Date,Time (UTC+2),sat\n13.08.2021,16:05:09,16",
        "date,time,sat\n2021-08-13 00:00:00,1899-12-30 14:05:09,16",
        "date,time,sat\n20210813,140509,16",
        "date,time,sat\n2021-08-13,1628863509,16",
        "date,timestamp,sat\n2021-08-13,1628863509,16",
        "datetime,timestamp,date,sat\n2021-08-13 14:05:09,1628863509,2021-08-13,16",
        "date,time,tz,sat\n2021-08-13,10:05:09,EDT,16",
        "datetime,utc offset,sat\n2021-08-13 16:05:09,2,16",
        "datetime_utc,timezone,sat\n2021-08-13 14:05:09,Asia/Tokyo,16",
        "year,month,day,hour,minute,second,sat\n2021,8,13,14,5,9.0,16",
        "year,month,day,time,sat\n2021.0,Aug,13,14:05:09,16",
        "MJD,sat\n59439.586909722222,16",
        "datetime sat\n2021-08-13 14:05:09 16",
    ],
)
def test_times_spread_over_columns(saved, text):
    assert read_detections(saved(text))["time"].tolist() == [INSTANT]


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,sat,when\n1,2,16,2021-08-13 14:05:09",
        "lat,lon,sat,date,when\n1,2,16,2021-08-13,14:05:09",
    ],
)
def test_times_under_an_unknown_header_are_not_overlooked(saved, text):
    with pytest.raises(InputError, match="time=when"):
        read_detections(saved(text))
    assert read_detections(saved(text), columns={"time": "when"})["time"].tolist() == [INSTANT]
    assert len(read_detections(saved(text), columns={"time": ""})) == 1


@given(
    st.lists(st.datetimes(datetime(2002, 1, 1), datetime(2068, 1, 1)), min_size=1, max_size=5),
    st.integers(-48, 56),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f%z", "%d %b %Y %I:%M:%S.%f %p %z", "%Y%m%dT%H%M%S.%f%z", "epoch"]
    ),
)
def test_written_times_are_read_back(instants, quarters, pattern):
    zone = timezone(timedelta(minutes=15 * quarters))
    local = [instant.replace(tzinfo=UTC).astimezone(zone) for instant in instants]
    cells = [t.strftime(pattern) if "%" in pattern else pd.Timestamp(t).value for t in local]
    assert times(*cells) == instants


def test_an_option_takes_any_kind_of_date():
    day = np.datetime64("2021-08-01", "ns")
    for value in (
        "2021-08-01",
        "2021-08",
        "1 Aug 2021",
        date(2021, 8, 1),
        datetime(2021, 8, 1),
        pd.Timestamp("2021-08-01 09:00", tz="Asia/Tokyo"),
        np.datetime64("2021-08-01"),
    ):
        assert (parse_instant(value, "start"), parse_instant(value, "start").dtype) == (
            day,
            day.dtype,
        )
    with pytest.raises(InputError, match="start: '01/08/2021' could have the day or the month"):
        parse_instant("01/08/2021", "start")
    for value in ("", "now", None, pd.NaT, 5, "9999-01-01", np.datetime64("9999")):
        with pytest.raises(InputError, match=r"start: .* is not a date"):
            parse_instant(value, "start")
