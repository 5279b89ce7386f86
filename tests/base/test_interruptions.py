"""Whatever stops a write, and whenever, the store is the earlier one or the new one, whole."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import fsspec
import pytest
import xarray as xr
import zarr
from making import small_cube

import glmcube
from glmcube import InputError
from glmcube.base.stores.location import Location

FAULTS = [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]


@pytest.fixture(scope="module")
def cube():
    return small_cube(seeds=3).compute()


def fail_at(monkeypatch, owner, name, call, fault):
    real, calls = getattr(owner, name), []

    def failing(*args, **kwargs):
        calls.append(1)
        if len(calls) >= call:
            raise fault
        return real(*args, **kwargs)

    monkeypatch.setattr(owner, name, failing)


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if not path.name.endswith(".lock"))


@pytest.mark.parametrize("fault", FAULTS, ids=["Ctrl-C", "full disk"])
@pytest.mark.parametrize("how", ["overwrite", "add_seeds"])
def test_a_stopped_build_leaves_the_earlier_cube(cube, tmp_path, monkeypatch, fault, how):
    glmcube.save_cube(cube.sel(seed=[0]), tmp_path / "c.zarr")
    monkeypatch.setattr("glmcube.cube.saving._BATCH_BYTES", 1)
    fail_at(monkeypatch, xr.Dataset, "to_zarr", 2, fault)
    with pytest.raises(type(fault)):
        glmcube.save_cube(
            xr.concat([cube.sel(seed=[0]), many(cube)], "seed", "minimal"),
            tmp_path / "c.zarr",
            **{how: True},
        )
    xr.testing.assert_equal(glmcube.open_cube(tmp_path / "c.zarr").compute(), cube.sel(seed=[0]))
    assert visible(tmp_path) == ["c.zarr"]


def many(cube):
    """More seeds than any machine writes in one batch."""
    from glmcube.base.cluster import slots

    return cube.isel(seed=[1] * slots()).assign_coords(seed=range(1, slots() + 1))


def test_a_disk_that_fills_in_the_middle_of_a_chunk_leaves_no_store(cube, tmp_path, monkeypatch):
    fail_at(monkeypatch, zarr.storage.LocalStore, "set", 60, FAULTS[1])
    with pytest.raises(OSError, match="No space"):
        glmcube.save_cube(cube, tmp_path / "c.zarr")
    with pytest.raises(InputError, match="does not exist"):
        glmcube.open_cube(tmp_path / "c.zarr")


@pytest.mark.parametrize("fault", FAULTS, ids=["Ctrl-C", "full disk"])
def test_a_stopped_fit_leaves_the_earlier_posterior(results, tmp_path, monkeypatch, fault):
    path, earlier = tmp_path / "p.zarr", results.posteriors["model2"]
    glmcube.save_posterior(earlier, path)
    monkeypatch.setattr("glmcube.posterior.saving._BATCH_BYTES", 1)
    fail_at(monkeypatch, xr.Dataset, "to_zarr", 8, fault)
    with pytest.raises(type(fault)):
        glmcube.fit(results.cubes["machine"], draws=10, tune=10, output=path, overwrite=True)
    xr.testing.assert_identical(glmcube.open_posterior(path).compute(), earlier.compute())


KILLED = """
import os, signal, sys
import xarray as xr
import glmcube
from glmcube.base.stores.location import Location

owner = {"to_zarr": xr.Dataset, "move": Location}[sys.argv[2]]
real = getattr(owner, sys.argv[2])

def die(*args, **kwargs):
    real(*args, **kwargs)
    os.kill(os.getpid(), signal.SIGKILL)

setattr(owner, sys.argv[2], die)
glmcube.save_cube(glmcube.open_cube(sys.argv[3]), sys.argv[1], add_seeds=True)
"""


@pytest.mark.parametrize("after", ["to_zarr", "move"], ids=["after one seed", "between the moves"])
def test_kill_9_loses_nothing_and_leaves_no_lock(cube, tmp_path, after):
    path = tmp_path / "out" / "c.zarr"
    glmcube.save_cube(cube.sel(seed=[0]), path)
    glmcube.save_cube(cube, tmp_path / "all.zarr")
    command = [sys.executable, "-c", KILLED, path, after, tmp_path / "all.zarr"]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    xr.testing.assert_equal(glmcube.open_cube(path).compute(), cube.sel(seed=[0]))
    with pytest.raises(InputError, match="--overwrite"):
        glmcube.save_cube(cube, path)
    glmcube.save_cube(cube, path, add_seeds=True)
    xr.testing.assert_equal(glmcube.open_cube(path).compute(), cube)
    assert visible(Path(path).parent) == ["c.zarr"]


@pytest.mark.parametrize("copies", [5, 100])
def test_an_object_store_survives_a_stop_during_either_copy(cube, monkeypatch, copies):
    url, memory = f"memory://stopped{copies}/c.zarr", fsspec.filesystem("memory")
    glmcube.save_cube(cube.sel(seed=[0]), url)
    files = len(memory.find(Location.of(url).path))
    assert 5 < files < 100
    with monkeypatch.context() as patch:
        fail_at(patch, type(memory), "cp_file", copies, KeyboardInterrupt())
        with pytest.raises(KeyboardInterrupt):
            glmcube.save_cube(cube, url, overwrite=True)
    xr.testing.assert_equal(glmcube.open_cube(url).compute(), cube.sel(seed=[0]))
    glmcube.save_cube(cube, url, overwrite=True)
    xr.testing.assert_equal(glmcube.open_cube(url).compute(), cube)
