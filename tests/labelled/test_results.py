import dask
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from helpers import assert_same_draws, cells_of, sample

import fdaxr
from fdaxr import contrasts


def test_estimates_are_welchs():
    x = sample(shift=1)
    result = fdaxr.mgph(x, rng=1).sel(hypothesis="B - A", contrast="B - A")
    a, b, _ = (cell[:, :, 0] for cell in cells_of(x))
    t = scipy.stats.ttest_ind(b, a, equal_var=False).statistic
    np.testing.assert_allclose(result.estimate / result.standard_error, t)
    np.testing.assert_allclose(result.pointwise, t**2)
    spread = np.sqrt((a.var(0, ddof=1) + b.var(0, ddof=1)) / 2)
    np.testing.assert_allclose(result.effect_size, (b.mean(0) - a.mean(0)) / spread)


def test_one_sample_against_a_reference_curve():
    x = sample((9, 1))
    reference = np.linspace(0, 1, 8)
    result = fdaxr.gph(x, contrasts.custom(x, {"A": {"A": 1}}), null_value=reference, rng=1)
    t = scipy.stats.ttest_1samp(cells_of(x)[0][:, :, 0], reference[None]).statistic
    np.testing.assert_allclose(result.pointwise, t**2)
    np.testing.assert_allclose(result.effect_size[0], t / 3)
    assert "hypothesis" not in result.coords
    assert result.cell_sampler.values.tolist() == ["exact", "none"]


@pytest.mark.parametrize(
    "time",
    [
        [0, 1, 2, 4, 8],
        np.array([0, 1, 2, 4, 8], np.uint8),
        pd.Timestamp("2020-02-27") + pd.to_timedelta([0, 1, 2, 4, 8], "D"),
        pd.to_timedelta([0, 1, 2, 4, 8], "ms"),
        pd.date_range("2020", periods=9, tz="Asia/Tokyo")[[0, 1, 2, 4, 8]],
    ],
)
def test_uneven_grids(time):
    x = sample(points=5)
    result = fdaxr.mgph(fdaxr.curves(x.values, time, group=x.group)[:, ::-1], compute=False)
    expected = fdaxr.mgph(x, compute=False).pointwise.values @ [1, 1, 1.5, 3, 4] / 10.5
    np.testing.assert_allclose(result.statistic, expected)


def test_text_grid_and_bare_weights_keep_their_order():
    x = sample(points=3)
    assert fdaxr.mgph(x.assign_coords(time=list("zab")), rng=1).time.values.tolist() == list("zab")
    result = fdaxr.mgph(
        x.assign_coords(time=[2, 0, 1]), weights=[1, 0, 0], statistic="supremum", rng=1
    )
    np.testing.assert_allclose(result.statistic, result.pointwise.sel(time=2))
    assert result.lower.sel(time=0).isnull().all()


def test_seed_repeats_a_run():
    x = sample()
    for rng in (None, np.random.default_rng(1), 2**100):
        first = fdaxr.mgph(x, rng=rng)
        xr.testing.assert_identical(first, x.fda.mgph(rng=int(first.attrs["seed"])))
    assert not first.equals(fdaxr.mgph(x))


def test_default_replicates_grow_with_the_family():
    x = sample((3,) * 9, points=2)
    assert fdaxr.mgph(x, compute=False).sizes["replicate"] == 20 * 36 / 0.05
    with pytest.warns(fdaxr.FdaxrWarning, match="at least 3,600") as caught:
        assert "3,600" in fdaxr.mgph(x, n_resamples=1000).attrs["warnings"]
    assert caught[0].filename == __file__


def test_lazy_result_draws_nothing_until_asked():
    x, names = sample(shift=1), []

    def recording(graph, keys, **kwargs):
        names.extend(key[0].split("-")[0] for key in graph)
        return dask.get(graph, keys, **kwargs)

    with dask.config.set(scheduler=recording):
        lazy = fdaxr.mgph(x, statistic="supremum", compute=False, batch=4000, rng=1)
        repr(lazy)
    assert names
    assert "draw_statistics" not in names
    assert lazy.null_distribution.chunksizes["replicate"] == (4000, 4000, 2000)
    assert all(lazy[name].chunks is not None for name in ("pvalue", "lower", "global_reject"))
    xr.testing.assert_identical(lazy.compute(), fdaxr.mgph(x, statistic="supremum", rng=1))


@pytest.mark.parametrize("test", [fdaxr.mgph, fdaxr.gph, fdaxr.equal_covariance, fdaxr.moments])
def test_plain_xarray_stores_a_result(test, tmp_path):
    x = sample()
    result = test(fdaxr.curves(x.values, group=pd.Categorical(x.group.values, list("CBAZ"))))
    assert result.group.values.tolist() == list("CBA")
    result.to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    result.to_zarr(tmp_path / "r.zarr", consolidated=False)
    for back in (
        xr.load_dataset(tmp_path / "r.nc", engine="h5netcdf"),
        xr.open_zarr(tmp_path / "r.zarr", consolidated=False),
    ):
        xr.testing.assert_equal(back, result)
        if test is fdaxr.moments:
            assert_same_draws(fdaxr.mgph(back, rng=1), fdaxr.mgph(result, rng=1))
        else:
            np.testing.assert_array_equal(fdaxr.summary(back), fdaxr.summary(result))
        if test in (fdaxr.mgph, fdaxr.gph):
            np.testing.assert_array_equal(fdaxr.in_confidence_region(back, 0), ~result.reject)


@pytest.mark.parametrize("statistic", ["integral", "supremum"])
@pytest.mark.parametrize("roles", [{"components": "component"}, {"across": "component"}])
def test_confidence_region_inverts_the_test(statistic, roles):
    x, options = sample(components=2), {"statistic": statistic, "rng": 1, **roles}
    result, seen = fdaxr.mgph(x, **options), set()
    for size in np.linspace(0, 1.5, 6):
        candidate = result.estimate + size * (1 + x.time)
        inside = result.fda.in_confidence_region(candidate)
        xr.testing.assert_equal(inside, ~fdaxr.mgph(x, null_value=candidate, **options).reject)
        seen |= set(inside.values.flat)
    assert seen == {True, False}
    assert result.sel(hypothesis="C - A").fda.in_confidence_region(result.estimate).all()


@pytest.mark.parametrize("adjust", ["single-step", "step-down", "bonferroni"])
def test_bands_pointwise_pvalues_and_intervals_agree(adjust):
    x = sample((15, 15, 15), points=40) / 10
    x += (x.group == "C") * (5 * (abs(x.time - 10) <= 2) - 8 * (abs(x.time - 15) <= 2))
    x[:, 0] = np.where(x.group == "A", 0.1 + 0.2, 0.3)
    result = fdaxr.mgph(
        x.assign_coords(time=x.time / 2), statistic="supremum", adjust=adjust, rng=1
    )
    outside = (result.lower > 0) | (result.upper < 0)
    np.testing.assert_array_equal(outside, result.pointwise_pvalue <= 0.05)
    if adjust != "step-down":
        np.testing.assert_array_equal(result.pointwise_pvalue.min("time"), result.pvalue)
    found = fdaxr.intervals(result).query("hypothesis == 'C - A'")
    assert found[["start", "end", "direction"]].values.tolist() == [
        [4, 6, "positive"],
        [6.5, 8.5, "negative"],
    ]
    at_peaks = result.effect_size.sel(contrast="C - A", time=found.peak.values)
    np.testing.assert_array_equal(found.effect_size, at_peaks)


def test_regions_on_a_surface_by_channel():
    rng = np.random.default_rng(0)
    x = xr.DataArray(
        rng.normal(size=(30, 2, 5, 6)),
        {"group": ("curve", [1, 2] * 15), "band": ["a", "b"]},
        ("curve", "band", "lat", "lon"),
    )
    x[1::2, 1, 1:3, 2:5] += 9
    result = fdaxr.gph(
        x.chunk(lat=2, lon=4), dim=["lat", "lon"], across="band", statistic="supremum", rng=1
    )
    columns = ["band", "lat_start", "lat_end", "lon_start", "lon_end", "points"]
    assert fdaxr.intervals(result)[columns].values.tolist() == [["b", 1, 2, 2, 4, 6]]
    assert fdaxr.intervals(result.sel(band="a")).empty


@pytest.mark.parametrize("ask", [fdaxr.intervals, lambda result: result.fda.plot(bands=True)])
def test_integral_has_no_bands_or_intervals(ask):
    with pytest.raises(fdaxr.InputError, match="as a whole.*statistic='supremum'"):
        ask(fdaxr.mgph(sample()))


def test_pvalues_as_text():
    result = fdaxr.mgph(sample(), n_resamples=7000)
    result["pvalue"] = ("hypothesis", [0, 0.05, 0.05002])
    assert fdaxr.summary(result).pvalue_text.tolist() == ["< 0.00043", "0.0500", "0.05002"]


def test_stacked_groups():
    cube = xr.DataArray(
        sample((4, 4, 4)).values.reshape(3, 4, 8),
        {"group": list("ABC")},
        ("group", "member", "time"),
    )
    plain = fdaxr.curves(cube.values.reshape(12, 8), group=np.repeat(list("ABC"), 4))
    assert_same_draws(
        fdaxr.mgph(cube.stack(curve=["group", "member"]), rng=1), fdaxr.mgph(plain, rng=1)
    )


def test_moments_stand_in_for_curves():
    x = sample((6, 30, 120), components=2).rename(group="dose")
    summary = fdaxr.moments(x, by="dose", components="component")
    expected = fdaxr.mgph(x, "dunnett", by="dose", components="component", rng=1)
    xr.testing.assert_identical(summary.fda.mgph("dunnett", rng=1), expected)
    part = fdaxr.mgph(summary.sel(dose=["C", "A"], time=slice(2, 5)), compute=False)
    direct = fdaxr.mgph(x[:, 2:6], by="dose", components="component", compute=False)
    assert part.statistic.item() == pytest.approx(direct.statistic.sel(hypothesis="C - A").item())


@pytest.mark.parametrize("points", [[5, 1, 3], [5, 4, 2, 0], [3, 4, 5, 0, 1, 2]])
def test_points_may_be_selected_in_any_order(points):
    x, ordered = sample(shift=3), sorted(points)
    summary, model = fdaxr.moments(x), fdaxr.simulate.fitted_model(x)
    mixed, bare = summary.isel(time=points), np.array(points) + 1.0
    result = fdaxr.mgph(mixed, rng=1)
    np.testing.assert_allclose(result.statistic, fdaxr.mgph(x[:, ordered], rng=1).statistic)
    xr.testing.assert_identical(result, fdaxr.mgph(summary.isel(time=ordered), rng=1))
    np.testing.assert_allclose(fdaxr.mgph(mixed, weights=bare, rng=1).weights, np.sort(bare))
    expected = fdaxr.simulate.draw(model.isel(time=ordered), rng=1)
    for own in (model.isel(time=points), fdaxr.simulate.fitted_model(mixed)):
        xr.testing.assert_allclose(fdaxr.simulate.draw(own, rng=1), expected)


def test_a_shuffled_result_reads_the_same():
    x = sample(shift=3)
    order, weights = np.roll(np.arange(x.sizes["time"]), 3), x.time % 2
    result = fdaxr.mgph(x, statistic="supremum", rng=1)
    table = fdaxr.intervals(result)
    assert len(table)
    pd.testing.assert_frame_equal(fdaxr.intervals(result.isel(time=order)), table)
    result = fdaxr.mgph(x, weights=weights, rng=1)
    candidate = result.estimate + 100 * (1 - weights)
    assert fdaxr.in_confidence_region(result.isel(time=order), candidate).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m * 2, "arithmetic"),
        (lambda m: m.interp(time=[0.5, 2.5]), "interpolation"),
        (lambda m: m.coarsen(time=2, boundary="trim").mean(), "averaging"),
        (lambda m: m.sel(group=["A", "B", "A"]), "twice"),
        (lambda m: m.assign(cell_size=0 * m.cell_size + 2), "sizes were changed"),
        (lambda m: m.reindex(group=list("ABCD")), "sizes were changed"),
        (lambda m: m.drop_vars("cell_factor"), "'cell_factor' should have"),
        (
            lambda m: xr.concat(
                [m, m.assign_coords(time=m.time + 99)], "time", data_vars="minimal"
            ),
            "joined",
        ),
    ],
)
def test_moments_that_no_curves_have_are_refused(change, message):
    summary = fdaxr.moments(sample())
    with pytest.raises(fdaxr.InputError, match=message):
        fdaxr.mgph(change(summary).assign_attrs(summary.attrs))


@pytest.mark.parametrize("test", [fdaxr.mgph, fdaxr.gph])
def test_variation_that_is_lost_to_rounding_is_pointed_out(test):
    with pytest.warns(fdaxr.FdaxrWarning, match="no variance beyond rounding"):
        test((sample() + 1e9).astype("float32"), rng=1)


def test_moments_of_two_factors_are_not_taken_for_one():
    x = sample((8, 8, 8)).assign_coords(sex=("curve", ["F", "M"] * 12))
    summary = fdaxr.moments(x, by=["group", "sex"])
    with pytest.raises(fdaxr.InputError, match="To compare all cells"):
        fdaxr.gph(summary, by="group")
    assert fdaxr.mgph(summary, by=["group", "sex"], compute=False).sizes["hypothesis"] == 15
    assert fdaxr.mgph(summary, "factorial", compute=False).sizes["hypothesis"] == 3


@pytest.mark.parametrize(
    "cut", [{"group": ["A", "B"]}, {"time": [0, 1]}, {"contrast": ["B - A"]}, {"component": [0]}]
)
def test_a_cut_result_has_no_region(cut):
    result = fdaxr.mgph(sample(components=2), components="component", rng=1)
    with pytest.raises(fdaxr.InputError, match="whole curves|Select components"):
        fdaxr.in_confidence_region(result.sel(cut), 0)


def test_intervals_of_a_selection():
    result = fdaxr.mgph(sample(shift=9), statistic="supremum", rng=1)
    one = result.sel(hypothesis="C - A")
    assert len(fdaxr.intervals(one))
    pd.testing.assert_frame_equal(fdaxr.intervals(one.sel(contrast="C - A")), fdaxr.intervals(one))
    x = sample(components=2)
    joint = fdaxr.mgph(x, components="component", statistic="supremum", rng=1)
    for cut in (one.sel(contrast=["B - A"]), joint.isel(component=0)):
        with pytest.raises(fdaxr.InputError, match="whole hypotheses"):
            fdaxr.intervals(cut)


def test_omit_is_the_test_of_the_complete_curves():
    x = sample((6, 30, 120))
    complete = fdaxr.mgph(x.drop_isel(curve=[3, 77]), rng=1)
    x[3, 1], x[77, 5] = np.nan, np.inf
    with pytest.warns(fdaxr.FdaxrWarning, match="2 curves: position 3, 77"):
        assert_same_draws(fdaxr.mgph(x.chunk(curve=20), nan_policy="omit", rng=1), complete)


def test_a_point_missing_in_all_curves_is_pointed_out():
    x = sample()
    x[:, 3] = np.nan
    with pytest.warns(fdaxr.FdaxrWarning, match="missing in every curve: time=3"):
        result = fdaxr.mgph(x, rng=1)
    np.testing.assert_allclose(result.statistic, result.pointwise.mean("time"))
