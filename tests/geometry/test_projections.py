import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

from glmcube.geometry import projections
from glmcube.geometry.satellite import load_satellites


@pytest.mark.parametrize(
    ("label", "orientation", "suffix", "million_km2"),
    [
        ("G16", "upright", "", 127.49),
        ("G17", "upright", "", 128.04),
        ("G17", "inverted", "_inverted", 128.03),
    ],
)
def test_outlines_match_the_published_edges(shared, label, orientation, suffix, million_km2):
    satellite = load_satellites()[label]
    with xr.open_dataset(shared / "fov" / "GLM_FOV_edges.nc") as edges:
        lat, lon = (edges[f"{label}_fov_{axis}{suffix}"].values[0] for axis in ("lat", "lon"))
    published = shapely.Polygon(
        np.column_stack(projections.to_plane(lat, lon, satellite.longitude))
    )
    field = satellite.fields[orientation]
    assert field.symmetric_difference(published).area < 0.002 * published.area
    assert field.area == pytest.approx(million_km2 * 1e6, rel=3e-4)


def test_angle_of_incidence_equals_the_angle_between_earth_centred_vectors():
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-50, 50, 200), rng.uniform(-190, -85, 200)
    to_xyz = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True).transform
    point = np.array(to_xyz(lon, lat, np.zeros(200)))
    satellite = np.array(to_xyz(-137.2, 0.0, 35_786_023.0))
    look = point - satellite[:, None]
    cosine = -satellite @ look / np.linalg.norm(look, axis=0) / np.linalg.norm(satellite)
    found = projections.angle_of_incidence(lat, lon, -137.2)
    np.testing.assert_allclose(found, np.degrees(np.arccos(cosine)), atol=1e-7)


def test_the_far_side_has_no_angle_and_is_not_in_view():
    assert np.isnan(projections.angle_of_incidence(0, 104.8, -75.2))
    seen = load_satellites()["G16"].in_view([0, 0, np.nan], [104.8, -75.2, 0])
    assert seen.tolist() == [False, True, False]
