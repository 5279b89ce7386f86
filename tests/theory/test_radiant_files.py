from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from glmcube import GlmcubeWarning, InputError
from glmcube.theory import latitude_flux, read_radiants, simulate_impacts

SPEEDS = np.arange(1, 80, 2)


def igloo(*sources, step=10):
    """A made-up file in MEM 3's layout. A source is (PHI, THETA, speed, flux)."""
    rows = []
    for i, phi in enumerate(range(-90, 90, step), 1):
        edges = np.linspace(0, 360, 1 + round(360 / step * np.cos(np.radians(phi + step / 2))))
        for j, (first, last) in enumerate(pairwise(edges), 1):
            flux = sum(
                amount * (speed == SPEEDS) * (phi <= up < phi + step and first <= around < last)
                for up, around, speed, amount in sources
            )
            angles = [phi, phi + step, first, last, phi + step / 2, (first + last) / 2]
            cells = [f"{angle:6.2f}" for angle in angles] + [f"{value:e}" for value in flux]
            rows.append(f"{len(rows) + 1:5} {i:3} {j:3} {' '.join(cells)} \n")
    return (
        f"# {len(rows)} rows of flux data\n# {len(SPEEDS)} columns of flux data\n#\n"
        "#  ID   I   J   PHI1   PHI2 THETA1 THETA2 PHIavg THETAavg "
        f"{' '.join(f'{speed:12.1f}' for speed in SPEEDS)}  \n{''.join(rows)}"
    )


def run_folder(folder, high, low, frame=None):
    for name, content in (("HiDensity", high), ("LoDensity", low)):
        (folder / name).mkdir()
        (folder / name / "igloo_avg.txt").write_text(content)
    if frame:
        lines = ["# Options", "in.txt", "su", "ec", "a", "0", "-6", "y", ".", "run", *frame, "5"]
        (folder / "options.txt").write_text("\n".join(lines))
    return folder


def direction(radiants):
    lat, lon = np.radians(radiants["ecliptic_lat"]), np.radians(radiants["ecliptic_lon"])
    parts = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return [part.weighted(radiants).mean().item() for part in parts]


@pytest.mark.parametrize(
    ("phi", "theta", "expected"),
    [
        pytest.param(1, 1, [0, -1, 0], id="ram is the apex"),
        pytest.param(1, 91, [0, 0, 1], id="port is north"),
        pytest.param(89, 1, [-1, 0, 0], id="zenith is the anti-Sun"),
    ],
)
def test_mems_body_axes(tmp_path, phi, theta, expected):
    (path := tmp_path / "igloo_avg.txt").write_text(igloo((phi, theta, 31, 1)))
    np.testing.assert_allclose(direction(read_radiants(path)), expected, atol=0.1)


def test_mems_populations_add(tmp_path):
    folder = run_folder(tmp_path, igloo((1, 1, 61, 3)), igloo((80, 0, 21, 1)), ("su", "bo"))
    radiants = read_radiants(folder)
    assert radiants.attrs["total_flux"] == pytest.approx(4)
    assert radiants.sel(speed=61).sum() == pytest.approx(0.75)
    speeds = simulate_impacts(radiants, min_speed=61, n=1000)["speed"]
    assert 61 <= speeds.min() < speeds.max() < 62
    with pytest.warns(GlmcubeWarning, match="one of MEM's two populations"):
        read_radiants(folder / "HiDensity/igloo_avg.txt")


def test_mems_ecliptic_axes_need_the_sun(tmp_path):
    content = igloo((1, 105, 65, 1))
    folder = run_folder(tmp_path, content, content, ("su", "ec"))
    with pytest.raises(InputError, match=r"options\.txt.*axes are 'ec'"):
        read_radiants(folder)
    radiants = read_radiants(folder, mem_sun_azimuth=195)
    np.testing.assert_allclose(direction(radiants), [0, -1, 0], atol=0.1)
    (folder / "options.txt").unlink()
    with pytest.warns(GlmcubeWarning, match="off the apex"):
        read_radiants(folder)


def test_mems_flux_file_of_an_even_sky(tmp_path):
    rows = [
        f"{phi} {theta} 0 {np.sin(np.radians(phi + 5)) - np.sin(np.radians(phi)):e} 0\n"
        for phi in range(-90, 90, 5)
        for theta in range(0, 360, 5)
    ]
    (path := tmp_path / "flux_avg.txt").write_text("# PHI1 THETA1 0 1 2\n" + "".join(rows))
    radiants = read_radiants(path)
    assert radiants.sel(speed=1.5).sum() == pytest.approx(1)
    np.testing.assert_allclose(latitude_flux(radiants), 1, atol=2e-3)


def test_faulty_mem_runs(tmp_path):
    content = igloo((1, 1, 61, 3))
    folder = run_folder(tmp_path, content, content[: content.rindex("\n", 0, -1) + 1])
    with pytest.raises(InputError, match=r"LoDensity.*411 rows instead of 412"):
        read_radiants(folder)
    (folder / "LoDensity/igloo_avg.txt").unlink()
    with pytest.raises(InputError, match="both HiDensity and LoDensity"):
        read_radiants(folder)


def test_a_table_keeps_its_weights_and_directions():
    table = pd.DataFrame(
        {"speed": [20, 70.2], "ecliptic_lat": [0, 30], "ecliptic_lon": [0, -90], "weight": [3, 1]}
    )
    radiants = read_radiants(table)
    assert radiants.sel(speed=70.5).sum() == pytest.approx(0.25)
    np.testing.assert_allclose(direction(radiants), [0.75, -0.2165, 0.125], atol=5e-4)
    with pytest.warns(GlmcubeWarning, match="every row counts the same"):
        read_radiants(table.rename(columns={"weight": "share"}))


def test_netcdf_in_any_order(tmp_path):
    coords = {"ecliptic_lat": [10.0, 0], "speed": [20.0, 30]}
    given = xr.DataArray([[1.0, 2], [3, 4]], coords, name="mine")
    given.to_netcdf(tmp_path / "mine.nc")
    np.testing.assert_array_equal(read_radiants(tmp_path / "mine.nc"), [[3, 1], [4, 2]])
    given.rename(speed="v").to_netcdf(tmp_path / "other.nc")
    with pytest.raises(InputError, match="0 variables lie over speed"):
        read_radiants(tmp_path / "other.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "mine.nc").read_bytes()[:500])
    with pytest.raises(InputError, match="not readable as NetCDF"):
        read_radiants(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("speed,ecliptic_lat,ecliptic_lon\n70200,10,270\n", "line 2.*between 0 and 100 km/s"),
        ("speed,ecliptic_lat,ecliptic_lon\n70,270,10\n", "line 2.*not from -90° to 90°"),
        ("speed,ecliptic_lat,ra\n70,10,270\n", "no column for ecliptic_lon"),
        ("speed,ecliptic_lat,ecliptic_lon,weight\n70,10,270,0\n", "no radiant has a weight"),
        ("70 10 270\n60 10 270\n", "2 rows of 3 numbers and no header"),
    ],
)
def test_faulty_tables(tmp_path, content, message):
    (path := tmp_path / "radiants.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_radiants(path)
