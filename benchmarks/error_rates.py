"""Error rates that the paper does not give: the further modes, the covariance tests, the sampler.

    python benchmarks/error_rates.py modes|covariance|sampler [RUNS]

Noise is the paper's, in three groups whose spread falls as their size rises (1.75, 1.375, 1): the
hardest pairing. It is normal or chi-square with 5 degrees of freedom. Each figure is a percentage
with its standard error.
"""

import sys
import zlib

import dask
import numpy as np
import xarray as xr

import fdaxr
from fdaxr import contrasts

BASIS = fdaxr.simulate.paper_model(grid=30).cell_loading.sel(group=1).values
SIZES = {"small": (8, 10, 12), "moderate": (15, 20, 30)}


def noise(rng, kind, *shape):
    shape = (*shape, len(BASIS))
    scores = rng.standard_normal(shape) if kind == "normal" else rng.chisquare(5, shape) - 5
    return scores @ BASIS / (1 if kind == "normal" else np.sqrt(10))


def sample(rng, kind, sizes, extra=None, count=3, spread=(1.75, 1.375, 1)):
    """Curves with mean 0. Along `extra`, they share half their variance and differ in scale."""
    group = np.repeat(["A", "B", "C"], sizes)
    scale = xr.DataArray(np.repeat(spread, sizes), dims="curve")
    x = fdaxr.curves(noise(rng, kind, len(group)), group=group)
    if extra:
        own = noise(rng, kind, len(group), count) * np.linspace(0.5, 1.5, count)[:, None]
        x = x + xr.DataArray(own, dims=("curve", extra, "time"))
    return x * scale


def any_rejected(extra=None, hypotheses=lambda x: "tukey", **options):
    def event(rng, kind, sizes):
        x = sample(rng, kind, sizes, extra)
        return fdaxr.mgph(x, hypotheses(x), n_resamples=2000, rng=rng, **options).global_reject

    return event


def bands_cover(rng, kind, sizes):
    x = sample(rng, kind, sizes)
    x = x + (x.group == "C") * np.sin(x.time / 5)
    result = fdaxr.mgph(x, statistic="supremum", n_resamples=2000, rng=rng)
    truth = result.coefficients.sel(group="C") * np.sin(x.time / 5)
    return ((result.lower <= truth) & (truth <= result.upper)).all()


def step_down(rng, kind, sizes):
    """C is far off, so the true hypothesis is tested last, at the highest level."""
    x = sample(rng, kind, sizes)
    result = fdaxr.mgph(x + 10 * (x.group == "C"), adjust="step-down", n_resamples=2000, rng=rng)
    return result.reject.sel(hypothesis="B - A")


def paired(rng, kind, sizes):
    x = sample(rng, kind, sizes, "visit", count=2)[: sizes[0]]
    rows = contrasts.paired(x, "visit")
    return fdaxr.mgph(x, rows, components="visit", n_resamples=2000, rng=rng).global_reject


def surface(rng, kind, sizes):
    x = sample(rng, kind, sizes, "lat", count=6)
    x[:, :10, :2] = np.nan
    return fdaxr.mgph(x, dim=["lat", "time"], n_resamples=2000, rng=rng).global_reject


MODES = {
    "integral": any_rejected(),
    "supremum": any_rejected(statistic="supremum"),
    "coverage of the bands": bands_cover,
    "step-down, one true hypothesis": step_down,
    "3 components": any_rejected("axis", components="axis"),
    "paired, first group only": paired,
    "mixed, 3 conditions": any_rejected(
        "visit", lambda x: contrasts.repeated(x, "visit", by="group"), components="visit"
    ),
    "3 channels": any_rejected("channel", across="channel"),
    "masked surface": surface,
}


def cell(events):
    rate = np.mean(events)
    return f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / len(events)):.1f}"


def simulate(event, name, runs):
    for sizes in SIZES.values():
        for kind in ("normal", "skewed"):
            rng = np.random.default_rng(zlib.crc32(repr((name, sizes, kind)).encode()))
            yield np.array([event(rng, kind, sizes) for _ in range(runs)])


def header(first):
    columns = [f"{kind}, n = {sizes}" for sizes in SIZES.values() for kind in ("normal", "skewed")]
    print(f"| {first} | {' | '.join(columns)} |\n|{' --- |' * 5}")


def modes(runs=2000):
    header("mode")
    for name, event in MODES.items():
        print(f"| {name} | {' | '.join(map(cell, simulate(event, name, runs)))} |", flush=True)


def covariance(runs=2000):
    def event(rng, kind, sizes):
        x = sample(rng, kind, sizes, spread=(1, 1, 1))
        return fdaxr.equal_covariance(x, n_resamples=500, rng=rng).reject.values

    header("test")
    found = list(simulate(event, "covariance", runs))
    for i, name in enumerate(("tmax", "gpf_naive", "gpf", "fmax")):
        print(f"| `{name}` | {' | '.join(cell(events[:, i]) for events in found)} |")


def sampler(runs=1_000_000):
    """The large-cell sampler's tail beyond the exact sampler's quantiles, at its smallest n."""
    rng, levels = np.random.default_rng(0), np.array([0.05, 0.01, 0.001])
    kinds = {
        "smooth": noise(rng, "normal", 200),
        "white": rng.standard_normal((200, 30)),
        "rank one": rng.standard_normal((200, 1)) * np.ones(30),
    }
    print(f"| noise | statistic | 5% | 1% | 0.1% |\n|{' --- |' * 5}")
    for name, values in kinds.items():
        x = fdaxr.curves(values * np.repeat([1, 3], 100)[:, None], group=np.repeat([1, 2], 100))
        for statistic in ("integral", "supremum"):
            exact, auto = (
                fdaxr.gph(x, statistic=statistic, sampler=own, n_resamples=runs, rng=rng)
                for own in ("exact", "auto")
            )
            quantiles = np.quantile(exact.null_distribution, 1 - levels)
            tails = (auto.null_distribution.values[:, None] > quantiles).mean(0)
            print(f"| {name} | {statistic} | {' | '.join(f'{100 * t:.3f}' for t in tails)} |")
    print("standard errors:", (100 * np.sqrt(2 * levels * (1 - levels) / runs)).round(3))


if __name__ == "__main__":
    studies = {"modes": modes, "covariance": covariance, "sampler": sampler}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    with dask.config.set(scheduler="synchronous"):
        studies[sys.argv[1]](*map(int, sys.argv[2:]))
