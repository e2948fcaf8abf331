import numpy as np
import pandas as pd
import pytest

import fdaxr

NAN = np.nan
X = fdaxr.curves([[0, NAN, 4, 6, NAN], [NAN, 1, 1, NAN, 7]], group=["a", "b"])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("options", "time", "values"),
    [
        ({}, range(5), [[0, 2, 4, 6, NAN], [NAN, 1, 1, 4, 7]]),
        ({"extrapolate": True}, range(5), [[0, 2, 4, 6, 6], [1, 1, 1, 4, 7]]),
        ({"grid": 3, "overlap": True}, [1, 2, 3], [[2, 4, 6], [1, 1, 4]]),
        ({"grid": [0.5, 9]}, [0.5, 9], [[1, NAN], [NAN, NAN]]),
        ({"grid": 3, "cycle": True}, [0, 50, 100], [[0, 3, 6], [1, 2.5, 7]]),
    ],
)
def test_regrid(lazy, options, time, values):
    found = fdaxr.regrid((X.chunk(time=2) if lazy else X)[:, ::-1], **options)
    assert (found.chunks is not None) == lazy
    np.testing.assert_allclose(found, values)
    np.testing.assert_array_equal(found.time, time)
    assert found.group.values.tolist() == ["a", "b"]


def test_series_on_their_own_dates():
    days = pd.date_range("2020-01-01", periods=5)
    found = fdaxr.regrid(
        [pd.Series([0, 4], days[[0, 4]]), pd.Series([1, 3, 3], days[[0, 2, 4]])], 5
    )
    np.testing.assert_allclose(found, [[0, 1, 2, 3, 4], [1, 2, 3, 3, 3]])
    np.testing.assert_array_equal(found.time, days)
