"""Data and assertions that several test files use."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from click.testing import CliRunner

import fdaxr
from fdaxr._edges.cli import main

ROOT = Path(__file__).parents[1]


def shared(name):
    """A reference file, which belongs to others and so lies outside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            f"../shared/{name} is absent"
        )
    return path


def sample(sizes=(6, 9, 12), points=8, components=None, seed=0, shift=0.0):
    """Correlated, heteroscedastic curves in the groups A, B, ..., interleaved."""
    rng = np.random.default_rng(seed)
    cell = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = rng.standard_normal((len(cell), points, components or 1)).cumsum(1).cumsum(2)
    values = values * (1 + cell[:, None, None] / 2) + shift * cell[:, None, None]
    groups = np.array([chr(65 + i) for i in range(len(sizes))], object)[cell]
    return fdaxr.curves(values if components else values[:, :, 0], group=groups)


def trial(subjects=14, points=6, components=None, seed=0, complete=False):
    """Skewed curves of two arms at three visits, with 1 to 3 trials; some visits are lost."""
    rng = np.random.default_rng(seed)
    slots = [(g, v) for g in range(subjects) for v in range(3) if complete or (g + v) % 7]
    who, visit = rng.permutation(np.repeat(slots, rng.integers(1, 4, len(slots)), 0)).T
    shape = (points, components or 1)
    values = rng.exponential(size=(len(who), *shape)) + rng.normal(size=(subjects, *shape))[who]
    values = values.cumsum(1).cumsum(2) * (1 + who % 2)[:, None, None]
    return fdaxr.curves(
        values - values.mean(0) if components else (values - values.mean(0))[:, :, 0],
        id=who,
        arm=np.array(["a", "b"], object)[who % 2],
        visit=visit,
        age=rng.normal(50, 9, subjects)[who],
        speed=rng.normal(1.2, 0.2, len(who)),
    )


def cells_of(x, by="group"):
    """The oracle's form of the curves."""
    values = x.transpose("curve", "time", ...).values
    values = values.reshape(*values.shape[:2], -1)
    return [values[x[by].values == level] for level in sorted(set(x[by].values))]


def assert_same_law(ours, theirs):
    """Each column, and the largest rank in a row, which depends on their joint law."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs)
    ours, theirs = ours.reshape(len(ours), -1), theirs.reshape(len(theirs), -1)
    both = np.concatenate([ours, theirs])
    both = np.column_stack([both, scipy.stats.rankdata(both, axis=0).max(1)])
    assert (
        scipy.stats.ks_2samp(both[: len(ours)], both[len(ours) :], method="asymp").pvalue.min()
        > 5e-4
    )


def assert_same_draws(first, second):
    """Equal to float32 rounding."""
    np.testing.assert_allclose(first.statistic, second.statistic, rtol=1e-6)
    np.testing.assert_allclose(
        first.null_distribution, second.null_distribution, rtol=2e-4, atol=1e-5
    )


def assert_close_pvalues(ours, theirs, replicates, family):
    """Within 4 standard errors, of at most sqrt(family * p / replicates) on each side."""
    p = np.maximum((np.asarray(ours) + theirs) / 2, family / min(replicates))
    error = np.sqrt(family * p * (1 - p / family) * sum(1 / own for own in replicates))
    assert (np.abs(np.asarray(ours) - theirs) <= 4 * error).all(), (ours, theirs)


def command(name):
    """A program of the environment that runs the tests."""
    return str(Path(sys.executable).with_name(name))


def free_port():
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        return own.getsockname()[1]


def run(*args, code=0):
    """The command, within this process."""
    done = CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def in_one_line(text):
    return " ".join(str(text).split())


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@contextmanager
def running(*args, **options):
    """A process that is stopped afterwards."""
    with subprocess.Popen(list(map(str, args)), **options) as process:
        try:
            yield process
        finally:
            process.kill()
