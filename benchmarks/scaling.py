"""Time and peak memory out of core, each shape at one size and at ten times it.

    python benchmarks/scaling.py SCRATCH [CASE ...]

It needs 10 GB in the folder SCRATCH. Every measurement is a new process on all cores, and its
memory includes Python and the libraries.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import fdaxr

# curves, points, groups, chunks, replicates, and the file's ending
CASES = {
    "tall/10": (800_000, 256, 4, (16_384, -1), None, "zarr"),
    "tall": (8_000_000, 256, 4, (16_384, -1), None, "zarr"),
    "tall-integer-labels": (8_000_000, 256, 4, (16_384, -1), None, "zarr"),
    "tall/10-netcdf": (800_000, 256, 4, (16_384, -1), None, "nc"),
    "tall/10-one-chunk": (800_000, 256, 4, -1, None, "zarr"),
    "curve-chunks/10": (2_000, 256, 4, (1, -1), None, "zarr"),
    "curve-chunks": (20_000, 256, 4, (1, -1), None, "zarr"),
    "long/10": (60, 100_000, 3, (-1, 65_536), 1000, "zarr"),
    "long": (60, 1_000_000, 3, (-1, 65_536), 1000, "zarr"),
    "long-curve-chunks": (60, 1_000_000, 3, (1, -1), 1000, "zarr"),
    "both/10": (4000, 2000, 4, (-1, 1024), None, "zarr"),
    "both": (4000, 20_000, 4, (-1, 1024), None, "zarr"),
    "both-row-chunks": (4000, 20_000, 4, (200, -1), None, "zarr"),
    "many/10": (340, 100, 17, -1, None, "zarr"),
    "many": (600, 100, 30, -1, None, "zarr"),
    "convert/10": (40_000, 256, 4, (16_384, -1), None, "csv"),
    "convert": (400_000, 256, 4, (16_384, -1), None, "csv"),
}


def write(name, path):
    curves, points, groups, chunks, _, ending = CASES[name]
    values = da.random.default_rng(0).standard_normal((curves, points), chunks=chunks, dtype="f4")
    labels = np.array([f"group {i}" for i in range(groups)], object)
    codes = np.random.default_rng(0).permutation(curves) % groups
    group = codes if "integer" in name else labels[codes]
    x = fdaxr.curves(values, group=group)
    if ending == "zarr":
        fdaxr.save(x, path)
    elif ending == "nc":
        x.to_netcdf(path, engine="h5netcdf")
    else:
        pd.DataFrame(x.values, pd.Index(group, name="group")).to_csv(path)


def run(name, path):
    """Seconds of the call, and for the tall shape those of Dask's mean."""
    warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
    fdaxr.mgph(fdaxr.simulate.paper(sizes=[5, 5, 5, 100]))  # loads the compiled kernels
    start = time.perf_counter()
    if name.startswith("convert"):
        fdaxr.convert(path, f"{path}.zarr")
    else:
        fdaxr.mgph(fdaxr.read_curves(path), n_resamples=CASES[name][4], rng=1)
    seconds = time.perf_counter() - start
    status = Path("/proc/self/status").read_text()
    peak, ratio = int(status.split("VmHWM:")[1].split()[0]) * 1024, ""
    if name in ("tall", "tall/10", "tall-integer-labels"):
        start = time.perf_counter()
        xr.open_zarr(path)["values"].data.mean().compute()
        ratio = f"{seconds / (time.perf_counter() - start):.1f}"
    curves, points, groups, *_ = CASES[name]
    print(
        f"| {name} | {curves:,} x {points:,}, {groups} groups | {seconds:.1f} s | "
        f"{peak / 1e9:.2f} GB | {ratio} |"
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] in ("--write", "--run"):
        {"--write": write, "--run": run}[sys.argv[1]](*sys.argv[2:])
        sys.exit()
    print("| case | curves x points | time | peak memory | time over Dask's mean |", flush=True)
    print("|" + " --- |" * 5, flush=True)
    for name in sys.argv[2:] or CASES:
        with tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder:
            for step in ("--write", "--run"):
                path = f"{folder}/curves.{CASES[name][5]}"
                subprocess.run([sys.executable, __file__, step, name, path], check=True)
