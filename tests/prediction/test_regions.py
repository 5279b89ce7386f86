"""Regions in all their written forms, and predictions for a view that reaches the limb."""

import gzip
import json
import warnings
from types import SimpleNamespace

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from making import small_cube, tiny_fit

import glmcube
from glmcube import InputError
from glmcube.prediction.region import read_region

# Projected edges are followed in steps of 20 km, which is too coarse right at a pole.
LON, LAT = np.random.default_rng(0).uniform([-180, -89.8], [180, 89.8], (20_000, 2)).T


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings, **members):
    return {"type": "Polygon", "coordinates": list(rings)} | members


def in_box(west, south, east, north):
    return ((LON - west) % 360 < east - west) & (south < LAT) & (north > LAT)


def assert_selects(region, expected, warning=""):
    with warnings.catch_warnings(record=True, action="always") as given:
        shape = read_region(region)
    assert [warning in str(each.message) for each in given] == [True] * bool(warning)
    assert expected.any()
    for turn in (-360, 0, 360):
        np.testing.assert_array_equal(shapely.intersects_xy(shape, LON + turn, LAT), expected)


def written_ring(rng, box, mercator):
    """A box's ring from any corner, in either direction, and in any convention of longitude."""
    corners = np.roll(ring(*box)[:-1], rng.integers(4), axis=0)[:: rng.choice([1, -1])]
    if (first := rng.choice([None, -180, -180 if mercator else 0])) is not None:
        corners[:, 0] = (corners[:, 0] - first) % 360 + first
    # Such a ring could as well be the rest of the globe.
    doubtful = np.ptp(corners[:, 0]) > 180 and shapely.LinearRing(corners).is_ccw
    corners = corners[::-1] if doubtful else corners
    if mercator:
        lon, lat = np.radians(corners).T
        corners = 6_378_137 * np.column_stack([lon, np.arcsinh(np.tan(lat))])
    positions = [[*corner, 12.5][: rng.integers(2, 4)] for corner in corners.tolist()]
    return positions + positions[: rng.integers(2)]


def written(rng, boxes, folder):
    """The first box less the second, and with the third, in one of the forms that people have."""
    mercator = rng.random() < 0.3
    shell, hole, other = (written_ring(rng, box, mercator) for box in boxes)
    parts = [polygon(shell, hole), polygon(other)]
    if rng.random() < 0.4:
        parts = [{"type": "MultiPolygon", "coordinates": [[shell, hole], [], [other]]}]
    parts += [None, {"type": "Point", "coordinates": [1, 2]}, polygon()][: rng.integers(4)]
    features = [{"type": "Feature", "properties": None, "geometry": part} for part in parts]
    collection = {"type": "GeometryCollection", "geometries": parts}
    value = [
        {"type": "FeatureCollection", "features": features},
        collection,
        {"type": "Feature", "geometry": collection},
    ][rng.integers(3)]
    code = 3857 if mercator else 4326
    if mercator or rng.random() < 0.5:
        value["crs"] = [
            {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}},
            {"type": "EPSG", "properties": {"code": code}},
            f"EPSG:{code}",
        ][rng.integers(3)]
    form = rng.choice(["dict", "object", "utf-8", "utf-8-sig", "utf-16", "gzip"])
    if form in ("dict", "object"):
        return value if form == "dict" else SimpleNamespace(__geo_interface__=value)
    content = json.dumps(value | {"name": "Île"}, ensure_ascii=False)
    content = gzip.compress(content.encode()) if form == "gzip" else content.encode(form)
    (folder / "region.json").write_bytes(content)
    return folder / "region.json"


@pytest.mark.parametrize("seed", range(100))
def test_every_written_form_of_a_region_selects_the_same_places(seed, tmp_path):
    rng = np.random.default_rng(seed)
    # Two in three lie where one convention or the other starts again.
    west = rng.choice([rng.uniform(-180, 180), rng.uniform(130, 180), rng.uniform(-50, 0)])
    south, width, height = rng.uniform([-80, 30, 30], [20, 80, 60])
    shares = np.array([[0, 0, 1, 1], [0.2, 0.2, 0.7, 0.7], [0.5, 0.5, 0.9, 0.9]])
    boxes = shares * np.tile([width, height], 2) + np.tile([west, south], 2)
    shell, hole, other = (in_box(*box) for box in boxes)
    assert_selects(written(rng, boxes, tmp_path), shell & ~hole | other)


@pytest.mark.parametrize(
    ("region", "box"),
    [
        ((170, -20, -160, 10), (170, -20, 200, 10)),
        (["-170", "-60", "170", "60"], (-170, -60, 170, 60)),
        (np.array([-180, -90, 180, 90]), (-180, -90, 180, 90)),
        (shapely.box(-180, 20, 180, 40), (-180, 20, 180, 40)),
        (polygon(ring(360, 20, 0, 90 + 1e-13)), (-180, 20, 180, 90)),
        ([polygon(ring(170, 0, 180, 9)), shapely.box(-180, 0, -160, 9)], (170, 0, 200, 9)),
        (
            polygon([[170, 0], [180, 0], [-180, 0], [-160, 0], [-160, 9], [170, 9]]),
            (170, 0, 200, 9),
        ),
        (polygon([[lon, 70] for lon in range(-180, 181, 30)]), (-180, 70, 180, 90)),
        (polygon([[lon, -60] for lon in range(355, 0, -10)]), (-180, -90, 180, -60)),
        (
            polygon(*([[lon, lat] for lon in (0, 120, -120)] for lat in (50, 70))),
            (-180, 50, 180, 70),
        ),
        (geopandas.GeoSeries([shapely.box(0, 0, 9, 9), None]), (0, 0, 9, 9)),
        (
            geopandas.GeoSeries([shapely.box(170, 0, -160, 9)], crs=4326).to_crs(3857),
            (170, 0, 200, 9),
        ),
    ],
)
def test_bands_poles_and_the_date_line(region, box):
    assert_selects(region, in_box(*box))


@pytest.mark.parametrize(
    ("crs", "corners"),
    [
        (3031, ring(-2e6, -1e6, 3e6, 2e6)),
        (3413, [[-3e6, -1e6], [1e6, -1e6], [1e6, 2e6], [2e6, 2e6], [2e6, 3e6], [-3e6, 3e6]]),
        (3413, ring(0, 0, 3e6, 3e6)),
        (3832, ring(-2e6, -3e6, 9e6, 3e6)),
        (5070, ring(-2e6, 1e6, 2e6, 3e6)),
    ],
)
def test_edges_are_straight_in_a_frames_own_system(crs, corners):
    shape = shapely.Polygon(corners)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(LON, LAT)
    frame = geopandas.GeoDataFrame({"name": ["a"]}, geometry=[shape], crs=crs)
    assert_selects(frame, shapely.intersects_xy(shape, x, y))


@pytest.mark.parametrize(
    ("region", "box", "way"),
    [
        (shapely.box(-170, -60, 170, 60), (-170, -60, 170, 60), "long"),
        (shapely.box(-100, 0, 100, 50, ccw=False), (-100, 0, 100, 50), "long"),
        (polygon(ring(-100, 0, 100, 50)), (-100, 0, 100, 50), "long"),
        (
            shapely.Polygon([(-170, 0), (0, 0), (170, 0), (170, 9), (-170, 9)]),
            (-170, 0, 170, 9),
            "long",
        ),
        (polygon(ring(170, -20, -160, 10)[::-1]), (-160, -20, 170, 10), "long"),
        (polygon(ring(120, -20, -100, 10)), (-100, -20, 120, 10), "long"),
        (shapely.box(170, -20, -160, 10), (170, -20, 200, 10), "short"),
    ],
)
def test_a_doubtful_edge_says_which_way_it_was_taken(region, box, way):
    assert_selects(region, in_box(*box), f"taken to go the {way} way")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"type": "LineString", "coordinates": ring(0, 0, 9, 9)}, "no area"),
        (polygon([[0, 0], [1, 1], [2, 2]]), "no area"),
        ({"type": "FeatureCollection", "features": []}, "no area"),
        (
            {"features": [None, polygon(ring(20, -110, 40, -90))]},
            r"item 2: \[20.0, -110.0\] is not",
        ),
        (polygon(ring(0, 0, 1e6, 1e6)), "not on the Earth.*crs"),
        (polygon(ring(0, 0, 1e10, 1e6), crs="EPSG:3857"), "not on the Earth"),
        (polygon([[0, 0], [None, 1], [2, 0]]), "not on the Earth"),
        (
            polygon(ring(0, 0, 9, 9), crs={"type": "link", "properties": {"href": "a"}}),
            "unknown crs",
        ),
        (polygon(ring(0, 0, 9, 9), crs="EPSG:0"), "unknown crs EPSG:0"),
        (polygon(*ring(0, 0, 9, 9)), "do not form rings"),
        (polygon([[0, 0], ["east", 1], [2, 0]]), "do not form rings"),
        ({"type": "Polygon", "coordinates": None}, "do not form rings"),
        ({"type": "Topology", "arcs": []}, "is not a polygon"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(value, message, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(value))
    with pytest.raises(InputError, match=f"region .*mine.json.*{message}"):
        read_region(tmp_path / "mine.json")


@pytest.mark.parametrize("box", [(1, 2, 3), (0, 10, 5, 0), (0, 0, 5, 91), (np.nan, 0, 5, 5)])
def test_a_faulty_box_is_told_the_order(box):
    with pytest.raises(InputError, match="west, south, east, north"):
        read_region(box)


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
def test_europes_imager_is_predicted_out_to_the_limb(shared, tmp_path):
    outline = shared / "imagers" / "mtg_li_fov.geojson"
    (tmp_path / "table.toml").write_text(
        f"[satellites.MTG]\nlongitude = 0\noutlines.upright = '{outline}'\n"
        "schedule = [{ start = 2024-10-31 }]"
    )
    year = {"start": "2027-01-01", "end": "2028-01-01", "satellites": "MTG", "polygons": 200}
    built = glmcube.build_cube(None, satellite_table=tmp_path / "table.toml", **year)
    glmcube.save_cube(built, tmp_path / "view.zarr")
    view = glmcube.open_cube(tmp_path / "view.zarr").compute()
    assert float(view["area"].sum()) == pytest.approx(147.2e6, rel=0.001)
    assert (view["area"] > 0).all() and np.isfinite(view["aoi"]).all() and view["aoi"].max() > 8.6

    cube, europe = small_cube(), (-10, 35, 30, 70)
    even = tiny_fit(cube, bias="1", rate="1")
    whole, part = (glmcube.predict(even, view, box)["expected"].sum() for box in (None, europe))
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(
        shapely.box(*europe).segmentize(0.1)
    )
    assert float(part / whole) == pytest.approx(area / 147.2e12, rel=0.002)
    for options in ({"field": True}, {"sources": "slow,fast", "rate": None}):
        result = glmcube.predict(tiny_fit(cube, **options), view, outline)
        assert float(result["expected"].sum() / whole) == pytest.approx(1, abs=0.5)
        assert "Terms in aoi keep their last value" in result.attrs["notes"]
