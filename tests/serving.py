"""An S3 server on loopback. While it is up, no S3 client of this process can look elsewhere."""

import logging
import os
from contextlib import contextmanager

import fsspec
import pytest
import s3fs


@contextmanager
def pointed_at(endpoint):
    """Dummy credentials, an explicit endpoint and no metadata look-up, for child processes too."""
    options = {"key": "testing", "secret": "testing", "endpoint_url": endpoint}
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", options)
        try:
            yield options
        finally:
            s3fs.S3FileSystem.clear_instance_cache()


@contextmanager
def s3_server():
    """Yields the storage options of a server that has the one bucket `bucket`."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        with pointed_at("http://{}:{}".format(*server.get_host_and_port())) as options:
            fsspec.filesystem("s3").makedirs("bucket", exist_ok=True)
            yield options
    finally:
        server.stop()
