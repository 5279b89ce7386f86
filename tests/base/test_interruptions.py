"""Whatever stops a write, and whenever, the store is the earlier one or the new one, whole."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from making import small_cube

import glmcube
from glmcube import InputError
from glmcube.base.stores.location import Location
from glmcube.base.stores.replacing import Draft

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
    monkeypatch.setattr("glmcube.cube.store._BATCH_BYTES", 1)
    fail_at(monkeypatch, Draft, "write", 2, fault)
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
    fail_at(monkeypatch, fsspec.implementations.local.LocalFileOpener, "write", 60, FAULTS[1])
    with pytest.raises(OSError, match="No space"):
        glmcube.save_cube(cube, tmp_path / "c.zarr")
    with pytest.raises(InputError, match="does not exist"):
        glmcube.open_cube(tmp_path / "c.zarr")


@pytest.mark.parametrize("fault", FAULTS, ids=["Ctrl-C", "full disk"])
def test_a_stopped_fit_leaves_the_earlier_posterior(results, tmp_path, monkeypatch, fault):
    path, earlier = tmp_path / "p.zarr", results.posteriors["model2"]
    glmcube.save_posterior(earlier, path)
    fail_at(monkeypatch, Draft, "write", 2, fault)
    with pytest.raises(type(fault)):
        glmcube.fit(results.cubes["machine"], draws=10, tune=10, output=path, overwrite=True)
    xr.testing.assert_identical(glmcube.open_posterior(path).compute(), earlier.compute())


KILLED = """
import os, signal, sys
import glmcube
from glmcube.base.stores.location import Location
from glmcube.base.stores.replacing import Draft

owner = {"write": Draft, "move": Location}[sys.argv[2]]
real = getattr(owner, sys.argv[2])

def die(*args, **kwargs):
    real(*args, **kwargs)
    if owner is Draft or args[1].name.endswith(".previous"):
        os.kill(os.getpid(), signal.SIGKILL)

setattr(owner, sys.argv[2], die)
glmcube.save_cube(glmcube.open_cube(sys.argv[3]), sys.argv[1], add_seeds=True)
"""


@pytest.mark.parametrize("after", ["write", "move"], ids=["after one seed", "between the moves"])
@pytest.mark.slow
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


def test_all_is_flushed_before_a_store_is_moved_into_place(cube, tmp_path, monkeypatch):
    flushed, before_the_move, move = set(), set(), Location.move
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))

    def moving(self, target):
        if target.name == "c.zarr":
            before_the_move.update(flushed)
            flushed.clear()
        move(self, target)

    monkeypatch.setattr(Location, "move", moving)
    glmcube.save_cube(cube, store := tmp_path / "c.zarr")
    assert {path.stat().st_ino for path in [store, *store.rglob("*")]} <= before_the_move
    assert tmp_path.stat().st_ino in flushed
