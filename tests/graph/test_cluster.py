"""On real worker processes."""

import asyncio
import io
import os
import pty
import signal
import subprocess
import sys
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr
from distributed import Client, LocalCluster
from helpers import assert_same_draws, command, free_port, running, sample, trial, wait_until

import fdaxr
from fdaxr._graph import scan
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import cgroup_limits
from fdaxr._graph.tasks import Graph

QUICK = {"n_resamples": 700, "rng": 1}


@contextmanager
def two_workers():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "env": {"OPENBLAS_NUM_THREADS": "2"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        yield own


@pytest.fixture(scope="module")
def client():
    with two_workers() as own:
        yield own


@pytest.fixture
def own_client():
    """For a test that harms its cluster, so that no other test waits for a worker to restart."""
    with two_workers() as own:
        yield own


def on(client, function, *args, **kwargs):
    with dask.config.set(scheduler=client):
        return function(*args, **kwargs)


def chunks_in(folder):
    return len(list(folder.glob("*/*/*/zarr.json")))


@pytest.mark.parametrize(("sizes", "points"), [((5, 300, 9000), 200), ((10, 10, 10), 200_000)])
def test_large_data_gives_the_local_result_without_a_large_graph(client, tmp_path, sizes, points):
    x, options = sample(sizes, points), {"n_resamples": 128, "alpha": 0.2, "rng": 1}
    fdaxr.save(x, tmp_path / "x.zarr")
    expected, stored = fdaxr.mgph(x, **options), fdaxr.load(tmp_path / "x.zarr")
    for data in (x, stored):
        assert_same_draws(on(client, fdaxr.mgph, data, **options), expected)
    summary = on(client, fdaxr.moments, stored)
    assert summary.cell_factor.chunks is not None
    assert_same_draws(on(client, fdaxr.mgph, summary, **options), expected)
    on(client, fdaxr.save, summary, tmp_path / "moments.zarr")
    assert_same_draws(fdaxr.mgph(fdaxr.load(tmp_path / "moments.zarr"), **options), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: fdaxr.mgph(
            x, components="component", statistic="supremum", compute=False, **QUICK
        ).compute(),
        lambda x: fdaxr.mgph(x, across="component", adjust="step-down", rng=1),
        lambda x: fdaxr.gph(x, dim=["time", "component"], **QUICK),
        lambda x: fdaxr.fanova(x[:, :, 0], method="gpf", **QUICK),
        lambda x: fdaxr.equal_covariance(x[:, :, 0], **QUICK),
        lambda x: fdaxr.power(x[:, :, 0], n=[4, 8], n_simulations=6, **QUICK),
        lambda x: fdaxr.simulate.like(x[:, :, 0], chunks=5, rng=1).compute(),
    ],
)
def test_every_mode(client, call):
    x = sample(components=2).chunk(curve=10)
    xr.testing.assert_allclose(on(client, call, x), call(x), rtol=1e-4, atol=1e-5)


def test_tasks_use_one_blas_thread(client):
    def threads():
        graph = Graph()
        return graph.run([graph.add(threadpoolctl.threadpool_info)], Progress(False), "").fetched[0]

    for pools in (on(client, threads), threads()):
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}


def test_an_error_in_a_task_reaches_the_caller(client, tmp_path):
    fdaxr.save(sample(), tmp_path / "x.zarr")
    (tmp_path / "x.zarr/values/c/0/0").write_bytes(b"damaged")
    with pytest.raises(Exception, match="(?i)zstd"):
        on(client, fdaxr.mgph, fdaxr.load(tmp_path / "x.zarr"))


def test_progress(client, capsys):
    x = sample().chunk(curve=10)
    for wanted in (True, None):
        for call in (lambda f, *a, **k: f(*a, **k), lambda *a, **k: on(client, *a, **k)):
            call(fdaxr.mgph, x, progress=wanted, n_resamples=300_000)
            assert ("%|" in capsys.readouterr().err) == bool(wanted)


@pytest.mark.parametrize("sampler", ["auto", "wild", "nonparametric"])
def test_a_killed_worker_changes_nothing(own_client, tmp_path, sampler):
    own_client.wait_for_workers(2, timeout=90)
    x, options = (
        sample((20, 25, 30), 100).chunk(curve=20),
        {"n_resamples": 200_000, "batch": 2000, "rng": 1, "sampler": sampler},
    )
    expected, victim = fdaxr.mgph(x, **options), min(own_client.run(os.getpid).values())

    def kill():
        wait_until(lambda: chunks_in(tmp_path) >= 6)
        os.kill(victim, signal.SIGKILL)
        return chunks_in(tmp_path)

    with ThreadPoolExecutor() as pool:
        done_by_then = pool.submit(kill)
        result = on(own_client, fdaxr.mgph, x, cache=tmp_path, **options)
    assert done_by_then.result() < 100
    xr.testing.assert_equal(result, expected)


def test_looking_for_blas_while_another_thread_imports():
    """As on a worker that has just started."""
    program = """
import os, threading, time
from fdaxr._graph.resources import _blas

def look():
    while True:
        _blas.__wrapped__()
        time.sleep(0.01)

thread = threading.Thread(target=look, daemon=True)
thread.start()
import scipy.stats
os._exit(not thread.is_alive())
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=90).returncode == 0


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """`dask scheduler` and `dask worker` as separate commands."""
    port, quiet = (
        free_port(),
        {"stderr": subprocess.DEVNULL, "cwd": tmp_path_factory.mktemp("dask")},
    )
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (
        running(command("dask"), "scheduler", "--port", port, *local, **quiet),
        running(command("dask"), "worker", address, "--no-nanny", "--nthreads", 1, *local, **quiet),
    ):
        with Client(address, set_as_default=False, timeout=90) as own:
            own.wait_for_workers(1, timeout=90)
        yield address


def test_the_command_on_a_separate_scheduler(scheduler, tmp_path):
    x = sample((20, 25, 30))
    fdaxr.save(x, tmp_path / "x.zarr")
    args = [
        command("fdaxr"),
        "test",
        "x.zarr",
        "--scheduler",
        scheduler,
        "--seed",
        "1",
        "--format",
        "csv",
        "--cache",
        "c",
    ]
    done = subprocess.run(args, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Warning" not in done.stderr
    assert chunks_in(tmp_path / "c")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(done.stdout)).pvalue, fdaxr.mgph(x, rng=1).pvalue
    )


@pytest.mark.parametrize("distributed", [False, True])
def test_a_terminal_shows_the_bar_and_ctrl_c_stops(distributed, scheduler, tmp_path):
    fdaxr.save(sample((90, 90), 400), tmp_path / "x.zarr")
    args = [command("fdaxr"), "test", tmp_path / "x.zarr", "--n-resamples", 20_000_000]
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    args += ["--scheduler", scheduler] * distributed
    # Tests that run in the background would hand down that Ctrl-C is ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with running(*args, stderr=theirs, preexec_fn=heed) as process:
        os.close(theirs)
        seen = b""
        while b"Drawing replicates" not in seen:
            seen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
    os.close(ours)
    with Client(scheduler, set_as_default=False) as own:
        wait_until(lambda: not any(own.processing().values()))


MODEL = {"hypotheses": "factorial", "by": ["arm", "visit"], "subject": "id", "covariates": "speed"}


@pytest.mark.filterwarnings("ignore:Several curves")
@pytest.mark.parametrize(
    "options",
    [
        MODEL | {"statistic": "cluster"},
        MODEL | {"sampler": "nonparametric", "nan_policy": "available", "compute": False},
        {"by": "arm", "covariates": "age", "statistic": "supremum"},
    ],
)
def test_the_linear_model(client, monkeypatch, options):
    monkeypatch.setattr(scan, "BLOCK_VALUES", 600)
    x = trial(subjects=900 if "subject" not in options else 90)
    x[: 30 * ("nan_policy" in options), 2] = np.nan
    found = on(client, lambda: fdaxr.mgph(x.chunk(curve=100, time=3), **options, **QUICK).compute())
    assert_same_draws(found, fdaxr.mgph(x, **options, **QUICK))


def test_tests_within_tasks_do_not_deadlock(client):
    def pvalue(seed):
        x = fdaxr.simulate.paper(rng=seed, chunks=40 if seed % 2 else None)
        return float(fdaxr.gph(x, rng=1).pvalue)

    futures = client.map(pvalue, range(4))
    assert [future.result(timeout=120) for future in futures] == list(map(pvalue, range(4)))


def test_lazy_objects_outlive_their_client():
    x = sample((20, 25, 30)).chunk(curve=20)
    with Client(processes=False, dashboard_address="127.0.0.1:0"):
        summary, drawn = fdaxr.moments(x), fdaxr.simulate.paper(rng=1, chunks=40)
        lazy = [fdaxr.mgph(x, sampler=name, compute=False, **QUICK) for name in ("auto", "wild")]
    xr.testing.assert_allclose(drawn.compute(), fdaxr.simulate.paper(rng=1))
    assert_same_draws(lazy[0].compute(), fdaxr.mgph(summary, **QUICK))
    assert_same_draws(lazy[1].compute(), fdaxr.mgph(x, sampler="wild", **QUICK))


def test_beside_an_asynchronous_client():
    async def main():
        async with Client(asynchronous=True, processes=False, dashboard_address="127.0.0.1:0"):
            return [fdaxr.mgph(x, **QUICK) for x in (sample(), sample().chunk(curve=9))]

    assert_same_draws(*asyncio.run(main()))


def test_limits_of_enclosing_cgroups_count(tmp_path):
    (tmp_path / "jobs/mine").mkdir(parents=True)
    (tmp_path / "jobs/mine/memory.max").write_text("max")
    (tmp_path / "jobs/memory.max").write_text("3000")
    assert list(cgroup_limits(tmp_path, "0::/jobs/mine\n")) == [3000]
