"""Other people's layouts, with made-up rows. The real files are in test_real_catalogues.py."""

import json

import numpy as np
import pandas as pd
import pytest

from glmcube import InputError, read_detections
from glmcube.base.origin import is_simulated
from glmcube.inputs.catalogues import detections

TIMES = ["2014-05-16 21:05:00", "2015-09-27 03:30:41"]
ROWS = [[TIMES[0], -12.5, 40.75], [TIMES[1], 8.25, -99.0]]
NAMES = ["time", "lat", "lon"]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
TRAJECTORIES = (
    "# Made up\n\r"
    "# Beginning; Beginning; Vinit; +/-; LatBeg; +/-; LonBeg; HtBeg; LatEnd; LonEnd; Peak\n\r"
    "# Julian date; UTC Time; km/s; sigma; +N deg; sigma; +E deg; km; +N deg; +E deg; AbsMag\n\r"
    "# ---; ---; ---; ---; ---; ---; ---; ---; ---; ---; ---\n\r"
    f"2456794.37847; {TIMES[0]}; 31.5; 0.1; -12.5; 0.1; +40.75; 99.5; -12.4; 40.8; -2.5\n\r"
    f"2457292.64631; {TIMES[1]}; 64.0; 0.1; +8.25; 0.1; -99.00; 110.0; 8.3; -99.1; +1.0\n\r"
)
BEGINNING = {"lat": "LatBeg", "lon": "LonBeg"}


def rows(frame):
    return frame[NAMES].astype({"time": str}).to_numpy().tolist()


def test_a_header_of_names_above_units(saved, tmp_path):
    assert rows(read_detections(saved(TRAJECTORIES))) == ROWS
    cells = [line.split(";") for line in TRAJECTORIES.split("\n\r")[1:-1]]
    pd.DataFrame(cells).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    spaced = saved(TRAJECTORIES.replace("\r", "\n").replace("# ", ""), "spaced.txt")
    for path in (saved(TRAJECTORIES), spaced, tmp_path / "a.xlsx"):
        frame = read_detections(path, columns=BEGINNING)
        assert (rows(frame), frame.attrs["left_out"]) == (ROWS, {})
        kept = frame.loc[1, ["satellite", "speed", "magnitude", "HtBeg", "vinit_sigma"]]
        assert kept.tolist() == ["GMN", 64, 1, 110, 0.1]
    assert rows(detections.read_reference(spaced)) == ROWS
    with pytest.raises(InputError, match="line 6, column 'LatBeg'"):
        read_detections(saved(TRAJECTORIES.replace("+8.25", "+98")), columns=BEGINNING)


def test_a_reference_needs_no_sensor_and_keeps_its_text(saved):
    text = f"id,time,lat,lon,shower\n007,{TIMES[0]},1,2,LEO\n008,,1,2,PER\n009,{TIMES[1]},1,2,GEM\n"
    frame = detections.read_reference(saved(text))
    kept = frame[["satellite", "id", "shower"]].to_numpy().tolist()
    assert kept == [["reference", "007", "LEO"], ["reference", "009", "GEM"]]
    assert detections.read_reference(frame).equals(frame)
    assert detections.read_reference(frame[1:])["shower"].tolist() == ["GEM"]


def test_units_behind_a_comment_sign_are_obeyed(saved):
    frame = read_detections(saved("# lat,lon,sat\n# rad,+W deg,\n0.5,75,16\n"))
    assert (frame.lat[0], frame.lon[0]) == (np.degrees(0.5), -75)


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("StartLatitude,StartLongitude", "12,40"),
        ("lat1,lon1", "12,40"),
        ("glat,glon", "12,40"),
        ("Широта,Долгота", "12.5,40.75"),
        ("phi,lam", f"about 12,40.75\n{TIMES[1]},16,8.25,-99"),
        (",", "12.5,40.75"),
        ("north,east", "12S,40E"),
        ("where", '"(-12.5, 40.75)"'),
    ],
)
def test_positions_under_unknown_names_never_pass_for_none(saved, headers, cells):
    path = saved(f"time,sat,{headers}\n{TIMES[0]},16,{cells}\n")
    with pytest.raises(InputError, match="no column has a usual name for the position"):
        read_detections(path)
    assert read_detections(path, columns={"lat": ""}).lat.isna().all()


def test_other_quantities_are_not_taken_for_positions(saved):
    text = f"time,sat,duration,Peak magnitude,latency,groups\n{TIMES[0]},16,0.4,-17.5,2.5,12\n"
    assert read_detections(saved(text)).lat.isna().all()


@pytest.mark.parametrize(
    "value",
    [
        {"meta": {"view": {"columns": [{"name": name} for name in NAMES]}}, "data": ROWS},
        {"table": {"columnNames": NAMES, "columnTypes": ["text", "real", "real"], "rows": ROWS}},
        {"metadata": [{"name": name, "unit": ""} for name in NAMES], "data": ROWS},
        {"status": 200, "result": {"Event 1": RECORDS[0], "Event 2": RECORDS[1]}},
        {"result": {"17": RECORDS[0], "18": RECORDS[1]}},
        {"links": [{"rel": "next"}], "response": {"page": 1, "events": RECORDS}},
        {name: [row[i] for row in ROWS] for i, name in enumerate(NAMES)},
        [NAMES, *ROWS],
    ],
    ids=range(8),
)
def test_records_are_found_anywhere_in_json(saved, value):
    assert rows(read_detections(saved(json.dumps(value)), detected_by="AMS")) == ROWS


def test_a_lone_record_is_not_taken_for_what_it_holds(saved):
    event = RECORDS[0] | {"sat": 16, "files": [{"name": "a"}], "brightness": {"G16": {"value": 1}}}
    assert rows(read_detections(saved(json.dumps(event)))) == ROWS[:1]


def test_one_of_two_lists_is_never_chosen_in_silence(saved):
    with pytest.raises(InputError, match="no single list of records"):
        read_detections(saved(json.dumps({"east": RECORDS, "west": RECORDS[:1]})))


@pytest.mark.parametrize(
    "header", ["Date/Time - Peak Brightness (UT)", "date_time_peak_brightness_ut"]
)
def test_a_headers_words_may_come_in_any_order(saved, header):
    text = f"{header},Latitude (Deg),Longitude (Deg)\n05/16/2014 09:05:00 PM,12.5S,40.75E\n"
    frame = read_detections(saved(text))
    assert (rows(frame), frame.satellite[0]) == (ROWS[:1], "USG")


@pytest.mark.parametrize(
    ("header", "same", "other"),
    [
        ("Latitude", "12°30'S", "12.5N"),
        ("Longitude (°W)", "40.75E", "40.75"),
        ("UTC time", "1400274300000", "1400274301000"),
        ("detectedBy", "GLM-16", "GLM-17"),
        ("conf", "0.70", "0.71"),
    ],
)
def test_two_columns_for_one_role_are_compared_by_meaning(saved, header, same, other):
    start = f"datetime,lat,lon,sat,confidence,{header}\n{TIMES[0]},-12.5,40.75,G16,0.7,"
    assert rows(read_detections(saved(f"{start}{same}\n"))) == ROWS[:1]
    with pytest.raises(InputError, match="differ"):
        read_detections(saved(f"{start}{other}\n"))


@pytest.mark.filterwarnings("error")
def test_events_that_the_site_published_without_review_are_marked(saved):
    common = RECORDS[0] | {"detectedBy": "GLM-19", "createdBy": "auto"}
    events = [
        common | {"confidenceRating": "high", "publishedBy": "someone"},
        common | {"confidenceRating": "auto", "publishedBy": "auto"},
    ]
    events[1]["assessmentScore"] = {"score": 0.99}
    exported = pd.DataFrame(events).drop(columns="publishedBy")
    for source in (saved(json.dumps({"data": events})), exported):
        frame = read_detections(source)
        assert frame["reviewed"].tolist() == [1, 0]
        assert frame["confidence"].isna().all()
        assert read_detections(frame[1:])["reviewed"].tolist() == [0]


@pytest.mark.parametrize("attrs", [{"simulated": 1}, {"source": "Simulated by me"}, {"source": 7}])
def test_a_simulated_frame_stays_marked(attrs):
    frame = pd.DataFrame(RECORDS)
    frame.attrs = attrs
    read = read_detections(frame, detected_by="G16")
    for each in (read, read_detections(read[1:])):
        assert is_simulated(each.attrs) == (attrs != {"source": 7})


def test_running_out_of_memory_names_the_file(saved, monkeypatch):
    monkeypatch.setattr(detections, "read_positions", lambda *_, **__: np.empty(2**58))
    with pytest.raises(InputError, match=r"events\.csv: memory ran out"):
        read_detections(saved("lat,lon,sat\n1,2,16\n"))
