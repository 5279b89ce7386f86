"""Who does the work on a cluster of processes: CPU time of the client, scheduler and workers."""

import multiprocessing
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import dask
import fsspec
import numpy as np
from common import demo_cube, in_new_process, row
from distributed import Client, SubprocessCluster

import glmcube

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from serving import pointed_at, s3_server

# The cost of a seed is the difference between these two runs, free of what a run costs once.
FEW, MANY = 2, 62
SMALL_CUBE = {"polygons": 30, "showers": (), "covariates": None, "covariate_method": "centroid"}
SMALL_FIT = {"bias": "aoi", "rate": "lat", "chains": 2, "draws": 100, "tune": 100}


def serve(pipe):
    with s3_server() as options:
        pipe.send(options["endpoint_url"])
        pipe.recv()


@contextmanager
def object_store():
    """An S3 server on loopback, in a process of its own so that its work is not the client's."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=serve, args=[theirs], daemon=True)
    server.start()
    try:
        with pointed_at(ours.recv()):
            yield "s3://bucket"
    finally:
        server.terminate()


@contextmanager
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        SubprocessCluster(n_workers=2, **options) as up,
        Client(up) as client,
    ):
        client.wait_for_workers(2)
        yield client


def cpu_seconds(client, folder, seeds, cube=None, fit=None):
    """Client, scheduler and workers × building and fitting."""

    def now():
        workers = sum(client.run(time.process_time).values())
        return np.array([time.process_time(), client.run_on_scheduler(time.process_time), workers])

    lazy = demo_cube(seeds=seeds, **cube or {})
    start = now()
    glmcube.save_cube(lazy, f"{folder}/c.zarr")
    built = now()
    glmcube.fit(glmcube.open_cube(f"{folder}/c.zarr"), 1, output=f"{folder}/p.zarr", **fit or {})
    return np.column_stack([built - start, now() - built])


def in_words(seconds, seeds):
    parts = zip(("client", "scheduler", "workers"), 1000 * seconds / seeds, strict=True)
    return ", ".join(f"{who} {build:,.1f} + {fit:,.1f} ms" for who, (build, fit) in parts)


def shares(client, folder, where):
    cpu_seconds(client, f"{folder}/warm", FEW)
    few, many = (cpu_seconds(client, f"{folder}/{seeds}", seeds) for seeds in (FEW, MANY))
    share = (many - few)[0].sum() / (many - few)[2].sum()
    yield row(
        f"CPU time of each further seed, to build + to fit, {where}",
        f"{in_words(many - few, MANY - FEW)}: the client's is {share:.2%} of the workers', after "
        f"{few[0].sum():.1f} s for a run of {FEW} seeds",
        "1%",
        share <= 0.01,
    )
    files, path = fsspec.url_to_fs(f"{folder}/{MANY}/p.zarr")
    size = files.du(path) / MANY / 1e6
    yield row(f"A stored posterior {where}", f"{size:.2f} MB a seed", "5 MB", size <= 5)


def thousand(client, folder, where):
    seconds = cpu_seconds(client, f"{folder}/thousand", 1000, SMALL_CUBE, SMALL_FIT)
    yield row(f"1,000 small seeds {where}, each in all", in_words(seconds, 1000))
    seconds, gigabytes, _ = in_new_process(f"import growth; growth.look('{folder}/thousand')")
    yield row("To summarize, compare and report on those", f"{seconds:.0f} s, {gigabytes:.2f} GB")


def measure():
    warnings.simplefilter("ignore", glmcube.GlmcubeWarning)
    with object_store() as bucket, cluster() as client, tempfile.TemporaryDirectory() as folder:
        yield from shares(client, folder, "in a folder")
        yield from shares(client, bucket, "on S3")
        yield from thousand(client, folder, "in a folder")
