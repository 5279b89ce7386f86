import numpy as np
import pandas as pd
import pyproj
import pytest
from making import scattered, small_cube

import glmcube
from glmcube import GlmcubeWarning, InputError
from glmcube.cli import main
from glmcube.cube.narrow import narrow
from glmcube.cube.variables import whole_globe

WGS84_KM2 = 510_065_621.7


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, 2000))), rng.uniform(-180, 180, 2000)
    lat[:4], lon[:4] = [90, -90, 0, 10], [0, 180, 180, -180]
    return scattered(2000).assign(lat=lat, lon=lon, satellite="USG").drop(columns="confidence")


@pytest.fixture(scope="module")
def cube(events):
    with pytest.warns(GlmcubeWarning, match="whole globe.*evenness is assumed"):
        return small_cube(events, polygons=200).compute()


def test_it_covers_the_earth_and_has_no_angle(cube, events):
    assert whole_globe(cube)
    assert cube["count"].sum() == len(events)
    assert cube["exposure"].sum() == pytest.approx(WGS84_KM2 * 366 * 24, rel=1e-8)
    assert (cube["land"] * cube["area"]).sum() / WGS84_KM2 == pytest.approx(0.29, abs=0.005)
    assert cube["aoi"].isnull().all()
    assert cube["stereo"].max() == 0
    held = cube.isel(satellite=0, seed=0, polygon=cube["detection_polygon"].values[4:, 0])
    assert np.median(abs(held["lat"].values - events["lat"][4:])) < 4


@pytest.mark.parametrize(("lat", "lon"), [(20, 30), (-10, 179), (85, -60), (-90, 0), (70, 180)])
def test_a_circle_may_cross_the_date_line_or_hold_a_pole(cube, events, lat, lon):
    cut = narrow(cube, exclude=f"within 2000 km of {lat} {lon}").compute()
    places = np.broadcast_arrays(events["lon"], events["lat"], float(lon), float(lat))
    assert cut["count"].sum() == (pyproj.Geod(ellps="WGS84").inv(*places)[2] > 2e6).sum()
    lost = (cube["exposure"].sum() - cut["exposure"].sum()) / (366 * 24)
    assert lost == pytest.approx(2 * np.pi * 6371**2 * (1 - np.cos(2000 / 6371)), rel=3e-4)


@pytest.mark.filterwarnings("ignore:.*evenness is assumed")
def test_glm_and_the_whole_globe_never_share_a_cube(events):
    assert not whole_globe(small_cube())
    both = pd.concat([events, scattered(seed=1).drop(columns="confidence")])
    with pytest.warns(GlmcubeWarning, match="--satellite USG"):
        glm = small_cube(both, covariate_method="centroid")
    assert list(glm.attrs["satellites"]) == glm["satellite"].values.tolist() == ["G16", "G17"]
    assert glm.attrs["left_out"] == {"USG not chosen": 2000}
    assert list(small_cube(both, satellites="USG").attrs["satellites"]) == ["USG"]
    with pytest.raises(InputError, match="a cube of its own"):
        small_cube(both, satellites="USG,G16")


def test_the_command_builds_cneos(shared, tmp_path, capsys):
    table = next((shared / "cneos").glob("*.json"))
    assert main(["build", str(table), "-o", str(tmp_path / "c.zarr"), "--polygons", "50"]) == 0
    assert "evenness is assumed" in capsys.readouterr().err
    assert glmcube.open_cube(tmp_path / "c.zarr")["count"].sum() == 874
