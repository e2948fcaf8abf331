import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdaxr._core.multiplicity import decide


@st.composite
def problems(draw):
    """Few distinct values make ties, among replicates and with the statistic."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape, values = (
        (draw(st.integers(1, 60)), draw(st.integers(1, 5))),
        draw(st.sampled_from([1, 4, 20, 1000])),
    )
    null = rng.integers(values, size=shape) + rng.integers(values, size=(shape[0], 1))
    statistic = rng.integers(values // 2, 2 * values + 1, shape[1]).astype(float)
    return statistic, null.astype(np.float32), draw(st.sampled_from([0.05, 0.1, 0.3, 0.5, 0.99]))


@settings(max_examples=200)
@given(problems())
def test_single_step_is_the_papers_rule(problem):
    statistic, null, alpha = problem
    found = decide(statistic, null, alpha, "single-step")
    count, critical, reject = oracle.single_step(statistic, null, alpha)
    assert found.local_level == count / len(null)
    np.testing.assert_array_equal(found.critical_value, critical)
    np.testing.assert_array_equal(found.reject, reject)
    np.testing.assert_array_equal(found.pvalue, oracle.adjusted_pvalues(statistic, null))


@settings(max_examples=200)
@given(problems())
def test_step_down_repeats_the_single_step(problem):
    found = decide(*problem, "step-down")
    np.testing.assert_array_equal(found.reject, oracle.step_down(*problem))
    assert (found.pvalue <= decide(*problem, "single-step").pvalue).all()


@settings(max_examples=300)
@given(problems(), st.sampled_from(["single-step", "step-down", "bonferroni"]))
def test_decisions_agree(problem, adjust):
    statistic, _, alpha = problem
    found = decide(*problem, adjust)
    np.testing.assert_array_equal(found.reject, found.pvalue <= alpha)
    np.testing.assert_array_equal(found.reject, statistic > found.critical_value)
    assert found.global_reject == found.reject.any() == (found.global_statistic > 1)
    assert found.global_pvalue == found.pvalue.min()


@pytest.mark.parametrize("adjust", ["single-step", "step-down", "bonferroni"])
def test_monte_carlo_error_is_the_spread_over_seeds(adjust):
    rng, statistic = np.random.default_rng(0), np.array([3.0, 2.5, 2.0, 1.6])
    nulls = (rng.normal(size=(300, 2000, 4)) + rng.normal(size=(300, 2000, 1))) / np.sqrt(2)
    found = [decide(statistic, null, 0.05, adjust) for null in nulls]
    spread = np.std([own.pvalue for own in found], 0)
    np.testing.assert_allclose(np.mean([own.pvalue_error for own in found], 0), spread, rtol=0.25)
