"""Every address here is a server on loopback that the test starts. The replies are made up."""

import gzip
import hashlib
import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from glmcube import GlmcubeWarning, InputError, read_detections
from glmcube.base import limits
from glmcube.cli import main
from glmcube.download import cache_folder, fetch, sources, transfer
from glmcube.inputs.rasters import read_raster

EVENT = {"datetime": 1628863509000, "latitude": 1, "longitude": 2, "detectedBy": "GLM-16"}
FIELDS = ["date", "impact-e", "lat", "lat-dir", "lon", "lon-dir"]
FIREBALL = ["2021-08-13 14:05:09", "0.1", "1", "S", "2", "W"]
GOOD = {
    "/machine": b"datetime,latitude,longitude,detectedBy\n2021-08-13 14:05:09,1,2,G16\n",
    "/human": json.dumps({"data": [EVENT]}).encode(),
    "/cneos": json.dumps({"count": "1", "fields": FIELDS, "data": [FIREBALL]}).encode(),
    "/showers": b': title\n"1"|"AAA"|"10"\n"2"|"BBB"|"20"\n',
    **{
        f"/cloud{month}": gzip.compress(f"{number},0,0,0\n0,0,0,99999\n".encode())
        for number, month in enumerate(sources.MONTHS)
    },
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        queued = self.server.replies.get(self.path)
        reply = queued.pop(0) if queued else GOOD.get(self.path, 404)
        if reply == "silence":
            self.server.done.wait(5)
        elif isinstance(reply, int):
            self.send_error(reply)
        else:
            self.send_response(200)
            if reply == "cut off":
                reply = GOOD[self.path]
                self.send_header("Content-Length", str(len(reply) + 100))
            self.end_headers()
            self.wfile.write(reply)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stands in for every service. `replies[path]` are sent before the good one."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.replies, server.done = [], {}, threading.Event()
        server.root = f"http://127.0.0.1:{server.server_port}"
        for name, source in sources.SOURCES.items():
            address = f"{server.root}/{name}" + "{month}" * source.monthly
            local = replace(source, addresses=(address,) * bool(source.addresses))
            monkeypatch.setitem(sources.SOURCES, name, local)
        monkeypatch.setattr(transfer, "FIRST_PAUSE_SECONDS", 0)
        monkeypatch.setenv("GLMCUBE_CACHE", str(tmp_path / "my cache"))
        monkeypatch.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.done.set()
        server.shutdown()


def record():
    return json.loads((cache_folder() / "fetched.json").read_text())


def test_one_command_fills_the_cache_and_a_second_downloads_nothing(server, capsys):
    assert main(["fetch"]) == 0
    assert "Earthdata login" in capsys.readouterr().err
    assert set(record()) == {"machine.csv", "human.json", "cneos.json", "iau_showers.txt", "cloud"}
    entry = record()["human.json"]
    assert entry["sha256"] == {"human.json": hashlib.sha256(GOOD["/human"]).hexdigest()}
    assert entry["from"] == [f"{server.root}/human"]
    assert read_detections(cache_folder() / "cneos.json").lon[0] == -2
    assert read_raster(cache_folder() / "cloud").sample(45, -135) == 5.5
    server.asked.clear()
    assert main(["fetch"]) == 0
    assert server.asked == []


@pytest.mark.parametrize(
    ("name", "reply", "cause"),
    [
        ("machine", "cut off", "the reply was cut off"),
        ("machine", b"version https://git-lfs.invalid/spec/v1\n", "Git LFS pointer"),
        ("human", GOOD["/human"][:-9], "not valid JSON"),
        ("human", b"<!DOCTYPE html><p>Down for maintenance", "a web page"),
        ("human", b'{"data": []}', "holds no detection"),
        ("human", b"", "empty"),
        ("cneos", b'{"count": "0"}', "holds no detection"),
        ("cneos", 503, "status 503"),
        ("showers", b"<html>Moved</html>", "a web page"),
        ("showers", GOOD["/showers"][:-8], "middle of a row"),
    ],
)
def test_a_bad_reply_is_retried_and_never_replaces_a_good_copy(server, name, reply, cause):
    server.replies[f"/{name}"] = [reply]
    path = fetch([name], retries=1)[name]
    before = record()
    server.replies[f"/{name}"] = [reply] * 2
    with pytest.raises(OSError, match=f"{name}: .*{cause}"):
        fetch([name], retries=1, refresh=True)
    assert len(server.asked) == 4
    assert (path.read_bytes(), record()) == (GOOD[f"/{name}"], before)
    assert not list(cache_folder().glob("*.part"))


def test_a_failure_does_not_stop_the_rest_and_a_refusal_is_not_retried(server, capsys):
    server.replies = {"/machine": [404], "/human": ["silence"] * 2}
    assert main(["fetch", "machine", "human", "--retries", "1", "--timeout", "0.2"]) == 1
    assert "no answer for 0.2 s" in capsys.readouterr().err
    server.replies, server.asked = {"/machine": [404]}, []
    assert main(["fetch", "machine", "cneos"]) == 1
    assert (server.asked, list(record())) == (["/machine", "/cneos"], ["cneos.json"])


def test_the_next_address_is_tried(server, monkeypatch):
    addresses = (f"{server.root}/gone", f"{server.root}/human")
    monkeypatch.setitem(
        sources.SOURCES, "human", replace(sources.SOURCES["human"], addresses=addresses)
    )
    fetch("human")
    assert record()["human.json"]["from"] == [addresses[1]]


def test_a_reply_past_the_limit_is_dropped(monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 10)
    with pytest.raises(OSError, match="past the limit of 10"):
        fetch("human", retries=0)


def test_part_of_a_year_is_not_used_and_a_rerun_resumes(server):
    server.replies[f"/cloud{sources.MONTHS[9]}"] = [404]
    with pytest.warns(GlmcubeWarning) as caught:
        assert "cloud" not in fetch()
    assert "--from cloud=FOLDER" in str(caught[0].message)
    assert not (cache_folder() / "cloud").exists()
    server.asked.clear()
    assert read_raster(fetch("cloud")["cloud"]).sample(45, -135) == 5.5
    assert server.asked == [f"/cloud{month}" for month in sources.MONTHS[9:]]


def test_own_files_are_checked_and_copied_in(server, saved, tmp_path):
    (tmp_path / "months").mkdir()
    saved("0.5,0,0,0\n0,0,0,0\n", "months/may.csv")
    assert main(["fetch", "cloud", "--from", f"cloud={tmp_path / 'months'}"]) == 0
    assert read_raster(cache_folder() / "cloud").sample(45, -135) == 0.5
    with pytest.raises(InputError, match="a web page"):
        fetch("lightning", origins={"lightning": saved("<html>Sign in</html>")})
    with pytest.raises(InputError, match="Did you mean 'human'"):
        fetch(["humans"])
    assert (server.asked, list(record())) == ([], ["cloud"])


def test_a_changed_copy_is_noticed():
    path = fetch("human")["human"]
    path.write_text(json.dumps([EVENT, EVENT]))
    with pytest.raises(OSError, match="has changed since"):
        fetch("human")
    fetch("human", origins={"human": path})
    assert len(read_detections(fetch("human")["human"])) == 2
