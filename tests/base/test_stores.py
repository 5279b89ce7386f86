import json
import shutil
import threading
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr
from making import refuse_to_compute, scattered, small_cube

import glmcube
from glmcube import InputError
from glmcube.base.stores.location import Location, locked


@pytest.fixture(scope="module")
def cube():
    return small_cube(seeds=3, showers="LEO").compute()


@pytest.fixture(scope="module")
def original(cube, tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "cube.zarr"
    glmcube.save_cube(cube, path)
    return path


@pytest.fixture
def stored(original, tmp_path):
    return shutil.copytree(original, tmp_path / "my [1] cube.zarr")


def test_a_cube_opens_lazily_and_whole(cube, stored):
    with dask.config.set(scheduler=refuse_to_compute):
        opened = glmcube.open_cube(stored)
    assert opened["count"].chunks
    xr.testing.assert_identical(opened.compute(), cube)


def test_plain_xarray_opens_it_without_a_warning(cube, stored):
    with warnings.catch_warnings(action="error"):
        assert xr.open_zarr(stored).equals(cube.drop_vars("period"))


def test_plain_to_zarr_gives_a_cube_too(cube, tmp_path):
    small_cube(seeds=3, showers="LEO").to_zarr(tmp_path / "plain.zarr")
    xr.testing.assert_equal(glmcube.open_cube(tmp_path / "plain.zarr").compute(), cube)


def test_storing_seed_by_seed_changes_nothing(cube, tmp_path, monkeypatch):
    monkeypatch.setattr("glmcube.cube.store._BATCH_BYTES", 1)
    glmcube.save_cube(cube, tmp_path / "c.zarr")
    xr.testing.assert_identical(glmcube.open_cube(tmp_path / "c.zarr").compute(), cube)


def test_any_fsspec_url_works_and_is_replaced_whole(cube):
    url = "memory://bucket/cube.zarr"
    glmcube.save_cube(cube, url)
    glmcube.save_cube(cube.sel(seed=[1]), url, overwrite=True)
    xr.testing.assert_equal(glmcube.open_cube(url).compute(), cube.sel(seed=[1]))
    assert fsspec.filesystem("memory").ls("/bucket", detail=False) == ["/bucket/cube.zarr"]


def test_labels_stay_whole_when_a_longer_one_is_added(cube, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(stable|specification)(?<!Zarr format 3 specification)")
        glmcube.save_cube(cube.sel(source_period="LEO"), tmp_path / "a.zarr")
        parts = [glmcube.open_cube(tmp_path / "a.zarr"), cube.sel(source_period=["background"])]
        both = xr.concat(
            parts, "source_period", data_vars="minimal", compat="override", coords="minimal"
        )
        glmcube.save_cube(both, tmp_path / "b.zarr")
    assert glmcube.open_cube(tmp_path / "b.zarr")["source_period"].values.tolist() == [
        "LEO",
        "background",
    ]
    assert (
        json.loads((tmp_path / "b.zarr/source_period/zarr.json").read_text())["data_type"]
        == "string"
    )


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
def test_a_true_all_zero_cube_round_trips(tmp_path):
    glmcube.save_cube(small_cube(seeds=2, min_confidence=1), tmp_path / "zero.zarr")
    opened = glmcube.open_cube(tmp_path / "zero.zarr")
    assert (opened["count"] == 0).all()
    assert (glmcube.recount(opened, 1)["count"] == 0).all()


@pytest.mark.parametrize("chunk", ["count/c/0/0/0/2", "exposure/c/0/0/0/0", "detection_lat/c/0"])
def test_a_missing_chunk_is_refused(stored, chunk):
    (stored / chunk).unlink()
    with pytest.raises(InputError, match=f"incomplete: '{chunk.split('/')[0]}' has"):
        glmcube.open_cube(stored)


def test_even_plain_xarray_does_not_read_a_missing_chunk_as_zeros(stored):
    (stored / "count/c/0/0/0/2").unlink()
    assert (xr.open_zarr(stored)["count"].sel(seed=2) == -1).all()


def test_a_newer_format_is_neither_read_nor_replaced(cube, stored):
    root = json.loads((stored / "zarr.json").read_text())
    root["attributes"]["glmcube_format_version"] = 99
    (stored / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="format version 99.*Upgrade"):
        glmcube.open_cube(stored)
    with pytest.raises(InputError, match="format version 99"):
        glmcube.save_cube(cube, stored, overwrite=True)


def test_opening_the_wrong_thing(stored, tmp_path):
    with pytest.raises(InputError, match="is a cube. Give .* stored posterior"):
        glmcube.open_posterior(stored)
    with pytest.raises(InputError, match="not a glmcube store"):
        glmcube.open_cube(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        glmcube.open_cube(tmp_path / "nothing")


def test_only_our_own_store_is_overwritten_and_only_when_asked(cube, stored, tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        glmcube.save_cube(cube, stored)
    xr.Dataset({"x": 1}).to_zarr(tmp_path / "theirs.zarr")
    for folder in (tmp_path, tmp_path / "theirs.zarr", stored):
        (folder / "thesis.tex").write_text("mine")
        with pytest.raises(InputError, match="never replaced|holds 'thesis.tex'"):
            glmcube.save_cube(cube, folder, overwrite=True)
        assert (folder / "thesis.tex").read_text() == "mine"


def test_a_cube_can_replace_the_store_that_it_is_read_from(cube, stored):
    glmcube.save_cube(glmcube.recount(glmcube.open_cube(stored), 0.9), stored, overwrite=True)
    assert (
        glmcube.open_cube(stored)["count"].sel(seed=0).sum()
        == (scattered()["confidence"] >= 0.9).sum()
    )


def test_a_second_writer_is_turned_away(cube, stored):
    with locked(Location.of(stored)), pytest.raises(InputError, match="another glmcube run"):
        glmcube.save_cube(cube, stored, overwrite=True)


def test_added_seeds_equal_those_built_at_once(stored, monkeypatch):
    from glmcube.cube import cells

    built, real = [], cells.build_seed
    monkeypatch.setattr(
        "glmcube.cube.cells.build_seed", lambda seed, *rest: built.append(seed) or real(seed, *rest)
    )
    glmcube.save_cube(small_cube(seeds=5, showers="LEO"), stored, add_seeds=True)
    assert sorted(built) == [3, 4]
    xr.testing.assert_identical(
        glmcube.open_cube(stored).compute(), small_cube(seeds=5, showers="LEO").compute()
    )


@pytest.mark.parametrize("other", [{"polygons": 41}, {"detections": scattered(seed=1)}])
def test_seeds_of_other_inputs_are_refused(stored, other):
    with pytest.raises(InputError, match="other inputs or settings"):
        glmcube.save_cube(small_cube(seeds=5, showers="LEO", **other), stored, add_seeds=True)
    np.testing.assert_array_equal(glmcube.open_cube(stored)["seed"], [0, 1, 2])


def test_a_store_opens_from_a_zip_file_and_from_a_plain_web_server(cube, original, tmp_path):
    archive = shutil.make_archive(tmp_path / "results", "zip", original.parent)
    assert glmcube.open_cube(f"zip://cube.zarr::{archive}")["count"].equals(cube["count"])
    handler = partial(SimpleHTTPRequestHandler, directory=original.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        opened = glmcube.open_cube(f"http://127.0.0.1:{server.server_port}/cube.zarr")
        assert opened["count"].equals(cube["count"])
        server.shutdown()


def test_a_url_with_brackets_is_no_pattern(cube):
    for name in ("run 1", "run [1]", "run [1]"):
        glmcube.save_cube(cube.sel(seed=[0]), f"memory://patterns/{name}/c.zarr", overwrite=True)
    for name in ("run 1", "run [1]"):
        place = Location.of(f"memory://patterns/{name}/c.zarr")
        assert place.parent.files() == {f"c.zarr/{file}" for file in place.manifest().files()}
