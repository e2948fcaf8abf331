from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdaxr._core.fit import cell_means


@given(
    st.integers(2, 60),
    st.integers(1, 9),
    st.integers(1, 3),
    st.integers(1, 8),
    st.integers(-250, 250),
)
def test_merged_moments_give_the_covariance(n, points, components, parts, exponent):
    x = np.random.default_rng(n).standard_normal((n, points, components)).cumsum(1) + 1e6
    blocks = np.array_split(x * 10.0**exponent, min(parts, n))
    marginals, factor = cell_means.factor_cell(
        reduce(cell_means.merge, map(cell_means.pile_up, blocks)), 2e-15
    )
    root = marginals.root / 10.0**exponent
    loading = np.einsum("tcw,qtw->qtc", root, factor.reshape(-1, points, components))
    loading, expected = loading.reshape(len(factor), -1), np.cov(x.reshape(n, -1).T)
    np.testing.assert_allclose(marginals.mean / 10.0**exponent, x.mean(0), rtol=1e-13)
    np.testing.assert_allclose((root**2).sum(2), x.var(0, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(loading.T @ loading, expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("n", [8, 64])
def test_tied_eigenvalues_leave_the_factor_canonical(n):
    from scipy.linalg import hadamard

    x = np.tile(hadamard(n)[:, 1:6], 2)[:, :, None].astype(float)
    shuffled = np.random.default_rng(0).permutation(x) * 0.1 + 3
    first, second = (
        cell_means.factor_cell(cell_means.pile_up(own), 2e-15)[1] for own in (x, shuffled)
    )
    np.testing.assert_allclose(first, second, atol=1e-6)
    np.testing.assert_allclose(first, cell_means.factor_cell(x, 2e-15)[1], atol=1e-6)
