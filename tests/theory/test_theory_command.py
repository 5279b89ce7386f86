from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster
from fsspec.implementations.local import LocalFileSystem

from glmcube import theory
from glmcube.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orbits.csv").write_text("objId,a,e,i,w\n=1+1,0.9,0.1,55,0\nb,1.6,0.25,55,0\n")
    return tmp_path


def run(line):
    return main(["theory", *line.split()])


def test_probability_for_another_planet(capsys):
    assert run("probability orbits.csv --target 0.3871 0.2056 2440 4.25 -o p.csv") == 0
    table = pd.read_csv("p.csv")
    assert list(table["orbit"]) == ["'=1+1", "b"]
    assert table["probability"][0] == pytest.approx(2.586, rel=0.01)
    assert "orbits_that_hit: 1" in capsys.readouterr().out


def test_stored_radiants_give_the_same_curve_and_warning(capsys):
    assert run("radiants orbits.csv --focusing -o r.nc") == 0
    assert run("flux --radiants r.nc --folded -o f.nc") == 0
    assert "warning: At speeds from 0 km/s, the effective number" in capsys.readouterr().err
    with pytest.warns(match="effective number"):
        radiants = theory.radiant_distribution("orbits.csv", focusing=True)
        expected = theory.latitude_flux(radiants, folded=True)
    stored = xr.load_dataarray("f.nc")
    xr.testing.assert_allclose(stored, expected, atol=1e-4)
    assert stored.attrs == pytest.approx(expected.attrs)


def test_impacts_and_densities():
    options = "--shower PER --site 40 -100 -n 500 --seed 2"
    assert run(f"impacts {options} -o i.nc") == 0
    expected = theory.simulate_impacts(shower="PER", site=(40, -100), n=500, seed=2)
    xr.testing.assert_equal(xr.load_dataset("i.nc"), expected)
    assert run(f"density solar_hour --bins 12 {options} -o d.csv") == 0
    counts = np.histogram(expected["solar_hour"], 12, (0, 24))[0]
    np.testing.assert_allclose(pd.read_csv("d.csv")["density"], counts / 500 / 2)


def test_an_output_is_replaced_only_on_request_and_whole(folder, monkeypatch, capsys):
    (folder / "f.csv").write_text("mine")
    assert run("flux --shower LEO -o f.csv") == 2
    assert "--overwrite" in capsys.readouterr().err

    def fill_the_disk(_, path, content):
        Path(path).write_text("half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFileSystem, "pipe_file", fill_the_disk)
        assert run("flux --shower LEO -o f.csv --overwrite") == 1
    assert (folder / "f.csv").read_text() == "mine"
    assert sorted(path.name for path in folder.iterdir()) == ["f.csv", "orbits.csv"]
    assert run("flux --shower LEO -o f.csv --overwrite") == 0
    np.testing.assert_allclose(pd.read_csv("f.csv")["flux"], theory.shower_flux("LEO"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("radiants orbits.csv -o r.csv", "must end in .nc"),
        ("radiants missing.csv", "no such file"),
        ("flux --shower LEO --min-speed 50", "--min-speed has no effect"),
        ("impacts --shower-days 2", "without --shower"),
        ("density lat --bins 0 -n 10", "bins is 0"),
    ],
)
def test_wrong_input(line, message, capsys):
    assert run(line) == 2
    assert message in capsys.readouterr().err


def test_the_work_goes_to_the_scheduler():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, scheduler_port=0, **options) as cluster:
        assert run(f"probability orbits.csv -o p.nc --scheduler {cluster.scheduler_address}") == 0
        assert cluster.scheduler.n_tasks > 0
    xr.testing.assert_equal(xr.load_dataset("p.nc"), theory.collision_probability("orbits.csv"))
