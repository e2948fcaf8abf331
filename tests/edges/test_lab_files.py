"""Files as labs keep them. Those in `cases` hold invented numbers."""

import gzip
import http.server
import io
import json
import shlex
import threading
import zipfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import scipy.io
import xarray as xr
import zarr
from helpers import run

import fdaxr
from fdaxr._edges.readers import encodings

CASES = Path(__file__).parent / "cases"
TABLE = pd.read_csv(CASES / "clean.csv")
VALUES, GROUPS = TABLE.iloc[:, 2:].to_numpy(), TABLE.group.tolist()
LONG = TABLE.melt(["id", "group"], var_name="time", value_name="y").astype({"time": int})
PATTERN = "--pattern {group}_{id}"
warns = partial(pytest.warns, fdaxr.FdaxrWarning)


def check(x, values=VALUES):
    np.testing.assert_array_equal(x, values)
    assert x.group.values.tolist() == GROUPS


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "x.csv").write_text(text)
        return fdaxr.read_curves(tmp_path / "x.csv", **options)

    return read


@pytest.mark.parametrize(
    ("line", "statistic", "remark"),
    [
        ("overnight.csv --by group", 4.6392, "past midnight"),
        ("band_cut_out.csv --by group", 4.6392, ""),
        ("baseline_column.csv --by group", 8.4458, "read as the time 0"),
        ("summary_rows.csv --by group", 10.868, "Left out 4 curves called Mean, SD"),
        ("times.mat", 8.4458, "times from 'Time'"),
        (f"unit_row.csv {PATTERN}", 10.868, "time [s]"),
        ("label_rows.csv --pattern {group}", 10.868, "header_2"),
        ("label_rows.csv", 10.868, "headed by their 'group'"),
        (f"visual3d.txt {PATTERN}.c3d", 10.868, ""),
        (f"two_blocks.csv {PATTERN} --rows 1-7", 10.868, ""),
        (f"two_blocks.csv {PATTERN} --rows 11-", 10.868, ""),
        (f"no_time_column.csv --layout columns {PATTERN}", 10.868, "rows are numbered"),
        ("r_negative_times.csv --by group", 10.868, "from -200 to 300"),
        ("wavenumbers.csv --by group", 10.868, "wavenumber [cm-1]"),
        ("factor_named_block.csv --by block", 10.868, ""),
        ("plate.tsv --labels plate_map.csv --by group", 10.813, "ctl (n = 8), trt (n = 8)"),
        ("sheet_per_group.xlsx --sheet ctl --sheet trt", 10.868, ""),
        (f"folder {PATTERN}", 20.11, "ctl (n = 3), trt (n = 3)"),
        (f"'folder/*.csv' {PATTERN}.csv", 20.11, "6 files"),
        ("matrix_per_group.mat --value YA --value YB", 5.3321, "YA (n = 7), YB (n = 9)"),
        ("struct_array.mat --value S.knee --by S.group", 10.868, ""),
        ("noleap.nc --by scenario", 33.925, "16 curves at 24 points"),
    ],
)
def test_cases(monkeypatch, line, statistic, remark):
    monkeypatch.chdir(CASES)
    done = run("test", *shlex.split(line), "--format", "json")
    assert remark in done.stderr
    assert json.loads(done.stdout)["hypotheses"][0]["statistic"] == pytest.approx(statistic, 1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [("underscore_in_group.csv", "in two ways"), ("two_blocks.csv", "several blocks.*rows='1-8'")],
)
def test_questions(name, message):
    with pytest.raises(fdaxr.InputError, match=message):
        fdaxr.read_curves(CASES / name, pattern="{group}_{id}")


def test_units_reach_the_axes():
    x = fdaxr.read_curves(CASES / "unit_row.csv", pattern="{group}_{id}")
    ax = fdaxr.plot.curves(x).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time [s]", "mean [deg]")


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("x_1_5 x_0_5 x0 x0_5 x1 x10", [-1.5, -0.5, 0, 0.5, 1, 10]),
        ("X.60 X.50 X.40 X.30 X.20 X.10", range(-60, 0, 10)),
        ("X.1 X.2 X.3 X.4 X.5 X.6", range(1, 7)),
        ("Var1 Var2 Var3 Var4 Var5 Var6", range(1, 7)),
        ("X1.cm.1 X2.cm.1 X3.cm.1 X4.cm.1 X5.cm.1 X6.cm.1", range(1, 7)),
        (
            "201910 201911 201912 202001 202002 202003",
            ["201910", "201911", "201912", "202001", "202002", "202003"],
        ),
        (
            "20191229 20191230 20191231 20200101 20200102 20200103",
            pd.date_range("2019-12-29", periods=6),
        ),
    ],
)
def test_column_names(read, names, times):
    x = read(TABLE.set_axis(["id", "group", *names.split()], axis=1))
    check(x)
    np.testing.assert_array_equal(x.time, times)


@pytest.mark.parametrize("layout", ["rows", "long", "columns"])
@pytest.mark.parametrize("times", [[10, 11, 12, 1, 2, 3], [21, 22, 23, 0, 1, 2]])
def test_numbers_that_wrap_keep_their_order(read, layout, times):
    frame, options = TABLE.set_axis(["id", "group", *times], axis=1), {}
    if layout == "long":
        frame = frame.melt(["id", "group"], var_name="time")
    elif layout == "columns":
        frame = pd.DataFrame(
            {"time": times} | dict(zip(TABLE.group + "_" + TABLE.id, VALUES, strict=True))
        )
        options["pattern"] = "{group}_{id}"
    with warns(match="wrap around"):
        x = read(frame, **options)
    check(x)
    assert x.time.values.tolist() == list(map(str, times))


def test_an_ordered_categorical_orders_the_times():
    order = ["pre", "early", "mid", "late", "post", "end"]
    frame = LONG.assign(time=pd.Categorical.from_codes(LONG.time, order, ordered=True))
    check(fdaxr.read_curves(frame.sort_values("time", key=lambda t: t.astype(str), kind="stable")))


def test_a_second_axis_and_a_footer_are_no_curves(read):
    top, *rows = TABLE.to_csv(index=False).splitlines(keepends=True)
    for second in (",,0,10,20,30,40,50\n", "Time (ms),,0,10,20,30,40,50\n"):
        with warns(match="second axis"):
            check(read("".join([top, second, *rows])))
    with warns(match="footer, from row 19"):
        check(read("".join([top, *rows, "\nExported on Monday\n"])))
    with warns(match="footer"):
        check(read(LONG.to_csv(index=False) + "Total,,240,20\n"))
    columns = (CASES / "unit_row.csv").read_text()
    with warns(match="footer"):
        check(read(columns + "Mean" + ",1" * 16 + "\n", pattern="{group}_{id}"))


IN_COLUMNS = LONG.pivot(index="time", columns="id", values="y").reset_index()


@pytest.mark.parametrize(
    ("table", "emptied"), [(IN_COLUMNS, ["time"]), (LONG, ["id", "group", "time"])]
)
def test_a_first_row_without_a_time_is_pointed_out(read, table, emptied):
    table = table.astype(dict.fromkeys(emptied, object))
    table.loc[0, emptied] = None
    with warns() as caught:
        read(table)
    assert any("holds numbers" in str(w.message) for w in caught)


def test_text_among_curves_in_columns_gets_a_way_out(read):
    table = pd.DataFrame(VALUES.T).rename(columns=lambda i: f"{'AB'[i % 2]}_{i}")
    table = table.assign(time=range(len(table)), remark="checked")
    with pytest.raises(fdaxr.InputError, match="layout='columns'"):
        read(table)
    with pytest.raises(fdaxr.InputError, match="Row 2, column 'remark'"):
        read(table, layout="columns")
    np.testing.assert_array_equal(read(table, layout="columns", ignore="remark"), VALUES)


def test_real_labels_are_no_summaries(read):
    frame = TABLE.assign(group=["Total", "SD"] * 8, id=["Max", *TABLE.id[1:]])
    assert len(read(frame)) == 16


def test_labels_are_never_ignored(read, tmp_path):
    plain, labels = TABLE.drop(columns="group"), TABLE[["group", "id"]][::-1]
    check(read(plain, labels=labels, by="group"))
    check(read(LONG.drop(columns="group"), labels=labels, by="group"))
    check(read(plain, labels=GROUPS))
    check(read(plain.assign(id=TABLE.group + "-" + TABLE.id), pattern="{group}-{who}"))
    np.save(tmp_path / "x.npy", VALUES.T)
    check(fdaxr.read_curves(tmp_path / "x.npy", labels=TABLE[["group"]]))
    wells = plain.assign(id=[f"{row}{column:02}" for row in "AB" for column in range(1, 9)])
    plate = pd.DataFrame([["A", *GROUPS[:8]], ["B", *GROUPS[8:]]], columns=["row", *range(1, 9)])
    check(read(wells, labels=plate))
    with pytest.raises(fdaxr.InputError, match="no row for s16"):
        read(plain, labels=labels[1:])


def test_columns_headed_by_their_group(read):
    text = "time," + ",".join(GROUPS) + "\n" + pd.DataFrame(VALUES.T).to_csv(header=False)
    check(read(text))
    check(fdaxr.read_curves(pd.read_csv(io.StringIO(text))))
    merged = ",ctl" + "," * 8 + "trt" + "," * 7 + "\ntime," + ",".join(TABLE.id) + "\n"
    check(read(merged + text.partition("\n")[2]))


def test_visual3d_axes_are_components(read):
    files = np.repeat(TABLE.group + "_" + TABLE.id + ".c3d", 2)
    head = [["", *files], ["", *["RKnee"] * 32], ["", *["ORIGINAL"] * 32], ["ITEM", *"XY" * 16]]
    body = pd.DataFrame(np.stack([VALUES, -VALUES], 1).reshape(32, 6).T).to_csv(
        header=False, sep="\t"
    )
    text = "".join("\t".join(row) + "\n" for row in head) + body
    check(read(text, pattern="{group}_{id}.c3d"), np.stack([VALUES, -VALUES], 2))
    check(read(text, pattern="{group}_{id}.c3d", value="Y"), -VALUES)


def vicon(who, curve):
    head = (
        f"Model Outputs\n100\n,,{who}:LKnee,,,{who}:LHip,,\nFrame,Sub "
        "Frame,X,Y,Z,X,Y,Z\n,,deg,deg,deg,deg,deg,deg\n"
    )
    return head + "".join(f"{i},0,{v},1,2,3,4,5\n" for i, v in enumerate(curve))


def opensim(_, curve):
    head = (
        "Coordinates\nversion=1\nnRows=6\ninDegrees=yes\n\nAngles are in degrees, or "
        "not.\nendheader\ntime\thip\tknee\n"
    )
    return head + "".join(f"   {i}.00\t  7.5\t  {v}\n" for i, v in enumerate(curve))


@pytest.mark.parametrize(
    ("write", "ending", "value"), [(vicon, "csv", "LKnee X"), (opensim, "mot", "knee")]
)
def test_a_file_for_each_trial(tmp_path, write, ending, value):
    folder, paths = tmp_path / "trials", []
    for who, group, curve in zip(TABLE.id, GROUPS, VALUES, strict=True):
        (folder / group).mkdir(parents=True, exist_ok=True)
        paths.append(folder / group / f"{who}.{ending}")
        paths[-1].write_text(write(who, curve))
    check(fdaxr.read_curves(folder, pattern="{group}/{id}", value=value))
    check(fdaxr.read_curves(paths, labels=TABLE[["id", "group"]], value=value))
    assert fdaxr.read_curves(paths, pattern="{group}/{id}").ndim == 3
    paths[0].write_text(write("s1", np.interp(np.arange(11) / 2, range(6), VALUES[0])))
    fdaxr.convert(
        folder, tmp_path / "x.zarr", pattern="{group}/{id}", value=value, cycle=True, regrid=6
    )
    np.testing.assert_allclose(fdaxr.load(tmp_path / "x.zarr"), VALUES)
    paths[3].write_text(write("s4", [1, 2, "x", 4, 5, 6]))
    with pytest.raises(fdaxr.InputError, match=f"In 's4.{ending}': Row"):
        fdaxr.read_curves(folder, pattern="{group}/{id}", value=value)


@pytest.mark.parametrize("in_columns", [False, True])
def test_a_file_for_each_group(tmp_path, in_columns):
    for name, part in TABLE.groupby("group"):
        part = part.drop(columns="group").set_index("id")
        (part.T.rename_axis("time") if in_columns else part).to_csv(tmp_path / f"{name}.csv")
    check(fdaxr.read_curves(tmp_path))


def test_matlab_cells_and_version_7_3(tmp_path):
    ragged = np.array([*VALUES[:-1], VALUES[-1, :4]], object)
    scipy.io.savemat(
        tmp_path / "a.mat", {"y": ragged, "group": np.array(GROUPS, object)}, do_compression=True
    )
    np.testing.assert_array_equal(fdaxr.read_curves(tmp_path / "a.mat")[:, :4], VALUES[:, :4])
    cells = np.empty(2, object)
    cells[:] = VALUES[:7], VALUES[7:]
    scipy.io.savemat(tmp_path / "b.mat", {"C": cells, "s": np.arange(6) ** 2})
    with warns(match="'s' was taken for the time"):
        x = fdaxr.read_curves(tmp_path / "b.mat")
    assert (x.group.values.tolist().count("C{2}"), x.time[-1]) == (9, 25)
    with h5py.File(tmp_path / "c.mat", "w", userblock_size=512) as file:
        for name, values in {"Y": VALUES.T, "group": np.repeat([[1.0, 2]], 8, 1)}.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "c.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(fdaxr.read_curves(tmp_path / "c.mat"), VALUES)


def test_r_files(tmp_path):
    frame = TABLE.astype({"id": object, "group": object}).set_axis(
        pd.Index(TABLE.columns, object), axis=1
    )
    rdata.write_rds(tmp_path / "x.rds", frame)
    rdata.write_rda(tmp_path / "x.rda", {"y": VALUES, "group": np.array(GROUPS)})
    for name in ("x.rds", "x.rda"):
        check(fdaxr.read_curves(tmp_path / name))


def test_anything_like_mnes_epochs():
    epochs = SimpleNamespace(
        get_data=lambda: np.stack([VALUES, VALUES], 1),
        ch_names=["Cz", "Pz"],
        times=np.arange(6) / 100,
        events=np.repeat([[0, 0, 1], [0, 0, 2]], 8, 0),
        event_id={"a": 1, "b": 2},
        metadata=TABLE[["group"]],
    )
    x = fdaxr.read_curves(epochs)
    check(x.sel(channel="Pz"))
    assert x.condition.values.tolist() == ["a"] * 8 + ["b"] * 8


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_bad_value_deep_in_a_file(read, monkeypatch, layout):
    monkeypatch.setattr(encodings, "_BLOCK", 2000)
    frame = pd.concat(
        [
            (TABLE if layout == "wide" else LONG).assign(id=lambda f, i=i: f.id + f"_{i}")
            for i in range(40)
        ]
    )
    np.testing.assert_array_equal(read(frame), np.tile(VALUES, (40, 1)))
    frame = frame.astype(object)
    frame.iloc[600, -1] = "oops"
    with pytest.raises(
        fdaxr.InputError, match=f"Row 602, column '{frame.columns[-1]}' holds 'oops'"
    ):
        read(frame)


def test_many_grids_are_interpolated_while_reading(tmp_path):
    t = np.sort(np.random.default_rng(0).random((3000, 12)))
    t[:, [0, -1]] = 0, 1
    frame = pd.DataFrame({"id": np.repeat(range(3000), 12), "time": t.ravel(), "y": 2 * t.ravel()})
    with pytest.raises(fdaxr.TooLargeError, match="--regrid"):
        fdaxr.convert(frame, tmp_path / "x.zarr")
    fdaxr.convert(frame, tmp_path / "x.zarr", regrid=5)
    assert np.nanmax(np.abs(fdaxr.load(tmp_path / "x.zarr") - np.linspace(0, 2, 5))) < 1e-12


def test_limits_count_the_expanded_size(tmp_path):
    book = openpyxl.Workbook()
    for row in [TABLE.columns.tolist(), *TABLE.to_numpy().tolist()]:
        book.active.append(row)
    far = book.create_sheet("notes")
    far["A1"] = far["XFD1048576"] = "stray"
    book.save(tmp_path / "x.xlsx")
    check(fdaxr.read_curves(tmp_path / "x.xlsx", sheet="Sheet"))
    with pytest.raises(fdaxr.InputError, match="several sheets"):
        fdaxr.read_curves(tmp_path / "x.xlsx")
    with pytest.raises(fdaxr.TooLargeError, match="stray cells"):
        fdaxr.read_curves(tmp_path / "x.xlsx", sheet="notes")
    (tmp_path / "x.csv.gz").write_bytes(gzip.compress(b"a,0,0,0,0\n" * 10**6) * 120)
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
        archive.writestr("y.npy", b"")
        archive.getinfo("y.npy").file_size = 3 * 10**9
    for name in ("x.csv.gz", "x.npz"):
        with pytest.raises(fdaxr.TooLargeError):
            fdaxr.read_curves(tmp_path / name)


def dataset(values=VALUES, **attrs):
    return xr.Dataset(
        {"y": (("curve", "time"), values, attrs), "group": ("curve", np.array(GROUPS, object))}
    )


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("dtype", "bad", "attrs"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("i2", -32767, {"scale_factor": 0.5}),
        ("f8", -999, {"valid_min": 0.0}),
        ("i2", 999, {"valid_range": np.array([0, 100], "i2"), "scale_factor": 0.5}),
    ],
)
def test_what_netcdf_calls_missing(tmp_path, engine, dtype, bad, attrs):
    values = VALUES.astype(dtype)
    expected = values * attrs.get("scale_factor", 1.0)
    values[3, 2], expected[3, 2] = bad, np.nan
    dataset(values, **attrs).to_netcdf(
        tmp_path / "x.nc", engine=engine, encoding={"y": {"_FillValue": None}}
    )
    check(fdaxr.read_curves(tmp_path / "x.nc"), expected)


def test_netcdf_groups_and_months(tmp_path):
    months = xr.Variable("time", range(6), {"units": "months since 2000-01-01"})
    dataset().assign_coords(time=months).to_netcdf(
        tmp_path / "x.nc", group="run/a", engine="h5netcdf"
    )
    for value in (None, "run/a/y"):
        check(fdaxr.read_curves(tmp_path / "x.nc", value=value))


def test_a_table_by_url():
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=CASES)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            check(fdaxr.read_curves(f"http://127.0.0.1:{server.server_port}/clean.csv"))
        finally:
            server.shutdown()


def test_other_files_get_a_way_out(tmp_path):
    zarr.create_array(tmp_path / "bare.zarr", data=VALUES)
    zarr.create_group(tmp_path / "group.zarr").create_array("y", data=VALUES)
    (tmp_path / "five.nc").write_bytes(b"CDF\x05")
    (tmp_path / "x.c3d").write_bytes(b"\2P\0\0")
    (tmp_path / "x.zarr.zip").write_bytes(b"PK")
    for name, message in {
        "bare.zarr": "without dimension names",
        "group.zarr": "without dimension names",
        "five.nc": "CDF-5|not a readable netCDF",
        "x.c3d": r"\.mot.*\.npy.*netCDF",
        "x.zarr.zip": "Unpack it",
    }.items():
        with pytest.raises(fdaxr.InputError, match=message):
            fdaxr.read_curves(tmp_path / name)
