import io
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import sample
from matplotlib.text import Text

import fdaxr
from fdaxr import plot

HOSTILE = {"A": "<b>", "B": r"$\nosuch{x$", "C": "_=1+1"}


@pytest.fixture(scope="module")
def x():
    x = sample(shift=3).assign_attrs(long_name="$cost$", units="<script>")
    return x.assign_coords(group=("curve", x.group.to_series().map(HOSTILE).to_numpy(object)))


@pytest.fixture(scope="module")
def result(x):
    return fdaxr.mgph(x, statistic="supremum", rng=1)


def texts(figure):
    figure.savefig(io.BytesIO())
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"maps"}))
def test_labels_stay_text(x, result, name):
    before = dict(plt.rcParams)
    data = (
        x
        if name in ("curves", "covariance")
        else fdaxr.power(x, n_simulations=2)
        if name == "power"
        else result
    )
    found = texts(getattr(plot, name)(data))
    assert all(label in found for label in HOSTILE.values())
    assert dict(plt.rcParams) == before


def test_differences_draws_the_result_on_the_callers_axes(result):
    figure, ax = plt.subplots()
    name = result.hypothesis.values[1]
    assert plot.differences(result, hypotheses=name, ax=ax) is figure
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), result.estimate[1])
    found = fdaxr.intervals(result).query("hypothesis == @name")
    np.testing.assert_allclose([patch.get_x() for patch in ax.patches], (found.start - 0.5).clip(0))
    with pytest.raises(fdaxr.InputError, match="3 panels"):
        plot.differences(result, ax=ax)


def test_covariance_and_means_are_the_datas():
    x = sample()
    own = x[x.group == "B"].values
    np.testing.assert_allclose(
        plot.covariance(x).axes[1].collections[0].get_array(), np.cov(own.T), atol=1e-4
    )
    assert any(np.allclose(line.get_ydata(), own.mean(0)) for line in x.fda.plot().axes[0].lines)


def test_twenty_groups():
    x = sample((4,) * 20, shift=0.5)
    result = fdaxr.mgph(x, n_resamples=19_000, rng=1)
    matrix = result.fda.plot().axes[0].images[0].get_array()
    assert matrix[4, 2] == max(result.pvalue.sel(hypothesis="F - C"), 1e-3)
    assert "12 of 190" in texts(plot.differences(result))
    assert (
        len({(line.get_color(), line.get_linestyle()) for line in plot.curves(x).axes[0].lines})
        == 20
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda x: fdaxr.gph(x, components="component", compute=False),
        lambda x: fdaxr.mgph(x, across="component", statistic="supremum").isel(component=0),
        lambda x: fdaxr.mgph(x, dim=["time", "component"], statistic="supremum"),
        lambda x: fdaxr.fanova(x[:, :, 0].assign_coords(time=list("abcdefgh")), method="cafb"),
        lambda x: fdaxr.mgph(
            x[:, :, 0].assign_coords(time=pd.date_range("2020", periods=8)), statistic="supremum"
        ),
        lambda x: fdaxr.mgph(x, fdaxr.contrasts.paired(x, "component"), components="component"),
    ],
)
def test_every_kind_of_result_has_a_figure_and_a_report(call, tmp_path):
    result = call(sample(components=2, shift=2))
    assert "difference" in texts(result.fda.plot())
    result.fda.report(tmp_path / "r.html")
    assert result.attrs["seed"] in (tmp_path / "r.html").read_text("utf-8")


def test_report_in_a_browser(result, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH")
    fdaxr.report(result.assign_attrs(warnings="<img src=x>"), tmp_path / "r.html", title="<i>")
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    flags += " --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    args = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "r.html").as_uri(),
    ]
    page = subprocess.run(args, capture_output=True, text=True, timeout=120, check=True).stdout
    assert not re.search("<b>|<i>|<script|<link|<img src=x", page)
    assert re.findall(r'src="(.{5})', page) == ["data:"] * 4
    for text in ("&lt;b&gt;", "_=1+1", "Warnings", "seed 1", fdaxr.__version__, "Munko"):
        assert text in page


def test_the_order_of_points_and_factors_does_not_change_a_figure():
    x = fdaxr.simulate.demo().assign_coords(sex=("curve", ["F", "M", "M"] * 25))
    result = fdaxr.mgph(x, "factorial", by=["group", "sex"], rng=1)
    mixed = result.isel(time=[50, 10, 30]).transpose("sex", ...)
    for draw in (fdaxr.plot.pointwise, fdaxr.plot.curves):
        found, expected = draw(mixed), draw(result.isel(time=[10, 30, 50]))
        for figure in (found, expected):
            figure.canvas.draw()
        np.testing.assert_array_equal(found.canvas.buffer_rgba(), expected.canvas.buffer_rgba())
