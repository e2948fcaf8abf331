"""What fdaxr is timed against. Each function gives seconds, or None if its tool is not installed.

A cell is an array (curves, points, components), and a matrix has a column for each cell.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np


def batched_numpy(cells, matrices, replicates):
    """Algorithm 1: whole bootstrap samples, many replicates at a time. Set-up is not counted."""
    rng, (_, points, p) = np.random.default_rng(0), cells[0].shape
    factors = []
    for x in cells:
        flat = (x - x.mean(0)).reshape(len(x), -1) / np.sqrt(len(x) - 1)
        factors.append(np.linalg.qr(flat, mode="r") if len(x) > flat.shape[1] else flat)
    batch = max(2**20 // sum(x.size for x in cells), 1)
    start = time.perf_counter()
    for done in range(0, replicates, batch):
        size, means, variances = min(batch, replicates - done), [], []
        for x, factor in zip(cells, factors, strict=True):
            y = rng.standard_normal((size * len(x), len(factor))) @ factor
            y = y.reshape(size, len(x), points, p)
            means.append(y.mean(1))
            y -= means[-1][:, None]
            variances.append(np.einsum("bntc,bntd->btcd", y, y) / (len(x) - 1) / len(x))
        mean, variance = np.stack(means), np.stack(variances)
        for h in matrices:
            used = h.any(0)
            h = h[:, used]
            d = np.tensordot(mean[used], h, (0, 1)).reshape(size, points, -1)
            v = np.tensordot(variance[used], h[:, None] * h, (0, 2)).swapaxes(3, 4)
            v = v.reshape(*d.shape, -1)
            solved = d / v[..., 0] if d.shape[2] == 1 else np.linalg.solve(v, d[..., None])[..., 0]
            (d * solved).sum(2).mean(1)
    return time.perf_counter() - start


_R_CALLS = {
    "multiFANOVA": "multiFANOVA::multiFANOVA(x, g, h, n_boot = B)",
    "gmtFD": "gmtFD::gmtFD(cells, kronecker(h, diag(p)), rep(blocks, each = p), n_boot = B)",
}


def r_package(package, cells, matrices, replicates):
    """MultiFANOVA takes scalar curves and one row for each hypothesis. gmtFD takes any."""
    p, h = cells[0].shape[2], np.concatenate(matrices)
    if not shutil.which("Rscript") or (package == "multiFANOVA" and p * len(h) > len(matrices)):
        return None
    blocks = np.repeat(np.arange(len(matrices)) + 1, [len(own) for own in matrices])
    script = f"""
        if (!requireNamespace("{package}", quietly = TRUE)) quit()
        read <- function(name) unname(as.matrix(read.table(name)))
        x <- read("x"); h <- read("h"); g <- c(read("g")); blocks <- c(read("blocks"))
        p <- {p}; B <- {replicates}; m <- ncol(x) / p
        cell <- function(i) lapply(1:p, function(c) x[g == i, (c - 1) * m + 1:m])
        cells <- lapply(unique(g), cell)
        cat(system.time({_R_CALLS[package]})[["elapsed"]])
    """
    with tempfile.TemporaryDirectory() as folder:
        x = np.concatenate(cells).mT
        group = np.repeat(np.arange(len(cells)) + 1, [len(own) for own in cells])
        for name, values in {
            "x": x.reshape(len(x), -1),
            "h": h,
            "g": group,
            "blocks": blocks,
        }.items():
            np.savetxt(Path(folder, name), values)
        Path(folder, "time.R").write_text(script)
        one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            ["Rscript", "time.R"],
            cwd=folder,
            env=one_core,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
    return float(done.stdout) if done.stdout.strip() else None


def scikit_fda(cells, _, replicates):
    """It does less: one global, asymptotic test."""
    try:
        from skfda import FDataGrid
        from skfda.inference.anova import oneway_anova
    except ImportError:
        return None
    if cells[0].shape[2] > 1:
        return None
    groups = [FDataGrid(x[:, :, 0]) for x in cells]
    start = time.perf_counter()
    oneway_anova(*groups, n_reps=replicates, equal_var=False, random_state=0)
    return time.perf_counter() - start
