"""The cache of machine code, in a copy of the package."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

import fdaxr
from fdaxr._core.samplers import forms

SCRIPT = "from fdaxr._core.kernels.normals import generic_matrix as g; print(g(0, 1, 1).item())"


def call(folder, **settings):
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "code")}
    script = f"import _fdaxr_command; {SCRIPT}"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=environment | settings,
        capture_output=True,
        text=True,
    )
    return done.stdout or done.stderr


def test_old_or_damaged_machine_code_never_runs(tmp_path):
    shutil.copytree(
        ROOT / "fdaxr", tmp_path / "fdaxr", ignore=shutil.ignore_patterns("__pycache__")
    )
    expected = float(call(tmp_path))
    (old,) = tmp_path.glob("code/*/*.nbc")
    old.write_bytes(old.read_bytes().replace(b"ELF", b"elf"))
    assert float(call(tmp_path)) == expected
    assert b"ELF" in old.read_bytes()

    with (tmp_path / "fdaxr/_core/kernels/simd.py").open("a") as helper:  # not the kernel's file
        helper.write("# a later release\n")
    assert float(call(tmp_path)) == expected
    assert not old.exists()

    (new,) = tmp_path.glob("code/*/*.nbc")
    new.unlink()
    new.mkdir()  # It can be neither read nor written.
    assert float(call(tmp_path)) == expected


def test_without_the_compiler_the_error_says_why(tmp_path):
    assert "NUMBA_DISABLE_JIT is set" in call(tmp_path, NUMBA_DISABLE_JIT="1")


@pytest.mark.parametrize("statistic", ["integral", "supremum", "cluster"])
def test_narrow_hypotheses_in_float32_agree_with_the_general_kernel(statistic, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(84, 9, 2)).cumsum(2)
    values[:, 3], values[:, 4, 0] = 0, 1
    x = fdaxr.curves(values, a=np.arange(84) % 3, b=np.arange(84) % 4)
    options = {"by": ["a", "b"], "statistic": statistic, "n_resamples": 300, "rng": 1}
    for data, roles in ((x[..., 1], {}), (x, {"components": "component"})):
        narrow = fdaxr.mgph(data, "factorial", **options, **roles)
        with monkeypatch.context() as patch:
            patch.setattr(forms, "_MOST_COEFFICIENTS", 0)
            general = fdaxr.mgph(data, "factorial", **options, **roles)
        np.testing.assert_allclose(narrow.null_distribution, general.null_distribution, rtol=1e-4)
        assert (narrow.null_distribution != general.null_distribution).any()
