"""The wild and nonparametric bootstraps and the linear model, against literal fits."""

import json

import dask
import literal
import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_draws, assert_same_law, cells_of, sample, shared, trial
from hypothesis import given
from hypothesis import strategies as st

import fdaxr
from fdaxr._core.fit import terms as core_terms
from fdaxr._core.samplers import nonparametric, wild
from fdaxr._core.samplers.definition import Batch
from fdaxr._graph import scan
from fdaxr._graph.progress import Progress
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.questions.options import Options
from fdaxr._labelled.stages import linear_fit
from fdaxr._labelled.stages.ask import ask
from fdaxr._labelled.stages.draw import draw
from fdaxr._labelled.stages.fit import fit

QUICK = {"n_resamples": 700, "rng": 1}
SAMPLERS = ["wild", "nonparametric"]
MIXED = {"by": ["arm", "visit"], "subject": "id"}
DESIGNS = {
    "cells": ("tukey", {"by": ["arm"]}),
    "each": ("each", {"by": ["arm"], "null_value": 0.3}),
    "equality": ("equality", {"by": ["visit"]}),
    "covariates": ("equality", {"by": ["visit"], "covariates": ["age", "speed"]}),
    "slopes": ("tukey", {"by": ["arm"], "slope": "speed", "covariates": ["age"], "null_value": 1}),
    "mixed": ("factorial", MIXED),
    "everything": ("factorial", MIXED | {"covariates": ["age", "speed"]}),
    "slope within": ("each", {"by": [], "slope": "speed", "subject": "id"}),
}


@pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")
@pytest.mark.parametrize("form", ["scalar", "components", "gaps"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("sampler", "statistic"),
    [("wild", "integral"), ("wild", "supremum"), ("nonparametric", "integral")],
)
def test_every_replicate_is_a_literal_refit(sampler, statistic, design, form, monkeypatch):
    (family, options), working = DESIGNS[design], (0.7, 1.3, 0.4)
    monkeypatch.setattr(
        linear_fit, "estimate_working", lambda *_: linear_fit.working.Working(*working)
    )
    x, options = trial(points=3, components=2 if form == "components" else None), dict(options)
    if form == "gaps":
        x[::5, 1], x[1::7, 2], options["nan_policy"] = np.nan, np.nan, "available"
    by, components = options.pop("by"), "component" if form == "components" else None
    options |= {"sampler": sampler, "statistic": statistic, "n_resamples": 12, "rng": 3}
    result = fdaxr.mgph(x, family, by=by, components=components, **options)
    fitted = fit(
        ask(x, family, Roles.of(by, None, components), Options(**options)), Progress(False)
    )
    plan, number = draw(fitted, Progress(False)).plan, fitted.linear.model.terms.unit
    batch = Batch(3, range(12))
    drawn = (
        wild.signs(plan.draws.key, batch)
        if sampler == "wild"
        else nonparametric.counts(plan.draws, batch)
    )
    drawn = drawn[0].T[:12].astype(int)

    cell = (
        np.ravel_multi_index(
            [pd.factorize(x[n].values, sort=True)[0] for n in by], result.cell_size.shape
        )
        if by
        else 0 * number
    )
    slope = x[options["slope"]].values if "slope" in options else None
    matrix = literal.design(
        cell, [x[n].values for n in options.get("covariates", ())], slope, number
    )
    values, k = x.values.reshape(len(x), 3, -1), cell.max() + 1
    for name in result.hypothesis.values:
        rows = result.coefficients.values[result.block.values == name].reshape(-1, k)
        h = np.zeros((len(rows), matrix.shape[1]))
        h[:, k * (slope is not None) :][:, :k] = rows
        observed, null = [], []
        for t in range(3):
            there = np.isfinite(values[:, t, 0])
            turn, unit = literal.rotation(cell[there], number[there], working)
            point = literal.Point(
                turn @ matrix[there],
                turn @ values[there, t],
                unit,
                np.kron(h, np.eye(values.shape[2])),
                options.get("null_value", 0),
            )
            observed.append(point.statistic())
            if sampler == "wild":
                null.append(point.wild(drawn, under_null=statistic == "integral"))
            elif form != "gaps":
                null.append(point.nonparametric(drawn, plan.draws.stratum))
        np.testing.assert_allclose(result.pointwise.sel(hypothesis=name), observed, rtol=1e-8)
        if null:
            expected = np.mean(null, 0) if statistic == "integral" else np.max(null, 0)
            np.testing.assert_allclose(
                result.null_distribution.sel(hypothesis=name), expected, rtol=2e-3
            )


@pytest.mark.parametrize("gaps", [False, True])
def test_nonparametric_is_a_resample_of_centred_curves(gaps):
    x, rng = np.exp(sample((25, 40), points=3) / 4), np.random.default_rng(0)
    x[: 12 * gaps, 1] = np.nan
    cells = [cell[:, :, 0] - np.nanmean(cell[:, :, 0], 0) for cell in cells_of(x)]
    a, b = (cell[rng.integers(len(cell), size=(4000, len(cell)))] for cell in cells)
    error = sum(np.nanvar(y, 1, ddof=1) / np.isfinite(y).sum(1) for y in (a, b))
    expected = ((np.nanmean(a, 1) - np.nanmean(b, 1)) ** 2 / error).mean(1)
    result = fdaxr.mgph(x, sampler="nonparametric", nan_policy="available", rng=1)
    assert_same_law(result.null_distribution, expected)


@pytest.mark.parametrize("shift", [0.5, 1e4])
@pytest.mark.parametrize("ties", [False, True])
def test_wild_paired_is_the_exact_sign_flip_test(shift, ties):
    x = sample((7,), components=2)
    x = (x.round() if ties else x) + [0, shift]
    flipped = literal.all_signs(7)[:, :, None, None] * (x[:, :, 1] - x[:, :, 0]).values[:, :, None]
    exact = oracle.pointwise([flipped], np.eye(1)).mean(1)
    result = fdaxr.gph(x, "paired", sampler="wild", n_resamples=100_000, rng=1)
    assert np.abs(result.null_distribution.values[:, None] / exact - 1).min(1).max() < 1e-3
    reached = (exact >= exact[0] * (1 - 1e-9)).mean()
    assert abs(result.pvalue - reached) < 4 * np.sqrt(reached / 100_000)


@pytest.mark.parametrize("statistic", ["integral", "supremum"])
def test_too_few_signs_are_pointed_out(statistic):
    with pytest.warns(fdaxr.FdaxrWarning, match="only 8 distinct.*0.125"):
        result = fdaxr.gph(sample((4,)) + 99, "each", sampler="wild", statistic=statistic, rng=1)
    assert 0.11 < result.pvalue < 0.14
    assert not result.reject


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "roles", [{"components": "component"}, {"across": "component", "statistic": "supremum"}]
)
def test_the_statistic_is_the_papers(sampler, roles):
    x = sample(components=2, shift=1) * [1e-200, 1e150]
    x[:, 0] = 0.3
    ours, papers = (fdaxr.mgph(x, sampler=name, **roles, **QUICK) for name in (sampler, "auto"))
    for name in ("pointwise", "estimate", "standard_error", "effect_size", "cell_mean"):
        np.testing.assert_allclose(ours[name], papers[name], rtol=1e-9, atol=1e-300)
    assert_same_draws(ours, fdaxr.mgph(x * [1e200, 1e-150], sampler=sampler, **roles, **QUICK))


@given(st.integers(0, 99), st.sampled_from(SAMPLERS), st.integers(1, 50), st.integers(30, 700))
def test_order_chunks_batch_and_covariates_scale_change_nothing(seed, sampler, rows, batch):
    x, rng = trial(seed=seed, subjects=24), np.random.default_rng(seed)
    options = MIXED | QUICK | {"covariates": ["age", "speed"], "sampler": sampler}
    expected = fdaxr.mgph(x, "factorial", **options)
    other = (x + 50 * x.speed * x.time - 7 * x.age).assign_coords(age=1e6 - 12 * x.age)
    other = other.isel(curve=rng.permutation(len(x))).chunk(curve=rows, time=4)
    found = fdaxr.mgph(other, "factorial", batch=batch, **options)
    assert_same_draws(found, expected)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_order_of_groups_and_the_scheduler_change_nothing(sampler):
    x = sample()
    expected = fdaxr.gph(x, sampler=sampler, **QUICK)
    other = x.sortby("group", ascending=True)
    other = other.assign_coords(group=("curve", pd.Categorical(other.group.values, list("CAB"))))
    with dask.config.set(scheduler="synchronous"):
        lazy = fdaxr.gph(
            other.copy(data=other.variable.chunk({"curve": 4}).data),
            sampler=sampler,
            compute=False,
            **QUICK,
        )
    assert_same_draws(lazy.compute(), expected)


@pytest.mark.parametrize("covariates", [None, "age"])
def test_complete_designs_give_the_subjects_averages(covariates):
    x = trial(complete=True)
    y = fdaxr.per_subject(x, subject="id", components="visit", average=True)
    ours = fdaxr.mgph(x, "factorial", covariates=covariates, **MIXED, **QUICK)
    assert (ours.cell_subjects == 7).all()
    assert ours.cell_size.sum() == len(x)
    if covariates:  # One slope serves all visits, so compare the effect between subjects.
        y = fdaxr.mgph(y.mean("visit"), by="arm", covariates=covariates, **QUICK)
        np.testing.assert_allclose(ours.pointwise[0], y.pointwise[0], rtol=1e-9)
    else:
        theirs = fdaxr.mgph(y, "repeated", by="arm", **QUICK)
        for name in ("pointwise", "estimate", "effect_size"):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Several curves")
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"covariates": ["age", "speed"]},
        {"slope": "speed"},
        {"subject": "id", "covariates": "speed"},
    ],
)
def test_buckets_keep_the_statistic_and_nearly_the_law(monkeypatch, options, sampler):
    x, options = trial(subjects=1500), options | {"by": "arm", "sampler": sampler, "rng": 1}
    monkeypatch.setattr(core_terms, "MOST_UNITS", 10**6)
    expected = fdaxr.mgph(x, **options)
    monkeypatch.setattr(core_terms, "MOST_UNITS", 500)
    monkeypatch.setattr(scan, "BLOCK_VALUES", 600)
    found = fdaxr.mgph(x.chunk(curve=100, time=3), **options)
    for name in ("pointwise", "effect_size", "cell_mean"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)
    assert 0.9 < found.critical_value / expected.critical_value < 1.1


@pytest.mark.parametrize(
    "options", [{"by": "arm", "covariates": "age"}, {"by": "arm"}, MIXED | {"slope": "speed"}]
)
@pytest.mark.filterwarnings("ignore:Several curves")
def test_regions_and_bands_invert_the_test(options):
    x = trial(subjects=30)
    x[::4, 2] = np.nan
    options = options | {"nan_policy": "available", "statistic": "supremum", "rng": 1}
    result, seen = fdaxr.mgph(x, **options), set()
    for size in (1, 2.5, 6):
        candidate = result.estimate + size * result.standard_error
        inside = fdaxr.in_confidence_region(result, candidate)
        xr.testing.assert_equal(inside, ~fdaxr.mgph(x, null_value=candidate, **options).reject)
        np.testing.assert_array_equal(inside, (candidate <= result.upper).all("time"))
        seen |= set(inside.values)
    assert seen == {True, False}
    with pytest.raises(fdaxr.InputError, match="no confidence region"):
        fdaxr.in_confidence_region(fdaxr.mgph(x, **options | {"statistic": "integral"}), 0)


def test_a_point_with_too_few_curves_adds_nothing():
    x = sample()
    x[np.flatnonzero(x.group == "A")[1:], 2] = np.nan
    with pytest.warns(fdaxr.FdaxrWarning, match=r"time=2\) too few.*'B - A'"):
        result = fdaxr.mgph(x, nan_policy="available", statistic="supremum", rng=1)
    for name in ("pointwise", "pointwise_pvalue", "estimate", "lower"):
        assert result[name].sel(time=2).isnull().values.tolist() == [True, True, False]
    assert result.pointwise_size.sel(time=2).values.tolist() == [1, 9, 12]


def test_slopes_and_adjusted_means_are_in_their_units():
    x = trial(subjects=40).drop_vars("id") * 1e-3
    x = x + 2 * x.age + (x.arm == "b") * (5 + 3 * (x.speed - x.speed.mean()))
    x.attrs["units"], x.speed.attrs["units"] = "deg", "m/s"
    result = fdaxr.mgph(x, by="arm", slope="speed", covariates="age", rng=1)
    np.testing.assert_allclose(result.estimate, 3, atol=0.02)
    np.testing.assert_allclose(result.cell_slope.mean("time"), [0, 3], atol=0.02)
    np.testing.assert_allclose(result.covariate_slope.sel(covariate="age"), 2, atol=0.01)
    np.testing.assert_allclose(result.cell_mean.mean("time") - 2 * x.age.mean(), [0, 5], atol=0.02)
    assert result.estimate.attrs["units"] == "deg per m/s"


X = trial()
SOLO = X.drop_vars("id")


def with_label(**labels):
    return SOLO.assign_coords({name: ("curve", np.asarray(v)) for name, v in labels.items()})


def adjusted(values, **options):
    return fdaxr.mgph(with_label(z=values), by="arm", covariates=["age", "z"], **options)


FIRST = np.arange(len(X)) == 0
REFUSED = {
    "'z' is missing for 1 curve: position 0.*omit": lambda: adjusted(
        np.where(FIRST, np.nan, X.speed)
    ),
    "'z' is the same for all": lambda: adjusted(0 * X.age + 0.1),
    "'z' is collinear with the factors": lambda: adjusted(3.0 * (X.arm == "a")),
    "'z' is collinear with 'age'": lambda: adjusted(2 * X.age + 1),
    "text that looks like numbers": lambda: adjusted(X.speed.values.astype(str)),
    "Group 'a' cannot estimate a slope": lambda: fdaxr.mgph(
        with_label(z=X.speed * (X.arm == "b")), by="arm", slope="z"
    ),
    "can support only 3": lambda: fdaxr.gph(
        trial(subjects=4, components=2, complete=True),
        by="visit",
        subject="id",
        components="component",
    ),
    "ids start again": lambda: fdaxr.mgph(X.assign_coords(id=X.id // 2), by="arm", subject="id"),
    "Moments cannot serve sampler='wild'": lambda: fdaxr.mgph(
        fdaxr.moments(sample()), sampler="wild"
    ),
    "Moments cannot serve `covariates`": lambda: fdaxr.mgph(
        fdaxr.moments(sample()), covariates="age"
    ),
    "cannot take `subject`": lambda: fdaxr.mgph(X, by="arm", subject="id", sampler="exact"),
    "Only mgph": lambda: fdaxr.fanova(sample(), method="fb", nan_policy="available"),
    "Did you mean 'age'": lambda: fdaxr.mgph(SOLO, by="arm", covariates="Age"),
    "two roles": lambda: fdaxr.mgph(SOLO, by="arm", covariates="arm"),
    "single curve settles": lambda: fdaxr.mgph(
        with_label(z=FIRST), "each", by="arm", covariates="z"
    ),
    "infinity": lambda: fdaxr.mgph(
        SOLO.where(~FIRST[:, None], np.inf), by="arm", nan_policy="available"
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input(message):
    with pytest.raises(fdaxr.InputError, match=message):
        REFUSED[message]()


def test_doubtful_designs_are_pointed_out():
    with pytest.warns(fdaxr.FdaxrWarning, match="do not overlap in 'z'"):
        adjusted(X.speed + 9 * (X.arm == "a"))
    with pytest.warns(fdaxr.FdaxrWarning, match="One curve carries"):
        fdaxr.gph(with_label(z=X.speed + 99 * FIRST), "each", by=None, slope="z")
    with pytest.warns(fdaxr.FdaxrWarning, match="'z' is missing for 1 curve.*left out"):
        found = adjusted(np.where(FIRST, np.nan, X.speed), nan_policy="omit", **QUICK)
    expected = fdaxr.mgph(SOLO[1:], by="arm", covariates=["age", "speed"], **QUICK)
    assert_same_draws(found, expected)


def test_power_plans_the_number_of_subjects():
    x = trial(subjects=24)
    x = x + 1.5 * (x.arm == "b") * x.visit
    plan = fdaxr.power(
        x, "factorial", n=[4, 40], covariates="age", n_simulations=30, rng=1, **MIXED
    )
    assert plan.cell_size.dims == ("n", "arm")
    few, many = plan.power.sel(hypothesis="arm:visit").values
    assert few < 0.6
    assert many > 0.9


@pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")
@pytest.mark.parametrize(
    ("name", "tract", "keep", "options"),
    [
        ("case_adjusted_for_sex", "cca", "visit == 1", {"by": "case", "covariates": "sex"}),
        (
            "slope_of_pasat",
            "cca",
            "visit == 1 and case == 'ms'",
            {"hypotheses": "each", "by": None, "slope": "pasat", "covariates": "sex"},
        ),
        (
            "slopes_differ_by_sex",
            "cca",
            "visit == 1 and case == 'ms'",
            {"by": "sex", "slope": "pasat"},
        ),
        (
            "gaps",
            "rcst",
            "visit == 1",
            {"by": "case", "covariates": "sex", "nan_policy": "available"},
        ),
        (
            "all_visits",
            "cca",
            "visit > 0",
            {"by": "case", "covariates": "sex", "subject": "subject"},
        ),
    ],
)
def test_dti_equals_r(name, tract, keep, options):
    expected = json.loads(shared("reference/expected_models.json").read_text())[f"dti_{name}"]
    x = fdaxr.read_curves(
        pd.read_csv(shared("data/dti.csv")).query(keep).reset_index(drop=True), value=tract
    )
    result = fdaxr.mgph(x, **{"nan_policy": "omit"} | options | QUICK)
    pointwise = result.pointwise.values[0]
    assert (result.cell_size.sum(), pointwise.argmax() + 1) == (
        expected["curves"],
        expected["peak"],
    )
    found = [
        result.statistic.item(),
        pointwise.max(),
        result.estimate.values[0, pointwise.argmax()],
        *pointwise[:5],
    ]
    wanted = [expected[key] for key in ("integral", "supremum", "estimate_at_peak")]
    np.testing.assert_allclose(found, wanted + expected["pointwise_first_5"], rtol=1e-8)


@pytest.mark.parametrize("sampler", ["wild", "nonparametric"])
def test_buckets_of_one_or_two_curves_keep_the_law(monkeypatch, sampler):
    values = np.random.default_rng(0).lognormal(0, 0.5, (4500, 8)).cumsum(1)
    x, options = fdaxr.curves(values, group=np.arange(4500) % 6), {"sampler": sampler, "rng": 1}
    found = fdaxr.mgph(x, **options)
    monkeypatch.setattr(core_terms, "MOST_UNITS", 10**6)
    expected = fdaxr.mgph(x, **options)
    np.testing.assert_allclose(found.statistic, expected.statistic, rtol=1e-8)
    assert 0 < abs(found.critical_value.mean() / expected.critical_value.mean() - 1) < 0.05
