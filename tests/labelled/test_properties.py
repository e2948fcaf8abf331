"""What must not change a result."""

import dask
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr
from helpers import assert_same_draws, assert_same_law, sample
from hypothesis import given
from hypothesis import strategies as st

import fdaxr
from fdaxr import contrasts

QUICK = {"n_resamples": 700, "rng": 5}
seeds = st.integers(0, 10**6)
sizes = st.sampled_from([(3, 5, 7), (6, 30, 120)])
families = st.sampled_from(["tukey", "equality"])


@given(seeds, sizes, families, st.sampled_from([25, 250]))
def test_scaling_by_any_function(seed, sizes, family, exponent):
    x = sample(sizes, seed=seed)
    h = 10.0 ** np.random.default_rng(seed).permutation(np.linspace(-exponent, exponent, 8))
    assert_same_draws(fdaxr.mgph(x, family, **QUICK), fdaxr.mgph(x * h, family, **QUICK))


@given(seeds, sizes, families)
def test_common_offset(seed, sizes, family):
    x = (sample(sizes, seed=seed, shift=1) * 1024).round() / 1024  # exact beside the offset too
    assert_same_draws(fdaxr.mgph(x, family, **QUICK), fdaxr.mgph(x + 1e8, family, **QUICK))


@given(seeds, st.sampled_from(["tukey", "dunnett", "equality"]))
def test_orthogonal_change_of_rows(seed, family):
    x = sample((4, 5, 6, 7), seed=seed)
    x[:, 0] = 1
    rows = getattr(contrasts, family)(x)
    q = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(rows),) * 2))[0]
    assert_same_draws(
        fdaxr.gph(x, rows, **QUICK), fdaxr.gph(x, rows.copy(data=q @ rows.values), **QUICK)
    )


@given(
    seeds,
    sizes,
    st.integers(1, 40),
    st.integers(1, 8),
    st.integers(20, 700),
    st.sampled_from([None, 2]),
)
def test_order_chunks_and_batch(seed, sizes, rows, points, batch, components):
    x = sample(sizes, components=components, seed=seed)
    options, rng = QUICK | {"components": components and "component"}, np.random.default_rng(seed)
    other = x.isel(curve=rng.permutation(len(x)), time=rng.permutation(8))
    other = other.transpose(*x.dims[::-1]).chunk(curve=rows, time=points)
    assert_same_draws(fdaxr.mgph(x, **options), fdaxr.mgph(other, batch=batch, **options))


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes"])
def test_scheduler(scheduler):
    x = sample((6, 30, 120))
    expected = fdaxr.mgph(x, **QUICK)
    with dask.config.set(scheduler=scheduler):
        assert_same_draws(expected, fdaxr.mgph(x.chunk(curve=50), batch=300, **QUICK))


def test_order_of_factors():
    x = sample((12, 12)).assign_coords(sex=("curve", list("FM") * 12))
    rows = contrasts.factorial(x, by=["sex", "group"])
    assert_same_draws(fdaxr.mgph(x, rows, **QUICK), fdaxr.mgph(x, rows.T.isel(sex=[1, 0]), **QUICK))


@pytest.mark.parametrize("method", ["fmax", "fb", "cafb"])
def test_fanova_order_and_batch(method):
    x = sample()
    other = fdaxr.fanova(x[::-1].T.chunk(curve=5), method=method, batch=77, compute=False, **QUICK)
    xr.testing.assert_allclose(fdaxr.fanova(x, method=method, **QUICK), other.compute())


@given(seeds, families)
def test_units_of_components(seed, family):
    x = sample(components=3, seed=seed)
    results = (
        fdaxr.mgph(own, family, components="component", **QUICK)
        for own in (x, x * [1e-20, 1, 1e15])
    )
    assert_same_draws(*results)


@pytest.mark.parametrize("subject_effect", [1, 1e4])
@pytest.mark.parametrize("n", [7, 40])
def test_paired_is_a_one_sample_test_of_differences(n, subject_effect):
    x = sample((n,), components=2) + subject_effect * sample((n,), seed=1).variable
    options = {"n_resamples": 20_000, "statistic": "supremum"}
    paired = fdaxr.mgph(
        x, contrasts.paired(x, "component"), components="component", rng=1, **options
    )
    difference = x[:, :, 1] - x[:, :, 0]
    single = fdaxr.mgph(difference, contrasts.custom(x, {"1 - 0": 1}, by=None), rng=2, **options)
    for name in ("pointwise", "estimate", "standard_error"):
        np.testing.assert_allclose(paired[name], single[name], rtol=1e-5)
    assert_same_law(paired.null_distribution, single.null_distribution)


def test_copies_that_differ_by_rounding_do_not_differ():
    x = sample((40,), components=2) + 1000
    x[:, :, 1] = x[:, :, 0] * (1 + 3e-8 * sample((40,), seed=1).values / 3)
    x = x.astype(np.float32)
    with pytest.warns(fdaxr.FdaxrWarning, match="no variance beyond rounding"):
        result = fdaxr.gph(x, contrasts.paired(x, "component"), components="component", **QUICK)
    assert result.pvalue == 1


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, np.float32])
@pytest.mark.parametrize("sizes", [(3, 5, 7), (6, 30, 120)])
def test_types_of_values(dtype, sizes):
    x = (sample(sizes) * 20 + 128).round().clip(0, 255)
    assert_same_draws(fdaxr.mgph(x, **QUICK), fdaxr.mgph(x.astype(dtype), **QUICK))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pd.Categorical,
        lambda v: pd.Series(v, dtype="string"),
        lambda v: v.astype("U1"),
        lambda v: v.astype("S1"),
        lambda v: v.astype("T"),
    ],
)
def test_types_of_labels(convert):
    x = sample()
    for other in (
        fdaxr.curves(x.values, group=convert(x.group.values)),
        x.assign_coords(group=("curve", convert(x.group.values))),
    ):
        xr.testing.assert_identical(fdaxr.mgph(x, **QUICK), fdaxr.mgph(other, **QUICK))


def test_points_that_are_constant_but_for_rounding():
    x = sample(shift=0.2)
    noisy = x.copy()
    noisy[:, 0] = (x[:, 1] + 0.3) / (x[:, 1] + 0.3) * 0.3 + np.where(x.group == "A", 5e-17, 0)
    x[:, 0] = 0
    assert_same_draws(fdaxr.mgph(x, **QUICK), fdaxr.mgph(noisy, **QUICK))
    without = fdaxr.mgph(x[:, 1:], weights=1, **QUICK)
    np.testing.assert_allclose(fdaxr.mgph(x, weights=1, **QUICK).statistic, without.statistic)
    with pytest.warns(fdaxr.FdaxrWarning, match="no variance beyond rounding"):
        assert (fdaxr.mgph(0 * x + 0.1, **QUICK).pvalue == 1).all()


def test_input_and_global_state_are_left_alone():
    x = sample((6, 30, 120))
    x[3, 2] = np.nan
    fdaxr.mgph(x[4:], **QUICK)
    before, pools = x.copy(deep=True), threadpoolctl.threadpool_info()
    x.values.flags.writeable = False
    for test in (
        fdaxr.mgph,
        fdaxr.equal_covariance,
        lambda x, **k: fdaxr.fanova(x, method="gpf", **k),
    ):
        with pytest.warns(fdaxr.FdaxrWarning, match="left out"):
            test(x, nan_policy="omit", **QUICK)
    xr.testing.assert_identical(x, before)
    assert threadpoolctl.threadpool_info() == pools


@pytest.mark.parametrize("adjust", ["single-step", "step-down"])
def test_family_wise_error_under_heteroscedasticity(adjust):
    model = fdaxr.simulate.paper_model(pairing="negative", distribution="chi2", grid=20)
    rate = fdaxr.power(model, adjust=adjust, n_simulations=1500, n_resamples=1000, rng=1).power_any
    assert 0.025 < rate.item() < 0.065


def test_level_of_the_permutation_tests_in_small_groups():
    model = fdaxr.simulate.paper_model(sizes=[8, 10, 12, 0], grid=20)
    rejected = [
        fdaxr.equal_covariance(
            fdaxr.simulate.draw(model, rng=i), tests=["tmax", "gpf", "fmax"], n_resamples=100, rng=i
        ).reject
        for i in range(500)
    ]
    assert (np.mean(rejected, 0) < 0.09).all()
