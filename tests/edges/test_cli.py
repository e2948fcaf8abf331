import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import command, sample, shared

import fdaxr
from fdaxr import contrasts
from fdaxr._edges.cli import main


def run(*args, code=0):
    done = CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def table(*args):
    text = run("test", *args, "--seed", 1, "--format", "csv").stdout
    exact = dict.fromkeys(("statistic", "critical_value", "pvalue", "pvalue_unadjusted"), float)
    return pd.read_csv(
        io.StringIO(text), converters=exact | {"pvalue_error": lambda v: float(v or "nan")}
    )


X = sample(shift=2)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_pandas().assign(arm=X.group.values, age=np.arange(len(X))).to_csv("x.csv", index=False)
    return "x.csv"


def test_ecg(ecg):
    args = shared("data/ECG5000_TRAIN.tsv"), "--levels", "1,2,3,4"
    np.testing.assert_array_equal(
        table(*args), fdaxr.summary(fdaxr.mgph(ecg, rng=1)).reset_index().iloc[:, :-1]
    )
    done = run("test", *args, "--seed", 1)
    assert "< 0.0006" in done.stdout
    assert "differ between: 1 and 2; 1 and 3" in done.stdout
    assert "500 curves at 140 points" in done.stderr


def test_factorial_design(co2):
    flags = "--id plant --time conc --value uptake --by type --by treatment --contrasts factorial"
    found = table(shared("data/co2_uptake.csv"), *flags.split())
    np.testing.assert_array_equal(
        found.pvalue, fdaxr.mgph(co2, "factorial", by=["Type", "Treatment"], rng=1).pvalue
    )


def test_components_and_channels(weather):
    args = (
        shared("data/canadian_weather.csv"),
        *["--id", "station", "--time", "day", "--value", "temperature", "--value", "precipitation"],
    )
    expected = fdaxr.mgph(weather, by="region", components="component", rng=1)
    np.testing.assert_array_equal(table(*args).pvalue, expected.pvalue)
    assert table(*args, "--across", "component").component.nunique() == 2


@pytest.mark.parametrize("long", [False, True])
def test_repeated_measures(tmp_path, long):
    x = sample(components=2).rename(component="visit")
    expected = fdaxr.mgph(x, contrasts.repeated(x, "visit", by="group"), components="visit", rng=1)
    frame = x.rename(curve="patient").to_dataframe("y").reset_index()
    flags = ["--time", "time", "--value", "y"]
    if not long:
        frame, flags = (
            frame.pivot(
                index=["patient", "group", "visit"], columns="time", values="y"
            ).reset_index(),
            [],
        )
        frame, flags = pd.concat([frame, frame]), ["--average"]
    frame.to_csv(tmp_path / "x.csv", index=False)
    found = table(
        tmp_path / "x.csv", "--by", "group", "--subject", "patient", "--repeated", "visit", *flags
    )
    np.testing.assert_allclose(found.pvalue, expected.pvalue)
    assert found.hypothesis.tolist() == ["group", "visit", "group:visit"]


@pytest.mark.parametrize(
    ("flags", "call"),
    [
        (
            "--control B --adjust step-down",
            lambda: fdaxr.mgph(X, contrasts.dunnett(X, control="B"), adjust="step-down", rng=1),
        ),
        ("--method gph --alpha 0.2", lambda: fdaxr.gph(X, alpha=0.2, rng=1)),
        ("--method l2b", lambda: fdaxr.fanova(X, method="l2b", rng=1)),
        ("--method cafb", lambda: fdaxr.fanova(X, method="cafb", rng=1)),
        ("--cycle --regrid 5", lambda: fdaxr.mgph(fdaxr.regrid(X, 5, cycle=True), rng=1)),
    ],
)
def test_flags(file, flags, call):
    np.testing.assert_allclose(
        table(file, *flags.split()).critical_value, np.ravel(call().critical_value)
    )
    assert "decision" in run("test", file, *flags.split()).stdout
    assert json.loads(run("test", file, *flags.split(), "--format", "json").stdout)["hypotheses"]


def test_what_was_read_and_where_it_goes(file):
    done = run(
        "test", file, "--levels", "C,A", "--intervals", "--output", "r.zarr", "--report", "r.html"
    )
    assert "columns left out: age" in done.stderr
    assert "Where they differ" in done.stdout
    assert fdaxr.load("r.zarr").hypothesis.values.tolist() == ["A - C"]
    assert "direction" in table(file, "--intervals")
    assert run("test", file, "--output", "r.csv").stdout == ""
    assert len(pd.read_csv("r.csv")) == 3
    run("convert", file, "x.zarr", "--by", "arm")
    pd.testing.assert_frame_equal(table("x.zarr"), table(file))
    assert "exists" in run("convert", file, "x.zarr", code=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--levels A,Z", "Unknown level 'Z'"),
        ("--by age", "has 1 curve"),
        ("--alpha 2", "between 0 and 1"),
        ("--method fb --cache c", "--cache does not apply"),
        ("--intervals --statistic integral", "cannot say where"),
        ("--contrasts tukey --control A", "goes with"),
        ("--repeated arm", "--subject"),
        ("--output x.csv", "is an input"),
        ("--report no/such.html", "folder that exists"),
        ("--header maybe", "yes, no or"),
    ],
)
def test_bad_input_exits_2(file, flags, message):
    done = run("test", file, *flags.split(), code=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_a_missing_file():
    assert "no file" in run("test", "absent.csv", code=2).stderr


def test_labels_stay_text_in_csv(tmp_path):
    X.to_pandas().assign(group=X.group.to_series().map({"A": "+A", "B": "=1+1", "C": "@C"})).to_csv(
        tmp_path / "x.csv"
    )
    assert table(tmp_path / "x.csv").hypothesis.tolist() == ["'=1+1 - +A", "'@C - +A", "'@C - =1+1"]


def test_demo_says_that_it_is_simulated():
    assert run("demo").stdout.startswith("SIMULATED")


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", command("fdaxr"), "test", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "Examples:" in done.stdout
    assert "numpy" not in done.stderr


def test_a_missing_extra_is_named():
    script = "import sys; sys.modules['matplotlib'] = None; import fdaxr; fdaxr.plot"
    assert (
        "'plot' extra"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("by", [("site", "dose"), ("dose", "site")])
def test_cells_of_several_factors_cannot_be_mistaken(by, tmp_path):
    site, dose = np.repeat([1, 1, 2, 2], 10), np.repeat([1, 2, 1, 2], 10)
    values = np.random.default_rng(0).standard_normal((40, 8))
    values[(site == 2) & (dose == 1)] += 5
    x = fdaxr.curves(values, site=site, dose=dose)
    fdaxr.save(x, tmp_path / "x.zarr")
    text = run("test", tmp_path / "x.zarr", "--by", by[0], "--by", by[1], "--seed", 1).stdout
    found, kept = " ".join(text.split()).split("differ between:")[1].split("No evidence")
    assert found.count("(dose=1, site=2)") == 3
    assert "(dose=1, site=2)" not in kept

    result = fdaxr.mgph(x, by=by, rng=1)
    ax = fdaxr.plot.pvalues(result).axes[0]
    assert ax.get_xlabel() == ax.get_ylabel() == "dose, site"
    assert ax.get_yticklabels()[0].get_text() == "1, 2"
    assert ax.images[0].get_array()[0, 0] < 0.01
