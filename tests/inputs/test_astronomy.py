"""Astronomers' tables, and headers that say how to read their column."""

import io

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.table import Table
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st

import glmcube
from glmcube import GlmcubeWarning, InputError, read_detections, theory

TIMES = pd.to_datetime(["2021-05-06 03:04:45.500", "2021-08-13 18:09:50.250"])
LAT, LON = np.array([31.5, -12.25]), np.array([-104.25, -60.5])
FORMATS = {"ecsv": "ascii.ecsv", "fits": "fits", "vot": "votable", "tbl": "ascii.ipac"}
FORMATS |= {"parquet": "parquet", "mrt": "ascii.mrt", "csv": "ascii.csv"}


def assert_events(frame, times=TIMES):
    assert abs(frame["time"].to_numpy() - times.to_numpy()).max() < np.timedelta64(1, "ms")
    np.testing.assert_allclose(frame[["lat", "lon"]].to_numpy().T, [LAT, LON], atol=1e-6)


def clock_columns(form, scale):
    time = Time(TIMES.to_pydatetime())
    read, stated = getattr(time, scale), scale.upper()
    if form == "parts":
        names = ("Year", "Month", "Day", "h", "m", "s")
        return dict(zip(names, pd.DataFrame(time.ymdhms).to_dict("list").values(), strict=True))
    return {
        "Time": {"obs": read},
        "text": {f"time_{stated}": read.isot},
        "mjd": {f"MJD_{stated}": read.mjd},
        "jd": {f"JD_{stated}": read.jd},
        "gps": {"gps_time": time.gps},
        "zone": {"time": [str(k) for k in TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")]},
    }[form]


@settings(max_examples=80)
@given(
    st.sampled_from([*FORMATS, None]),
    st.sampled_from(["Time", "text", "mjd", "jd", "gps", "zone", "parts"]),
    st.sampled_from(["utc", "tt", "tai"]),
    st.sampled_from(["deg", "rad", "arcmin", "place"]),
)
def test_any_form_gives_the_events(tmp_path_factory, suffix, form, scale, unit):
    # The other formats cannot hold these classes, and CSV holds no unit.
    if suffix not in (None, "ecsv", "parquet"):
        form = "text" if form == "Time" else form
        unit = "deg" if unit == "place" or suffix == "csv" else unit
    table = Table(clock_columns(form, scale))
    if unit == "place":
        table["site"] = EarthLocation.from_geodetic(LON, LAT, 30e3)
    else:
        table["lat"], table["lon"] = ((k * units.deg).to(unit) for k in (LAT, LON))
    source = table
    if suffix:
        source = tmp_path_factory.mktemp("forms") / f"events.{suffix}"
        table.write(source, format=FORMATS[suffix])
    assert_events(read_detections(source, detected_by="G16"))


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("year,doy,hour,minute,Seconds", ["2021,126,3,4,45.5", "2021,225,18,9,50.25"], {}),
        ("Y,M,D,h,m,s", ["2021,5,6,3,4,45.5", "2021,8,13,18,9,50.25"], {}),
        ("JD-2400000", ["59340.62830439815", "59440.256831597224"], {}),
        ("MJD (JST)", ["59340.50330439815", "59440.131831597224"], {}),
        ("time", ["2021-05-06 03:05:22.5", "2021-08-13 18:10:27.25"], {"time_scale": "tai"}),
        (
            "time",
            ["11085.5", "8618990.25"],
            {"time_format": "seconds since 2021-05-05 18:00:00 -06:00"},
        ),
    ],
)
def test_every_part_of_a_time_counts(tmp_path, header, rows, options):
    lines = [f"{row},{lat},{lon}" for row, lat, lon in zip(rows, LAT, LON, strict=True)]
    (path := tmp_path / "a.csv").write_text("\n".join([f"{header},lat,lon", *lines]))
    assert_events(read_detections(path, detected_by="G16", **options))


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("lat,Longitude (deg. W)", ["31.5,104.25", "-12.25,60.5"], {}),
        ("South latitude,West longitude", ["-31.5,104.25", "12.25,60.5"], {"positive": "SW"}),
        ("Lat deg,Lat min,Lon deg,Lon min", ["31,30,-104,15", "-12,15,-60,30"], {}),
        ("lat,Longitud (°O)", ["31.5,104.25", "-12.25,60.5"], {"positive": "NW"}),
    ],
)
def test_every_part_of_a_position_counts(tmp_path, header, rows, options):
    lines = [f"{time},{row}" for time, row in zip(TIMES, rows, strict=True)]
    (path := tmp_path / "a.csv").write_text("\n".join([f"time,{header}", *lines]))
    assert_events(read_detections(path, detected_by="G16", **options))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"time (BJD)": [2459340.6], "lat": 1, "lon": 2}, {}, "(?i)bjd"),
        ({"time": TIMES[:1], "lat": 1, "lon (°O)": 2}, {}, "west in Spanish"),
        ({"time": TIMES[:1], "lat (gon)": 1, "lon": 2}, {}, "gon"),
        ({"Time (UTC)": ["2021-05-06 03:04"], "lat": 1, "lon": 2}, {"timezone": "CET"}, "Keep one"),
        ({"time": TIMES[:1], "_elat": 7.5, "reclat": 1.5, "reclong": 2.5}, {}, "but 'reclat' may"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(columns, options, message):
    with pytest.raises(InputError, match=message):
        read_detections(pd.DataFrame(columns), detected_by="G16", **options)


@pytest.mark.parametrize(
    "inside",
    [
        '<!DOCTYPE VOTABLE [<!ENTITY a "b">]><VOTABLE>&a;</VOTABLE>',
        '<VOTABLE><RESOURCE><TABLE><DATA><BINARY><STREAM href="other.bin"/>',
    ],
)
def test_a_votable_must_hold_its_own_data(tmp_path, inside):
    (path := tmp_path / "a.vot").write_text(f'<?xml version="1.0"?>{inside}')
    with pytest.raises(InputError, match="neither is followed"):
        read_detections(path)


def test_a_fits_file_that_is_cut_off(tmp_path):
    Table({"lat": np.arange(999.0)}).write(whole := io.BytesIO(), format="fits")
    (path := tmp_path / "a.fits").write_bytes(whole.getvalue()[:6000])
    with pytest.raises(InputError, match="damaged FITS"):
        read_detections(path)


def test_orbits_in_radians(tmp_path):
    table = Table({"a": [1.5] * units.au, "e": [0.4], "i": [0.1] * units.rad})
    table["peri"] = [2.0] * units.rad
    table.write(tmp_path / "a.fits")
    for source in (table, tmp_path / "a.fits"):
        np.testing.assert_allclose(
            theory.read_orbits(source), [[1.5, 0.4, 5.72958, 114.59156]], 1e-5
        )


def test_an_export_in_ecsv_is_read_by_astropy_and_by_us(tmp_path):
    frame = pd.DataFrame({"time": TIMES, "lat": LAT, "lon": LON, "satellite": "G16"})
    path = glmcube.export(frame, tmp_path / "a.ecsv")
    assert Table.read(path)["time"][0].isot.startswith("2021-05-06T03:04:45.5")
    assert_events(read_detections(path))


def test_a_clock_that_is_off_is_noticed():
    rng = np.random.default_rng(0)
    time = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.uniform(0, 3e7, 40), "s")
    events = pd.DataFrame({"time": time, "lat": rng.uniform(-20, 30, 40), "lon": -80.0})
    late = events.assign(time=time + pd.Timedelta(69, "s"))
    with pytest.warns(GlmcubeWarning, match="agree in place if its times are -69 s"):
        glmcube.completeness(late, events.assign(satellite="G16"), satellites="G16")
