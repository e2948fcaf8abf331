import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import sample

import fdaxr
from fdaxr import contrasts, mgph

X = sample()
ROWS = contrasts.tukey(X)


def spoiled(value):
    x = X.assign_coords(curve=[f"s{i}" for i in range(len(X))]).copy()
    x[4, 2] = value
    return x


def relabelled(label):
    return fdaxr.curves(X.values, group=[label, *X.group.values[1:]])


CASES = {
    "1 curve: 's4'.*nan_policy": lambda: mgph(spoiled(np.nan)),
    "infinity in 1 curve": lambda: mgph(spoiled(np.inf).chunk(curve=4)),
    "infinity in 27 curves": lambda: mgph(X.where(X.time > 0, np.inf), nan_policy="omit"),
    "NaN at every point": lambda: mgph(X * np.nan),
    "'group' is missing for 1 curve: position 0": lambda: mgph(relabelled(None)),
    "missing for 1 curve": lambda: mgph(relabelled(np.nan)),
    "is missing for": lambda: mgph(relabelled("")),
    "Group 'Z' has 1 curve; a variance needs at least 2": lambda: mgph(relabelled("Z")),
    "Unknown factor 'grop'. Did you mean 'group'": lambda: mgph(X, by="grop"),
    "Unknown level 'a' in 'group'. Did you mean 'A'": lambda: contrasts.dunnett(X, control="a"),
    "Unknown level 'D'": lambda: mgph(X, ROWS.assign_coords(group=list("ABD"))),
    "never matched by position": lambda: mgph(X, ROWS.drop_vars("group")),
    "duplicate points: 0": lambda: mgph(X.assign_coords(time=[0, 0, 1, 2, 3, 4, 5, 6])),
    "'time' has missing values": lambda: mgph(X.assign_coords(time=[np.nan, *range(7)])),
    "'B - A' is all zero": lambda: mgph(X, ROWS * 0),
    "Two contrasts are called": lambda: mgph(X, xr.concat([ROWS, ROWS], "contrast")),
    "fill_value=0": lambda: mgph(X, ROWS.where(ROWS != 0)),
    "`null_value` is on another grid": lambda: mgph(
        X, null_value=X[0].assign_coords(time=X.time + 0.5)
    ),
    "has shape \\(5,\\)": lambda: mgph(X, null_value=np.zeros(5)),
    "`null_value` holds NaN": lambda: mgph(X, null_value=np.nan),
    "No means can satisfy": lambda: fdaxr.gph(X, null_value=1),
    "No role for the dimension 'component'.*across": lambda: mgph(sample(components=2)),
    "two roles": lambda: mgph(sample(components=2), components="component", across="component"),
    "is a dimension.*components='component'": lambda: mgph(sample(components=2), by="component"),
    "between 0 and 1": lambda: mgph(X, alpha=5),
    "not nan": lambda: mgph(X, alpha=np.nan),
    "`n_resamples` must be a whole number": lambda: mgph(X, n_resamples=0),
    "`batch` must be": lambda: mgph(X, batch=2.5),
    "`rng` must be": lambda: mgph(X, rng=-1),
    "Did you mean 'supremum'": lambda: mgph(X, statistic="suprem"),
    "Did you mean 'tukey'": lambda: mgph(X, "Tukey"),
    "not negative": lambda: mgph(X, weights=-1),
    "fdaxr.curves": lambda: mgph(X.values),
    "real numbers": lambda: mgph(X.astype(complex)),
    "at least 2 levels": lambda: mgph(sample((5,))),
    "Leave `by` out": lambda: mgph(X, ROWS, by="dose"),
    "use the name 'replicate'": lambda: mgph(X.rename(time="replicate")),
    "one entry for each of the 27 curves": lambda: fdaxr.curves(X.values, group=[1, 2]),
    "differ in length": lambda: fdaxr.curves([[1, 2], [1]]),
    "index of 'group'": lambda: fdaxr.curves(
        pd.DataFrame(np.eye(2)), group=pd.Series([1, 2], [1, 0])
    ),
    "not their moments": lambda: fdaxr.fanova(fdaxr.moments(X), method="fb"),
    "same `by`": lambda: mgph(fdaxr.moments(X), ROWS.rename(group="dose")),
    "Select components from the curves": lambda: mgph(
        fdaxr.moments(sample(components=2), components="component").isel(component=[0])
    ),
    "per_subject": lambda: contrasts.paired(X, "group"),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input(message):
    with pytest.raises(fdaxr.InputError, match=message):
        CASES[message]()


def unreadable(shape, groups=2):
    def fail(block):
        raise AssertionError("The curves were read.")

    values = dask.array.zeros(shape, chunks=(10**5, 10**6)).map_blocks(fail, meta=np.empty((0, 0)))
    return fdaxr.curves(values, group=np.arange(shape[0]) % groups)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("Factoring cells of up to 500,000", lambda: mgph(unreadable((10**6, 10**5)))),
        ("The factor of cells", lambda: mgph(unreadable((4000, 10**6)))),
        (
            "null distribution of 1,000,000,000",
            lambda: mgph(unreadable((30, 5)), n_resamples=10**9),
        ),
        (
            "fanova resamples whole curves",
            lambda: fdaxr.fanova(unreadable((10**6, 10**4)), method="fb"),
        ),
        ("gpf_naive on 100,000 curves", lambda: fdaxr.equal_covariance(unreadable((10**5, 10)))),
        ("all pairs of 1,000,000 points", lambda: fdaxr.equal_covariance(unreadable((60, 10**6)))),
        ("Simulating", lambda: fdaxr.power(X, n=10**9)),
        ("chunks='auto'", lambda: fdaxr.simulate.like(X, 10**9)),
    ],
)
def test_too_large_is_refused_before_reading(message, call):
    with (
        dask.config.set({"fdaxr.memory-limit": "16 GB"}),
        pytest.raises(fdaxr.TooLargeError, match=message),
    ):
        call()
