"""Grids, bare arrays, masks and subjects: what must not be misread in silence."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_draws, sample, trial

import fdaxr
from fdaxr import contrasts
from fdaxr._core.multiplicity import decide
from fdaxr._labelled.inputs import factors

X, QUICK = sample(shift=2), {"n_resamples": 700, "rng": 1}
warns = partial(pytest.warns, fdaxr.FdaxrWarning)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nothing_is_decided_from_what_is_not_finite(bad):
    null = np.ones((100, 2))
    with pytest.raises(fdaxr.InputError, match="statistic is not finite"):
        decide(np.array([1, bad]), null, 0.05, "single-step")
    null[7, 1] = bad
    with pytest.raises(fdaxr.InputError, match="replicate is not finite"):
        decide(np.ones(2), null, 0.05, "bonferroni")


@pytest.mark.parametrize("change", ["reindex", "interp"])
def test_an_empty_point_in_moments_is_left_out(change):
    changed = getattr(fdaxr.moments(X), change)
    with warns(match="missing in every curve: time=8"):
        result = fdaxr.mgph(changed(time=np.arange(1, 9)), rng=1)
    np.testing.assert_allclose(result.statistic, fdaxr.mgph(X[:, 1:], rng=1).statistic)
    with pytest.raises(fdaxr.InputError, match="extended"):
        fdaxr.mgph(changed(time=np.arange(9)))


def test_a_damaged_factor_is_refused():
    summary = fdaxr.moments(X)
    for test in (fdaxr.mgph, fdaxr.power):
        with pytest.raises(fdaxr.InputError, match="no longer fits"):
            test(summary.assign(cell_factor=summary.cell_factor.where(summary.time > 0)))


def test_bare_arrays_follow_the_curves_through_moments_results_and_power():
    x, band = X[:, ::-1], np.arange(8.0)
    labelled = xr.DataArray(band, {"time": x.time})
    expected = fdaxr.mgph(x, weights=labelled, null_value=labelled, **QUICK)
    with warns(match="taken to descend"):
        xr.testing.assert_equal(
            fdaxr.mgph(fdaxr.moments(x), weights=band, null_value=band, **QUICK), expected
        )
    result = fdaxr.gph(x[x.group == "C"], "each", statistic="supremum", rng=1)
    truth = x[x.group == "C"].mean("curve").values
    with warns(match="taken to descend"):
        assert fdaxr.in_confidence_region(result, truth)
    plan = partial(fdaxr.power, x, n_simulations=20, rng=1)
    with warns(match="taken to descend"):
        xr.testing.assert_equal(plan(null_value=band), plan(null_value=labelled))
    with pytest.raises(fdaxr.InputError, match="order is unclear"):
        fdaxr.mgph(fdaxr.moments(X[:, [1, 0, 2]]), weights=[1, 0, 0])


def test_a_square_surface_needs_labels_if_its_axes_are_turned():
    x = sample(points=3, components=3)
    with pytest.raises(fdaxr.InputError, match="no labels"):
        fdaxr.mgph(x, dim=["component", "time"], weights=np.tri(3))


DOSES = sample((30, 30)).rename(group="sex").assign_coords(dose=("curve", [0, 1, 2] * 20))


@pytest.mark.parametrize("sizes", [[[4] * 3, [8] * 3], [4, 4, 4, 8, 8, 8]])
def test_sizes_follow_by(sizes):
    by = ["sex", "dose"]
    for data in (DOSES, fdaxr.moments(DOSES, by=by)):
        assert (fdaxr.simulate.like(data, sizes, by=by).sex == "A").sum() == 12
        plan = fdaxr.power(data, "factorial", by=by, n=2, allocation=sizes, n_simulations=1)
        assert (plan.cell_size.sel(sex="B") == 16).all()


def test_joined_families_average_over_what_they_lack():
    both = [contrasts.factorial(DOSES, ["sex", "dose"]), contrasts.tukey(DOSES, "dose")]
    with warns(match="3 contrasts.*had no sex"):
        result = fdaxr.mgph(DOSES, xr.concat(both, "contrast"), rng=1)
    means = result.cell_mean.mean("sex")
    np.testing.assert_allclose(result.estimate.sel(contrast="1 - 0"), means[1] - means[0])
    doubled = fdaxr.mgph(DOSES, (2 * both[0]).drop_attrs(), rng=1)
    np.testing.assert_allclose(doubled.estimate, 2 * result.estimate[: len(both[0])])
    mine = xr.DataArray([[-1, 1, 0]], {"contrast": ["mine"], "dose": [0, 1, 2]})
    assert (
        len(xr.concat([both[1], mine.assign_coords(block=("contrast", ["mine"]))], "contrast")) == 4
    )


def test_factorial_differences_change_no_pvalue():
    rows = contrasts.factorial(DOSES, ["sex", "dose"], differences=True)
    result = fdaxr.mgph(DOSES, rows, **QUICK)
    assert_same_draws(result, fdaxr.mgph(DOSES, "factorial", by=["sex", "dose"], **QUICK))
    np.testing.assert_allclose(
        result.estimate.sel(contrast="sex: B - A"), result.cell_mean.mean("dose").diff("sex")[0]
    )


def test_masks_are_kept():
    masked = np.ma.masked_equal([[1, -999, 3], [2, 3, 4]], -999)
    assert np.isnan(fdaxr.curves(list(masked)).values[0, 1])
    assert fdaxr.regrid(list(masked)).values[0, 1] == 2
    for name in ("weights", "null_value"):
        with pytest.raises(fdaxr.InputError, match="masked"):
            fdaxr.mgph(X[:, :4], **{name: np.ma.masked_equal([1, -999, 3, 4], -999)})
    with pytest.raises(fdaxr.InputError, match="'group' is missing"):
        fdaxr.mgph(fdaxr.curves(X.values, group=np.ma.masked_equal(np.arange(27) % 3, 2)))
    unwritten = X.astype("f4").where(X[3, 2] != X, np.float32(9.969209968386869e36))
    for x in (unwritten, X.copy(data=da.ma.masked_equal(X.chunk().data, X.values[3, 2]))):
        with pytest.raises(fdaxr.InputError, match="NaN or infinity in 1 curve"):
            fdaxr.mgph(x)


@pytest.mark.parametrize("time", [[0, 1, 2, 3, 50, 51, 52, 53], [0, 1, 2, 30, 60, 61, 62, 63]])
def test_nothing_crosses_a_break(time):
    x = sample(shift=30).assign_coords(time=time)
    assert_same_draws(fdaxr.mgph(x, **QUICK), fdaxr.mgph(x, weights="equal", **QUICK))
    for found in (
        fdaxr.intervals(fdaxr.mgph(x, statistic="supremum", rng=1)),
        fdaxr.clusters(fdaxr.mgph(x, statistic="cluster", rng=1)),
    ):
        assert (found.end - found.start).max() == 3
    assert fdaxr.regrid(x, [1.5, 20]).isnull().values.tolist() == [[False, True]] * 27
    line = fdaxr.plot.differences(fdaxr.mgph(x, rng=1)).axes[0].lines[1]
    assert np.diff(line.get_xdata())[np.isfinite(np.diff(line.get_ydata()))].max() == 1


def test_a_gap_in_a_curve_is_no_break():
    x = fdaxr.curves([[0, 1, *[np.nan] * 9, 11, 12]])
    np.testing.assert_allclose(fdaxr.regrid(x)[0], range(13))


def test_heavy_points_and_rounding_residue_are_pointed_out():
    with warns(match=r"1 of its 8 points \(500\) get 6\d%.*weights='equal'"):
        fdaxr.mgph(X.assign_coords(time=[*range(7), 500]))
    for test in (fdaxr.mgph, partial(fdaxr.fanova, method="gpf")):
        with warns(match=r"time=7.*rounding residue"):
            test((X + 20) * np.sin(np.pi * X.time / 7))
    assert not fdaxr.mgph(X * np.exp(-(X.time**2.0))).attrs["warnings"].count("residue")


@pytest.mark.parametrize("method", ["fb", "cafb", "l2b"])
def test_constants_that_differ_are_pointed_out(method):
    with warns(match="do not vary"):
        fdaxr.fanova(0 * X + (X.group == "B"), method=method)


@pytest.mark.parametrize(
    "test",
    [
        fdaxr.mgph, fdaxr.gph, fdaxr.moments, fdaxr.equal_covariance, fdaxr.simulate.like,
        partial(fdaxr.fanova, method="fb"), partial(fdaxr.power, n_simulations=1),
        partial(fdaxr.mgph, covariates="age"),
    ],
)  # fmt: skip
def test_every_test_warns_of_shared_subjects(test):
    x = trial().rename(id="Mouse")
    with warns(match="same 'Mouse'.*subject='Mouse'"):
        test(x.chunk(curve=20), by="arm")


def test_a_readers_warning_follows_the_curves():
    frame = X.to_pandas().assign(group=X.group.values, who=[0, *range(26)])
    with warns(match="same 'who'"):
        x = fdaxr.read_curves(frame, subject="who")
    with warns(match="same 'who'"):
        assert fdaxr.mgph(x).attrs["warnings"].count("same 'who'") == 1
    assert (
        "same 'who'" not in fdaxr.mgph(x[np.unique(x.who, return_index=True)[1]]).attrs["warnings"]
    )


def test_ids_that_start_again_merge_nobody():
    x = fdaxr.curves(np.ones((8, 2)), id=[1, 1, 2, 2] * 2, group=list("AAAABBBB"), visit=[0, 1] * 4)
    with pytest.raises(fdaxr.InputError, match="ids start again"):
        fdaxr.per_subject(x, subject="id", components="visit", average=True)
    with warns(match="differ in 'diet'"):
        fdaxr.per_subject(x.rename(group="diet"), subject="id", components="visit", average=True)


def test_paired_works_as_typed():
    y = fdaxr.per_subject(trial(complete=True), subject="id", components="visit", average=True)
    expected = fdaxr.mgph(y, contrasts.paired(y, "visit"), components="visit", **QUICK)
    for hypotheses in ("paired", contrasts.paired(y, "visit")):
        xr.testing.assert_equal(fdaxr.mgph(y, hypotheses, **QUICK), expected)


@pytest.mark.parametrize("name", ["block", "replicate"])
def test_a_factor_with_a_reserved_name(name):
    x, expected = X.rename(group=name), fdaxr.mgph(X, **QUICK)
    for result in (
        fdaxr.mgph(x, by=name, **QUICK),
        fdaxr.mgph(x, contrasts.tukey(x, name), **QUICK),
        fdaxr.mgph(fdaxr.moments(x, by=name), **QUICK),
    ):
        xr.testing.assert_equal(result.rename({f"{name}_level": "group"}), expected)


def test_unknown_chunk_sizes_and_a_dataset():
    lazy = X.chunk(curve=10).data
    picked = lazy[lazy[:, 0] > -99]
    assert_same_draws(
        fdaxr.mgph(fdaxr.curves(picked, group=X.group), **QUICK),
        fdaxr.mgph(X.to_dataset(name="y"), **QUICK),
    )
    with pytest.raises(fdaxr.InputError, match="compute_chunk_sizes"):
        fdaxr.mgph(xr.DataArray(picked, dims=("curve", "time")), "each")


@pytest.mark.parametrize("options", [{}, {"sampler": "wild"}])
def test_many_lazy_labels_stay_lazy(monkeypatch, options):
    x = sample((30, 40, 50)).assign_coords(site=("curve", np.arange(120) % 2))
    x[[5, 77], 3] = np.nan
    options = (
        options | QUICK | {"hypotheses": "factorial", "by": ["group", "site"], "nan_policy": "omit"}
    )
    with warns(match="position 5, 77"):
        expected = fdaxr.mgph(x, **options)
    monkeypatch.setattr(factors, "_MOST_LOADED", 10)
    with warns(match="position 5, 77"):
        assert_same_draws(fdaxr.mgph(x.chunk(curve=7), **options), expected)
    blank = x.assign_coords(group=x.group.where(x.site == 0, "")).chunk(curve=7)
    with pytest.raises(fdaxr.InputError, match="missing for 60 curves"):
        fdaxr.mgph(blank)


def test_stack_curves():
    cube = xr.DataArray(
        X.values[:24].reshape(2, 3, 4, 8),
        {"a": ["x", "y"], "b": [1, 2, 3]},
        ("a", "b", "member", "time"),
    )
    cube = cube.where((cube.a == "x") | (cube.member < 3)).T.chunk(member=2)
    x = fdaxr.stack_curves(cube.to_dataset(name="y"), ["a", "b", "member"])
    assert (x.chunks is not None, x.sizes["curve"]) == (True, 21)
    for curve in x.compute():
        np.testing.assert_array_equal(curve, cube.sel(a=curve.a, b=curve.b, member=curve.member))


@pytest.mark.parametrize(
    ("calendar", "days"), [("standard", 365), ("noleap", 365), ("360_day", 360)]
)
def test_split_years(calendar, days):
    time = xr.date_range("2019-07-01", "2022-01-20", calendar=calendar)
    series = xr.DataArray(time.month * 100 + time.day, {"time": time}).chunk(time=100)
    series = series.assign_coords(era=series.time.dt.year > 2020)
    with warns(match="2 years.*2019, 2022"):
        x = fdaxr.split_cycles(series, "year")
    assert (x.chunks is not None, x.shape, x.era.values.tolist()) == (
        True,
        (2, days),
        [False, True],
    )
    np.testing.assert_array_equal(*x.values)
    kept = fdaxr.split_cycles(series, "year", partial="keep")
    assert kept.notnull().sum() == len(time) - (calendar == "standard")


def test_split_days_months_weeks_and_strides():
    hours = pd.date_range("2020-01-01", periods=72, freq="h", tz="Asia/Tokyo")
    np.testing.assert_array_equal(
        fdaxr.split_cycles(pd.Series(hours.hour, hours), "day"), [range(24)] * 3
    )
    months = pd.date_range("2020-01-01", periods=36, freq="ME")
    assert fdaxr.split_cycles(pd.Series(1, months), "year").time.values.tolist() == list(
        range(1, 13)
    )
    weeks = pd.date_range("2019-12-25", "2023-01-08", freq="W")
    with warns(match="2019, 2023"):
        assert fdaxr.split_cycles(pd.Series(1.0, weeks), "year").shape == (3, 101)
    t = np.arange(500) / 100
    strides = fdaxr.split_cycles(
        fdaxr.curves([t, 2 * t], t, group=["a", "b"]), [0.505, 1.5, 3], points=3
    )
    np.testing.assert_allclose(strides[:2], [[0.505, 1.0025, 1.5], [1.5, 2.25, 3]])
    with warns(match="same 'series'"):
        fdaxr.mgph(strides)
