"""Clusters, TFCE, equivalence and advice."""

import json

import literal
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from helpers import assert_same_draws, assert_same_law, sample, shared, trial

import fdaxr
from fdaxr import contrasts

QUICK = {"n_resamples": 700, "rng": 1}
NAMES = ["Fz", "Cz", "Pz", "Oz"]
CHANNELS = pd.DataFrame([[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]], NAMES, NAMES)
EEG = xr.DataArray(
    np.random.default_rng(0).normal(0.3, size=(8, 5, 4)),
    {"channel": NAMES},
    ("curve", "time", "channel"),
)
CHAIN = np.eye(5, k=1) + np.eye(5, k=-1)
TOUCHING = (np.kron(CHAIN, np.eye(4)) + np.kron(np.eye(5), CHANNELS)) > 0


def scores(statistic, values):
    t = values.mean(0) / values.std(0, ddof=1) * np.sqrt(len(values))
    signed = np.nan_to_num(t * np.abs(t)).ravel()
    return (
        literal.tfce(signed, TOUCHING)
        if statistic == "tfce"
        else literal.masses(signed, 1, TOUCHING)
    )


@pytest.mark.parametrize("statistic", ["cluster", "tfce"])
def test_data_and_replicates_against_a_flood_fill(statistic):
    x = EEG.where((EEG.time != 2) | (EEG.channel != "Pz"))
    options = {"threshold": 1} if statistic == "cluster" else {}
    result = fdaxr.gph(
        x,
        "each",
        dim=["time", "channel"],
        statistic=statistic,
        adjacency=CHANNELS,
        sampler="wild",
        rng=1,
        **options,
    )
    np.testing.assert_allclose(
        result.pointwise_score.fillna(0).values.ravel(), scores(statistic, x.values)
    )
    exact = np.array(
        [scores(statistic, w[:, None, None] * x.values).max() for w in literal.all_signs(8)[:128]]
    )
    assert (
        np.abs(result.null_distribution.values[:, None] - exact).min(1).max() < 1e-4 * exact.max()
    )
    assert abs(result.pvalue - (exact >= exact[0]).mean()) < 0.02


@pytest.mark.parametrize(
    "adjacency",
    [
        xr.DataArray(CHANNELS.iloc[::-1], dims=("channel", "other")),
        {"Fz": ["Pz"], "Oz": ["Cz", "Pz"]},
        scipy.sparse.csr_matrix(CHANNELS),
        (scipy.sparse.csr_array(CHANNELS.iloc[::-1, ::-1]), NAMES[::-1]),
        scipy.sparse.coo_array(TOUCHING),
    ],
)
def test_forms_of_adjacency(adjacency):
    options = QUICK | {"statistic": "tfce", "sampler": "wild", "dim": ["channel", "time"]}
    expected = fdaxr.gph(EEG, "each", adjacency=CHANNELS, **options)
    assert_same_draws(fdaxr.gph(EEG, "each", adjacency=adjacency, **options), expected)


def test_a_paired_test_keeps_the_sides_apart_in_the_papers_bootstrap():
    x = xr.DataArray(
        np.random.default_rng(0).normal(size=(30, 40, 2)), dims=("curve", "time", "visit")
    )
    options = {"statistic": "cluster", "threshold": 0.3}
    paired = fdaxr.gph(x, "paired", rng=1, **options)
    single = fdaxr.gph(x[..., 1] - x[..., 0], "each", rng=2, **options)
    np.testing.assert_allclose(paired.statistic, single.statistic)
    assert_same_law(paired.null_distribution, single.null_distribution)


@pytest.mark.parametrize("statistic", ["cluster", "tfce"])
@pytest.mark.parametrize("sampler", ["auto", "wild", "nonparametric"])
@pytest.mark.parametrize("roles", [{"components": "component"}, {"across": "component"}])
def test_every_sampler_design_and_chunking(statistic, sampler, roles, monkeypatch):
    x = sample((20, 25, 30), points=150, components=2)
    x = x + 40 * (x.group == "C") * (abs(x.time - 20) < 5)
    options = {"statistic": statistic, "sampler": sampler} | roles | QUICK
    result = fdaxr.mgph(x, **options)
    found = fdaxr.clusters(result).query("pvalue <= 0.05")
    assert set(found.hypothesis) == {"C - A", "C - B"}
    assert set(found.direction) == {"positive" if "across" in roles else "any"}
    assert found.pvalue.min() == result.pvalue.min()
    monkeypatch.setattr("fdaxr._graph.scan.BLOCK_VALUES", 3000)
    lazy = fdaxr.mgph(x.chunk(time=40), batch=100, compute=False, **options)
    assert_same_draws(lazy.compute(), result)


def test_attention_equals_r():
    expected = json.loads(shared("reference/expected_models.json").read_text())[
        "attention_visibility"
    ]
    with pytest.warns(fdaxr.FdaxrWarning, match="same 'id'"):
        x = fdaxr.read_curves(shared("data/attention.csv"))
    by = ["visibility", "emotion", "direction"]
    y = fdaxr.per_subject(x, subject="id", components=by)
    for data, options in ((x, {"by": by, "subject": "id"}), (y, {"hypotheses": "repeated"})):
        options = {"hypotheses": "factorial", "statistic": "cluster", "weights": "equal"} | options
        result = fdaxr.mgph(data, **options, n_resamples=1000, rng=1).sel(hypothesis="visibility")
        found, points = fdaxr.clusters(result), x.get_index("time")
        assert result.threshold == pytest.approx(expected["threshold"], 1e-9)
        table = np.transpose(
            [points.get_indexer(found.start) + 1, points.get_indexer(found.end) + 1, found.mass]
        )
        np.testing.assert_allclose(table, [list(c.values()) for c in expected["clusters"]], 1e-8)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("Nothing says which labels of 'channel'", {}),
        ("lacks Oz", {"adjacency": CHANNELS.iloc[:3, :3]}),
        ("unclear how it fits", {"adjacency": np.eye(3)}),
        ("positive value", {"threshold": -1}),
    ],
)
def test_bad_input(message, options):
    with pytest.raises(fdaxr.InputError, match=message):
        fdaxr.gph(EEG, "each", dim=["time", "channel"], statistic="cluster", **options)


def test_equivalence_is_the_band_within_the_margin():
    result = fdaxr.mgph(
        fdaxr.simulate.demo(), statistic="supremum", weights=np.arange(101) > 3, rng=1
    )
    margin = 5 + result.time / 20
    found = fdaxr.equivalence(result, margin)
    np.testing.assert_array_equal(found.within, (result.lower > -margin) & (result.upper < margin))
    assert found.equivalent.values.tolist() == [True, False, False]
    for scale in (0.999, 1.001):
        assert (
            result.fda.equivalence(scale * found.smallest_margin).equivalent == (scale > 1)
        ).all()
    with pytest.raises(fdaxr.InputError, match="positive"):
        fdaxr.equivalence(result, -1)
    with pytest.raises(fdaxr.InputError, match="supremum"):
        fdaxr.equivalence(fdaxr.mgph(sample()), 1)


def test_equivalence_of_half_differences_is_pointed_out():
    x = sample((20, 20))
    with pytest.warns(fdaxr.FdaxrWarning, match="half their difference"):
        half = fdaxr.equivalence(fdaxr.mgph(x, "factorial", statistic="supremum", rng=1), 1)
    whole = fdaxr.mgph(x, contrasts.factorial(x, differences=True), statistic="supremum", rng=1)
    np.testing.assert_allclose(
        2 * half.smallest_margin[0], fdaxr.equivalence(whole, 1).smallest_margin
    )


def groups(draw, *sizes, points=40):
    values = draw(np.random.default_rng(0), (sum(sizes), points))
    return fdaxr.curves(values, group=np.repeat(range(len(sizes)), sizes))


def skewed(rng, shape):
    smooth = rng.normal(size=shape).cumsum(1) / np.sqrt(np.arange(shape[1]) + 1)
    return np.where(np.arange(shape[1]) >= 20, np.exp(smooth), smooth)


ADVICE = {
    r"skewed or tied, most of all at time 2\d to.*'nonparametric'": lambda: fdaxr.gph(
        groups(skewed, 60), "each"
    ),
    "skewed.*differ in size.*'nonparametric'": lambda: fdaxr.mgph(
        fdaxr.moments(groups(skewed, 20, 200).chunk(curve=30))
    ),
    "skewed.*'mean'.*'nonparametric'": lambda: fdaxr.gph(
        groups(skewed, 60), "each", by=None, sampler="wild"
    ),
    "skewed.*'1 - 0'.*'nonparametric'": lambda: fdaxr.gph(
        xr.concat([groups(np.random.Generator.random, 90), groups(skewed, 90)], "visit").T, "paired"
    ),
    "tied.*'nonparametric'": lambda: fdaxr.mgph(
        groups(lambda rng, shape: rng.poisson(0.3, shape), 15, 50)
    ),
    "rough.*'wild'": lambda: fdaxr.mgph(groups(np.random.Generator.random, 15, 15, points=200)),
    "only 6 curves.*'wild'": lambda: fdaxr.mgph(sample((6, 7))),
    "only 10 curves for 4 components": lambda: fdaxr.mgph(
        sample((10, 10), components=4), components="component"
    ),
    "only 5 curves, far fewer.*'nonparametric'": lambda: fdaxr.mgph(sample((5, 30))),
}


@pytest.mark.parametrize("message", ADVICE)
def test_advice(message):
    with pytest.warns(fdaxr.FdaxrWarning, match=message) as caught:
        result = ADVICE[message]()
    assert str(caught[0].message) in result.attrs["warnings"]


def test_no_advice_where_none_is_needed():
    for result in (
        fdaxr.mgph(fdaxr.simulate.demo()),
        fdaxr.mgph(groups(skewed, 40, 40)),
        fdaxr.gph(groups(skewed, 60), "each", sampler="nonparametric"),
        fdaxr.gph(fdaxr.moments(groups(skewed, 60)).drop_vars("cell_coskewness"), "each"),
        fdaxr.mgph(trial(subjects=40), by="visit", subject="id"),
    ):
        assert not result.attrs["warnings"]


def test_skewness_does_not_depend_on_the_chunks(monkeypatch):
    x = np.exp(sample((300,), points=3, components=2) / 3) * [1e-90, 1e90]
    z = ((x - x.mean("curve")) / x.std("curve")).values
    monkeypatch.setattr("fdaxr._graph.scan.BLOCK_VALUES", 100)
    found = fdaxr.moments(x.chunk(curve=7), components="component").cell_coskewness[0]
    np.testing.assert_allclose(found, np.einsum("ntc,ntd->tcd", z**2, z) / 300)
