import gzip
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fdaxr
from fdaxr._edges.readers import tables

WIDE = """\
id,group,age,0,0.5,2
s1,NA,31,1.5,2.25,-3
s2,Zoë,45,4,5.5,6
s3,NA,28,7.25,8,9.5
s4,Zoë,52,10,1100.5,12
"""
TABLE = pd.read_csv(io.StringIO(WIDE), keep_default_na=False)
VALUES, TIME, GROUPS = TABLE.iloc[:, 3:].to_numpy(), [0, 0.5, 2], ["NA", "Zoë"] * 2
LONG = TABLE.melt(["id", "group", "age"], var_name="time", value_name="angle").astype(
    {"time": float}
)
COLUMNS = pd.DataFrame(
    {"time": TIME} | {f"{g}_{s}": v for g, s, v in zip(GROUPS, TABLE.id, VALUES, strict=True)}
)
LAYOUTS = {
    "rows": (WIDE, {}),
    "long": (LONG.to_csv(index=False), {"id": "id", "time": "time", "value": "angle"}),
    "columns": (COLUMNS.to_csv(index=False), {"pattern": "{group}_{id}"}),
}


def check(x, time=TIME):
    np.testing.assert_array_equal(x, VALUES)
    np.testing.assert_array_equal(x.time, time)
    assert x.group.values.tolist() == GROUPS


@pytest.fixture
def read(tmp_path):
    def read(content, name="x.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return fdaxr.read_curves(tmp_path / name, **options)

    return read


def each_line(change):
    return lambda text: "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


AS_SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1100", "1.100"),
    "declared": lambda text: "sep=|\n" + text.replace(",", "|"),
    "title": lambda text: "Knee study,,,\nExported,2020-01-01\n\n" + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,,\n"),
    "blank columns": each_line(lambda _, line: "," + line.replace(",", ",,", 3) + ",,"),
    "row index": each_line(lambda i, line: f"{i - 1 if i else ''},{line}"),
    "R row names": each_line(lambda i, line: f'"{i}",{line}' if i else line),
    "spaces": each_line(lambda _, line: " " + line.replace(",", " , ") + "\xa0"),
    "case": each_line(
        lambda i, line: line if i else line.replace("group", "GROUP").replace("time", "Time")
    ),
    "quoted": each_line(lambda _, line: '"' + line.replace(",", '","') + '"'),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", AS_SAVED)
def test_files_as_people_save_them(read, layout, form):
    text, options = LAYOUTS[layout]
    check(read(AS_SAVED[form](text), by="group", **options))


def test_code_pages(read):
    with pytest.warns(fdaxr.FdaxrWarning, match="Windows-1252.*encoding"):
        check(read(WIDE.encode("cp1252")))
    check(read(WIDE.encode("cp850"), encoding="cp850"))


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("t0,t1,t10", [0, 1, 10]),
        ("X0,X0.5,X2", TIME),
        ("0%,10%,100 %", [0, 10, 100]),
        ("\uff10\uff0e\uff10,0.5,2", TIME),
        ("t.1,t.2,t.10", [1, 2, 10]),
        ("day-1,day-2,day-10", [1, 2, 10]),
        ("t-2,t-1,t0", [-2, -1, 0]),
        ("-1e-1,0,.5", [-0.1, 0, 0.5]),
        (
            "2020-01-01,2020-01-02,2020-02-01",
            pd.to_datetime(["2020-01-01", "2020-01-02", "2020-02-01"]),
        ),
        ("1.1.2020,2.1.2020,13.1.2020", pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-13"])),
        ("0:00,0:30,12:00", pd.to_timedelta([0, 30, 720], "min")),
    ],
)
def test_names_of_time_points(read, header, time):
    check(read(WIDE.replace("0,0.5,2", header, 1)), time)


def test_columns_named_in_full_or_by_prefix(read):
    check(
        read(WIDE.replace("0,0.5,2", "Jan,Feb,Mar", 1), value=["Jan", "Feb", "Mar"]),
        ["Jan", "Feb", "Mar"],
    )
    x = read("group,knee_0,hip_0,knee_1,hip_1\na,1,2,3,4\n", value=["hip", "knee"])
    assert x.sel(component="hip").values.tolist() == [[2, 4]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (WIDE.replace("5.5", "five"), {}, "Row 3, column '0.5' holds 'five'"),
        (WIDE.replace("5.5", "5_5"), {}, "Row 3, column '0.5'"),
        (WIDE.replace("5.5", '"5,5"'), {}, "Row 3, column '0.5'"),
        (WIDE.replace("5.5", "5,5"), {}, "Row 3 has 7 cells"),
        (WIDE.replace("0.5,2", "0.5,0.50", 1), {}, "0.5 appears more than once"),
        (WIDE.replace("0,0.5,2", "t0,tl,t2", 1), {}, "'tl' stands among the time points"),
        (WIDE.replace("0,0.5,2", "1/2/2020,1/3/2020,1/4/2020", 1), {}, "date_format"),
        (WIDE.replace("age,0,", "age,,", 1), {}, "'column 4' stands among"),
        (WIDE.replace("age,0,", "age,#REF!,", 1), {}, "'#REF!' stands among"),
        (WIDE.replace(",2\n", ",about 2\n", 1), {}, "'about 2' stands among"),
        (WIDE, {"by": "grop"}, "Did you mean 'group'"),
        ("group,a1,a2,a3,b1,b2,b3\nx,1,2,3,4,5,6\n", {}, "look like time points.*--value"),
        ('group,t1,t2\nx,"1,234",999\n', {}, "decimals or thousands.*--decimal"),
        ("group;t1;t2\nx;1.234;999\n", {}, "decimals or thousands"),
        ("0,1,2,3\n0,5,2,7\n1,3,9,1\n", {}, "--header"),
        ("0.5,1,7,3\n0.7,5,2,7\n", {}, "does not look like class labels"),
        ("id,time,y\na,0,1\na,1,2\na,1.0,3\n", {}, "Row 4 repeats the time 1 for a"),
        ("id,time,y\na,0,1\na,1,2\na,end,3\nb,0,1\n", {}, "Row 4, column 'time' holds 'end'"),
        ("id,time,y\na,0,1\n,1,2\n", {"id": "id"}, "Row 3, column 'id' is empty"),
        ("id,g,time,y\na,x,0,1\na,z,1,2\n", {"by": "g"}, "'g' changes within the curve of a"),
        ("id,time,y,z\na,0,1,2\na,1,2,3\n", {"id": "id"}, "--value"),
        (COLUMNS.to_csv(index=False), {"by": "group"}, "--pattern"),
        (
            COLUMNS.assign(mean=1).to_csv(index=False),
            {"pattern": "{group}_{id}"},
            "does not fit mean",
        ),
        ("", {}, "empty"),
        ("group,t1,t2\n", {}, "no rows"),
    ],
)
def test_nothing_is_misread_in_silence(read, text, options, message):
    with pytest.raises(fdaxr.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("s2,Zoë", "s2,ZOË", "kept apart"),
        ("s2,Zoë", "s2,Zoë ", "read as one"),
        ("s2,", "s1,", r"same 'id' \(s1\).*independent"),
    ],
)
def test_warnings_reach_the_result(read, old, new, message):
    with pytest.warns(fdaxr.FdaxrWarning, match=message) as caught:
        x = read(WIDE.replace(old, new), by="group")
    assert x.attrs["warnings"] == str(caught[0].message)


@pytest.mark.parametrize(
    "text",
    [
        "2\t0.5\t0.1\t0.3\n1\t7\t8\t9\n2\t1\t2\t0\n",
        "  2.0e+00  0.5  0.1 0.3\n  1.0e+00  7  8 9\n  2.0e+00  1  2 0\n",
    ],
)
def test_ucr(read, text):
    x = read(text, "x.txt")
    assert x.values.tolist() == [[0.5, 0.1, 0.3], [7, 8, 9], [1, 2, 0]]
    assert x.group.values.tolist() == [2, 1, 2]


def test_an_empty_column_without_a_header_is_pointed_out(read):
    with pytest.warns(fdaxr.FdaxrWarning, match="empty column 3"):
        assert read("1,5,,2,7\n1,3,,9,4\n").shape == (2, 3)


def test_ts(read):
    x = read(
        "#note\n@problemName a\n@classLabel true u v\n@data\n1,2,3:4,?,6:u\n7,8:9,10:v\n", "x.ts"
    )
    np.testing.assert_array_equal(
        x, [[[1, 4], [2, np.nan], [3, 6]], [[7, 9], [8, 10], [np.nan, np.nan]]]
    )
    assert x.group.values.tolist() == ["u", "v"]


@pytest.mark.parametrize(
    "frame", [TABLE, LONG.iloc[::-1].sort_values("id"), COLUMNS], ids=list(LAYOUTS)
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet", None])
def test_formats_and_convert(tmp_path, monkeypatch, frame, suffix):
    monkeypatch.setattr(tables, "_BATCH_CELLS", 5)
    source, options = frame, {}
    if suffix:
        source = tmp_path / f"x{suffix}"
        getattr(frame, {".xlsx": "to_excel"}.get(suffix, f"to_{suffix[1:]}"))(source)
    if frame is COLUMNS:
        options["labels"] = tmp_path / "labels.csv"
        pd.DataFrame({"Group": GROUPS, "name": COLUMNS.columns[1:]})[::-1].to_csv(options["labels"])
    elif frame is not TABLE:
        options["value"] = "angle"
    check(fdaxr.read_curves(source, by="group", **options))
    fdaxr.convert(source, tmp_path / "x.zarr", by="group", **options)
    check(fdaxr.read_curves(tmp_path / "x.zarr"))
    assert not list(tmp_path.glob(".fdaxr*"))


def test_compressed_text(read):
    check(read(gzip.compress(WIDE.encode()), "x.csv.gz"))


def test_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        COLUMNS.to_excel(book, sheet_name="other")
        TABLE.to_excel(book, sheet_name="knee", startrow=3, startcol=2, index=False)
    with pytest.raises(fdaxr.InputError, match="other, knee.*--sheet"):
        fdaxr.read_curves(tmp_path / "x.xlsx")
    check(fdaxr.read_curves(tmp_path / "x.xlsx", sheet="knee"))


@pytest.mark.parametrize("values", [VALUES, VALUES.T])
def test_named_arrays(tmp_path, values):
    np.savez(tmp_path / "x.npz", y=values, time=TIME, group=GROUPS)
    scipy.io.savemat(
        tmp_path / "x.mat", {"y": values, "grid": TIME, "group": np.array(GROUPS, object)}
    )
    check(fdaxr.read_curves(tmp_path / "x.npz"))
    check(fdaxr.read_curves(tmp_path / "x.mat", time="grid", by="group"))


def test_a_square_matrix_is_ambiguous(tmp_path):
    np.savez(tmp_path / "x.npz", y=VALUES[:3], group=GROUPS[:3])
    with pytest.raises(fdaxr.InputError, match="--layout"):
        fdaxr.read_curves(tmp_path / "x.npz")
    np.testing.assert_array_equal(
        fdaxr.read_curves(tmp_path / "x.npz", layout="columns"), VALUES[:3].T
    )


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy", "zarr"])
def test_stores_are_lazy(tmp_path, engine):
    data = xr.Dataset(
        {"y": (("curve", "time"), VALUES), "group": ("curve", np.array(GROUPS, object))},
        {"time": TIME},
    )
    path = tmp_path / ("x.zarr" if engine == "zarr" else "x.nc")
    data.to_zarr(path, consolidated=False) if engine == "zarr" else data.to_netcdf(
        path, engine=engine
    )
    assert fdaxr.read_curves(path, by="group").chunks is not None
    fdaxr.convert(path, tmp_path / "y.zarr")
    check(fdaxr.load(tmp_path / "y.zarr"))


def test_anything_like_an_fdatagrid():
    check(
        fdaxr.read_curves(
            SimpleNamespace(data_matrix=VALUES[:, :, None], grid_points=(np.array(TIME),)),
            labels=GROUPS,
        )
    )


def test_categorical_order_survives_a_data_frame():
    for frame, options in ((TABLE, {}), (LONG, {"value": "angle"})):
        frame = frame.astype({"group": pd.CategoricalDtype(["Zoë", "NA"])})
        assert fdaxr.contrasts.tukey(fdaxr.read_curves(frame, **options)).contrast == "NA - Zoë"


def test_a_huge_table_points_to_convert(tmp_path):
    with (tmp_path / "x.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    with pytest.raises(fdaxr.TooLargeError, match="fdaxr convert"):
        fdaxr.read_curves(tmp_path / "x.csv")


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=6, max_size=6),
    st.sampled_from([",.", ";,", "\t,"]),
)
def test_numbers_are_read_exactly(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("exact") / "x.csv"
    frame = pd.DataFrame(np.reshape(values, (2, 3)), columns=["t1", "t2", "t3"]).assign(
        t4=0.5, group="a"
    )
    frame.to_csv(path, sep=marks[0], decimal=marks[1])
    assert fdaxr.read_curves(path)[:, :3].values.ravel().tolist() == values
