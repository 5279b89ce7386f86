"""All rows here are made up. The real files are in test_real_catalogues.py."""

import gzip
import hashlib
import io
import json
import warnings

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcube import GlmcubeWarning, InputError, read_detections
from glmcube.cli import main
from glmcube.inputs.catalogues.inspection import write_csv

CLEAN = """\
datetime,latitude,longitude,detectedBy,confidence,energy
2021-08-13 14:05:09,12.5,-104.3,"GLM-16,GLM-17",0.9,3.5
2022-01-20 03:00:00,-33.25,179.5,GLM-17,0.7,12
"""
EXPECTED = pd.DataFrame(
    {
        "time": np.array(["2021-08-13T14:05:09"] * 2 + ["2022-01-20T03:00"], "datetime64[ns]"),
        "lat": [12.5, 12.5, -33.25],
        "lon": [-104.3, -104.3, 179.5],
        "satellite": ["G16", "G17", "G17"],
        "confidence": [0.9, 0.9, 0.7],
        "energy": [3.5, 3.5, 12],
    }
)
FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["datetime"])
POINTS = geopandas.GeoDataFrame(
    FRAME.drop(columns=["latitude", "longitude"]),
    geometry=geopandas.points_from_xy(FRAME.longitude, FRAME.latitude),
    crs=4326,
)


def assert_expected(frame, exact=True):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=exact, rtol=1e-12)


def one(**cells):
    row = {"lat": 1, "lon": 2, "satellite": "G16"} | cells
    return read_detections(pd.DataFrame([row]))


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "excel unicode text": FRAME.to_csv(sep="\t", index=False).encode("utf-16"),
    "european": "sep=;\r\n" + FRAME.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S"),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "rows in one cell": pd.Series(CLEAN.splitlines()).to_csv(index=False, header=False),
    "aligned": FRAME.to_string(index=False),
    "title and notes": f'Bolides, "draft\nExported,2024-01-01\n\n{CLEAN},,,,,\nSource: my notes\n',
    "typed": (
        " Date/Time (UT) , LAT [deg], Long, Satellites, Confidence (%), energy\n"
        "13 Aug 2021 14:05:09, 12.5°N, 104.3° W, goes 16 & 17, 90, 3.5\n\n"
        "20 Jan 2022 3:00, 33°15'S, E179.5, GOES-West, 70, 12"
    ).encode("cp1252"),
    "0 to 360": CLEAN.replace("-104.3", "255.7"),
    "percent signs": CLEAN.replace("0.9", "90%").replace("0.7", "70 %"),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json by column": FRAME.to_json(date_format="iso"),
    "json split": FRAME.to_json(orient="split", date_format="iso"),
    "json table": FRAME.to_json(orient="table"),
    "geojson": POINTS.to_json(default=str),
    "geojson in lower case": POINTS.to_json(default=str).replace("Feature", "feature"),
    "wkt": POINTS.to_csv(),
    "parquet": FRAME.set_index("datetime").to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_catalogue(saved, form):
    assert_expected(read_detections(saved(FORMS[form], "events")))


def test_frames_are_read_and_left_unchanged():
    narrow = FRAME.astype({"confidence": "float32", "detectedBy": "category"})
    listed = FRAME.assign(detectedBy=[["G16", "G17"], ["G17"]])
    indexed = FRAME.set_index("datetime").rename_axis(None)
    for frame in (
        FRAME,
        POINTS,
        narrow,
        listed,
        indexed,
        FRAME.convert_dtypes(),
        FRAME.astype(object),
    ):
        before = frame.copy()
        assert_expected(read_detections(frame))
        assert frame.equals(before)
        assert not frame.attrs


def test_projected_points_become_degrees(tmp_path):
    POINTS.to_crs(3857).to_parquet(tmp_path / "points.parquet")
    POINTS.to_crs(3857).to_file(tmp_path / "points.geojson")
    for source in (POINTS.to_crs(3857), *tmp_path.iterdir()):
        assert_expected(read_detections(source), exact=False)


def test_the_sheet_with_the_table_is_found_and_two_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title in ("2021", "copy"):
        sheet = book.create_sheet(title)
        for row in (["Bolides"], [], list(FRAME), *FRAME.itertuples(index=False)):
            sheet.append(row)
        book.save(tmp_path / f"{title}.xlsx")
    assert_expected(read_detections(tmp_path / "2021.xlsx"))
    assert_expected(read_detections(tmp_path / "copy.xlsx", sheet="copy"))
    with pytest.raises(InputError, match="'2021', 'copy' each hold a table"):
        read_detections(tmp_path / "copy.xlsx")


def test_own_column_names(saved):
    path = saved("wann,φ,λ,wer,p,energy\n" + CLEAN.split("\n", 1)[1])
    columns = {"time": "wann", "lat": "φ", "lon": "λ", "satellite": "wer", "confidence": "p"}
    assert_expected(read_detections(path, columns=columns))
    with pytest.raises(InputError, match="no latitude, longitude or time among 'wann'"):
        read_detections(path)
    with pytest.raises(InputError, match=r"no column 'wan' to read as time\. Did you mean 'wann'"):
        read_detections(path, columns=columns | {"time": "wan"})
    with pytest.raises(InputError, match=r"lat=place\.lat"):
        read_detections(saved('[{"time": "2021-08-13", "sat": 16, "place": {"lat": 1}}]', "a.json"))
    with pytest.raises(InputError, match="Add a header line"):
        read_detections(saved(CLEAN.split("\n", 1)[1], "bare.csv"))
    with pytest.raises(InputError, match="The role comes first"):
        read_detections(path, columns={"wann": "time"})


@pytest.mark.parametrize(
    ("cell", "labels"),
    [
        *[
            (cell, ["G19"])
            for cell in ("GLM-19", "g19", "GOES 19 GLM", "GOES-U", 19, 19.0, "ＧＬＭ–19")
        ],
        *[(cell, ["G16", "G17"]) for cell in ("16/17", "GLM-16 GLM-17", "['G16', 'G17', 'G16']")],
        ("GOES-16 (GOES-East)", ["G16"]),
        ("GLM-20", ["G20"]),
        ("G16;  MTG-I1 ", ["G16", "MTG-I1"]),
        ("NOAA-20", ["NOAA-20"]),
    ],
)
def test_spellings_of_satellites(cell, labels):
    assert one(satellite=cell)["satellite"].tolist() == labels


def test_a_slot_is_the_satellite_that_held_it():
    days = ["2023-01-03", "2023-01-04", "2025-04-06", "2025-04-07"]
    frame = pd.DataFrame({"time": days, "satellite": ["GOES-West"] * 2 + ["GOES-East"] * 2})
    assert read_detections(frame)["satellite"].tolist() == ["G17", "G18", "G16", "G19"]


def test_a_sensors_name_is_not_read_in_a_guessed_code_page(saved):
    path = saved("lat,lon,sat\n1,2,Электро\n".encode("cp1251"))
    assert read_detections(path, encoding="cp1251").satellite[0] == "Электро"
    with pytest.raises(InputError, match="--encoding"):
        read_detections(path)
    with pytest.raises(InputError, match="is not UTF-8"):
        read_detections(saved('[{"note": "表", "lat": 1}]'.encode("cp932")))


def test_in_view_is_not_detected(saved):
    frame = read_detections(saved('lat,lon,detectedBy\n0,-105,GLM-16\n0,-105,"GLM-16,GLM-17"\n'))
    assert frame["satellite"].value_counts().to_dict() == {"G16": 2, "G17": 1}
    assert frame["time"].isna().all()
    with pytest.raises(InputError, match="--detected-by"):
        read_detections(saved("lat,lon\n0,-105\n"))
    assert read_detections(saved("lat,lon\n0,-105\n"), detected_by="GOES-16").satellite[0] == "G16"


@pytest.mark.parametrize(
    ("cell", "lon"),
    [
        *[(cell, -0.5) for cell in ("0.5W", "w 0.5", "0,5 West", "-0°30'", "0:30:00 W", "−0.5°")],
        *[(cell, -0.5) for cell in ("0°30′00″W", "0d30m0s W", "359.5E", "-0 30", "(0.5)")],
        *[(cell, -180) for cell in (180, "180E", -180)],
        (-200, 160),
        (179.9, 179.9),
        (-179.9, -179.9),
    ],
)
def test_spellings_of_longitudes(cell, lon):
    assert one(lon=cell)["lon"][0] == lon


def test_units_in_the_header_are_obeyed(saved):
    frame = read_detections(saved("lat (rad),lon (°W),sat\n0.5,75,16\n"))
    assert (frame.lat[0], frame.lon[0]) == (np.degrees(0.5), -75)
    assert read_detections(saved("Latitude N,Longitude_deg_W,sat\n1,75,16\n")).lon[0] == -75
    assert read_detections(saved("lat (N/S),lon (+E/-W),sat\n1,75,16\n")).lon[0] == 75


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"lat": -104.3}, "swapped"),
        ({"lat": "75W"}, "swapped"),
        ({"lat": "-12S"}, "both a minus sign and a hemisphere"),
        ({"lat": "12°75'"}, "60 or more"),
        ({"lon": 400}, "not a longitude"),
        ({"lon": "about 5"}, "not a number"),
        ({"lat-dir": "E"}, "is not N or S"),
        ({"confidence": 70}, r"not a score from 0 to 1.*\(%\)"),
        ({"satellite": "both"}, "does not say which"),
        ({"satellite": "GLM-17 (faint)"}, "does not say which"),
        ({"satellite": "GOES-East"}, "G16 or G19"),
        ({"latitude": 5}, "'lat' and 'latitude' differ"),
    ],
)
def test_doubtful_cells_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        one(**cells)


def test_a_rating_is_not_a_confidence():
    for header in ("confidenceRating", "confidence"):
        words = ["Low", "medium", "HIGH", "auto"]
        frame = read_detections(pd.DataFrame({"lat": 1, "lon": 2, "sat": 16, header: words}))
        np.testing.assert_array_equal(frame["rating"], [1, 2, 3, np.nan])
        assert frame["confidence"].isna().all()


def test_the_triage_score_stands_in_for_a_missing_validation_score():
    scores = {"validation_score": [0.2, None], "triage_score": [0.9, 0.8]}
    frame = read_detections(pd.DataFrame({"lat": 1, "lon": 2, "sat": 16} | scores))
    assert frame["confidence"].tolist() == [0.2, 0.8]
    with pytest.warns(GlmcubeWarning, match="confidence=cnn_score"):
        assert one(cnn_score=0.2)["confidence"].isna().all()


def test_further_columns_get_storable_names_and_each_satellite_its_brightness(saved):
    event = {"_id": "0001", "lat": 1, "lon": 2, "detectedBy": "GLM-16,GLM-17", "Speed (km/s)": "20"}
    event["brightness"] = {"GLM-17": {"value": 7}, "GLM-16": {"value": 6}}
    frame = read_detections(saved(json.dumps({"data": [event]})))
    assert frame.iloc[:, 5:].to_dict("list") == {"speed_km_s": [20, 20], "brightness": [6, 7]}


GAPS = CLEAN + (
    ",1,2,G16,0.9,\n2022-02-01 01:00,n/a,2,G16,0.9,\n2022-02-02 01:00,-999,-999,G16,0.9,\n"
    "2022-02-03 01:00,1,2,,0.9,\n2022-01-20 03:00:02,-33,179.9,G17,0.1,\n#2022-02-04,1,2,G16,1,\n"
)


def test_every_row_is_accounted_for(saved, capsys):
    frame = read_detections(saved(GAPS))
    assert_expected(frame)
    attrs = json.loads(json.dumps(frame.attrs, allow_nan=False))
    assert (attrs["source"], attrs["rows"]) == ("events.csv", 8)
    assert attrs["sha256"] == hashlib.sha256(GAPS.encode()).hexdigest()
    assert attrs["left_out"] == {
        "comment or note": 1,
        "no time": 1,
        "no position": 2,
        "no satellite": 1,
        "repeat within 5 s": 1,
    }
    assert main(["inspect", str(saved(GAPS))]) == 0
    shown = capsys.readouterr().out
    for part in ("8 rows read", "+1 for events", "-2 left out: no position", "G16 1, G17 2"):
        assert part in shown


def test_its_own_output_comes_back_unchanged_and_a_changed_one_is_told_apart(saved):
    frame = read_detections(saved(GAPS), repeat_seconds=0)
    again = read_detections(frame)
    assert again.equals(frame)
    assert again.attrs == frame.attrs
    fewer = read_detections(frame[frame.satellite == "G17"])
    assert fewer.equals(frame[1:].reset_index(drop=True))
    assert fewer.attrs["left_out"] == frame.attrs["left_out"] | {"removed after reading": 1}
    moved = read_detections(frame.assign(lon=frame.lon + 1))
    assert moved.lon[2] == -179.5
    assert len({f.attrs["sha256"] for f in (frame, fewer, moved)}) == 3
    assert len(read_detections(frame, repeat_seconds=5)) == 3
    assert read_detections(frame[:0]).dtypes.equals(frame.dtypes)


def test_a_catalogue_without_rows_warns(saved):
    for text in (CLEAN.split("\n")[0], '{"data": []}', '{"count": 0}'):
        with pytest.warns(GlmcubeWarning, match="holds no rows"):
            assert read_detections(saved(text)).dtypes.equals(EXPECTED.dtypes[:5])


def test_the_command_passes_its_options_on(saved, capsys):
    path = str(saved("when,lat,lon\n01/02/2021 10:00,1,2\n"))
    options = ["--column", "time=when", "--time-format", "dmy", "--timezone", "UTC-3"]
    assert main(["inspect", path, "--csv", "--detected-by", "=evil", *options]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "time,lat,lon,satellite,confidence",
        "2021-02-01T13:00:00.000Z,1.0,2.0,'=evil,",
    ]
    assert main(["inspect", path, "--column", "when"]) == 2
    assert "ROLE=HEADER" in capsys.readouterr().err


ROWS = st.lists(
    st.tuples(
        st.integers(15 * 10**17, 18 * 10**17),
        st.floats(-90, 90),
        st.floats(-180, 180, exclude_max=True),
        st.sampled_from(["G16", "G17", "USG", "MTG-I1"]),
        st.floats(0, 1) | st.just(np.nan),
    ),
    min_size=1,
    max_size=6,
)


@given(ROWS, st.sampled_from([(",", "."), (";", ","), ("\t", ","), (",", ",")]), st.randoms())
def test_any_rows_survive_any_way_of_saving(tmp_path_factory, rows, marks, random):
    frame = pd.DataFrame(rows, columns=EXPECTED.columns[:5]).astype({"time": "datetime64[ns]"})
    path = tmp_path_factory.getbasetemp() / "rows.csv"
    shuffled = frame[random.sample(list(frame), 5)].rename(columns=str.upper)
    encoding = random.choice(["utf-8-sig", "utf-16", "cp1252"])
    shuffled.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding)
    assert read_detections(path, repeat_seconds=0).equals(frame)
    with path.open("w") as stream:
        write_csv(frame, stream)
    assert read_detections(path, repeat_seconds=0).equals(frame)


@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "damaged"
    for form in ("clean", "typed", "geojson", "parquet"):
        content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
        start = data.draw(st.integers(0, len(content)))
        inserted = data.draw(st.sampled_from([b"", b'"', b",", b"\n", b"\xff", b"-", b"9", b"["]))
        path.write_bytes(
            content[:start] + inserted + content[start + data.draw(st.integers(0, 9)) :]
        )
        try:
            with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
                frame = read_detections(path)
        except InputError as error:
            assert str(path) in str(error)
        else:
            attrs = frame.attrs
            left_out = sum(attrs["left_out"].values())
            assert len(frame) == attrs["rows"] + attrs["understood"]["stereo"] - left_out
