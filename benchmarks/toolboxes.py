"""Time whole calls beside MNE, nilearn and spm1d, on the same data and number of replicates.

    python benchmarks/toolboxes.py [ROW ...]

Both sides run 10,000 replicates on one core, then on two where the peer can use them. The floor is
the time of the bare float32 products of multipliers and curves.
"""

import sys
import warnings
from functools import partial

import dask
import mne
import numpy as np
import spm1d
import xarray as xr
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, sparse
from speed import best_time, machine_rates
from threadpoolctl import threadpool_limits

import fdaxr

REPLICATES = 10_000


def smooth(*shape):
    """Noise that is smooth along the second axis, with a bump in the middle."""
    values = np.random.default_rng(0).standard_normal(shape)
    values = ndimage.gaussian_filter1d(values, 5, axis=1)
    values /= values.std()
    values[:, shape[1] // 2 : shape[1] // 2 + shape[1] // 20] += 1
    return values


def ours(x, **options):
    return partial(fdaxr.mgph, x, "each", sampler="wild", n_resamples=REPLICATES, rng=1, **options)


def from_mne(test, values, **options):
    return lambda cores: test(values, n_permutations=REPLICATES, n_jobs=cores, rng=1, **options)


def wide():
    values = smooth(20, 19_200)
    peer = from_mne(mne.stats.permutation_t_test, values)
    return values.size, ours(fdaxr.curves(values), statistic="supremum"), peer


def covariate():
    """Two groups, adjusted for age."""
    values, group = smooth(141, 93), np.arange(141) < 42
    age = np.random.default_rng(1).standard_normal(141)
    x = fdaxr.curves(values, group=group, age=age)
    options = {"statistic": "supremum", "covariates": "age", "n_resamples": REPLICATES, "rng": 1}

    def peer(cores):
        return permuted_ols(
            1.0 * group[:, None], values, age[:, None], n_perm=REPLICATES, n_jobs=cores
        )

    return values.size, partial(fdaxr.mgph, x, **options), peer


def narrow():
    values = smooth(15, 819)

    def peer(_):
        return spm1d.stats.nonparam.ttest(values).inference(0.05, iterations=REPLICATES)

    return values.size, ours(fdaxr.curves(values), statistic="supremum"), peer


def line(statistic, threshold):
    values = smooth(15, 819)
    peer = from_mne(mne.stats.permutation_cluster_1samp_test, values, threshold=threshold)
    return values.size, ours(fdaxr.curves(values), statistic=statistic), peer


def scalp():
    """Each of 64 channels on a lattice touches up to 8 others."""
    values, place = smooth(20, 300, 64), np.indices((8, 8)).reshape(2, -1)
    touch = np.abs(place[:, :, None] - place[:, None]).max(0) == 1
    names = [f"E{i}" for i in range(64)]
    x = xr.DataArray(
        values, {"time": np.arange(300), "channel": names}, ("curve", "time", "channel")
    )
    adjacency = xr.DataArray(touch, {"channel": names, "other": names})
    test = ours(x, statistic="cluster", dim=["time", "channel"], adjacency=adjacency)
    peer = from_mne(
        mne.stats.spatio_temporal_cluster_1samp_test, values, adjacency=sparse.coo_array(touch)
    )
    return values.size, test, peer


ROWS = {
    "wide": ("supremum, wild, 20 x 19,200", "MNE `permutation_t_test`", wide),
    "covariate": ("supremum, one covariate, 141 x 93", "nilearn `permuted_ols`", covariate),
    "narrow": ("supremum, wild, 15 x 819", "spm1d `nonparam.ttest`", narrow),
    "cluster": (
        "cluster, 15 x 819",
        "MNE `permutation_cluster_1samp_test`",
        partial(line, "cluster", None),
    ),
    "scalp": ("cluster, 20 x 300 x 64", "MNE `spatio_temporal_cluster_1samp_test`", scalp),
    "tfce": (
        "TFCE, 15 x 819",
        "MNE, in steps of 0.2",
        partial(line, "tfce", {"start": 0, "step": 0.2}),
    ),
}


def main(*names):
    rate = machine_rates()["float32"]
    print("| work | peer | one core | the peer | ratio | ratio on two cores | floor |")
    print("|" + " --- |" * 7)
    for name in names or ROWS:
        work, peer_name, make = ROWS[name]
        size, test, peer = make()
        test()
        one, theirs = best_time(test), best_time(partial(peer, 1), 4)
        with dask.config.set(scheduler="threads", num_workers=2):
            two = best_time(partial(peer, 2), 4) / best_time(test)
        print(
            f"| {work} | {peer_name} | {one:.2g} s | {theirs:.2g} s | {theirs / one:.1f}x | "
            f"{two:.1f}x | {2 * size * REPLICATES / rate:.2g} s |",
            flush=True,
        )


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        main(*sys.argv[1:])
