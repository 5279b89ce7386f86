import io
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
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
        (682135546, {"time_format": "seconds since 2000-01-01 12:00 TAI"}),
        (845.15, {"header": "time (min since 2021-08-13)"}),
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
        "date,time,sat\n2021-08-13,59439.586909722222,16",
        "date,time (s),sat\n2021-08-13,1628863509,16",
        "year,doy,timestamp,sat\n2021,225,1628863509,16",
        "Datum (TT.MM.JJJJ),Zeit (tt:mm:ss),sat\n13.08.2021,14:05:09,16",
        "Datum (JJJJ-MM-TT),Zeit (U.T.),sat\n2021-08-13,14:05:09,16",
        "Datum (TT.MM.JJ),Zeit (TT),sat\n13.08.21,14:06:18.184,16",
        "Date (jj/mm/aa),Heure (T.U.+2),sat\n13/08/21,16:05:09,16",
        "date,time (hh:mm:ss tt),sat\n2021-08-13,02:05:09 PM,16",
        "Fecha (dd/mm/aaaa),Hora (TU),sat\n13/08/2021,14:05:09,16",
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


# The header of a time of day, and the seconds in its unit.
CLOCKS = {"UT (h)": 3600, "Time (decimal hours)": 3600, "time (UT sec of day)": 1, "sod": 1}
CLOCKS |= {"time (min)": 60, "time [ms]": 1e-3, "Time (fraction of day)": 86_400, "ut_hours": 3600}
CLOCKS |= {"seconds_of_day": 1, "time (seconds since midnight)": 1, "Minutes after midnight": 60}
DATES = {"date": "2021-05-06", "year,month,day": "2021,5,6", "year,doy": "2021,126"}


@settings(max_examples=60)
@given(
    st.sampled_from(list(CLOCKS)),
    st.sampled_from(list(DATES)),
    st.lists(st.integers(0, 86_400), min_size=1, max_size=3),
)
def test_a_time_of_day_is_read_in_its_stated_unit(clock, day, seconds):
    rows = [f"{DATES[day]},{second / CLOCKS[clock]},G16" for second in seconds]
    frame = read_detections(pd.read_csv(io.StringIO("\n".join([f"{day},{clock},sat", *rows]))))
    midnight = pd.Timestamp("2021-05-06")
    assert frame["time"].tolist() == [midnight + pd.Timedelta(seconds=k) for k in seconds]
    assert len(frame.columns) == 5


@pytest.mark.parametrize(
    ("header", "cell", "clock"),
    [
        ("UT (h)", "3.0", "03:00"),
        ("Hour", "3.5", "03:30"),
        ("Time (h, UTC-5)", "3.5", "08:30"),
        ("Time (s, EST)", "60", "05:01"),
        ("Time (hhmm)", "305", "03:05"),
        ("Time (hhmmss)", "305", "00:03:05"),
        ("Time (hhmmss)", "50709.5", "05:07:09.5"),
    ],
)
def test_numbers_beside_a_date(saved, header, cell, clock):
    frame = read_detections(saved(f"Date;{header};sat\n2021-05-06;{cell};16\n2021-05-07;;16"))
    assert frame["time"].tolist() == [pd.Timestamp(f"2021-05-06 {clock}")]
    assert frame.attrs["left_out"] == {"no time": 1}


def test_a_chosen_clock_has_its_unit_after_its_name(saved):
    path = saved("date,event_sec,sat\n2021-08-13,50709,16")
    assert read_detections(path, columns={"time": "event_sec"})["time"].tolist() == [INSTANT]


@pytest.mark.parametrize(
    ("header", "cell", "message"),
    [
        ("time", "50709.5", "has no unit"),
        ("time (s)", "140509", "no time of day in seconds"),
        ("UT (h)", "25.5", "no time of day in hours"),
        ("UT (h.mm)", "14.05", "is not a date and time"),
        ("time (h, sidereal)", "14.05", "'sidereal'"),
    ],
)
def test_a_doubtful_number_beside_a_date_is_refused(saved, header, cell, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        read_detections(saved(f"date;{header};sat\n2021-08-13;{cell};16"))


@pytest.mark.parametrize(
    ("headers", "cells"),
    [("begin_year,begin_month,begin_day", "2021,8,13"), ("Tag,Monat,Jahr", "13,8,2021")],
)
def test_parts_under_unknown_headers_are_not_overlooked(saved, headers, cells):
    path = saved(f"lat,lon,sat,{headers}\n1,2,16,{cells}")
    with pytest.raises(InputError, match=r"in parts.*year=(begin_year|Jahr)") as refusal:
        read_detections(path)
    assert all(repr(header) in str(refusal.value) for header in headers.split(","))
    assert read_detections(path, columns={"year": ""})["time"].isna().all()


def test_parts_are_refused_until_all_are_named(saved):
    roles = ["year", "month", "day", "hour", "minute"]
    path = saved(f"{','.join(f'begin_{k}' for k in roles)},lat,lon,sat\n2021,8,13,14,5,1,2,16")
    for number in range(1, 5):
        with pytest.raises(InputError, match="begin_"):
            read_detections(path, columns={k: f"begin_{k}" for k in roles[:number]})
    frame = read_detections(path, columns={k: f"begin_{k}" for k in roles})
    assert frame["time"].tolist() == [pd.Timestamp("2021-08-13 14:05")]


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
