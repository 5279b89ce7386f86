"""Every address in these tests is that of a server on loopback, which the test starts."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from glmcube.download import sources, transfer


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        queued = self.server.replies.get(self.path)
        reply = queued.pop(0) if queued else self.server.good.get(self.path, 404)
        if reply == "silence":
            self.server.done.wait(5)
        elif reply == "slow down":
            self.send_response(429)
            self.send_header("Retry-After", "7")
            self.end_headers()
        elif isinstance(reply, int):
            self.send_error(reply)
        else:
            self.send_response(200)
            if reply == "cut off":
                reply = self.server.good[self.path]
                self.send_header("Content-Length", str(len(reply) + 100))
            self.end_headers()
            self.wfile.write(reply)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stands in for every service. `replies[path]` are sent first, and then `good[path]`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.good, server.replies, server.done = [], {}, {}, threading.Event()
        server.root = f"http://127.0.0.1:{server.server_port}"
        for name, source in sources.SOURCES.items():
            addresses = (f"{server.root}/{name}",) if source.addresses else ()
            monkeypatch.setitem(sources.SOURCES, name, replace(source, addresses=addresses))
        monkeypatch.setattr(transfer, "FIRST_PAUSE_SECONDS", 0)
        monkeypatch.setenv("GLMCUBE_CACHE", str(tmp_path / "my cache"))
        monkeypatch.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.done.set()
        server.shutdown()
