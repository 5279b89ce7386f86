"""Fixed files have their checksums, and a server that asks for a pause gets it."""

import subprocess

import pytest

import glmcube
from glmcube.download import sources, transfer

TABLE = b"time,lat,lon,satellite\n2020-01-01 03:00:01,1,-70,G16\n"


def test_a_fixed_file_must_have_its_checksum(server, monkeypatch):
    blob = subprocess.run(
        ["git", "hash-object", "--stdin"], input=TABLE, capture_output=True, check=True
    )
    monkeypatch.setitem(sources.CHECKSUMS, f"{server.root}/machine", blob.stdout.decode().strip())
    server.good["/machine"] = TABLE.replace(b"-70", b"-71")
    with pytest.raises(OSError, match="checksum of the published file"):
        glmcube.fetch("machine", retries=0)
    server.good["/machine"] = TABLE
    assert glmcube.fetch("machine")["machine"].read_bytes() == TABLE


def test_retry_after_is_obeyed(server, monkeypatch):
    pauses = []
    monkeypatch.setattr(transfer.time, "sleep", pauses.append)
    server.good["/machine"], server.replies["/machine"] = TABLE, ["slow down"]
    glmcube.fetch("machine")
    assert pauses == [7]
