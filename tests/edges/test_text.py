"""Every option that changes the question shows in the words."""

import numpy as np
import pytest
from helpers import in_one_line, sample, trial

import fdaxr
from fdaxr import contrasts

X = sample((20, 20), shift=5)
SUPREMUM = {"statistic": "supremum", "rng": 1}


def averaged():
    return fdaxr.per_subject(trial(complete=True), subject="id", components="visit", average=True)


SAID = {
    "contrasts of the mean curves differ from 50": lambda: fdaxr.mgph(X, null_value=50),
    "tested against a given reference (ranging from 0 to 7)": lambda: fdaxr.mgph(
        X, null_value=X.time
    ),
    "mean curves differ from 0 for: B": lambda: fdaxr.mgph(X, "each", rng=1),
    "left out: time 0 to 2": lambda: fdaxr.mgph(X, weights=X.time > 2),
    "weighted by given weights": lambda: fdaxr.mgph(X, weights=X.time + 1),
    "break from 3 to 50": lambda: fdaxr.mgph(X.assign_coords(time=[0, 1, 2, 3, 50, 51, 52, 53])),
    "compared within them (paired)": lambda: fdaxr.mgph(averaged(), "paired"),
    "averaged over each subject": lambda: fdaxr.mgph(
        fdaxr.moments(averaged(), by="arm", components="visit")
    ),
    "interpolated linearly onto 5 points": lambda: fdaxr.mgph(fdaxr.regrid(X, 5)),
    "assumes that the groups have equal covariances": lambda: fdaxr.fanova(X, method="fmax"),
    "does not show that the curves are equal": lambda: fdaxr.mgph(sample((20, 20)), **SUPREMUM),
    "1700000000 1700000007": lambda: fdaxr.mgph(X.assign_coords(time=X.time + 1.7e9), **SUPREMUM),
    "adjusted for age": lambda: fdaxr.mgph(trial(), by="arm", subject="id", covariates="age"),
    "independent unit was the subject": lambda: fdaxr.mgph(trial(), by="visit", subject="id"),
    "slopes on speed": lambda: fdaxr.gph(trial(), "each", slope="speed", subject="id"),
    "does not say where within it": lambda: fdaxr.mgph(X, statistic="cluster", sampler="wild"),
    "wild bootstrap": lambda: fdaxr.mgph(X, sampler="wild"),
}


@pytest.mark.parametrize("phrase", SAID)
def test_the_text_and_the_report_say_it(phrase, tmp_path):
    result = SAID[phrase]()
    text = fdaxr.describe(result)
    assert phrase in in_one_line(text)
    assert max(map(len, text.splitlines())) <= 80
    fdaxr.report(result, tmp_path / "r.html")
    assert phrase.split(" 17")[0] in (tmp_path / "r.html").read_text("utf-8")


def long_names():
    x = sample((20, 20), shift=9).assign_coords(dose=("curve", [1, 2] * 20))
    names = {"A": "placebo with <physiotherapy>", "B": "surgery with physiotherapy"}
    return x.assign_coords(group=("curve", [names[g] for g in x.group.values]))


def test_printed_tables_are_for_people():
    result = fdaxr.mgph(long_names(), by=["group", "dose"], **SUPREMUM)
    assert (result.pvalue == 0).any()
    for text in (
        fdaxr.describe(result),
        repr(fdaxr.intervals(result)),
        repr(fdaxr.summary(result)),
    ):
        assert "dose=1" in text
        assert "..." not in text
        assert not {"0.0", "0.0000", "0"} & {line.split()[-1] for line in text.splitlines() if line}
    assert f"{fdaxr.intervals(result).estimate[0]:.4g}" in fdaxr.describe(result)
    assert fdaxr.summary(result).pvalue.min() == 0


def test_a_notebook_shows_the_result():
    result = fdaxr.mgph(long_names(), **SUPREMUM)
    page = result.fda._repr_html_()
    assert "&lt;physiotherapy&gt;" in page
    assert "&lt; 0.0001" in page
    assert repr(result.fda) == fdaxr.describe(result)
    assert "lazy" in repr(fdaxr.mgph(X, compute=False).fda)
    assert "power_any" in fdaxr.describe(fdaxr.power(X, n_simulations=2))
    assert "tmax" in fdaxr.describe(fdaxr.equal_covariance(X))


def test_an_effect_is_stated_as_the_whole_difference():
    x = long_names().assign_coords(group=X.group)
    whole = fdaxr.mgph(x, contrasts.factorial(x, ["group", "dose"], differences=True), **SUPREMUM)
    result = fdaxr.mgph(x, "factorial", by=["group", "dose"], **SUPREMUM)
    assert f"{fdaxr.intervals(whole).estimate[0]:.4g}" in fdaxr.describe(result)
    axes = fdaxr.plot.differences(result).axes
    assert axes[0].get_title().startswith("group: B - A")
    np.testing.assert_allclose([ax.lines[1].get_ydata() for ax in axes], whole.estimate)
