"""Against gmtFD 0.1.0, long runs of the exact bootstrap, and the paper."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close_pvalues, shared

import fdaxr

OPTIONS = {
    "ecg": {},
    "chlorine": {},
    "co2": {"by": ["Type", "Treatment"], "weights": 1 / 7},
    "weather": {"by": "region", "components": "component"},
}


@pytest.fixture(params=OPTIONS)
def case(request):
    name = request.param
    expected = json.loads(shared("reference/expected.json").read_text())[name]
    arguments = request.getfixturevalue(name), "factorial" if name == "co2" else "tukey"
    return arguments, OPTIONS[name] | {"rng": 1}, expected


@pytest.mark.parametrize(
    ("statistic", "key"), [("integral", "grid_mean"), ("supremum", "supremum")]
)
def test_statistics(case, statistic, key):
    arguments, options, expected = case
    result = fdaxr.mgph(*arguments, **options, statistic=statistic, compute=False)
    assert result.hypothesis.values.tolist() == expected["hypotheses"]
    np.testing.assert_allclose(result.statistic, expected[key], rtol=1e-9)
    joint = fdaxr.gph(*arguments, **options, statistic=statistic, compute=False)
    np.testing.assert_allclose(joint.statistic, expected[f"global_{key}"], rtol=1e-9)
    if "pointwise" in expected:
        np.testing.assert_allclose(result.pointwise, expected["pointwise"], rtol=1e-9)


def test_bootstrap(case):
    arguments, options, expected = case
    theirs, family = (
        expected.get("long_run") or expected["r_bootstrap"],
        len(expected["hypotheses"]),
    )
    options, counts = options | {"n_resamples": 50_000}, (50_000, theirs["n_resamples"])
    runs = {
        "mgph": {},
        "bonferroni": {"adjust": "bonferroni"},
        "supremum": {"statistic": "supremum"},
    }
    for name in (name for name in runs if f"{name}_pvalue" in theirs):
        result = fdaxr.mgph(*arguments, **options, **runs[name])
        assert_close_pvalues(result.pvalue.values, theirs[f"{name}_pvalue"], counts, family)
        if critical := theirs.get(f"{name}_critical_value"):
            beyond = (result.null_distribution.values > critical).mean(0)
            assert_close_pvalues(beyond, float(result.local_level), counts, 1)
    if "gph_global_pvalue" in theirs:
        joint = fdaxr.gph(*arguments, **options)
        assert_close_pvalues(joint.pvalue.values, theirs["gph_global_pvalue"], counts, 1)


@pytest.mark.parametrize("method", ["fmax", "gpf", "l2b", "fb"])
def test_ecg_competitors(ecg, method):
    published = json.loads(shared("reference/expected.json").read_text())["ecg"]["paper"][method]
    result = fdaxr.fanova(ecg, method=method, n_resamples=4000, rng=1)
    assert_close_pvalues(result.pvalue.values, published, (4000, 1000), 6)


def test_ecg_cafb_spans_the_published_values(ecg):
    found = np.array([fdaxr.fanova(ecg, method="cafb", rng=seed).pvalue for seed in range(30)])
    assert (np.median(found, 0)[[0, 1, 2, 3, 5]] < 0.005).all()
    assert found[:, 4].min() < 0.049 < found[:, 4].max()


def test_covariance_decisions(ecg, chlorine):
    assert (fdaxr.equal_covariance(ecg, n_resamples=200, rng=1).pvalue <= 0.01).all()
    assert (fdaxr.equal_covariance(chlorine, n_resamples=200, rng=1).pvalue > 0.2).all()


@pytest.mark.parametrize(
    ("alternative", "distribution", "pairing", "scaled"),
    [("null", "chi2", "negative", "no"), ("A1", "t5", "positive", "yes")],
)
def test_a_slice_of_the_simulation_study(alternative, distribution, pairing, scaled):
    table = pd.read_csv(shared("reference/paper_tables.csv"), keep_default_na=False).query(
        "contrasts == 'dunnett' and size_factor == 1 and alternative == @alternative and "
        "distribution == @distribution and pairing == @pairing and scaled == @scaled and "
        "hypothesis != 'FWER'"
    )
    methods = ["fmax", "gpf", "l2b", "fb", "cafb", "gph-bonferroni", "mgph"]
    model = fdaxr.simulate.paper_model(
        alternative, distribution=distribution, pairing=pairing, scaled=scaled == "yes"
    )
    ours = fdaxr.power(model, "dunnett", method=methods, n_simulations=300, n_resamples=500, rng=1)
    assert_close_pvalues(
        ours.power.values[0].T, table.iloc[:, -7:].to_numpy() / 100, (300, 2000), 1
    )
