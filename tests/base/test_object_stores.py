"""With s3fs, against a server on loopback."""

import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import intake
import pytest
import xarray as xr
from making import scattered, small_cube
from moto.s3.responses import S3Response
from serving import pointed_at, s3_server

import glmcube
from glmcube import InputError
from glmcube.base.stores.location import Location
from glmcube.base.stores.replacing import Draft, _alone, replacing

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")]
STUDY = """
cube.polygons = 20
catalogues.events = "events.csv"
fits.quick = {bias = "aoi", rate = "lat", chains = 2, draws = 5, tune = 20}
"""


@pytest.fixture(scope="module", autouse=True)
def s3():
    with s3_server() as options:
        yield options


@pytest.fixture(scope="module")
def cubes():
    """Two cubes of the same shape, with few variables, since each is a request."""
    both = small_cube(seeds=2, polygons=10)[["count", "exposure"]].compute()
    return both.sel(seed=[0]), both.sel(seed=[1])


@pytest.fixture
def study_file(tmp_path):
    scattered().to_csv(tmp_path / "events.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def holds(url, cube):
    """Whether glmcube and plain xarray both read this cube there."""
    fsspec.filesystem("s3").invalidate_cache()
    stored = cube.drop_vars("period")
    return glmcube.open_cube(url).equals(cube) and xr.open_zarr(url).equals(stored)


def stop_at(patch, call):
    """Ctrl-C before this write of files, and again during the clearing up."""
    real, calls = Location.write_files, []

    def write(self, files):
        calls.append(1)
        if len(calls) >= call:
            raise KeyboardInterrupt
        real(self, files)

    patch.setattr(Location, "write_files", write)


def test_a_rerun_works_after_ctrl_c_during_the_first_write(cubes, monkeypatch):
    url = "s3://bucket/first/c.zarr"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_at(patch, 3)
        glmcube.save_cube(cubes[0].assign(mine=cubes[0]["count"]), url)
    assert Location.of(url).files()
    with pytest.raises(InputError, match="its run was stopped"):
        glmcube.open_cube(url)
    glmcube.save_cube(cubes[1], url)
    assert holds(url, cubes[1])
    assert Location.of(url).parent.files() == {
        f"c.zarr/{name}" for name in Location.of(url).manifest().files()
    }


def test_a_replacement_stopped_at_any_write_leaves_the_old_cube_or_the_new(cubes, monkeypatch):
    url, found = "s3://bucket/replaced.zarr", []
    glmcube.save_cube(cubes[0], url)
    for call in range(1, 5):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            stop_at(patch, call)
            glmcube.save_cube(cubes[1], url, overwrite=True)
        found.append(int(glmcube.open_cube(url)["seed"].item()))
        assert holds(url, cubes[found[-1]])
    assert found == [0, 0, 0, 1]
    glmcube.save_cube(cubes[0], url, overwrite=True)
    assert Location.of(url).files() == Location.of(url).manifest().files()
    assert xr.open_zarr(url, consolidated=False).equals(cubes[0].drop_vars("period"))


@pytest.mark.parametrize("cache", ["", "simplecache::"])
def test_no_reader_and_no_cache_mixes_two_writes(cubes, cache):
    url = f"{cache}s3://bucket/read{len(cache)}.zarr"
    glmcube.save_cube(cubes[0], url)
    first = glmcube.open_cube(url)
    assert first["count"].variable.equals(cubes[0]["count"].variable)
    # After two replacements the chunks have their first names again.
    for _ in range(2):
        glmcube.save_cube(cubes[1], url, overwrite=True)
    assert glmcube.open_cube(url).equals(cubes[1])
    with pytest.raises(InputError, match="replaced or removed after it was opened"):
        first["exposure"].compute()
    if cache:
        assert first["count"].variable.equals(cubes[0]["count"].variable)


def test_of_two_writers_the_later_wins_and_the_earlier_is_told(cubes):
    place = Location.of("s3://bucket/contested.zarr")
    with (
        pytest.raises(InputError, match="another glmcube run"),
        replacing(place, "cube", True) as d,
    ):
        glmcube.save_cube(cubes[1], place)
        assert not d.reachable()
        d.commit({"attributes": {}})
    assert holds(str(place), cubes[1])


def test_other_peoples_objects_are_never_replaced(cubes):
    Location.of("s3://bucket/theirs/photos/1").write_text("mine")
    with pytest.raises(InputError, match="never replaced"):
        glmcube.save_cube(cubes[0], "s3://bucket/theirs", overwrite=True)
    assert Location.of("s3://bucket/theirs").files() == {"photos/1"}


def test_a_misspelt_bucket_is_not_created(cubes, study_file):
    for write in (
        lambda: glmcube.run_study(study_file, "s3://bukcet/study"),
        lambda: glmcube.save_cube(cubes[0], "s3://bukcet/c.zarr"),
        lambda: glmcube.export(scattered(), "s3://bukcet/table.csv"),
    ):
        with pytest.raises(InputError, match="no bucket 'bukcet'"):
            write()
    assert fsspec.filesystem("s3").ls("", refresh=True) == ["bucket"]


class Refusing(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(403)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


def test_a_studys_catalogue_opens_with_storage_options(s3, study_file):
    study = glmcube.run_study(study_file, "s3://bucket/study", report=False)
    flux = study.posteriors["quick"]["posterior"]["flux"].compute()
    # Only the options lead to the study: the default is a server that refuses everything.
    with ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        with pointed_at(f"http://127.0.0.1:{other.server_port}"):
            with pytest.raises(InputError, match="cannot be reached"):
                glmcube.open_study("s3://bucket/study")
            url = "s3://bucket/study/intake_catalog.yaml"
            catalogue = intake.open_catalog(url, storage_options=s3)
            assert catalogue.quick.to_dask()["posterior"]["flux"].equals(flux)
            assert catalogue.events.discover()["metadata"]["dims"]["polygon"] == 20
        other.shutdown()


def test_a_run_that_takes_over_while_another_commits_loses_nothing(cubes, monkeypatch):
    url, write = "s3://bucket/race.zarr", Draft.write
    glmcube.save_cube(cubes[0], url)

    def with_a_rival(draft, files):
        if "zarr.json" in files:
            monkeypatch.setattr(Draft, "write", write)
            with pytest.raises(InputError, match="another glmcube run is writing"):
                glmcube.save_cube(cubes[0], url, overwrite=True)
        write(draft, files)

    monkeypatch.setattr("glmcube.base.stores.replacing._PATIENCE_SECONDS", 0)
    monkeypatch.setattr(Draft, "write", with_a_rival)
    glmcube.save_cube(cubes[1], url, overwrite=True)
    assert holds(url, cubes[1])


def test_a_store_that_has_lost_a_chunk_is_not_committed(cubes, monkeypatch):
    url, commit = "s3://bucket/holed.zarr", Draft.commit
    glmcube.save_cube(cubes[0], url)

    def after_a_loss(draft, root):
        (
            draft.location / min(k for k in draft.location.files() if k.startswith("count/0"))
        ).remove()
        commit(draft, root)

    monkeypatch.setattr(Draft, "commit", after_a_loss)
    with pytest.raises(OSError, match="was not written"):
        glmcube.save_cube(cubes[1], url, overwrite=True)
    assert holds(url, cubes[0])


def test_stale_marks_old_locks_and_folder_markers(cubes):
    fs = Location.of("s3://bucket").fs
    fs.pipe(
        {
            "bucket/.theirs.zarr.writing": b"old",
            "bucket/theirs.zarr/.zgroup": b"{}",
            "bucket/theirs.zarr/x/0": b"1",
        }
    )
    with pytest.raises(InputError, match="never replaced"):
        glmcube.save_cube(cubes[0], "s3://bucket/theirs.zarr")
    assert fs.cat_file("bucket/theirs.zarr/x/0") == b"1"
    fs.call_s3("put_object", Bucket="bucket", Key="made.zarr/", Body=b"")
    fs.pipe_file("bucket/.made.zarr.lock", b"0")
    glmcube.save_cube(cubes[0], "s3://bucket/made.zarr")
    assert holds("s3://bucket/made.zarr", cubes[0])


def test_credentials_need_not_see_the_bucket(cubes, monkeypatch):
    exists = Location.exists
    monkeypatch.setattr(Location, "exists", lambda place: place.path != "bucket" and exists(place))
    glmcube.save_cube(cubes[0], "s3://bucket/mine/cube.zarr")
    assert holds("s3://bucket/mine/cube.zarr", cubes[0])


def test_a_zip_file_and_a_web_host_without_listings_open(cubes, tmp_path, monkeypatch):
    glmcube.save_cube(cubes[0], tmp_path / "cube.zarr")
    flat = shutil.make_archive(tmp_path / "flat", "zip", tmp_path / "cube.zarr")
    nested = shutil.make_archive(tmp_path / "nested", "zip", tmp_path, "cube.zarr")
    assert all(glmcube.open_cube(url).equals(cubes[0]) for url in (flat, f"zip::{flat}", nested))

    class FilesOnly(SimpleHTTPRequestHandler):
        def list_directory(self, _):
            self.send_error(404)

    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(FilesOnly, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        assert glmcube.open_cube(f"http://127.0.0.1:{server.server_port}/cube.zarr").equals(
            cubes[0]
        )
        server.shutdown()


@contextmanager
def replying(status, code, *, times=1, stored=False):
    """The server gives this error to so many conditional puts, perhaps after it has stored them."""
    real, given = S3Response.key_response, []

    def respond(self, request, *arguments):
        if request.method != "PUT" or "If-None-Match" not in request.headers or len(given) >= times:
            return real(self, request, *arguments)
        given.append(real(self, request, *arguments) if stored else None)
        return status, {}, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(S3Response, "key_response", respond)
        yield
    assert given


@pytest.mark.parametrize(
    ("status", "code", "how"),
    [
        (501, "NotImplemented", {"times": 99}),
        (500, "InternalError", {"stored": True}),
        (409, "ConditionalRequestConflict", {"times": 2}),
        (409, "OperationAborted", {}),
        (412, "PreconditionFailed", {}),
    ],
)
def test_a_write_outlasts_an_odd_reply_to_its_lock(cubes, status, code, how):
    url = f"s3://bucket/{code}/cube.zarr"
    with replying(status, code, **how):
        glmcube.save_cube(cubes[0], url)
    assert holds(url, cubes[0])
    assert [child.name for child in Location.of(url).parent.children()] == ["cube.zarr"]


@pytest.mark.parametrize(("status", "code"), [(501, "NotImplemented"), (412, "PreconditionFailed")])
def test_no_reply_gives_away_the_lock_of_another_run(status, code, monkeypatch):
    monkeypatch.setattr("glmcube.base.stores.replacing._PATIENCE_SECONDS", 0)
    place, theirs = Location.of(f"s3://bucket/held{status}"), str(time.time()).encode()
    place.beside("lock").write_bytes(theirs)
    refused = pytest.raises(InputError, match="another glmcube run is writing")
    with replying(status, code, times=99), refused, _alone(place):
        pass
    assert place.beside("lock").read_bytes() == theirs


def test_a_forbidden_put_is_not_blamed_on_another_run(cubes):
    with replying(403, "AccessDenied"), pytest.raises(InputError, match="AccessDenied.*credent"):
        glmcube.save_cube(cubes[0], "s3://bucket/forbidden.zarr")


def test_of_two_runs_that_find_a_stale_lock_one_holds_it_at_a_time(monkeypatch):
    place, read = Location.of("s3://bucket/stale"), Location.read_bytes
    place.beside("lock").write_bytes(b"0")
    both_found_it, taken, holders = threading.Barrier(2), threading.Event(), []
    own = threading.local()

    def slow_to_act(location):
        """Both runs see the stale lock, and the second acts only once the first has a new one."""
        content = read(location)
        own.sightings = getattr(own, "sightings", 0) + (content == b"0")
        # The first sighting is in `create`, and the second decides.
        if content == b"0" and own.sightings == 2 and both_found_it.wait(10):
            assert taken.wait(10)
        return content

    def run(name):
        with _alone(place):
            holders.append(name)
            taken.set()
            time.sleep(1)
            holders.append(name)

    monkeypatch.setattr(Location, "read_bytes", slow_to_act)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, "ab"))
    assert "".join(holders) in ("aabb", "bbaa")
    assert not [child for child in place.parent.children() if "stale" in child.name]
