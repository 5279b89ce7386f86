import json

import numpy as np
import pyproj
import pytest
import shapely

from glmcube import GlmcubeWarning, InputError
from glmcube.base.intervals import as_intervals
from glmcube.geometry.satellite import Satellite, load_satellites

MTG = """
[satellites.MTG1]
longitude = 360
outlines = { upright = [[-5, -5], [5, -5], [5, 5], [-5, 5]] }
schedule = [{ start = 2024-10-31 }]
"""


def table(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "satellites.toml"
    path.write_text(text, encoding=encoding)
    return load_satellites(path)


def test_g17_was_inverted_for_59_percent_of_the_papers_window():
    hours = load_satellites()["G17"].hours(as_intervals([("2019-07-01", "2022-06-03")]))
    assert sum(hours.values()) == 1068 * 24
    assert hours["inverted"] / sum(hours.values()) == pytest.approx(0.59, abs=0.005)


def test_service_is_half_open_at_the_handover():
    satellites = load_satellites()
    times = np.array(["2023-01-03T23:59:59", "2023-01-04", "NaT"], dtype="datetime64[s]")
    assert satellites["G17"].in_service(times).tolist() == [True, False, False]
    assert satellites["G18"].in_service(times).tolist() == [False, True, False]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_table_extends_the_shipped_one(tmp_path, encoding):
    satellites = table(tmp_path, MTG, encoding)
    assert list(satellites) == ["G16", "G17", "G18", "G19", "MTG1"]
    assert satellites["MTG1"].in_view([0, 0], [0, 40]).tolist() == [True, False]


def test_a_users_table_can_replace_the_shipped_one(tmp_path):
    assert list(table(tmp_path, "replace = true\n" + MTG)) == ["MTG1"]


def test_a_record_restores_the_satellite():
    g17 = load_satellites()["G17"]
    again = Satellite.from_record("G17", g17.to_record())
    assert again.region.equals(g17.region)
    np.testing.assert_array_equal(again.schedule["inverted"], g17.schedule["inverted"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("longitude", "longtude", "satellites.MTG1: unknown key 'longtude'. Did you mean 'longi"),
        ("[5, 5]", "[50, 50]", r"outlines.upright: the corner \[50.0, 50.0\] misses the Earth"),
        ("[[-5, -5], [5, -5], [5, 5], [-5, 5]]", '"G61"', "no file .*G61. Did you mean 'G16'"),
        ("[5, -5], [5, 5]", "[5, 5], [5, -5]", "edges do not cross"),
        ("2024-10-31", '"01/02/2024"', r"schedule\[1\].start"),
        ("2024-10-31 }", "2024-10-31 }, { start = 2025-01-01 }", "overlap"),
        ("2024-10-31 }", "2024-10-31, end = 2020-01-01 }", "end must be later"),
        ("2024-10-31 }", '2024-10-31, orientation = "up" }', "Available: upright"),
        ("satellites.MTG1", 'satellites."MTG 1"', "a name has up to 64"),
    ],
)
def test_a_faulty_table_names_the_file_and_the_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"satellites.toml: .*{message}"):
        table(tmp_path, MTG.replace(old, new))


def outlined(tmp_path, shape, longitude=0):
    """A satellite whose outline is a file in a folder beside the table."""
    (tmp_path / "views").mkdir(exist_ok=True)
    (tmp_path / "views" / "view.json").write_text(shapely.to_geojson(shape))
    text = MTG.replace("[[-5, -5], [5, -5], [5, 5], [-5, 5]]", '"views/view.json"')
    return table(tmp_path, text.replace("360", str(longitude)))["MTG1"]


@pytest.mark.parametrize("longitude", [0, 140.7, -170])
def test_an_outline_on_the_ground_keeps_its_place_and_area(tmp_path, longitude):
    box = shapely.box(longitude - 30, -20, longitude + 60, 55)
    satellite = outlined(tmp_path, box, longitude)
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box.segmentize(0.1))
    assert satellite.region.area == pytest.approx(area / 1e6, rel=1e-4)
    lat, east = np.array([[54.9, 59.9], [55.1, 15], [0, -29.9], [0, -30.1]]).T
    assert satellite.in_view(lat, longitude + east).tolist() == [True, False, True, False]
    again = Satellite.from_record("MTG1", json.loads(json.dumps(satellite.to_record())))
    assert again.region.equals_exact(satellite.region, 0)
    assert outlined(tmp_path, box.reverse(), longitude).to_record() == satellite.to_record()


def test_an_outline_is_cut_off_at_the_limb(tmp_path):
    with pytest.warns(GlmcubeWarning, match="view.json: the 58% beyond the limb"):
        satellite = outlined(tmp_path, shapely.box(-180, -90, 180, 90), 100)
    # The cap that is seen from 42,164 km, on a sphere.
    cap = 2 * np.pi * 6371**2 * (1 - 6371 / 42_164)
    assert satellite.region.area == pytest.approx(cap, rel=0.005)
    assert np.isfinite(satellite.outline("upright")).all()


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (shapely.box(100, 0, 120, 10), "from 0° E is not one area"),
        (shapely.box(0, 0, 9, 9) | shapely.box(20, 0, 29, 9), "not one area"),
        (shapely.box(0, 0, 9, 9) - shapely.box(3, 3, 5, 5), "without holes"),
        (shapely.Point(0, 0), "no area"),
    ],
)
def test_a_faulty_outline_names_the_table_the_key_and_the_file(tmp_path, shape, message):
    with pytest.raises(InputError, match=f"satellites.toml: .*upright: .*view.json: .*{message}"):
        outlined(tmp_path, shape)
