"""Where the blocks of a file happen to end changes nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fdaxr
from fdaxr._edges.readers import encodings

VALUES = np.random.default_rng(0).standard_normal((30, 7)).round(3)


def table(names, order):
    """A long table whose rows go by curve, by time, or in no order."""
    curve, time = np.indices(VALUES.shape).reshape(2, -1)
    frame = pd.DataFrame({"id": np.array(names, object)[curve], "group": curve % 2, "time": time})
    rows = {
        "curve": np.arange(VALUES.size),
        "time": np.argsort(time, kind="stable"),
        "backward": np.lexsort((-time, curve)),
        "none": np.random.default_rng(0).permutation(VALUES.size),
    }
    return frame.assign(value=VALUES.ravel()).iloc[rows[order]]


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    block=st.integers(256, 3000),
    order=st.sampled_from(["curve", "time", "backward", "none"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "shift_jis"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    name=st.sampled_from(["s", "表", "two\nlines", 'a "b", c']),
    lost=st.sets(st.integers(0, VALUES.size - 1), max_size=2),
)
def test_a_long_table(tmp_path, monkeypatch, block, order, encoding, ending, name, lost):
    monkeypatch.setattr(encodings, "_BLOCK", block)
    names, path = [f"{name}{i}" for i in range(len(VALUES))], tmp_path / "x.csv"
    frame, expected = table(names, order).drop(list(lost)), VALUES.copy()
    expected.flat[list(lost)] = np.nan
    path.write_bytes(frame.to_csv(index=False).replace("\n", ending).encode(encoding))
    fdaxr.convert(path, tmp_path / "x.zarr", encoding=encoding, overwrite=True)
    for x in (fdaxr.read_curves(path, encoding=encoding), fdaxr.load(tmp_path / "x.zarr")):
        x = x.sel(curve=[text.replace("\n", " ") for text in names])
        np.testing.assert_array_equal(x, expected)
        np.testing.assert_array_equal(x.group, np.arange(len(VALUES)) % 2)


@pytest.mark.parametrize("order", ["curve", "time", "none"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize(
    ("column", "message"),
    [("time", "Row {} repeats the time"), ("group", "In row {}, 'group' changes")],
)
def test_a_fault_is_named_by_its_row(tmp_path, monkeypatch, order, ending, column, message):
    monkeypatch.setattr(encodings, "_BLOCK", 500)
    frame = table([f"s{i}" for i in range(len(VALUES))], order).reset_index(drop=True)
    first, *_, last = np.flatnonzero(frame.id == "s20")
    frame.loc[last, column] = frame.time[first] if column == "time" else 5
    (tmp_path / "x.csv").write_bytes(frame.to_csv(index=False).replace("\n", ending).encode())
    row = (last + 1) * max(ending.count("\n"), 1) + 1
    with pytest.raises(fdaxr.InputError, match=message.format(row)):
        fdaxr.read_curves(tmp_path / "x.csv", by="group")


def test_more_rows_than_the_first_lines_suggest(tmp_path, monkeypatch):
    monkeypatch.setattr(encodings, "_BLOCK", 2000)
    values = np.tile(VALUES, (40, 1))
    notes = ["long " * 40] * 220 + ["short"] * (len(values) - 220)
    pd.DataFrame(values).assign(note=notes).to_csv(tmp_path / "x.csv", index=False)
    np.testing.assert_array_equal(fdaxr.read_curves(tmp_path / "x.csv"), values)


def test_curves_share_no_memory_with_their_frame():
    frame = table([f"s{i}" for i in range(len(VALUES))], "curve")
    fdaxr.read_curves(frame).values[:] = 0
    np.testing.assert_array_equal(frame.value, VALUES.ravel())
