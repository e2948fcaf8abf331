"""Linear models out of core, a billion curves, and curves too large to factor.

    python benchmarks/extremes.py SCRATCH [CASE ...]

Each case runs at a tenth of its size and at its size, in a new process on all cores. Peak memory
is the caller's, with Python and the libraries.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import dask.array as da
import numpy as np
from dask.utils import key_split

import fdaxr

MODELS = {"plain": {}, "covariates": {"covariates": ["age", "mass"]}, "subjects": {"subject": "id"}}


def noise(shape, chunks):
    return da.random.default_rng(0).standard_normal(shape, chunks=chunks, dtype="f4")


def write(path, curves):
    """Subjects with 20 trials, which lie scattered over the chunks."""
    rng = np.random.default_rng(0)
    subject = rng.permutation(curves) % (curves // 20)
    age, mass = rng.standard_normal((2, curves))
    labels = {"group": np.array(list("ABCD"))[subject % 4], "age": age, "mass": mass}
    fdaxr.save(fdaxr.curves(noise((curves, 256), (16_384, -1)), id=subject, **labels), path)


def model(name, tenths, path):
    fdaxr.mgph(fdaxr.read_curves(path), rng=1, **MODELS[name])
    return f"{100_000 * tenths:,} x 256"


def billion(_, tenths, __):
    """Lazily made curves with text labels, on two worker processes."""
    from distributed import Client, LocalCluster, get_task_stream

    curves = 100_000_000 * tenths
    labels = da.arange(curves, chunks=2**20).map_blocks(as_text, dtype="U1")
    x = fdaxr.curves(noise((curves, 4), (2**20, -1)), group=labels)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster), get_task_stream() as run:
        result = fdaxr.mgph(x, rng=1)
    assert result.cell_size.sum() == len(x)
    names = Counter(key_split(task["key"]) for task in run.data)
    chunks = x.data.numblocks[0]
    each = ", ".join(f"{name} {count / chunks:.2f}" for name, count in names.most_common(6))
    print(f"tasks for each of {chunks} chunks: {each}", file=sys.stderr)
    return f"{len(x):,} x {x.shape[1]}"


def as_text(numbers):
    return np.array(list("ABCD"))[numbers % 4]


def unfactorable(_, tenths, __):
    curves = 6000 * tenths
    x = fdaxr.curves(noise((curves, 50_000), (200, -1)), group=np.arange(curves) % 3)
    fdaxr.mgph(x, sampler="wild", n_resamples=1000, rng=1)
    return f"{curves:,} x 50,000"


CASES = dict.fromkeys(MODELS, model) | {"billion": billion, "unfactorable": unfactorable}


def run(name, tenths, path):
    warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
    start = time.perf_counter()
    shape = CASES[name](name, int(tenths), path)
    seconds = time.perf_counter() - start
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    print(f"| {name} | {shape} | {seconds:.1f} s | {peak / 1e9:.2f} GB |", flush=True)


def main(scratch, *names):
    print("| case | curves x points | time | peak memory |\n" + "| --- " * 4 + "|", flush=True)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        for name in names or CASES:
            for tenths in (1, 10):
                path = Path(folder, f"{tenths}.zarr")
                if name in MODELS and not path.exists():
                    write(path, 100_000 * tenths)
                command = [sys.executable, __file__, "--run", name, str(tenths), path]
                subprocess.run(command, check=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    run(*sys.argv[2:]) if sys.argv[1] == "--run" else main(*sys.argv[1:])
