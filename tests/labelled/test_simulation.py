import numpy as np
import pytest
import scipy.stats
import xarray as xr
from helpers import cells_of, sample

import fdaxr
from fdaxr import simulate


@pytest.mark.parametrize(("distribution", "variance"), [("normal", 1), ("t5", 5 / 3), ("chi2", 1)])
def test_paper_model(distribution, variance):
    x = simulate.paper(
        "A6",
        distribution=distribution,
        pairing="negative",
        scaled=True,
        sizes=[40_000] * 4,
        grid=10,
        rng=1,
    )
    t, q = np.linspace(0, 1, 10), np.arange(1, 11)[:, None]
    noise = (2 / q * np.sin(np.pi * q * t) ** 2 + np.cos(2 * np.pi * q * t) ** 2 / q).sum(0)
    for i, cell in enumerate(cells_of(x * (t + 1 / 10))):
        np.testing.assert_allclose(cell.mean(0)[:, 0], i * (10 - np.arange(1, 11)) / 10, atol=0.1)
        np.testing.assert_allclose(
            cell.var(0)[:, 0], variance * noise * (1.75 - i / 4) ** 2, rtol=0.06
        )


def test_lazy_curves_are_the_same():
    options = {"sizes": [3, 1500, 0, 700], "rng": 1}
    lazy = simulate.paper(chunks=333, **options)
    assert lazy.chunksizes["curve"][0] == 333
    xr.testing.assert_allclose(lazy.compute(), simulate.paper(**options))


def test_like_has_each_cells_covariance():
    x = sample(points=3, components=2, shift=2)
    drawn = simulate.like(x, 50_000, components="component", rng=1)
    for given, made in zip(cells_of(x), cells_of(drawn), strict=True):
        given, made = given.reshape(-1, 6), made.reshape(-1, 6)
        np.testing.assert_allclose(made.mean(0), given.mean(0), atol=0.1)
        np.testing.assert_allclose(
            np.cov(made.T), np.cov(given.T), atol=0.03 * given.var(0, ddof=1).max()
        )


def test_power_on_one_point_is_that_of_the_t_test():
    model = simulate.gaussian_model([[0], [1]], [[1]])
    plan = fdaxr.power(model, n=[8, 17], n_simulations=1000, rng=1)
    n = plan.n.values
    expected = scipy.stats.nct.sf(scipy.stats.t.isf(0.025, 2 * n - 2), 2 * n - 2, np.sqrt(n / 2))
    assert (abs(plan.power_any - expected) < 3 * plan.power_any_error).all()


def test_power_from_pilot_data():
    plan = fdaxr.power(
        sample(shift=1.5),
        n=[5, 30],
        allocation={"C": 2, "A": 1, "B": 1},
        method=["mgph", "fb"],
        n_simulations=40,
        rng=1,
    )
    assert plan.cell_size.values.tolist() == [[5, 5, 10], [30, 30, 60]]
    assert (plan.power_all <= plan.power).all()
    assert (plan.power <= plan.power_any).all()
    assert (plan.power_any.diff("n") > 0).all()
    assert fdaxr.summary(plan).shape == (12, 6)


def test_covariance_must_be_one():
    with pytest.raises(fdaxr.InputError, match="positive semidefinite"):
        simulate.gaussian_model(np.zeros((2, 2)), [[1, 2], [2, 1]])
