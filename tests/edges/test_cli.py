import io
import json
import os
import re
import resource
import signal
import subprocess
import sys
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import command, in_one_line, run, sample, shared, trial

import fdaxr
from fdaxr import contrasts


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


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = trial(subjects=24)
    x.to_pandas().assign(**{name: x[name].values for name in x.coords if name != "time"}).to_csv(
        "t.csv"
    )
    return x


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--by arm --by visit --covariate age",
            {"hypotheses": "factorial", "by": ["arm", "visit"], "covariates": "age"},
        ),
        (
            "--slope speed --sampler nonparametric",
            {"hypotheses": "each", "by": None, "slope": "speed", "sampler": "nonparametric"},
        ),
        (
            "--by arm --statistic cluster --threshold 1 --weights equal",
            {"by": "arm", "statistic": "cluster", "threshold": 1},
        ),
        ("--contrasts each --nan-policy available", {"hypotheses": "each", "by": None}),
    ],
)
def test_flags_of_the_linear_model(study, flags, options):
    expected = fdaxr.mgph(study, subject="id", rng=1, **options)
    np.testing.assert_allclose(
        table("t.csv", "--subject", "id", *flags.split()).pvalue, expected.pvalue
    )


def test_a_long_table_needs_only_the_subject(study):
    x = study.isel(
        curve=~pd.MultiIndex.from_arrays([study.id.values, study.visit.values]).duplicated()
    )
    x.to_dataframe("y").reset_index("time").to_csv("long.csv", index=False)
    found = table("long.csv", "--subject", "id", "--by", "visit", "--time", "time", "--value", "y")
    np.testing.assert_allclose(found.pvalue, fdaxr.mgph(x, by="visit", subject="id", rng=1).pvalue)


def test_margin_and_files_in_the_format_of_their_name(file):
    done = run(
        "test", file, "--margin", 30, "--figure", "f.pdf", "--output", "f.png", "--report", "r.html"
    )
    assert "Equivalence within a margin of 30" in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert Path("f.pdf").read_bytes().startswith(b"%PDF")
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "Equivalence" in Path("r.html").read_text()
    assert table(file, "--margin", 30).equivalent.all()
    run("test", file, "--output", "r.tsv", "--statistic", "tfce", "--intervals")
    assert "mass" in pd.read_csv("r.tsv", sep="\t")


def test_stack_and_split(tmp_path):
    days = pd.date_range("2019-01-01", "2026-12-31")
    values = np.random.default_rng(0).normal(size=(2, len(days)))
    series = xr.DataArray(values, {"scenario": ["low", "high"], "time": days}, name="tas")
    series.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    flags = ["--split", "year", "--stack", "scenario", "--by", "scenario"]
    x = fdaxr.stack_curves(fdaxr.split_cycles(series, "year"), "scenario")
    expected = fdaxr.mgph(x, by="scenario", rng=1).statistic
    np.testing.assert_allclose(table(tmp_path / "x.nc", *flags).statistic, expected)
    run("convert", tmp_path / "x.nc", tmp_path / "x.zarr", *flags)
    np.testing.assert_allclose(table(tmp_path / "x.zarr", "--by", "scenario").statistic, expected)
    assert "--stack 'scenario'" in run("test", tmp_path / "x.nc", "--by", "scenario", code=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by arm --output r.xlsx", "Cannot write --output as .xlsx"),
        ("--by arm --report r.pdf", "Cannot write --report as .pdf"),
        ("--by arm --output r.csv --format json", "does not fit"),
        ("--by arm --subject id --repeated visit", "with --by, not --repeated"),
        (
            "--by arm --covariate age --sampler exact",
            "--sampler exact is the paper's bootstrap, which cannot take --covariate",
        ),
        ("--by arm --threshold 3", "--threshold goes with --statistic cluster"),
        ("--by arm --n-resamples 0", "--n-resamples must be"),
        ("--by arm --method fb --covariate age", "--covariate does not apply"),
        ("--by arm --statistic cluster --margin 1", "With --margin"),
        ("--by arm --regrid 1", "--regrid must be"),
        ("--by arm --layout long", "Settle it with --time"),
        ("--by arm --rows x", "--rows is the first"),
    ],
)
def test_errors_name_flags(study, flags, message):
    text = run("test", "t.csv", *flags.split(), code=2).stderr
    assert message in text
    assert not re.search(r"fdaxr\.\w|`|\w=['T.]", text)


def test_warnings_name_flags(study):
    study.where(study.speed < 1.5).to_pandas().assign(arm=study.arm, id=study.id, k=1.0).fillna(
        {0: 1}
    ).to_csv("g.csv")
    assert (
        "Pass --nan-policy omit to drop them" in run("test", "g.csv", "--by", "arm", code=2).stderr
    )
    assert "pass --subject 'id'" in in_one_line(run("test", "t.csv", "--by", "arm").stderr)


def test_an_output_never_holds_an_input(tmp_path):
    fdaxr.save(X, tmp_path / "old.zarr")
    inner = tmp_path / "old.zarr/raw.csv"
    X.to_pandas().assign(group=X.group.values).to_csv(inner)
    for args in (("convert", inner, inner.parent), ("test", inner, "--output", inner.parent)):
        assert "holds the input" in run(*args, "--overwrite", code=2).stderr
    with pytest.raises(fdaxr.InputError, match="holds the input"):
        fdaxr.convert(inner, inner.parent, overwrite=True)
    assert inner.exists()


def limited(kind, size, *args):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(kind, (size, size))

    # Under a limit on files, Python would leave cut bytecode that breaks later imports.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(
        [command("fdaxr"), *map(str, args)],
        preexec_fn=limit,
        capture_output=True,
        text=True,
        env=env,
    )


def test_a_full_disk_loses_nothing(file):
    Path("r.html").write_text("yesterday's")
    assert (
        "no room on the disk"
        in limited(resource.RLIMIT_FSIZE, 5000, "test", file, "--report", "r.html").stderr
    )
    assert (
        "no room on the disk"
        in limited(resource.RLIMIT_FSIZE, 500, "convert", file, "x.zarr").stderr
    )
    assert Path("r.html").read_text() == "yesterday's"
    assert sorted(path.name for path in Path().iterdir()) == ["r.html", "x.csv"]


def test_the_memory_check_sees_ulimit(tmp_path):
    x = fdaxr.curves(
        dask.array.zeros((24_000, 9000), "f4", chunks=(1000, -1)), group=[1, 2] * 12_000
    )
    x.to_dataset(name="y").to_zarr(tmp_path / "x.zarr", consolidated=False, compute=False)
    done = limited(resource.RLIMIT_AS, 3 * 10**9, "test", tmp_path / "x.zarr")
    assert "--sampler wild" in done.stderr
