import shutil
import signal
import subprocess
import sys

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import running, sample, wait_until

import fdaxr
from fdaxr import contrasts
from fdaxr._graph import replicates

X = sample((6, 9, 110))
OPTIONS = {"n_resamples": 1000, "rng": 1, "batch": 250}


def run(cache, x=X, **options):
    """How many replicates came from the cache, after checking the result."""
    options = OPTIONS | options
    result = fdaxr.mgph(x, cache=cache, **options).compute()
    xr.testing.assert_equal(result, fdaxr.mgph(x, **options).compute())
    return result.attrs["cached_replicates"]


def test_only_what_is_missing_is_drawn(tmp_path):
    assert run(tmp_path) == 0
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file()}
    assert run(tmp_path, alpha=0.1, adjust="step-down") == 1000
    assert run(tmp_path, n_resamples=1500, batch=99, compute=False) == 1000
    assert run(tmp_path, n_resamples=1500) == 1500
    assert run(tmp_path, n_resamples=333) == 333
    assert all(path.stat().st_mtime_ns == time for path, time in before.items())


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 2},
        {"statistic": "supremum"},
        {"sampler": "exact"},
        {"weights": 1},
        {"hypotheses": "dunnett"},
        {"hypotheses": contrasts.tukey(X) * [1, 2, 1]},
        {"x": X.assign_coords(time=X.time**2)},
        {"x": X.assign_coords(group=("curve", X.group.values[::-1]))},
    ],
)
def test_what_matters_is_in_the_key(tmp_path, change):
    run(tmp_path)
    assert run(tmp_path, **change) == 0


def test_sampler_version_is_in_the_key(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.setattr(replicates, "SAMPLER_VERSION", replicates.SAMPLER_VERSION + 1)
    assert run(tmp_path) == 0


def test_data_edited_in_place(tmp_path):
    fdaxr.save(X, tmp_path / "x.zarr")
    x = fdaxr.load(tmp_path / "x.zarr")
    run(tmp_path / "cache", x)
    assert run(tmp_path / "cache", x) == 1000
    zarr.open_array(tmp_path / "x.zarr" / "values", mode="r+")[0, 0] += 1
    assert run(tmp_path / "cache", x) == 0


@pytest.mark.parametrize("damage", ["delete", "truncate", "metadata", "swap", "folder"])
def test_damaged_chunks_are_drawn_again(tmp_path, damage):
    run(tmp_path)
    (chunk,), (other,) = tmp_path.glob("*/1/250-*"), tmp_path.glob("*/1/500-*")
    {
        "delete": lambda: (chunk / "c/0/0").unlink(),
        "truncate": lambda: (chunk / "c/0/0").write_bytes((chunk / "c/0/0").read_bytes()[:99]),
        "metadata": lambda: (chunk / "zarr.json").write_text("{"),
        "swap": lambda: shutil.copy(other / "c/0/0", chunk / "c/0/0"),
        "folder": lambda: shutil.rmtree(chunk),
    }[damage]()
    assert run(tmp_path) == 750
    assert run(tmp_path) == 1000
    assert zarr.open_array(chunk, mode="r").shape == (250, 3)


SCRIPT = """
import sys, fdaxr
batch, rng = map(eval, sys.argv[2:])
fdaxr.mgph(fdaxr.simulate.demo(), n_resamples=200_000, batch=batch, cache=sys.argv[1], rng=rng)
"""


def test_a_killed_run_resumes_from_the_recorded_seed(tmp_path):
    with running(sys.executable, "-c", SCRIPT, tmp_path, 500, None) as process:
        wait_until(lambda: len(list(tmp_path.glob("*/*/*/zarr.json"))) >= 5)
        process.send_signal(signal.SIGKILL)
    x = fdaxr.simulate.demo()
    with pytest.warns(fdaxr.FdaxrWarning, match="seed \\d+ that the cache recorded"):
        resumed = fdaxr.mgph(x, n_resamples=200_000, cache=tmp_path)
    assert 0 < resumed.attrs["cached_replicates"] < 200_000
    xr.testing.assert_equal(
        resumed, fdaxr.mgph(x, n_resamples=200_000, rng=int(resumed.attrs["seed"]))
    )


def test_two_processes_share_a_cache(tmp_path):
    both = [
        subprocess.Popen([sys.executable, "-c", SCRIPT, tmp_path, batch, "1"])
        for batch in ("3000", "2000")
    ]
    assert [process.wait() for process in both] == [0, 0]
    assert run(tmp_path, fdaxr.simulate.demo(), n_resamples=200_000, batch=None) == 200_000


def test_cache_on_s3(s3, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", s3)
    assert [run("s3://curves/cache"), run("s3://curves/cache")] == [0, 1000]


def test_a_file_is_no_cache(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(fdaxr.InputError, match="as a cache"):
        fdaxr.mgph(X, cache=tmp_path / "file")


def test_draws_change_only_with_the_sampler_version():
    """Caches rely on this. If the numbers change, raise SAMPLER_VERSION, then record them anew."""
    null = fdaxr.mgph(X, **OPTIONS).null_distribution[[0, 999]]
    assert replicates.SAMPLER_VERSION == 1
    np.testing.assert_allclose(
        null, [[0.24781, 0.20801, 1.33989], [0.19116, 0.75872, 0.38077]], rtol=1e-3
    )


@pytest.mark.parametrize("sampler", ["wild", "nonparametric"])
def test_resampling_bootstraps(tmp_path, sampler):
    assert run(tmp_path, sampler=sampler) == 0
    assert run(tmp_path, sampler=sampler, n_resamples=1300, batch=77) == 1000
    for change in ({"null_value": 1}, {"statistic": "cluster"}, {"x": X.where(X[0, 0] != X, 5)}):
        assert run(tmp_path, sampler=sampler, **change) == 0
