"""Astronomers' tables, and headers that say how to read their column."""

import io

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.io import fits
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
        ("Latitude (Y),Longitude (X)", ["31.5,-104.25", "-12.25,-60.5"], {}),
        ("Latitud (º),Longitud (grados decimales)", ["31.5,-104.25", "-12.25,-60.5"], {}),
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
        ({"time": TIMES[:1], "lat (X)": 1, "lon (Y)": 2}, {}, "'x' in its header"),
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


def write_fits(folder, columns, keywords, kind=fits.BinTableHDU):
    """A file that holds the numbers as they are given. Keywords come after, so none is applied."""
    unit = kind.from_columns([fits.Column(name, form, array=k) for name, form, k in columns])
    unit.writeto(path := folder / "a.fits")
    data = path.read_bytes()
    unit.header.update(keywords)
    path.write_bytes(data[:2880] + unit.header.tostring().encode() + data[5760:])
    return path


PLACES = [("LAT", "D", LAT), ("LON", "D", LON)]
# 06:00 on 2020-01-01. No leap second lies between it and the events.
ORIGINS = [
    {"MJDREF": 58849.25},
    {"MJDREFI": 58849, "MJDREFF": 0.25},
    {"JDREF": 2458849.75},
    {"JDREFI": 2458849, "JDREFF": 0.75},
    {"DATEREF": "2020-01-01T06:00:00"},
]
AHEAD_OF_UTC = {"UTC": 0, "TAI": 37, "TT": 69.184, "TT(TAI)": 69.184, "GPS": 18}
SECONDS_IN = {"s": 1, "ms": 1e-3, "min": 60, "h": 3600, "d": 86_400}


@settings(max_examples=100)
@given(
    st.sampled_from(ORIGINS),
    st.sampled_from(list(AHEAD_OF_UTC)),
    st.sampled_from(list(SECONDS_IN)),
    st.sampled_from(["TUNIT1", "TIMEUNIT", "TCUNI1"]),
    st.sampled_from([None, "TIMEZERO", "TIMEOFFS", "TZERO1"]),
    st.sampled_from(["TIME", "PEAK_TIME", "obs"]),
    st.sampled_from([(0.25, 0), (0.01, -100), (-0.05, 10)]),
    st.sampled_from(["time", "position"]),
)
def test_fits_keywords_are_applied(
    tmp_path_factory, origin, scale, unit, unit_key, offset, name, packing, lacking
):
    elapsed = (TIMES - pd.Timestamp("2020-01-01 06:00")).total_seconds() + AHEAD_OF_UTC[scale]
    counts = np.r_[elapsed, np.nan if lacking == "time" else 4e7] / SECONDS_IN[unit]
    keywords = origin | {unit_key: unit, "TCTYP1" if name == "obs" else "TIMESYS": scale}
    if offset:
        # A column's own zero is in the column's unit, and the file's in TIMEUNIT or seconds.
        in_own_unit = offset == "TZERO1" or unit_key == "TIMEUNIT"
        keywords[offset] = 500.0
        counts -= 500 if in_own_unit else 500 / SECONDS_IN[unit]
    step, zero = packing
    stored = np.r_[np.round((LON - zero) / step), -32768 if lacking == "position" else 0]
    keywords |= {"TSCAL3": step, "TZERO3": zero, "TNULL3": -32768}
    columns = [(name, "D", counts), ("LAT", "D", np.r_[LAT, 0]), ("LON", "I", stored)]
    path = write_fits(tmp_path_factory.mktemp("fits"), columns, keywords)
    frame = read_detections(path, detected_by="G16")
    assert_events(frame)
    assert frame.attrs["left_out"] == {f"no {lacking}": 1}


UNIX = (TIMES - pd.Timestamp("1970")).total_seconds().to_numpy()


@pytest.mark.parametrize(
    ("column", "keywords"),
    [
        (("TIME", "D", UNIX), {"TUNIT1": "s"}),
        (("TIME", "D", UNIX), {"TUNIT1": "s", "MJDREF": 40587}),
        (("TIME", "D", UNIX / 86_400 + 40587), {"TUNIT1": "d"}),
        (("MJD", "D", UNIX / 86_400 + 40587), {"TUNIT1": "d", "MJDREF": 50000}),
        (("TIME", "D", UNIX - 315_964_800 + 18), {"TUNIT1": "s", "TIMESYS": "GPS"}),
        # Five leap seconds have passed since 2000.
        (("TIME", "D", UNIX - 946_684_800 + 5), {"TUNIT1": "s", "MJDREF": 51544}),
        (("TIME", "2D", np.c_[UNIX // 1, UNIX % 1]), {"TUNIT1": "s", "MJDREF": 40587}),
    ],
)
def test_fits_counts_from_other_dates(tmp_path, column, keywords):
    path = write_fits(tmp_path, [column, *PLACES], keywords)
    assert_events(read_detections(path, detected_by="G16"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"MJDREF": 40587, "TREFPOS": "BARYCENTER"}, "'barycenter'"),
        ({"MJDREF": 40587, "TCDLT1": 2.0}, "'tcdlt1'"),
        ({"MJDREF": 40587, "TCRVL3": 10.0}, "'tcrvl3'"),
        ({"MJDREF": 40587, "TIMESYS": "MARS"}, "'MARS'"),
        ({"TIMEZERO": 60.0}, "'timezero'"),
        ({"MJDREF": 200_000}, "not a plausible time"),
    ],
)
def test_a_fits_keyword_that_is_not_applied_is_refused(tmp_path, keywords, message):
    path = write_fits(tmp_path, [("TIME", "D", UNIX), *PLACES], keywords)
    with pytest.raises(InputError, match=message):
        read_detections(path, detected_by="G16")


def test_a_null_is_no_confidence(tmp_path):
    columns = [*PLACES, ("CONF", "B", [255, 51])]
    path = write_fits(tmp_path, columns, {"TSCAL3": 1 / 255, "TNULL3": 255})
    np.testing.assert_allclose(read_detections(path, detected_by="G16").confidence, [np.nan, 0.2])


def test_a_null_in_a_fits_table_of_text(tmp_path):
    columns = [("LAT", "I4", [-99, 12]), ("LON", "I4", [5, 6])]
    path = write_fits(tmp_path, columns, {"TNULL1": "-99"}, fits.TableHDU)
    frame = read_detections(path, detected_by="G16")
    assert (frame["lat"].tolist(), frame.attrs["left_out"]) == ([12], {"no position": 1})


@pytest.mark.parametrize("jd", [2_640_000.0, 2_000_000.0, 59_439.0])
def test_no_date_wraps_round(jd):
    with pytest.raises(InputError, match="is not between 1900 and 2200"):
        read_detections(Table({"obs": Time([jd], format="jd")}), detected_by="G16")


@pytest.mark.parametrize("unit", SECONDS_IN)
@pytest.mark.parametrize(("origin", "mjd"), [("2459000.5", 59000), ("MJD-origin", 0)])
def test_a_votable_counts_in_the_unit_of_its_field(tmp_path, unit, origin, mjd):
    counts = (UNIX + 69.184 + (40587 - mjd) * 86_400) / SECONDS_IN[unit]
    cells = ("".join(f"<TD>{k}</TD>" for k in row) for row in zip(counts, LAT, LON, strict=True))
    (path := tmp_path / "a.vot").write_text(
        f'<VOTABLE version="1.4"><RESOURCE><TIMESYS ID="t" timeorigin="{origin}" timescale="TT" '
        f'refposition="TOPOCENTER"/><TABLE><FIELD name="time" datatype="double" unit="{unit}" '
        'ref="t"/><FIELD name="lat" datatype="double"/><FIELD name="lon" datatype="double"/><DATA>'
        f"<TABLEDATA><TR>{'</TR><TR>'.join(cells)}</TR></TABLEDATA></DATA></TABLE></RESOURCE>"
        "</VOTABLE>"
    )
    assert_events(read_detections(path, detected_by="G16"))


def explained(folder, suffix, days, of_time, lon=LON, of_lon="Longitude, negative for west"):
    table = Table({"Date": days * units.d, "Lat": LAT, "Lon": lon})
    table["Date"].description, table["Lon"].description = of_time, of_lon
    table["Date"].format = ".9f"
    table.write(path := folder / f"a.{suffix}", format=FORMATS[suffix], overwrite=True)
    return read_detections(path, detected_by="G16")


@pytest.mark.parametrize("suffix", ["mrt", "ecsv", "vot"])
def test_an_explanation_counts_as_a_header_does(tmp_path, suffix):
    mjd = UNIX / 86_400 + 40587
    assert_events(explained(tmp_path, suffix, mjd + 0.5, "Julian date (JD-2400000)"))
    assert_events(explained(tmp_path, suffix, mjd + 37 / 86_400, "Modified Julian Date, TAI"))
    assert_events(explained(tmp_path, suffix, mjd, "Time of the peak, converted from TT"))
    assert_events(explained(tmp_path, suffix, mjd, "MJD", -LON, "Longitude, positive to the west"))
    for prose in ("Julian date less 2400000", "Reduced Julian date", "Heliocentric MJD"):
        with pytest.raises(InputError, match="column 'Date'"):
            explained(tmp_path, suffix, mjd + 0.5, prose)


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


@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_time_keywords_hold_in_a_table_that_astropy_has_read(tmp_path, suffix):
    columns = {"TIME": [1267056018.0], "lat": [1.0], "lon": [-70.0], "satellite": ["G16"]}
    path = tmp_path / f"a.{suffix}"
    Table(columns, meta={"DATEREF": "1980-01-06T00:00:00", "TIMESYS": "GPS"}).write(path)
    for source in (path, Table.read(path)):
        assert read_detections(source)["time"].item() == pd.Timestamp("2020-03-01")
