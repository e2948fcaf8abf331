"""Every mode against the literal Algorithm 1."""

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import assert_same_law, cells_of, sample

import fdaxr
from fdaxr import contrasts


def matrices(result, components=1):
    """Each hypothesis's H, with a column for each cell and component."""
    rows = result.coefficients.values.reshape(result.sizes["contrast"], -1)
    copies = np.eye(1 if "component" in result.coefficients.dims else components)
    return [np.kron(rows[result.block.values == name], copies) for name in result.hypothesis.values]


def check(x, hypotheses, replicates=5000, **options):
    cells = cells_of(x)
    for statistic, reduce in (("integral", np.mean), ("supremum", np.max)):
        result = fdaxr.mgph(
            x, hypotheses, statistic=statistic, n_resamples=30_000, rng=1, **options
        )
        own = matrices(result, cells[0].shape[2])
        if statistic == "integral":
            null = oracle.algorithm_1(cells, own, replicates, np.random.default_rng(2))
        expected = np.stack([oracle.pointwise(cells, h) for h in own])
        np.testing.assert_allclose(result.pointwise, expected, rtol=1e-7, atol=1e-12)
        np.testing.assert_allclose(result.statistic, reduce(expected, -1), rtol=1e-7)
        assert_same_law(result.null_distribution, reduce(null, -1))
    return result


@pytest.mark.parametrize("sizes", [(2, 2, 3), (4, 9, 14)])
@pytest.mark.parametrize("hypotheses", ["tukey", "equality"])
def test_exact_sampler(sizes, hypotheses):
    assert (check(sample(sizes), hypotheses, 20_000).cell_sampler == "exact").all()


@pytest.mark.parametrize(("sampler", "got"), [("auto", "large-cell"), ("exact", "exact")])
def test_large_cells(sampler, got):
    result = check(sample((100, 7), points=5), "tukey", 3000, sampler=sampler)
    assert result.cell_sampler.values.tolist() == [got, "exact"]


def test_large_cell_variance_has_the_wishart_moments():
    """A one-sample statistic is t squared, and its mean shows the variance's spread."""
    x = sample((100,), points=1)
    result = fdaxr.gph(x, contrasts.custom(x, {"A": {"A": 1}}), n_resamples=2_000_000, rng=1)
    assert float(result.null_distribution.mean()) == pytest.approx(99 / 97, abs=0.003)


def test_blocks_in_the_row_space_and_in_its_complement():
    x, rng = sample((3, 4, 5, 6, 4, 3), points=4), np.random.default_rng(0)
    rows = {
        f"rank {r}": [dict(zip("ABCDEF", rng.normal(size=6), strict=True)) for _ in range(r)]
        for r in (2, 3, 4, 6)
    }
    rows["rank 2"].append(rows["rank 2"][0])
    check(x, contrasts.custom(x, rows))


@pytest.mark.parametrize("hypotheses", ["tukey", "equality"])
def test_constant_points(hypotheses):
    x = sample((5, 6, 7, 4), points=5)
    x[:, 0] = 0
    x[x.group == "A", 1] = 2
    x[x.group.isin(["B", "C"]), 2] = 0.5
    check(x, hypotheses)


def test_contradicting_constants_are_named_and_follow_pinv():
    x = sample((5, 6, 7), points=4)
    x[x.group == "A", 2], x[x.group == "B", 2] = 1, 2
    with pytest.warns(fdaxr.FdaxrWarning, match="contradict.*time=2"):
        check(x, "equality")
    with pytest.warns(fdaxr.FdaxrWarning, match="contradict 'B - A'.*time=2"):
        check(x, "tukey")


@pytest.mark.parametrize("sizes", [(4, 5, 6), (30, 14, 8)])
@pytest.mark.parametrize("hypotheses", ["tukey", "equality"])
def test_components(sizes, hypotheses):
    check(sample(sizes, points=4, components=3), hypotheses, components="component")


def test_singular_components():
    x = sample(points=4, components=4)
    x[:, :, 1], x[:, :, 3] = 5, 2 * x[:, :, 0]
    result = check(x, "tukey", components="component")
    plain = fdaxr.mgph(x[:, :, [0, 2]], components="component", compute=False)
    np.testing.assert_allclose(result.pointwise, plain.pointwise, rtol=1e-9)


def test_mixed_design():
    x = sample(points=4, components=3)
    check(x, contrasts.repeated(x, "component", by="group"), components="component")


def test_channels_keep_their_dependence():
    x = (
        sample(points=4, components=3)
        .rename(component="channel")
        .assign_coords(channel=list("xyz"))
    )
    result = fdaxr.mgph(x, across="channel", n_resamples=30_000, rng=1)
    cells = [cell.mT.reshape(len(cell), -1, 1) for cell in cells_of(x)]
    null = oracle.algorithm_1(cells, matrices(result), 10_000, np.random.default_rng(2))
    assert_same_law(result.null_distribution, null.reshape(-1, 3, 3, 4).mean(-1))
    alone = fdaxr.mgph(x.sel(channel="y"), compute=False)
    np.testing.assert_allclose(result.sel(channel="y").statistic, alone.statistic)
    assert len(fdaxr.summary(result)) == 9
    assert len(fdaxr.summary(result.sel(channel="y"))) == 3


def test_masked_weighted_surface():
    x = sample(points=3, components=4).rename(time="lat", component="lon")
    x = x.assign_coords(lat=[60, 30, 0])
    x[:, 0, :2] = np.nan
    area = np.cos(np.deg2rad(x.lat))
    result = fdaxr.mgph(x, dim=["lat", "lon"], weights=area, n_resamples=30_000, rng=1)
    flat = x.stack(time=["lat", "lon"]).dropna("time")
    weights, cells = np.cos(np.deg2rad(flat.lat.values)), cells_of(flat)
    expected = [oracle.pointwise(cells, h) @ weights for h in matrices(result)]
    np.testing.assert_allclose(result.statistic, expected)
    null = oracle.algorithm_1(cells, matrices(result), 10_000, np.random.default_rng(2))
    assert_same_law(result.null_distribution, null @ weights)
    for name in ("pointwise", "estimate", "standard_error", "effect_size", "cell_mean"):
        missing = result[name].isnull().all(result[name].dims[0])
        np.testing.assert_array_equal(missing, x.isnull().all("curve").sortby("lat"))


def test_null_value_as_a_function_of_time():
    x = sample()
    c = xr.DataArray([1.0, -2.0], {"contrast": ["C - A", "B - A"]}) * np.sin(x.time)[::-1]
    result = fdaxr.gph(x, "dunnett", null_value=c, compute=False)
    h, ordered = np.array([[-1.0, 1, 0], [-1, 0, 1]]), np.outer(np.sin(x.time), [-2, 1])
    np.testing.assert_allclose(result.pointwise, oracle.pointwise(cells_of(x), h, ordered))


@pytest.mark.parametrize("method", ["fmax", "gpf", "l2b", "fb"])
def test_competitors(method):
    x = sample((7, 9, 12, 8), points=5).assign_coords(time=[0, 1, 2, 4, 8])
    rows = contrasts.custom(x, {"ABC": [{"A": -1, "B": 1}, {"A": -1, "C": 1}], "D": {"D": 2}})
    result = fdaxr.fanova(x, rows, method=method, null_value=0.3, n_resamples=20_000, rng=1)
    cells, weights = [cell[:, :, 0] for cell in cells_of(x)], np.array([1, 1, 1.5, 3, 4]) / 10.5
    cases = {
        "ABC": (cells[:3], np.array([[-1.0, 1, 0], [-1, 0, 1]])),
        "D": (cells[3:], np.eye(1) * 2),
    }
    for name, (own, h) in cases.items():
        found = result.sel(hypothesis=name)
        assert float(found.statistic) == pytest.approx(
            oracle.competitors(own, h, 0.3, weights)[method]
        )
        null = oracle.competitor_null(own, h, weights, method, 2500, np.random.default_rng(2))
        assert_same_law(found.null_distribution, null)
    np.testing.assert_allclose(result.pvalue, (2 * result.pvalue_unadjusted).clip(max=1))


@pytest.mark.parametrize("alpha", [0.01, 0.9])
def test_cafb_on_one_point_is_the_brunner_dette_munk_test(alpha):
    x = sample(points=1, shift=0.3)
    result = fdaxr.fanova(x, "equality", method="cafb", alpha=alpha, rng=1)
    expected = oracle.brunner_dette_munk([c.ravel() for c in cells_of(x)], np.eye(3) - 1 / 3)
    assert result.pvalue.item() == pytest.approx(expected)
    assert result.reject == (result.statistic > result.critical_value) == (expected <= alpha)


def test_covariance_tests():
    x, rng = sample(points=6), np.random.default_rng(0)
    result = fdaxr.equal_covariance(x, n_resamples=5000, rng=1)
    cells = [cell[:, :, 0] for cell in cells_of(x)]
    *statistics, naive = oracle.covariance_tests(cells)
    permuted = result.sel(test=["tmax", "gpf", "fmax"])
    np.testing.assert_allclose(permuted.statistic, statistics)
    assert float(result.pvalue.sel(test="gpf_naive")) == pytest.approx(naive)
    pool = np.concatenate([(c - c.mean(0)) * np.sqrt(len(c) / (len(c) - 1)) for c in cells])
    null = [
        oracle.covariance_tests(np.split(rng.permutation(pool), [6, 15]))[:3] for _ in range(1500)
    ]
    assert_same_law(permuted.null_distribution, null)
    np.testing.assert_array_equal(result.reject, result.statistic > result.critical_value)
