"""Time whole calls beside the peers and beside this machine's floor, in one run.

    python benchmarks/speed.py FOLDER [WORKLOAD ...]

FOLDER holds ECG5000_TRAIN.tsv, ChlorineConcentration_TRAIN.tsv and canadian_weather.csv (long,
with station, region, day, temperature and precipitation). Everything runs on one core unless
stated. A slow peer runs fewer replicates, and its time is scaled up.
"""

import itertools
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np
import peers
from threadpoolctl import threadpool_limits

import fdaxr
from fdaxr._core.kernels import normals
from fdaxr._core.samplers import parametric


def noise(sizes, points, **factors):
    values = np.random.default_rng(0).standard_normal((sum(sizes), points), np.float32).cumsum(1)
    factors = factors or {"group": range(len(sizes))}
    return fdaxr.curves(values, **{name: np.repeat(own, sizes) for name, own in factors.items()})


def workloads(folder):
    """For each: a function that makes the curves, and the options of the test."""

    def ucr(name, classes, most):
        x = fdaxr.read_curves(folder / f"{name}_TRAIN.tsv")
        return x[np.concatenate([np.flatnonzero(x.group == g)[:most] for g in classes])]

    columns = {"id": "station", "time": "day", "value": ["temperature", "precipitation"]}
    a, b, c = zip(*itertools.product(range(2), range(3), range(3)), strict=True)
    return {
        "ECG": (lambda: ucr("ECG5000", (1, 2, 3, 4), None), {}),
        "chlorine": (lambda: ucr("ChlorineConcentration", (1, 2, 3), 25), {}),
        "simulation": (lambda: fdaxr.simulate.paper(rng=0), {}),
        "three-way": (
            lambda: noise([15] * 18, 100, a=a, b=b, c=c),
            {"hypotheses": "factorial", "by": ["a", "b", "c"]},
        ),
        "20-groups": (lambda: noise([20] * 20, 100), {"n_resamples": 76_000}),
        "weather": (
            lambda: fdaxr.read_curves(folder / "canadian_weather.csv", **columns),
            {"by": "region", "components": "component"},
        ),
        "tall": (lambda: noise([250_000] * 4, 256), {}),
        "long": (lambda: noise([20] * 3, 1_000_000), {"n_resamples": 1000}),
        "both": (lambda: noise([1000] * 4, 20_000), {}),
    }


def best_time(call, budget=2.0):
    times = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def machine_rates():
    """Normals, and float32 and float64 matrix operations, per second."""
    out, rates = np.empty((1024, 64), np.float32), {}
    normals.fill_normals(out, 0, 1024, (1, 0), 0)
    rates["normals"] = out.size / best_time(lambda: normals.fill_normals(out, 0, 1024, (1, 0), 0))
    for dtype in ("float32", "float64"):
        a = np.ones((1024, 1024), dtype)
        rates[dtype] = 2 * 1024**3 / best_time(partial(np.matmul, a, a.copy()), 5)
    return rates


def floor(summary, replicates, rates):
    """The time of the normals and matrix products alone."""
    p, values = summary.sizes["whitened"], summary.cell_factor[0].size
    seconds = 0
    for n, modes in zip(summary.cell_size.values.flat, summary.cell_modes.values.flat, strict=True):
        count = replicates * parametric.normals_needed(modes, parametric.pairs_needed(n, p, "auto"))
        seconds += count / rates["normals"] + 2.0 * count * values / rates["float32"]
        seconds += 1.0 * n * values * min(n, values) / rates["float64"]
    return seconds


def peer_time(peer, replicates, start):
    """The best of several runs, each of about 3 seconds or more, or of all replicates."""
    count = start
    while (seconds := peer(count)) is not None and seconds < 3 and count < replicates:
        count = min(int(count * max(5 / max(seconds, 0.01), 2)), replicates)
    if seconds is None:
        return None
    times = [seconds]
    while sum(times) < 15:
        times.append(peer(count))
    return min(times) * replicates / count


def plain_form(x, result):
    """Cells and full-rank matrices for the peers."""
    by = result.cell_size.dims
    code = np.ravel_multi_index(
        [result.get_index(name).get_indexer(x[name].values) for name in by], result.cell_size.shape
    )
    values = x.values.reshape(*x.shape[:2], -1)
    rows = result.coefficients.values.reshape(result.sizes["contrast"], -1)
    matrices = [rows[result.block.values == name] for name in result.hypothesis.values]
    matrices = [
        h if len(h) == 1 else np.linalg.svd(h)[2][: np.linalg.matrix_rank(h)] for h in matrices
    ]
    return [values[code == i].astype(float) for i in range(result.cell_size.size)], matrices


def measure(name, x, options, rates):
    options = {"hypotheses": "tukey", "n_resamples": 10_000, "rng": 1} | options
    hypotheses, replicates = options.pop("hypotheses"), options["n_resamples"]
    test = partial(fdaxr.mgph, x, hypotheses, **options)

    def on_two_cores():
        with dask.config.set(scheduler="threads", num_workers=2):
            return test()

    result, calls = (
        on_two_cores(),
        (test, on_two_cores, partial(fdaxr.gph, x, hypotheses, **options)),
    )
    # In turns, so that a busy spell of the machine meets all three alike.
    rounds = [[best_time(call, 0.5) for call in calls] for _ in range(8 if x.size < 10**6 else 1)]
    one, two, joint = np.min(rounds, 0)
    roles = {key: options[key] for key in ("by", "components") if key in options}
    lowest = floor(fdaxr.moments(x, **roles), replicates, rates)
    row = [name, f"{one:.3g} s", f"{one / lowest:.1f}", f"{one / two:.2f}x", f"{joint / one:.2f}"]
    others = [(peers.batched_numpy, 1)]
    if x.size < 10**6:
        others += [(partial(peers.r_package, package), 20) for package in ("multiFANOVA", "gmtFD")]
        others.append((peers.scikit_fda, 1000))
    for peer, start in others:
        seconds = peer_time(partial(peer, *plain_form(x, result)), replicates, start)
        row.append("" if seconds is None else f"{seconds / one:,.{int(seconds < 10 * one)}f}x")
    print("|", " | ".join(row + [""] * (9 - len(row))), "|", flush=True)


def main(folder, *names):
    rates, known = machine_rates(), workloads(Path(folder))
    print(", ".join(f"{name}: {rate:.3g} per second" for name, rate in rates.items()))
    small = partial(fdaxr.mgph, noise([10] * 3, 20), n_resamples=320, rng=1)
    small()
    with dask.config.set(scheduler="threads"):
        print(f"a small call: {1000 * best_time(small):.1f} ms\n")
    print(
        "| workload | one core | over the floor | two cores | gph / mgph | batched NumPy | "
        "multiFANOVA | gmtFD | scikit-fda |"
    )
    print("|" + " --- |" * 9)
    for name in names or known:
        measure(name, known[name][0](), known[name][1], rates)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        main(*sys.argv[1:])
