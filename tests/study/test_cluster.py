"""On a real multi-process cluster, on loopback."""

import os
import re
import shutil
import signal
import threading
import time

import pytest
import xarray as xr
from distributed import Client, LocalCluster
from making import QUICK, scattered, small_cube, world_map
from serving import s3_server

import glmcube
from glmcube.base.stores import reading
from glmcube.base.stores.replacing import Draft
from glmcube.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")]


@pytest.fixture(scope="module")
def s3():
    with s3_server():
        yield


@pytest.fixture(scope="module")
def cluster(s3):
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, memory_limit=None, **options) as up:
        yield up


def test_workers_build_the_same_cube_without_the_input_files(cluster, tmp_path):
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    scattered().to_csv(inputs / "events.csv", index=False)
    world_map(lambda lat, lon: lat * lon).to_netcdf(inputs / "map.nc")
    cube = small_cube(inputs / "events.csv", seeds=4, covariates={"map": inputs / "map.nc"})
    shutil.rmtree(inputs)
    with Client(cluster) as client:
        glmcube.save_cube(cube, "memory://only-here/cube.zarr")
        ran = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(ran.values()) > 4
    stored = glmcube.open_cube("memory://only-here/cube.zarr")
    xr.testing.assert_identical(stored.compute(), cube.compute())


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A study, and its posterior with no cluster."""
    folder = tmp_path_factory.mktemp("alone")
    scattered().to_csv(folder / "events.csv", index=False)
    (folder / "study.toml").write_text(
        "cube = {polygons = 30, seeds = 4}\ncatalogues.events = 'events.csv'\n"
        "sampling = {chains = 2, draws = 300, tune = 300}\nfits = {a = {}, b = {model = 10}}"
    )
    return glmcube.run_study(folder / "study.toml", folder, report=False)


def test_a_worker_killed_in_the_middle_of_a_fit_changes_nothing(cluster, alone):
    # The store is in this process's memory, where no worker can read it.
    glmcube.save_cube(alone.cubes["events"], "memory://only-here/fit.zarr")
    cube = glmcube.open_cube("memory://only-here/fit.zarr")
    killed = []

    def kill_a_busy_worker(pids):
        for _ in range(1200):
            for address, worker in list(cluster.scheduler.workers.items()):
                if any("fit_seed" in str(task.key) for task in list(worker.processing)):
                    time.sleep(0.5)
                    killed.append(address)
                    return os.kill(pids[address], signal.SIGKILL)
            time.sleep(0.05)
        return None

    with Client(cluster) as client:
        killer = threading.Thread(target=kill_a_busy_worker, args=[client.run(os.getpid)])
        killer.start()
        there = glmcube.fit(cube, output="memory://only-here/p.zarr", **QUICK)
        killer.join()
        assert killed[0] not in client.nthreads()
    xr.testing.assert_equal(there.compute(), alone.posteriors["a"].compute())


def test_the_scheduler_option_runs_a_study_there(cluster, alone, tmp_path):
    before = cluster.scheduler.n_tasks
    command = ["run", f"{alone.folder}/study.toml", "--no-report", "-o", str(tmp_path)]
    assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks > before
    there = glmcube.open_study(tmp_path).posteriors["b"]
    xr.testing.assert_identical(there.compute(), alone.posteriors["b"].compute())


@pytest.mark.parametrize("where", ["folder", "s3://bucket/cluster"])
def test_workers_read_and_write_their_own_seeds(cluster, alone, where, tmp_path, monkeypatch):
    """One of them dies with a seed half written, and the posterior is whole all the same."""
    folder, died = tmp_path if where == "folder" else where, tmp_path / "died"
    written, read, write, fetch = [], [], Draft.write, reading._OneWrite._fetch

    def die_once_in_a_write():
        from glmcube.base.stores.replacing import Draft

        def dying(draft, files, real=Draft.write):
            if any("flux" in name for name in files) and not died.exists():
                died.touch()
                real(draft, {name: content[:99] for name, content in files.items()})
                os.kill(os.getpid(), signal.SIGKILL)
            real(draft, files)

        Draft.write = dying

    monkeypatch.setattr(Draft, "write", lambda d, files: written.extend(files) or write(d, files))
    monkeypatch.setattr(reading._OneWrite, "_fetch", lambda f, k: read.append(k) or fetch(f, k))
    monkeypatch.delattr("glmcube.posterior.checkpoints.keep_seed")
    with Client(cluster) as client:
        client.wait_for_workers(2)
        client.run(die_once_in_a_write)
        cube = glmcube.build_cube(f"{alone.folder}/events.csv", polygons=30, seeds=4)
        glmcube.save_cube(cube, f"{folder}/c.zarr")
        cube = glmcube.open_cube(f"{folder}/c.zarr")
        there = glmcube.fit(cube, output=f"{folder}/p.zarr", **QUICK)
    assert died.exists()
    assert [name for name in written if re.match(r"(count|posterior/flux)/c/", name)] == []
    assert [name for name in read if re.match(r"(count|exposure|posterior/flux)/", name)] == []
    xr.testing.assert_equal(there.compute(), alone.posteriors["a"].compute())
