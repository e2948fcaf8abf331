import io
import itertools
import os
import re
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, sample, trial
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


def channels(count=20):
    x = sample((20, 20), points=12, components=count).rename(component="channel")
    x = x / x.std("curve")
    return x + 4 * (x.group == "B") * (x.channel == count - 1)


def test_paired_conditions_share_a_panel():
    y = fdaxr.per_subject(trial(complete=True), subject="id", components="visit", average=True)
    for data in (y, fdaxr.mgph(y, "paired")):
        (ax,) = plot.curves(data).axes
        np.testing.assert_allclose(
            [line.get_ydata() for line in ax.lines if line.get_lw() > 1], y.mean("curve")
        )


def test_only_the_component_that_differs_is_shaded():
    result = fdaxr.mgph(channels(3), components="channel", statistic="supremum", rng=1)
    figure = plot.differences(result)
    assert [bool(ax.patches) for ax in figure.axes] == [False, False, True]
    assert not any("p <" in ax.get_title() for ax in figure.axes)
    assert "Joint tests: B - A, p <" in texts(figure)
    assert "95% simultaneous band" in texts(figure)


def test_the_channels_that_differ_are_shown():
    x = channels()
    result = fdaxr.mgph(x, across="channel", statistic="supremum", rng=1)
    for figure in (
        plot.curves(x),
        plot.curves(result),
        plot.differences(result),
        plot.overview(result),
    ):
        assert "channel 19" in texts(figure)
    ax = result.fda.plot().axes[0]
    np.testing.assert_allclose(ax.collections[0].get_array(), result.estimate[0])
    assert ax.patches[0].get_path().get_extents().intervaly.tolist() == [18.5, 19.5]


def test_scales_are_shared_by_like_units_alone():
    x = sample(components=2) * [1, 1000]
    limits = [ax.get_ylim() for ax in plot.differences(fdaxr.mgph(x, across="component")).axes]
    assert limits[0] == limits[2] != limits[1] == limits[3]
    *maps, _ = plot.maps(fdaxr.mgph(x, dim=["time", "component"])).axes
    assert len({ax.collections[0].get_clim() for ax in maps}) == 1


def test_subfigures_calendars_and_legends(result):
    figure = plt.figure(figsize=(12, 4), layout="constrained")
    assert plot.differences(result, ax=figure.subfigures(1, 2)[1]) is figure
    figure.savefig(io.BytesIO())
    x = sample(points=40).assign_coords(
        time=xr.date_range("2001", periods=40, freq="MS", calendar="noleap")
    )
    figure = plot.differences(fdaxr.mgph(x, statistic="supremum"))
    figure.canvas.draw()
    for ax in figure.axes:
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
        assert not figure.legends[0].get_window_extent().overlaps(ax.bbox)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fdaxr.gph(sample()),
        lambda: fdaxr.mgph(sample((4,) * 9), statistic="tfce"),
        lambda: fdaxr.mgph(
            trial(components=2),
            "factorial",
            by=["arm", "visit"],
            subject="id",
            components="component",
            statistic="cluster",
        ),
        lambda: fdaxr.gph(trial(), "each", slope="speed", subject="id", statistic="supremum"),
        lambda: fdaxr.mgph(
            sample(points=12, components=2).coarsen(time=4).construct(time=("z", "y")),
            dim=["z", "y", "component"],
            statistic="cluster",
        ),
    ],
)
def test_every_design_has_an_overview(call, tmp_path):
    result = call()
    figure = plot.overview(result)
    assert figure.get_figwidth() == 3.5
    assert "mean" in texts(figure)
    fdaxr.report(result, tmp_path / "r.html")


def test_the_gallery(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/gallery.py", tmp_path], check=True)
    drawn = {path.name for path in tmp_path.iterdir()}
    assert drawn | {"validation.png"} == {  # That one comes from the simulation study.
        path.name for path in (ROOT / "docs/pictures").iterdir()
    }
